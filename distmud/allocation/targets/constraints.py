"""The caps and budgets: as a test of a matching, and as linear constraints."""

import numpy as np

from distmud.allocation.targets.highs import Rows, maximise
from distmud.allocation.targets.objective import hypotheses, loads
from distmud.allocation.targets.problem import Problem
from distmud.arrays import BoolArray, FloatArray, IntArray


def violations(problem: Problem, chosen: BoolArray) -> list[str]:
    """The constraints that a choice of links breaks, in words."""
    links = problem.links
    served = np.bincount(links.user[chosen], minlength=links.users)
    targets = np.bincount(links.satellite[chosen], minlength=links.satellites)
    load = loads(links, chosen, problem.order)
    broken = []
    for user in np.flatnonzero(served < problem.demand)[:1]:
        broken.append(f"user {user} has {served[user]} satellites, below {problem.demand[user]}")
    if (excess := targets - problem.caps).max() > 0:
        index = excess.argmax()
        broken.append(f"satellite {index} has {targets[index]} users, above {problem.caps[index]}")
    for index in np.flatnonzero(load > problem.budget)[:1]:
        broken.append(f"satellite {index} has a load of {load[index]:,.0f}, above {problem.budget[index]:,.0f}")
    return broken


def cap_rows(problem: Problem) -> list[Rows]:
    """The transportation polytope. Its vertices are whole."""
    links = problem.links
    columns = np.arange(len(problem.links))
    return [
        Rows(links.users, links.user, columns, 1.0, low=problem.demand),
        Rows(links.satellites, links.satellite, columns, 1.0, high=problem.caps),
    ]


def best_assignment(problem: Problem, worth: FloatArray) -> BoolArray | None:
    """The links of greatest total `worth` within the caps, budgets aside. None if the caps cannot be met."""
    scaled = worth / (np.abs(worth).max() or 1)
    point = maximise(scaled, cap_rows(problem), solver="simplex", presolve="off").point
    return None if point is None else point > 0.5


def load_steps(problem: Problem) -> tuple[IntArray, FloatArray]:
    """For each place that a target could take in a cell: the cell, and the load that it adds.

    A cell's steps never shrink, so filling them in order gives the load's convex envelope.
    """
    room = problem.cell_room
    cell, place = np.nonzero(np.arange(room.max(initial=0)) < room[:, None])
    return cell, hypotheses(place + 1, problem.order) - hypotheses(place, problem.order)


def budget_rows(problem: Problem) -> tuple[int, list[Rows]]:
    """The budgets over the links and one further variable in [0, 1] per load step. Returns the steps' count too."""
    links = problem.links
    step_cell, step_load = load_steps(problem)
    step_column = len(links) + np.arange(len(step_cell))
    cell, place = np.nonzero(links.present)
    signs = np.concatenate([np.ones(len(cell)), -np.ones(len(step_cell))])
    columns = np.concatenate([links.cell_link[cell, place], step_column])
    satellite = links.cell_satellite[step_cell]
    return len(step_cell), [
        Rows(len(links.cell_size), np.concatenate([cell, step_cell]), columns, signs, high=0.0),
        Rows(
            links.satellites,
            satellite,
            step_column,
            step_load / np.maximum(problem.budget[satellite], 1),
            high=1.0,
        ),
    ]
