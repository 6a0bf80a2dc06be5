"""A linear assignment, improved by moves and swaps."""

import numpy as np

from distmud.allocation.targets.constraints import best_assignment, violations
from distmud.allocation.targets.feasibility import nearest_feasible, within_caps
from distmud.allocation.targets.objective import link_worth, total_rate, value
from distmud.allocation.targets.problem import Problem, Solution
from distmud.allocation.targets.search import search
from distmud.arrays import BoolArray

_LEAST_EFFORT = 0.02
_MOST_EFFORT = 5.0
_RUGGED = 0.05  # a first descent that changes the sum-rate by this share earns the most effort


def local_search(problem: Problem) -> Solution:
    # At any size the start is the best assignment: from a rough one, the search takes ten times as long.
    start = within_caps(problem, link_worth(problem), best_assignment)
    return Solution(improve(problem, start))


def improve(problem: Problem, start: BoolArray, effort: float | None = None) -> BoolArray:
    """Search from links within the caps. The result is within the budgets too.

    Without a given `effort`, the search is the longer the further the start proves from a local optimum:
    that is the mark of an objective with many summits.
    """
    scale = float(np.mean(link_worth(problem) - problem.bonus)) or 1.0

    def better(chosen: BoolArray, effort: float) -> BoolArray:
        found = search(problem, chosen, scale=scale, effort=effort)
        if problem.budgeted and violations(problem, chosen):
            return better(nearest_feasible(problem, np.where(chosen, 1.0, -1.0)), effort) if found is None else found
        return chosen if found is None or value(problem, found) < value(problem, chosen) else found

    # Budgets take a few stages to be priced in, and tiny problems cost nothing to search well.
    small = len(problem.links) < 64
    first = better(start, effort or (1.0 if small else 0.1 if problem.budgeted else _LEAST_EFFORT))
    if effort is None:
        before = total_rate(problem.links, start, problem.epsilon, problem.model)
        after = total_rate(problem.links, first, problem.epsilon, problem.model)
        further = _MOST_EFFORT * min(1, abs(after - before) / (_RUGGED * after or 1)) ** 3
        if further > 2 * _LEAST_EFFORT:
            return better(first, further)
    return first
