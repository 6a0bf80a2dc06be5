"""The stored figures of small runs. A change that moves them has outdated the manual's too."""

import json

import pytest

from experiments import pinned

SHARES = {"errors": 0.15, "work": 0.1, "bytes": 0.1}
FLOORS = {"errors": 0.015, "work": 0, "bytes": 0}
DEVIATIONS = 3  # by which rounding alone may move a figure further


@pytest.mark.slow
@pytest.mark.parametrize("preset", pinned.PRESETS)
def test_a_preset_repeats_its_stored_figures(preset):
    stored = json.loads(pinned.FILE.read_text())[preset]
    found = pinned.figures_of(preset)
    assert found.keys() == stored.keys()
    for name, figures in found.items():
        for figure, value in figures.items():
            mean, deviation = stored[name][figure]["mean"], stored[name][figure]["deviation"]
            tolerance = max(SHARES[figure] * mean, FLOORS[figure]) + DEVIATIONS * deviation
            assert value == pytest.approx(mean, abs=tolerance), (name, figure)
