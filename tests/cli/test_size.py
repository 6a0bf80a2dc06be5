"""`size`: its search on a known cliff, and its answers against full runs."""

import pytest

import distmud
from distmud import InputError, Scenario, SizeResult
from distmud.studies import sizing
from distmud.studies.size_search import Search, level_with
from distmud.studies.size_trial import Target
from experiments.common import run_here

TINY = {
    "coding": {"scheme": "nr-ldpc", "payload_bits": 48},
    "waveform": {"resources": 3, "resources_per_user": 2},
    "satellites.count": 2,
    "terminals.count": 8,
    "run.detectors": "hybrid",
}


def searched(name, figures, latency_ms=None, preset="default"):
    search = Search(Scenario(preset=preset, coding={"scheme": "nr-ldpc"}), name, Target(0.1, latency_ms)).run()
    jobs = next(search)
    while True:
        draws = [
            {
                "packets": one.terminals.count * one.run.frames,
                "goodput_bps": one.terminals.count,
                "isl_bytes_per_symbol": 1,
            }
            for one, _ in jobs
        ]
        try:
            jobs = search.send(
                [draw | figures(one, draw["packets"]) for draw, (one, _) in zip(draws, jobs, strict=True)]
            )
        except StopIteration as end:
            return end.value


def cliff(at, cores):
    return lambda one, packets: {
        "errors": packets * (one.terminals.count > at),
        "latency_ms": one.terminals.count,
        "cores": cores * one.terminals.count / (8 if one.centre.placement == "rotating" else 1),
        "isl_share": 0.01 * one.isl.sample_bits,
    }


@pytest.mark.parametrize("at", [1, 5, 77, 900])
def test_the_search_finds_a_cliff_to_its_resolution(at):
    found = searched("hybrid", cliff(at, 1e-4))
    assert at / 1.09 <= found.terminals <= at
    assert (found.carriers, found.terminals_limit) == (min(12, int(1e4 / found.terminals)), "bler")
    assert found.limit == ("isl" if at < 800 else "cpu")


def test_a_whole_shell_gets_enough_draws_to_pass_and_its_clusters_rotate():
    found = searched("central-gmp", cliff(50_000, 1e-5), preset="ntn-shell")
    assert 50_000 / 1.09 <= found.terminals <= 50_000
    assert found.settings["centre.placement"] == "rotating"
    assert (found.carriers, found.limit) == (1, "none")


def test_a_network_that_serves_only_a_handful_serves_nobody():
    found = searched("hybrid", cliff(3, 1e-5), preset="ntn-shell")
    assert (found.terminals, found.carriers, found.limit) == (0, 0, "bler")


def test_latency_cpu_and_the_rivals_settings_count():
    assert searched("hybrid", cliff(200, 1e-4), latency_ms=50).terminals_limit == "latency"
    heavy = searched("hybrid", cliff(200, 0.01))
    assert (heavy.carriers, heavy.goodput_bps, heavy.limit) == (0, 0, "cpu")
    assert 85 <= heavy.reduced.terminals <= 100
    rival = searched("central-gmp", cliff(200, 0.001))
    assert (rival.settings["centre.placement"], rival.settings["isl.sample_bits"]) == ("rotating", 2)


def test_carriers_that_share_a_core_must_be_in_time_together():
    def figures(one, packets):
        packed = {f"latency_ms_with_{carriers}": 10.0 + 5 * carriers for carriers in (1, 2, 4, 8)}
        return cliff(20, 1e-4)(one, packets) | packed | {"latency_ms": 15}

    found = searched("hybrid", figures, latency_ms=42)
    assert (found.carriers, found.limit, found.latency_ms) == (6, "latency", 40)


def test_packets_given_up_at_the_deadline_are_a_missed_latency():
    def figures(one, packets):
        return cliff(30 if one.demand.deadline_ms < 100 else 200, 1e-4)(one, packets) | {"latency_ms": 20}

    assert searched("on-demand", figures, latency_ms=50).terminals_limit == "latency"
    assert searched("on-demand", cliff(30, 1e-4), latency_ms=50).terminals_limit == "bler"


def test_a_difference_within_the_resolution_is_a_tie():
    best, near, far = (searched("hybrid", cliff(at, 1e-4)) for at in (100, 93, 70))
    assert level_with(near, best)
    assert not level_with(far, best)


@pytest.mark.slow
def test_the_answer_holds_on_fresh_seeds_and_a_second_go_resumes(tmp_path, monkeypatch):
    answer = distmud.size(Scenario(**TINY), 0.2, out=tmp_path, engine="local")
    found = answer.receivers["hybrid"]
    assert answer.recommendation.startswith("Use hybrid")
    assert "nobody else uses the carrier" in answer.recommendation

    def bler(count):
        scenario = Scenario(**TINY).with_values(found.settings | {"terminals.count": count, "run.frames": 2})
        return (
            sum(run_here(scenario.with_values({"run.seed": 50 + n})).detectors["hybrid"].bler for n in range(40)) / 40
        )

    assert bler(found.terminals) < 0.23 < bler(round(1.2 * found.terminals) + 1)
    (tmp_path / "size.json").unlink()
    monkeypatch.setattr(sizing, "measure", None)
    assert distmud.size(Scenario(**TINY), 0.2, out=tmp_path, engine="local") == answer == SizeResult.load(tmp_path)
    with pytest.raises(InputError, match="another sizing"):
        distmud.size(Scenario(**TINY), 0.3, out=tmp_path, engine="local")


def test_if_nothing_meets_the_target_it_says_what_came_closest():
    answer = distmud.size(Scenario(**TINY, radio={"snr_db": -8}), 0.2, engine="local")
    assert (answer.recommended, answer.receivers["hybrid"].terminals, answer.receivers["hybrid"].limit) == (
        None,
        0,
        "bler",
    )
    assert "No receiver meets the target. hybrid comes closest" in answer.recommendation
    with pytest.raises(InputError, match="needs a code"):
        distmud.size(Scenario(), 0.1)
