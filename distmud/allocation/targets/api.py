"""`allocate` and `sum_rate`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distmud.allocation.targets import plugin
from distmud.allocation.targets.constraints import violations
from distmud.allocation.targets.objective import loads, total_rate
from distmud.allocation.targets.problem import (
    Iteration,
    Problem,
    Solution,
    checked_budget,
    checked_caps,
    checked_model,
    links_of,
)
from distmud.arrays import Array, BoolArray, matching_array, real_number, whole_number
from distmud.errors import SolverError, listing, warn
from distmud.registry import ALLOCATORS


@dataclass(frozen=True, eq=False)
class Allocation:
    """Who detects whom.

    Attributes:
        matching: (K, J), true where user k is a target of satellite j.
        sum_rate: the objective, in bits per symbol. It counts a user at each of its satellites: no throughput.
        load: (J,) hypotheses per symbol and round.
        history: for `slm`, the best sum-rate after each outer iteration, then the final one if it is polished.
        upper_bound: for `exact`, a sum-rate that no feasible matching exceeds.
        status: "feasible", "converged", "iteration-limit", "solver-failure", "optimal", "time-limit" or "infeasible".
        violations: the constraints broken, in words. Only `greedy-uncapped` and users' own can have any.
        underserved: the users who see fewer satellites than `satellites_per_user`.
        iterations: for `slm`, each outer iteration in detail.
    """

    method: str
    matching: BoolArray
    sum_rate: float
    load: Array
    history: tuple[float, ...]
    upper_bound: float | None
    status: str
    violations: tuple[str, ...]
    underserved: tuple[int, ...]
    iterations: tuple[Iteration, ...]

    @property
    def feasible(self) -> bool:
        return not self.violations


def sum_rate(gains: Any, matching: ArrayLike, *, epsilon: float, model: str = "residual") -> float:
    """Σ over REs, users and satellites of log2(1 + SINR). docs/model.md gives the SINR of each model.

    Args:
        gains: (N, K, J) linear SNRs, dense or a `scipy.sparse.coo_array`.
        matching: (K, J), true for a satellite's targets.
        epsilon: the share of power that cancellation leaves.
    """
    links = links_of(gains)
    chosen = matching_array(matching, links.users, links.satellites)[links.user, links.satellite]
    return total_rate(links, chosen, *checked_model(epsilon, model)) if len(links) else 0.0


def allocate(
    gains: Any,
    *,
    satellites_per_user: int,
    users_per_satellite: int | None = None,
    epsilon: float = 0.2,
    method: str = "slm",
    model: str = "residual",
    load_budget: ArrayLike | None = None,
    modulation_order: int = 4,
    seed: int = 0,
    polish: bool = True,
    time_limit_s: float = 30.0,
    previous: ArrayLike | None = None,
    handover_cost: float = 0.0,
) -> Allocation:
    """Choose each satellite's targets, for the greatest sum-rate within the caps and budgets.

    Args:
        gains: (N, K, J) linear SNRs, dense or a `scipy.sparse.coo_array`; 0 off a user's REs and out of view.
        satellites_per_user: each user is a target of at least this many, or of all that see it.
        users_per_satellite: at most this many targets each. Default: ⌈satellites_per_user · K / J⌉, or K for 0.
        load_budget: hypotheses per symbol and round, one number or (J,).
        polish: end `slm` with a local search. False gives the paper's Algorithm 1 alone.
        time_limit_s: for `exact`.
        previous: (K, J), the matching in force. `slm`, `local-search` and `exact` pay
            `handover_cost` bits for each link outside it.

    Raises:
        InfeasibleError: no matching exists.
        NoMatchingFoundError: none was found, but one may exist.
    """
    method = ALLOCATORS.choose(method, "method")
    links = links_of(gains)
    demand, capacity = checked_caps(links, satellites_per_user, users_per_satellite)
    cost = real_number("handover_cost", handover_cost, 0)
    kept = None if previous is None else matching_array(previous, links.users, links.satellites)
    problem = Problem(
        links,
        demand,
        capacity,
        checked_budget(load_budget, links.satellites),
        whole_number("modulation_order", modulation_order, 2, 2**16),
        *checked_model(epsilon, model),
        bonus=np.zeros(len(links)) if kept is None else np.where(kept[links.user, links.satellite], 0.0, -cost),
        seed=whole_number("seed", seed, 0),
        time_limit_s=real_number("time_limit_s", time_limit_s, 1e-9),
        polish=bool(polish),
    )
    return solve(method, problem, gains, satellites_per_user)


def solve(method: str, problem: Problem, gains: Any, satellites_per_user: int) -> Allocation:
    """`gains` are those that the problem was made of, as a plug-in gets them."""
    links = problem.links
    underserved = tuple(np.flatnonzero(problem.demand < satellites_per_user).tolist())
    if underserved:
        warn(
            f"These users see fewer than {satellites_per_user} satellites, and get those they see: "
            f"{listing(underserved)}."
        )
    if not len(links):
        bound = 0.0 if method == "exact" else None
        nobody = links.matching(np.zeros(0, bool))
        return Allocation(
            method, nobody, 0.0, np.zeros(links.satellites, int), (), bound, "feasible", (), underserved, ()
        )
    ours = method in ALLOCATORS.built_in
    solution = ALLOCATORS.get(method)(problem) if ours else plugin.solve(method, problem, gains)
    return _describe(method, problem, solution, underserved)


def _describe(method: str, problem: Problem, solution: Solution, underserved: tuple[int, ...]) -> Allocation:
    broken = tuple(violations(problem, solution.chosen))
    if broken and method in ALLOCATORS.built_in and method != "greedy-uncapped":
        raise SolverError(f"{method} ended outside the constraints: {broken[0]}. Try another method.")
    rate = total_rate(problem.links, solution.chosen, problem.epsilon, problem.model)
    load = loads(problem.links, solution.chosen, problem.order)
    history = tuple(step.sum_rate for step in solution.iterations)
    return Allocation(
        method=method,
        matching=problem.links.matching(solution.chosen),
        sum_rate=rate,
        load=load.astype(np.int64) if load.max() < 2**62 else load,
        history=(*history, rate) if history and problem.polish else history,
        upper_bound=solution.upper_bound,
        status="infeasible" if broken else solution.status,
        violations=broken,
        underserved=underserved,
        iterations=solution.iterations,
    )
