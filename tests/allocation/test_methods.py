"""One contract for every method, and brute force for the best of them."""

import itertools

import cvxpy
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from distmud import DistmudWarning, InfeasibleError, InputError, NoMatchingFoundError, allocate, sum_rate
from distmud.allocation.targets import feasibility, search
from distmud.allocation.targets.highs import Outcome
from distmud.allocation.targets.objective import total_rate
from distmud.allocation.targets.problem import Problem, links_of
from distmud.allocation.targets.surrogate import surrogate_at
from distmud.registry import ALLOCATORS
from experiments import common
from experiments.common import gains as default_gains

METHODS = list(ALLOCATORS.built_in)
MODELS = ["residual", "printed"]


def random_gains(seed, users=5, satellites=3, snr_db=7, hidden=0.0):
    generator = np.random.default_rng(seed)
    on = np.array([generator.permutation(3) < 2 for _ in range(users)]).T[:, :, None]
    seen = generator.random((users, satellites)) >= hidden
    return generator.exponential(10 ** (snr_db / 10), (3, users, satellites)) * on * seen


def by_definition(gains, matching, epsilon, model):
    total = 0.0
    for row, targets in ((gains[n, :, j], matching[:, j]) for n, j in np.ndindex(gains.shape[::2])):
        order = [k for k in np.argsort(-row, kind="stable") if row[k] > 0]
        for place, k in enumerate(order):
            stronger = sum(row[i] * targets[i] for i in order[:place])
            weaker = sum(targets[i] for i in order[place + 1 :])
            left = row[~targets].sum() if model == "residual" else row[k] * weaker
            total += np.log2(1 + row[k] * targets[k] / (1 + stronger + epsilon * left))
    return total


def load_of(gains, matching):
    degree = ((gains > 0) & matching).sum(axis=1)
    return np.where(degree, 4**degree, 0).sum(axis=0)


def brute_force(gains, per_user, cap, budget, epsilon, model):
    """The best sum-rate, or None."""
    seen = gains.any(axis=0)
    every = np.array(list(itertools.product([False, True], repeat=gains.shape[2])))
    rows = [[row for row in every if row.sum() >= min(per_user, own.sum()) and (row <= own).all()] for own in seen]
    matchings = (np.array(choice) for choice in itertools.product(*rows))
    feasible = (m for m in matchings if m.sum(axis=0).max() <= cap and (load_of(gains, m) <= (budget or np.inf)).all())
    return max((by_definition(gains, matching, epsilon, model) for matching in feasible), default=None)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:These users see fewer")
@settings(max_examples=20)
@given(
    seed=st.integers(0, 999),
    snr_db=st.sampled_from([-40, 0, 16, 40]),
    hidden=st.sampled_from([0, 0.4, 1]),
    per_user=st.integers(0, 2),
    cap=st.integers(2, 4),
    budget=st.sampled_from([None, 24, 40, 100]),
    epsilon=st.sampled_from([0, 0.2, 1]),
    model=st.sampled_from(MODELS),
)
def test_contract(method, seed, snr_db, hidden, per_user, cap, budget, epsilon, model):
    gains = random_gains(seed, 4, 3, snr_db, hidden)
    best, seen = brute_force(gains, per_user, cap, budget, epsilon, model), gains.any(axis=0)
    options = {"users_per_satellite": cap, "load_budget": budget, "epsilon": epsilon, "model": model, "method": method}
    if best is None and method != "greedy-uncapped":
        with pytest.raises(InfeasibleError):
            allocate(gains, satellites_per_user=per_user, **options)
        return
    found = allocate(gains, satellites_per_user=per_user, **options)
    assert found.matching.dtype == bool
    assert (found.matching <= seen).all()
    assert (found.matching.sum(axis=1) >= np.minimum(per_user, seen.sum(axis=1))).all()
    assert found.underserved == tuple(np.flatnonzero(seen.sum(axis=1) < per_user))
    assert np.array_equal(found.load, load_of(gains, found.matching))
    assert found.sum_rate == pytest.approx(by_definition(gains, found.matching, epsilon, model))
    assert found.feasible == (found.matching.sum(axis=0).max() <= cap and found.load.max() <= (budget or np.inf))
    assert found.feasible or method == "greedy-uncapped"
    assert not found.feasible or found.sum_rate <= best * (1 + 1e-9)
    assert np.array_equal(found.matching, allocate(gains, satellites_per_user=per_user, **options).matching)
    if method == "exact":
        assert found.sum_rate == pytest.approx(best, rel=1e-5) == found.upper_bound


@pytest.mark.parametrize("model", MODELS)
def test_slm_and_local_search_are_near_the_optimum(model):
    shares = []
    for seed in range(10):
        gains = random_gains(seed)
        best = brute_force(gains, 2, 4, None, 0.2, model)
        variants = {"method": "slm", "polish": False}, {"method": "slm"}, {"method": "local-search"}
        shares.append([allocate(gains, satellites_per_user=2, model=model, **v).sum_rate / best for v in variants])
    assert (np.mean(shares, axis=0) >= [0.95, 0.995, 0.995]).all()


@pytest.mark.parametrize("model", MODELS)
def test_the_surrogate_touches_the_objective_and_stays_below_it(model):
    links, generator = links_of(random_gains(0, snr_db=15)), np.random.default_rng(0)
    problem = Problem(links, None, 4, None, 4, 0.4, model, None, 0, 1.0, False)
    point = generator.uniform(0.1, 0.9, len(links))
    bound = surrogate_at(problem, point)
    assert bound(point) == pytest.approx(total_rate(links, point, 0.4, model))
    for other in [*generator.random((200, len(links))), *(point + generator.normal(0, 1e-3, (50, len(links))))]:
        assert bound(other) <= total_rate(links, other, 0.4, model) + 1e-9


@pytest.mark.parametrize("method", ["slm", "local-search", "greedy", "round-robin"])
def test_full_size_with_a_budget_for_each_satellite(method):
    gains, budgets = default_gains(0), [1400] * 4 + [4000] * 4
    found = allocate(gains, satellites_per_user=3, load_budget=budgets, method=method)
    assert (load_of(gains, found.matching) <= budgets).all()
    assert found.matching.sum(axis=1).tolist() == [3] * 32
    assert list(found.history) == sorted(found.history)
    assert bool(found.history) == (method == "slm")


def test_a_time_limit_still_gives_a_matching_and_a_true_bound():
    gains = default_gains(0, 27)
    hurried = allocate(gains, satellites_per_user=3, epsilon=0.6, method="exact", time_limit_s=0.01)
    assert hurried.status == "time-limit"
    assert hurried.upper_bound > allocate(gains, satellites_per_user=3, epsilon=0.6, method="local-search").sum_rate


def test_sparse_gains_give_the_dense_result():
    gains = random_gains(3, 12, 6, hidden=0.3)
    dense, sparse = (
        allocate(g, satellites_per_user=1, method="local-search") for g in (gains, scipy.sparse.coo_array(gains))
    )
    assert np.array_equal(dense.matching, sparse.matching)
    assert sum_rate(scipy.sparse.coo_array(gains), dense.matching, epsilon=0.2) == dense.sum_rate


def test_a_solver_failure_is_reported(monkeypatch):
    def fail(*_, **__):
        raise cvxpy.SolverError("no progress")

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.warns(DistmudWarning, match="no progress"):
        found = allocate(random_gains(0), satellites_per_user=2)
    assert (found.status, found.feasible) == ("solver-failure", True)


def test_the_advice_for_an_infeasible_budget_works():
    with pytest.raises(InfeasibleError, match="load_budget binds") as caught:
        allocate(default_gains(0), satellites_per_user=3, load_budget=700)
    enough = int(str(caught.value).split("at least ")[1].split()[0].replace(",", ""))
    assert (
        allocate(default_gains(0), satellites_per_user=3, load_budget=enough, method="local-search").load.max()
        <= enough
    )


def test_none_found_is_not_called_infeasible(monkeypatch):
    monkeypatch.setattr(feasibility, "maximise", lambda *_, **__: Outcome(point=None, bound=np.inf, proved=False))
    monkeypatch.setattr(feasibility, "search", lambda *_, **__: None)
    with pytest.raises(NoMatchingFoundError, match="may exist"):
        allocate(default_gains(0), satellites_per_user=3, load_budget=770, method="greedy")


@pytest.mark.parametrize(
    ("gains", "words"),
    [(np.full((2, 3, 2), -7.0), "look like dB"), (np.full((2, 3, 2), np.nan), "finite"), (np.ones((3, 2)), "shape")],
)
def test_bad_gains(gains, words):
    with pytest.raises(InputError, match=words):
        allocate(gains, satellites_per_user=1)


@pytest.mark.parametrize("model", ["residual", "printed"])
def test_the_local_search_ends_after_a_counted_effort(monkeypatch, model):
    states, empty_state = [], search._empty_state
    monkeypatch.setattr(search, "_empty_state", lambda *given: states.append(empty_state(*given)) or states[-1])
    gains = common.gains(0, 30, {"terminals.count": 400})
    found, greedy = (
        allocate(gains, satellites_per_user=3, model=model, method=name) for name in ("local-search", "greedy")
    )
    assert found.feasible
    assert found.sum_rate > greedy.sum_rate
    assert 0 < sum(state.work[0] for state in states) < 2.1 * search._MOST_WORK
