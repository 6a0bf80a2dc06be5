"""The whole emulation, with the satellites in this process."""

import hashlib

import numpy as np
import pytest

from distmud import InfeasibleError, InputError, RunError, Scenario, detect, run
from distmud.emulation.running.driver import Driver
from distmud.emulation.running.engine import LocalEngine
from distmud.emulation.setup.experiment import Experiment
from distmud.isl.layouts import mesh_or_ring
from distmud.radio.transmitter import Transmitter
from experiments.common import run_here
from tests.memory import traced

BASE = Scenario(
    run={"symbols": 256, "detectors": ["hybrid", "central-ep"]},
    radio={"snr_db": 4},
    allocation={"method": "local-search"},
)


def emulate(**values):
    return run_here(BASE.with_values(values))


def digests(result):
    return {name: detector.decisions_sha256 for name, detector in result.detectors.items()}


@pytest.fixture(scope="module")
def plain():
    return emulate()


def test_unquantised_decisions_are_those_of_detect():
    scenario = Scenario(
        run={"symbols": 40, "block_symbols": 40}, radio={"snr_db": 2}, isl={"llr_bits": 32, "sample_bits": 32}
    )
    result, experiment = run_here(scenario), Experiment(scenario)
    codebook, sky = experiment.world.codebook, experiment.first
    sent, received, _ = Transmitter(codebook, sky.channel, 0).block(0, 40)
    ring = list(mesh_or_ring(sky.positions_km, range(8), scenario.isl).routes(0).parts[0].ring)
    matching = np.array(result.allocation.matching)[:, ring]
    for name, detector in result.detectors.items():
        found = detect(
            received[ring].T, sky.channel[:, :, ring], codebook, noise_variance=1, method=name, matching=matching
        )
        once = hashlib.sha256(found.symbols.astype(np.uint8).tobytes()).digest()
        assert detector.decisions_sha256 == hashlib.sha256(once).hexdigest()
        assert detector.bit_errors == np.bitwise_count(found.symbols ^ sent).sum() > 0


def test_one_seed_fixes_everything(plain):
    assert digests(emulate()) == digests(plain) != digests(emulate(run={"seed": 1}))
    assert digests(run_here(Scenario(**plain.scenario))) == digests(plain)


def test_bytes_and_hypotheses_add_up(plain):
    hybrid, central = plain.detectors.values()
    assert hybrid.messages["sent"] == 4 * (8 * hybrid.rounds - 1)
    assert 0 < hybrid.isl_bytes / hybrid.messages["sent"] - 64 * 32 * 2 * 5 / 8 < 48
    assert 0 < central.isl_bytes / (4 * 7) - 64 * 12 * 2 < 48
    assert hybrid.isl_bytes == sum(link.bytes for link in hybrid.links)
    assert [actor.load for actor in hybrid.actors] == plain.allocation.load
    assert all(actor.hypotheses == actor.load * hybrid.rounds * 256 for actor in hybrid.actors)
    (remark,) = plain.warnings
    assert "444 µs and 6,080 Hz off, against a prefix of 4.8 µs. Set radio.offsets" in remark
    assert not emulate(terminals={"radius_km": 0.5}).warnings


def test_the_default_wire_takes_an_eighth_of_float32_symbol_llrs():
    wires = {}, {"llr_bits": 32, "llr_kind": "symbol"}
    sizes = [emulate(isl=wire, detection={"rounds": 3}).detectors["hybrid"].isl_bytes for wire in wires]
    assert sizes[0] <= sizes[1] / 8


def test_flooding_decides_sooner(plain):
    flooded = emulate(detection={"schedule": "flooding"}).detectors["hybrid"]
    assert flooded.latency_ms.median < plain.detectors["hybrid"].latency_ms.median
    assert flooded.ber == pytest.approx(plain.detectors["hybrid"].ber, rel=0.15)


def test_actors_demote_targets_rather_than_pass_their_budgets():
    result = emulate(allocation={"method": "greedy-uncapped"})
    actors = result.detectors["hybrid"].actors
    assert max(result.allocation.load) > 2048 >= max(actor.load for actor in actors)
    assert [actor.demoted > 0 for actor in actors] == [load > 2048 for load in result.allocation.load]
    assert any("soft-cancel" in warning for warning in result.warnings)


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("schedule", ["round-robin", "flooding"])
def test_few_satellites(count, schedule):
    result = emulate(satellites={"count": count}, detection={"schedule": schedule}, radio={"snr_db": 20})
    assert all(d.symbols == 256 and d.ber < 0.3 and (d.isl_bytes > 0) == (count > 1) for d in result.detectors.values())
    assert any("cannot carry 3" in warning for warning in result.warnings)


@pytest.mark.parametrize("modulation", ["bpsk", "8psk", "16qam"])
def test_other_modulations(modulation):
    result = emulate(waveform={"modulation": modulation}, radio={"snr_db": 20}, allocation={"satellites_per_user": 1})
    assert result.detectors["hybrid"].ber < 2e-3


@pytest.mark.parametrize("schedule", ["round-robin", "flooding"])
def test_losses_cost_errors_and_time_but_no_symbol(plain, schedule):
    some, every = (emulate(isl={"loss": loss}, detection={"schedule": schedule}) for loss in (0.3, 1))
    for name, detector in some.detectors.items():
        assert detector.symbols == every.detectors[name].symbols == 256
        assert plain.detectors[name].ber * 0.9 < detector.ber < every.detectors[name].ber < 0.5
        assert detector.messages["lost"] / detector.messages["sent"] == pytest.approx(0.3, abs=0.2)
        assert detector.latency_ms.p99 > 250
    # Later rounds make up for lost LLRs; nothing makes up for lost samples.
    assert some.detectors["hybrid"].ber < 1.2 * plain.detectors["hybrid"].ber < some.detectors["central-ep"].ber


def test_congestion_gives_the_same_decisions_however_blocks_are_grouped():
    scenario = BASE.with_values({"isl": {"rate_mbps": 0.5, "timeout_ms": 20}, "run.block_symbols": 16})
    together, experiment = run_here(scenario), Experiment(scenario)
    experiment.schedule.segment_blocks = 1
    one_by_one = Driver(experiment, LocalEngine(experiment)).run()
    assert together.detectors["hybrid"].messages["late"] > 0
    assert digests(together) == digests(one_by_one)
    assert together.detectors["hybrid"].links == one_by_one.detectors["hybrid"].links
    assert any("cannot keep up" in warning for warning in together.warnings)


def test_a_partition_detects_in_its_parts(plain):
    cut = [{"between": [a, b], "end_s": 0.012} for a in range(3) for b in range(3, 8)]
    for name, detector in emulate(isl={"outages": cut}).detectors.items():
        assert detector.partitioned_symbols == 128
        assert plain.detectors[name].ber < detector.ber < 0.15


def test_survivors_take_over_within_their_budgets():
    result = emulate(faults={"kill": [0, 3, 5]})
    assert [event.kind for event in result.events] == ["killed"] * 3 + ["died"] * 3 + ["reallocated", "relaxed"]
    assert {event.symbols for event in result.events} == {128}
    matching, hybrid = np.array(result.events[6].matching), result.detectors["hybrid"]
    assert matching.any(axis=0).tolist() == [actor.alive for actor in hybrid.actors] == [0, 1, 1, 0, 1, 0, 1, 1]
    assert hybrid.symbols == 256
    assert all(actor.load <= 2048 and not actor.demoted for actor in hybrid.actors)


def test_when_all_die_the_finished_blocks_are_kept():
    with pytest.raises(RunError, match="All satellites have died") as caught:
        emulate(faults={"kill": list(range(8))})
    assert not caught.value.result.complete
    assert digests(caught.value.result) == digests(emulate(run={"symbols": 128, "block_symbols": 64}))


def test_a_share_of_a_core_becomes_budgets_that_repeat_the_run():
    result = emulate(satellites={"cpu_share": 2})
    costs = zip(
        result.allocation.load_budget, result.calibration.fixed_ns, result.calibration.hypothesis_ns, strict=True
    )
    for budget, fixed, each in costs:
        assert (fixed + budget * each) * 1e-9 * 4 * 14_000 == pytest.approx(2, rel=1e-3)
    assert result.scenario["satellites"]["cpu_share"] is None
    assert digests(run_here(Scenario(**result.scenario))) == digests(result)


def test_a_pass_hands_over_less_when_handovers_cost_more():
    free, dear = (emulate(timeline={"duration_s": 240, "step_s": 30}, allocation={"handover_cost": c}) for c in (0, 50))
    assert len(free.timeline) == 9
    assert free.timeline[0].satellites != free.timeline[-1].satellites
    assert sum(step.bit_errors["hybrid"] for step in free.timeline) == free.detectors["hybrid"].bit_errors
    assert 0 < sum(step.handovers for step in dear.timeline) < 0.7 * sum(step.handovers for step in free.timeline)


def test_a_pass_goes_on_through_an_empty_sky():
    sparse = {"satellites": {"count": 1, "min_elevation_deg": 50}, "timeline": {"duration_s": 300, "step_s": 60}}
    result = emulate(**sparse)
    assert "no-coverage" in {event.kind for event in result.events}
    assert result.detectors["hybrid"].symbols == 6 * 256


@pytest.mark.slow
def test_memory_does_not_grow_with_the_symbols():
    def peak(symbols):
        with traced() as memory:
            emulate(run={"symbols": symbols}, satellites={"count": 2}, detection={"rounds": 1, "central_rounds": 1})
        return memory.peak_bytes

    peak(2**10)  # loads the kernels
    assert peak(2**17) < 1.1 * peak(2**15)


@pytest.mark.parametrize(
    ("values", "error", "words"),
    [
        (
            {"allocation.users_per_satellite": 11},
            InfeasibleError,
            "need 96 places, but 8 satellites × 11 users give 88",
        ),
        ({"satellites.load_budget": 500}, InfeasibleError, "768 for each of 8"),
        ({"satellites.count": 60}, InputError, "Only .* are visible"),
        ({"waveform.modulation": "16qam"}, InputError, r"16\^8"),
    ],
)
def test_bad_scenarios_fail_before_ray_starts(monkeypatch, values, error, words):
    monkeypatch.setattr("distmud.actors.runtime.session", None)
    with pytest.raises(error, match=words):
        run(Scenario().with_values(values))


def test_the_symbol_rate_follows_the_bandwidth():
    wide = emulate(preset="ka-vsat")
    assert wide.scenario["run"]["symbol_rate_hz"] == pytest.approx(33.333e6 * 14 / 15)
    assert wide.detectors["hybrid"].real_time_factor == pytest.approx(
        1e6 / wide.detectors["hybrid"].busiest_cpu_us / 31.11e6, rel=1e-3
    )
    assert (Scenario().run.symbol_rate_hz, Scenario().orbits.altitude_km) == (14_000, 600)
    assert any("cannot carry 1,000,000" in text for text in emulate(run={"symbol_rate_hz": 1e6}).warnings)
