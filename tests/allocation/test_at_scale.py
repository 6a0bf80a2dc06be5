"""SLM by prices, and the assignment by flow, against the solvers that they stand in for."""

from dataclasses import replace

import numpy as np
import pytest

from distmud import Scenario, limits
from distmud.allocation.targets import local_search
from distmud.allocation.targets.constraints import best_assignment, violations
from distmud.allocation.targets.flow import good_assignment
from distmud.allocation.targets.objective import link_worth
from distmud.allocation.targets.problem import Problem, checked_budget, checked_caps, links_of
from distmud.allocation.targets.subproblem import ByCvxpy, ByPrices
from distmud.allocation.targets.surrogate import surrogate_at
from distmud.emulation.setup.checks import require_feasible
from distmud.emulation.setup.experiment import Experiment


def problem_of(seed, spare, users=120, satellites=12):
    """Each user sees about half of the satellites, which have `spare` places more than an even share."""
    generator = np.random.default_rng(seed)
    gains = generator.lognormal(0, 1.5, (6, users, satellites))
    gains *= (generator.random((6, users, 1)) < 0.4) * (generator.random((users, satellites)) < 0.5)
    links = links_of(gains)
    demand, _ = checked_caps(links, 3, None)
    capacity = int(np.ceil(demand.sum() / satellites)) + spare
    model = ("residual", "printed")[seed % 2]
    budget = checked_budget(None, satellites)
    return Problem(links, demand, capacity, budget, 4, 0.3, model, np.zeros(len(links)), 0, 1.0, False)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("spare", [0, 3, 100])
def test_prices_reach_the_objective_of_cvxpy(seed, spare):
    problem = problem_of(seed, spare)
    links = problem.links
    by_prices, reference = ByPrices(problem), ByCvxpy(problem)
    share = np.full(len(links), 0.5)
    for penalty in (0, 0, 0.3, 3):
        bound = surrogate_at(problem, share.clip(1e-3, 1))
        beta = bound.beta - penalty * (2 * share - 1)
        share, expected = (solver.solve(bound.alpha, beta) for solver in (by_prices, reference))
        found, best = (bound.alpha @ np.sqrt(own) - beta @ own for own in (share, expected))
        assert found == pytest.approx(best, rel=1e-4)
        assert (np.bincount(links.user, share, links.users) >= problem.demand - 0.01).all()
        assert (np.bincount(links.satellite, share) <= problem.capacity + 0.01).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_flow_finds_an_assignment_whenever_the_linear_program_does(seed):
    outcomes = set()
    for spare in (-1, 0, 5):
        problem = problem_of(seed, spare)
        problem = replace(problem, ceilings=problem.capacity - 2 * (np.arange(12) < seed))
        worth = link_worth(problem)
        found, best = good_assignment(problem, worth), best_assignment(problem, worth)
        assert (found is None) == (best is None)
        outcomes.add(found is None)
        if found is not None:
            assert not violations(problem, found)
            assert worth @ found > 0.9 * worth @ best
    assert outcomes == {False, True}


def test_slm_allocates_more_paths_than_a_solver_takes():
    values = {"terminals.count": 2500, "satellites.path_budget": 25, "run.detectors": "hybrid"}
    rates = {}
    for method in ("slm", "round-robin"):
        setting = Experiment(
            Scenario(preset="nb-iot-shell").with_values(values | {"allocation.method": method})
        ).first_setting
        assert setting.sky.paths.is_high.sum() > limits.OPTIMISED_PATHS
        require_feasible(setting)
        allocation = setting.plan(None).allocation
        assert allocation.feasible
        assert allocation.matching.sum(axis=0).max() == 25
        rates[method] = allocation.sum_rate
    assert rates["slm"] > 1.2 * rates["round-robin"]


def test_the_local_search_starts_from_the_best_assignment_at_any_size(monkeypatch):
    problem = problem_of(0, spare=0)
    best = best_assignment(problem, link_worth(problem))
    monkeypatch.setattr(limits, "OPTIMISED_PATHS", 0)
    monkeypatch.setattr(local_search, "improve", lambda _, start: start)
    assert np.array_equal(local_search.local_search(problem).chosen, best)
