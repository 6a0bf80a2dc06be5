"""Users' own allocators."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmud.allocation.targets.problem import Problem, Solution
from distmud.arrays import FloatArray, matching_array
from distmud.errors import InputError, SolverError
from distmud.registry import ALLOCATORS, describe


@dataclass(frozen=True, eq=False)
class AllocationProblem:
    """What a user's allocator is given.

    Attributes:
        gains: (N, K, J) linear SNRs.
        load_budget: (J,) hypotheses per symbol and round; infinite where there is none.
    """

    gains: FloatArray
    satellites_per_user: int
    users_per_satellite: int
    load_budget: FloatArray
    seed: int


def register_allocator(name: str, allocator: Callable[[AllocationProblem], Any]) -> None:
    """Make `name` a value of `allocation.method`. The allocator returns a (K, J) matching."""
    if not callable(allocator):
        raise InputError(f"The allocator {name!r} must be a function of one AllocationProblem, not {allocator!r}.")
    ALLOCATORS.add(name, allocator)


def solve(name: str, problem: Problem, gains: Any) -> Solution:
    dense = np.array(gains.toarray() if hasattr(gains, "toarray") else gains, float)
    given = AllocationProblem(dense, int(problem.demand.max()), problem.capacity, problem.budget.copy(), problem.seed)
    links = problem.links
    allocator = ALLOCATORS.get(name)
    try:
        matching = matching_array(allocator(given), links.users, links.satellites)
    except Exception as error:
        raise SolverError(f"The allocator {name!r} failed: {describe(error)}.") from error
    return Solution(matching[links.user, links.satellite])
