"""The kernels at the width that this processor does not use."""

import json

import pytest

from distmud import Scenario
from distmud.simd.tiles import WIDTH
from experiments.common import run_here
from tests import commands

SMALL = {"terminals.count": 24, "satellites.count": 4, "allocation.method": "greedy"}


@pytest.mark.parametrize(
    "values",
    [
        {"preset": "ntn-iot", "run.frames": 2, "run.detectors": "hybrid,central-gmp"},
        {"run.symbols": 100, "run.detectors": "hybrid", "radio.snr_db": 3, "terminals.count": 12},
    ],
)
@pytest.mark.slow
def test_the_other_width_gives_the_same_errors_and_bytes(values):
    words = commands.settings(**SMALL | values)
    other = commands.distmud("run", "--json", "--engine", "local", *words, DISTMUD_LANES=str(24 - WIDTH))
    here = run_here(Scenario(**SMALL | values))
    for name, found in json.loads(other.stdout)["detectors"].items():
        assert found["bit_errors"] == pytest.approx(here.detectors[name].bit_errors, abs=2, rel=0.05)
        assert found["isl_bytes"] == pytest.approx(here.detectors[name].isl_bytes, rel=0.1)


def test_an_unknown_width_is_refused():
    assert "8 or 16" in commands.distmud("run", "--engine", "local", code=2, DISTMUD_LANES="4").stderr
