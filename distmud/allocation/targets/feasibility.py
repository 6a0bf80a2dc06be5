"""Find a matching within all constraints, or say which one binds and what would do."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distmud import limits
from distmud.allocation.targets.constraints import best_assignment, budget_rows, cap_rows, load_steps, violations
from distmud.allocation.targets.flow import good_assignment
from distmud.allocation.targets.highs import maximise
from distmud.allocation.targets.objective import loads
from distmud.allocation.targets.problem import Problem
from distmud.allocation.targets.search import search
from distmud.arrays import BoolArray, FloatArray
from distmud.errors import InfeasibleError, NoMatchingFoundError

_PROOF_SECONDS = 10.0


def _affordable_assignment(problem: Problem, worth: FloatArray) -> BoolArray | None:
    """The best assignment, or a good one where the linear program would take too long."""
    if len(worth) > limits.OPTIMISED_PATHS:
        return good_assignment(problem, worth)
    return best_assignment(problem, worth)


def within_caps(
    problem: Problem,
    worth: FloatArray,
    assignment: Callable[[Problem, FloatArray], BoolArray | None] = _affordable_assignment,
) -> BoolArray:
    """A linear assignment, or an error that gives the smallest cap that would do."""
    chosen = assignment(problem, worth)
    if chosen is not None:
        return chosen
    links = problem.links
    needed = int(problem.demand.sum())
    failing = problem.capacity
    enough = links.users
    while enough - failing > 1:
        middle = (failing + enough) // 2
        works = assignment(replace(problem, capacity=middle), worth) is not None
        failing, enough = (failing, middle) if works else (middle, enough)
    places = links.satellites * problem.capacity
    why = (
        f"{links.users} users × up to {problem.demand.max()} satellites each need {needed} places, but "
        f"{links.satellites} satellites × {problem.capacity} users give {places}"
        if needed > places
        else f"the users need {needed} of {places} places, but too many see only the same few satellites"
    )
    raise InfeasibleError(f"Infeasible: {why}. Raise users_per_satellite to {enough}, or lower satellites_per_user.")


def nearest_feasible(problem: Problem, preference: FloatArray) -> BoolArray:
    """Links within all constraints that keep as much `preference` (about ±1 each) as they can."""
    chosen = within_caps(problem, preference)
    if not violations(problem, chosen):
        return chosen
    shortage = _shortage(problem)
    if shortage is None:
        if (repaired := _repair(problem, chosen, preference)) is not None:
            return repaired
        steps, rows = budget_rows(problem)
        outcome = maximise(
            np.zeros(len(chosen) + steps),
            cap_rows(problem) + rows,
            integers=len(chosen),
            time_limit=min(problem.time_limit_s, _PROOF_SECONDS),
        )
        if outcome.point is not None and not violations(problem, found := outcome.point[: len(chosen)] > 0.5):
            return found
        if not (outcome.proved and outcome.point is None):
            raise NoMatchingFoundError(
                f"No matching was found within load_budget, though one may exist. {_advice(problem, chosen)}"
            )
        shortage = "an exhaustive search proves that no matching fits"
    raise InfeasibleError(f"Infeasible: load_budget binds; {shortage}. {_advice(problem, chosen)}")


def _repair(problem: Problem, chosen: BoolArray, preference: FloatArray) -> BoolArray | None:
    for effort in (0.05, 0.5, 4):
        if (repaired := search(problem, chosen, scale=1.0, effort=effort, preference=preference)) is not None:
            return repaired
    return None


def _least_total_load(problem: Problem) -> float:
    """The load of all satellites together if each RE's targets were spread as evenly as they can be."""
    links = problem.links
    unlimited = replace(problem, budget=np.full(links.satellites, np.inf))
    cell, place = np.nonzero(links.present)
    link = links.cell_link[cell, place]
    pairs, seen = np.unique(links.cell_resource[cell] * links.users + links.user[link], return_counts=True)
    resource, user = np.divmod(pairs, links.users)
    # A user can avoid an RE at those of its satellites that do not hear it there.
    avoidable = np.bincount(links.user, minlength=links.users)[user] - seen
    wanted = np.bincount(resource, (problem.demand[user] - avoidable).clip(0)).astype(int)
    step_cell, step_load = load_steps(unlimited)
    step_resource = links.cell_resource[step_cell]
    order = np.lexsort((step_load, step_resource))
    rank = np.arange(len(order)) - np.searchsorted(step_resource[order], step_resource[order])
    return float(step_load[order][rank < wanted[step_resource[order]]].sum())


def _shortage(problem: Problem) -> str | None:
    least = _least_total_load(problem)
    available = problem.budget.sum()
    if least <= available:
        return None
    satellites = problem.links.satellites
    return (
        f"with {problem.demand.max()} satellites per user, even an even spread needs {least:,.0f} hypotheses "
        f"({least / satellites:,.0f} for each of {satellites} satellites), but the budgets add up to {available:,.0f}"
    )


def _advice(problem: Problem, chosen: BoolArray) -> str:
    """Name a budget for which a matching has really been found."""
    links = problem.links
    enough = loads(links, chosen, problem.order).max()
    trial = max(_least_total_load(problem) / links.satellites, problem.budget.min(), 1)
    for _ in range(12):
        raised = replace(problem, budget=np.maximum(problem.budget, math.ceil(trial)))
        found = search(raised, chosen, scale=1.0, effort=0.5, preference=np.zeros(len(links)))
        if found is not None:
            load = loads(links, found, problem.order)
            enough = min(enough, load[load > problem.budget].max(initial=problem.budget.min()))
            break
        trial *= 1.25
    return f"A load_budget of at least {enough:,.0f} on every satellite would do; or lower satellites_per_user."
