"""What every receiver must do, the manual's plug-in included."""

import pytest

from distmud import Scenario
from distmud.emulation.running.driver import Driver
from distmud.emulation.running.engine import LocalEngine
from distmud.emulation.setup.experiment import Experiment
from distmud.registry import RECEIVERS
from experiments.common import run_here
from tests import plugins

plugins.register()
SYSTEM = {
    "run.symbols": 192,
    "terminals.count": 12,
    "waveform.resources": 8,
    "satellites.count": 4,
    "radio.snr_db": 14,
    "allocation": {"method": "greedy", "satellites_per_user": 2},
}


NAMES = [*(name for name in RECEIVERS.built_in if name != "standard"), "matched-filters"]
CODED = {"coding": {"scheme": "nr-ldpc", "payload_bits": 48, "rate": 0.5}}
REAL = CODED | {
    "radio.offsets": "geometry",
    "receiver": {"channel": "estimated", "activity": "detected"},
    "terminals": {"activity": 0.7, "frequency_error_ppm": 0.1},
    "coding": {"scheme": "nr-ldpc", "payload_bits": 112},
    "run.frames": 3,
}
BUDGET = REAL | {"satellites.path_budget": 9, "allocation": {"gains": "measured", "satellites_per_user": None}}
FORMS = {
    **{name: (name, {}) for name in NAMES if name not in ("on-demand", "any-satellite", "shared-packets")},
    **{f"{name}, coded": (name, CODED) for name in NAMES},
    **{
        f"{name}, real": (name, REAL)
        for name in (
            "hybrid",
            "targets-only",
            "on-demand",
            "central-gmp",
            "best-satellite",
            "any-satellite",
            "shared-packets",
        )
    },
    "flooding, coded": ("hybrid", CODED | {"detection.schedule": "flooding"}),
    "samples on demand, coded": ("central-gmp", CODED | {"centre.request": "on-demand"}),
    "samples on demand, real": ("central-gmp", REAL | {"centre": {"request": "on-demand", "placement": "rotating"}}),
    "hybrid, budget": ("hybrid", BUDGET),
    "on-demand, budget": ("on-demand", BUDGET),
    "clusters": ("central-gmp", REAL | {"centre.cluster_size": 2}),
    "clusters with LLRs": ("central-gmp", REAL | {"centre": {"cluster_size": 2, "shares": "llrs"}}),
    "clusters always with LLRs": ("central-gmp", REAL | {"centre": {"cluster_size": 2, "shares": "llrs-always"}}),
    "hybrid, offsets": ("hybrid", {"radio.offsets": "geometry"}),
}


@pytest.fixture(scope="module", params=FORMS)
def scenario(request):
    name, values = FORMS[request.param]
    return Scenario(**SYSTEM).with_values(values | {"run.detectors": [name]})


def outcome(scenario, **values):
    (found,) = run_here(scenario.with_values(values)).detectors.values()
    return found


def test_it_detects_and_its_costs_add_up(scenario):
    found = outcome(scenario)
    assert found.ber < 0.08
    assert found.isl_bytes == sum(link.bytes for link in found.links) == sum(found.isl_bytes_by_kind.values())
    assert found.latency_with_compute_ms.median > found.latency_ms.median
    assert found.busiest_cpu_us > 0
    assert not found.messages["rejected"]


def test_the_seed_alone_fixes_it_however_blocks_are_grouped(scenario):
    slow = scenario.with_values({"isl": {"rate_mbps": 0.3, "timeout_ms": 30, "loss": 0.2}, "radio.snr_db": 4})
    experiment = Experiment(slow)
    experiment.schedule.segment_blocks = 1
    (apart,), together = Driver(experiment, LocalEngine(experiment)).run().detectors.values(), outcome(slow)
    assert (apart.decisions_sha256, apart.links) == (together.decisions_sha256, together.links)
    assert outcome(slow, run={"seed": 1}).decisions_sha256 != together.decisions_sha256


@pytest.mark.parametrize(
    "values",
    [
        {"isl.loss": 1},
        {"faults.kill": [0, 2]},
        {"isl.outages": [{"between": [a, b]} for a in (0, 1) for b in (2, 3)]},
        {
            "satellites.count": 1,
            "allocation.satellites_per_user": 1,
            "satellites.load_budget": None,
            "satellites.path_budget": None,
        },
    ],
    ids=["all lost", "deaths", "partition", "alone"],
)
def test_it_decides_every_symbol_in_trouble(scenario, values):
    result = run_here(scenario.with_values(values))
    (found,) = result.detectors.values()
    assert found.symbols == result.interference_free.symbols > 0
    assert found.ber < 0.45
    assert not any("undecided" in text for text in result.warnings)


def test_retries_make_up_for_losses_at_a_price(scenario):
    clean, resent = outcome(scenario), outcome(scenario, isl={"loss": 0.4, "retries": 20})
    assert resent.ber == pytest.approx(clean.ber, abs=1e-3)
    assert (resent.isl_bytes > clean.isl_bytes) == (resent.messages["resent"] > 0) == (clean.isl_bytes > 0)
    assert resent.latency_ms.p99 >= clean.latency_ms.p99
    assert not resent.messages["lost"]
