"""Path budgets, measured gains and counted work, on one site."""

import itertools

import numpy as np
import pytest

from distmud import InputError, Llrs, Scenario, allocate, operations
from distmud.allocation.roles import spread_homes, worth_cancelling
from distmud.detection.packets import tracking
from distmud.emulation.planning.survey import Survey
from distmud.emulation.running import coordinator
from distmud.emulation.setup.experiment import Experiment
from distmud.reporting.finding import run_finding
from distmud.reporting.summary import detail_tables
from experiments.common import run_here

SMALL = Scenario(preset="ntn-iot").with_values(
    {"terminals": {"count": 48, "activity": 0.5}, "satellites.path_budget": 18, "allocation.method": "neediest"}
)


def found(name="hybrid", **values):
    values = {key.replace("__", "."): value for key, value in values.items()}
    return run_here(SMALL.with_values({"run.detectors": name} | values)).detectors[name]


@pytest.mark.parametrize("name", ["hybrid", "on-demand", "shared-packets", "targets-only"])
@pytest.mark.parametrize("method", ["slm", "round-robin", "greedy-uncapped"])
def test_no_satellite_touches_more_than_its_own_budget_before_their_packets_come(monkeypatch, name, method):
    touched, budgets = {}, [4, 8, 12, 12, 16, 16, 20, 20]

    def noting(work):
        def noted(self, users, other):
            touched.setdefault(self, set()).update(users.tolist())
            return work(self, users, other)

        return noted

    for call in ("search", "sweep"):
        monkeypatch.setattr(tracking.TrackingDetector, call, noting(getattr(tracking.TrackingDetector, call)))
    values = {"terminals__count": 24, "allocation": {"method": method, "gains": "given"}, "run__frames": 1}
    result = found(name, satellites__path_budget=budgets, **values)
    assert sorted(map(len, touched.values())) == sorted(a.paths for a in result.actors if a.paths)
    assert all(actor.paths <= actor.path_budget == budget for actor, budget in zip(result.actors, budgets, strict=True))
    assert result.packets > result.packet_errors


@pytest.mark.slow
def test_measured_gains_are_the_true_ones_and_halve_the_losses(monkeypatch):
    surveys, read = [], Survey.read_reports
    monkeypatch.setattr(coordinator.Survey, "read_reports", lambda self, s: (read(self, s), surveys.append(self)))
    measured, given = found(run__frames=30), found(run__frames=30, allocation__gains="given")
    experiment = Experiment(SMALL)
    true = experiment.first.gains(experiment.world.codebook).sum(axis=0) / experiment.first.mean_gain
    errors_db = 10 * np.log10(experiment.first.whole.of(surveys[-1].power) / true)[true > 0.3]
    assert np.median(np.abs(errors_db)) < 0.5
    assert measured.packet_errors < 0.5 * given.packet_errors
    assert min(measured.isl_bytes_by_kind["gains"], measured.isl_bytes_by_kind["plans"], measured.plans) > 0
    assert given.plans is None


def test_nothing_is_learnt_from_reports_that_are_lost_or_still_on_their_way():
    first = run_here(SMALL.with_values({"run": {"frames": 1, "detectors": []}})).allocation.matching
    for result in (found(run__frames=2), found(run__frames=8, isl={"loss": 1, "retries": 0})):
        assert (result.plans, result.last_matching) == (0, first)


@pytest.mark.slow
def test_what_was_measured_fades_as_the_sky_moves():
    sky, later = itertools.islice(
        Experiment(SMALL.with_values({"timeline": {"duration_s": 30, "step_s": 30}})).skies, 2
    )
    survey = Survey.blank(sky)
    survey.power[:], survey.variance[:] = 3, 0
    survey.move_to(later, correlation_s=30)
    stayed = np.equal(sky.objects, later.objects)
    np.testing.assert_allclose(later.whole.of(survey.power)[0], 1 + 2 * np.exp(-1) * stayed)
    passing = found(run__frames=8, timeline={"duration_s": 2, "step_s": 1})
    assert passing.bler < found(run__frames=8, timeline={"duration_s": 2, "step_s": 1}, allocation__gains="given").bler


def test_a_centre_is_over_the_budget_unless_it_rotates_and_keeps_to_the_matching():
    fixed = found("central-gmp", run__frames=8)
    matched = found("central-gmp", run__frames=8, centre={"placement": "rotating", "paths": "matched"})
    assert fixed.over_budget == pytest.approx(48 * 8 / 18)
    assert matched.over_budget == 1
    assert matched.busiest_gops < fixed.busiest_gops / 3
    assert matched.bler < found(run__frames=8).bler + 0.03  # it has all the evidence that hybrid has


@pytest.mark.parametrize("name", ["hybrid", "on-demand"])
def test_a_lone_satellite_under_a_budget_decodes_by_itself(name):
    alone = found(name, satellites__count=1, terminals__count=8, radio__extra_loss_db=0, run__frames=4)
    assert alone.isl_bytes == 0
    assert alone.bler < 0.5


@pytest.mark.slow
def test_the_report_opens_with_the_best_within_the_budget(tmp_path):
    result = run_here(SMALL.with_values({"run": {"frames": 2, "detectors": "central-gmp,shared-packets,hybrid"}}))
    assert run_finding(result).startswith("Within the path budget, hybrid delivered")
    work = detail_tables(result)[1]
    assert [row[1] for row in work.rows] == ["Centre", *"01234567" * 2]
    assert work.rows[0][-1] == "100%"
    result.save(tmp_path)
    assert "load, with one point" in (tmp_path / "report.html").read_text()
    assert set(result.allocation.homes) == set(range(8))


def test_the_counted_work_repeats_and_grows_with_the_senders():
    few, again, many = (found("central-gmp", run__frames=2, terminals__count=count) for count in (48, 48, 192))
    assert few.actors[0].operations == again.actors[0].operations
    # One pass over the samples for each path of each sender, there and back, is the least that there can be.
    assert few.actors[0].operations > few.packets * 8 * 888 * 2 * 4 * 15
    assert 3 < many.actors[0].operations / few.actors[0].operations < 12
    uncoded = run_here(Scenario(run={"symbols": 64}, allocation={"method": "greedy"}))
    assert all(detector.busiest_gops > 0 for detector in uncoded.detectors.values())


def test_a_share_of_a_core_becomes_a_path_budget():
    values = {"run": {"frames": 1, "detectors": "hybrid"}, "satellites.path_budget": None}
    lean, ample = (run_here(SMALL.with_values(values | {"satellites.cpu_share": share})) for share in (1e-6, 50))
    assert ample.scenario["satellites"]["path_budget"] == [48] * 8
    assert lean.scenario["satellites"]["path_budget"] == [0] * 8
    assert any("too small" in text for text in lean.warnings)


def test_the_weakest_paths_are_left_in():
    assert worth_cancelling(np.array([0, 1, 0, 0, 1]), np.array([0.02, 0.02, 0.001, 0.015, 5])).tolist() == [
        True,
        False,
        False,
        False,
        True,
    ]


def test_homes_are_followers_within_their_budgets():
    terminal, satellite = np.array([0, 0, 1, 1, 2, 4]), np.array([0, 1, 0, 1, 0, 0])
    assert spread_homes(terminal, satellite, np.array([9, 1, 8, 2, 7, 1.0]), 5, [2, None]).tolist() == [
        0,
        0,
        -1,
        -1,
        -1,
    ]


@pytest.mark.parametrize("seed", range(5))
def test_neediest_leaves_the_weakest_user_better_off_than_greedy(seed):
    gains = np.random.default_rng(seed).lognormal(0, 1.5, (1, 24, 6))
    weakest = [
        (gains[0] * allocate(gains, satellites_per_user=1, users_per_satellite=10, method=method).matching)
        .sum(axis=1)
        .min()
        for method in ("neediest", "greedy")
    ]
    assert weakest[0] > weakest[1]


def test_settings_that_need_the_real_link_say_so():
    with pytest.raises(InputError, match="needs the real link"):
        Scenario(centre={"paths": "matched"})
    assert any("no effect" in text for text in Experiment(Scenario(satellites={"path_budget": 4})).warnings)


def test_satellites_alone_keep_to_the_budget_too():
    values = {"run": {"frames": 2, "detectors": "any-satellite,best-satellite,shared-packets"}}
    found = run_here(Scenario(preset="ntn-iot").with_values(values | {"allocation.method": "greedy"})).detectors
    assert all(one.over_budget <= 1 for one in found.values())
    assert found["shared-packets"].bler <= found["any-satellite"].bler < 1


def test_votes_and_messages_count_as_work():
    view = Experiment(Scenario(preset="ntn-iot")).view
    ratios = np.full((3, 10, view.acquisition.padded_bins), 0.5, np.float32)
    llrs = Llrs([1, 2], np.ones((2, 2, 800)))
    for step, least in (
        (lambda: view.acquisition.decide(ratios, np.arange(10), [0, 1, 2]), 3 * 10 * view.acquisition.bins),
        (lambda: llrs + llrs, 3200),
        (llrs.pack, 3200),
    ):
        before = operations.so_far()
        step()
        assert operations.so_far() - before >= least
    assert np.array_equal((llrs + llrs).quantised(3).values, Llrs.unpack((llrs + llrs).pack(3)).values)
