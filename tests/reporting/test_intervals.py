import numpy as np
import pytest
from scipy.stats import binomtest

from distmud import Scenario
from distmud.radio.world import World
from distmud.results.intervals import rate_interval
from distmud.studies.census import census, predicted_rate
from experiments.studies.coverage import errors_by_symbol, run_coverage, sweep_coverage


@pytest.mark.parametrize("errors", [0, 1, 40])
def test_single_trials_get_the_exact_binomial_interval(errors):
    exact = binomtest(errors, 64_000).proportion_ci()
    assert rate_interval(errors, errors, 64_000, 1) == pytest.approx((exact.low, exact.high), rel=0.01)


def test_intervals_cover_when_errors_cluster():
    counts = np.random.default_rng(0).poisson(np.random.default_rng(1).gamma(2, 50, (500, 30)))
    intervals = np.array([rate_interval(int(row.sum()), int(row @ row), 30, 100_000) for row in counts])
    assert 0.92 < np.mean((intervals[:, 0] < 1e-3) & (intervals[:, 1] > 1e-3)) < 0.98


def test_a_run_with_three_bursts():
    assert run_coverage(errors_by_symbol(1, 2, 14, 4000)[0], 3) > 0.92


@pytest.mark.parametrize(("satellites", "snr_db", "least"), [(8, 4, 0.99), (8, 10, 0.99), (4, 12, 0), (2, 28, 0)])
def test_a_sweep_holds_the_bound_or_is_not_resolved(satellites, snr_db, least):
    world = World(Scenario(satellites={"count": satellites}, radio={"snr_db": snr_db}))
    others = World(world.scenario.with_values({"run.seed": 1})).snr_population(4000)
    predicted = predicted_rate(world, others)
    errors = np.random.default_rng(0).binomial(32_768, predicted)
    resolved, covered = sweep_coverage(errors, predicted, 32_768, census(world), 20)
    assert resolved >= least
    assert resolved < 0.02 or covered >= 0.9


def test_the_census_is_of_the_channels_that_runs_draw():
    scenario = Scenario(radio={"snr_db": 0}, satellites={"count": 3}, terminals={"count": 600})
    worlds = [World(scenario.with_values({"run.seed": seed})) for seed in range(4)]
    drawn = [predicted_rate(w, next(w.skies()).gains(w.codebook).sum(axis=(0, 2))) for w in worlds]
    mean, deviation = census(worlds[0])
    assert np.mean(drawn) == pytest.approx(mean, abs=2 * deviation)


def test_two_frames_give_no_absurd_lower_end():
    assert rate_interval(12, 12**2, 2, 60)[0] == 0
    assert rate_interval(1, 1, 1000, 1)[0] == pytest.approx(0.025 / 1000, rel=0.05)
