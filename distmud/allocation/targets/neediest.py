"""Serve the weakest user first. A packet needs enough SINR over all its satellites, and gains nothing from more."""

import heapq
import itertools

import numpy as np

from distmud.allocation.targets.constraints import violations
from distmud.allocation.targets.feasibility import nearest_feasible
from distmud.allocation.targets.problem import Problem, Solution
from distmud.arrays import BoolArray, FloatArray, IntArray, offsets


def neediest(problem: Problem) -> Solution:
    links = problem.links
    level = 1 + problem.epsilon * links.cell_gain.sum(axis=1, keepdims=True) / 4  # of what cancelling leaves
    chosen = neediest_first(links.user, links.satellite, links.per_link(links.cell_gain / level), problem.caps)
    if violations(problem, chosen):
        chosen = nearest_feasible(problem, np.where(chosen, 1.0, -1.0))
    return Solution(chosen)


def neediest_first(user: IntArray, satellite: IntArray, sinr: FloatArray, caps: IntArray) -> BoolArray:
    """Again and again, the user with the least summed SINR takes its best link that has room. `user` rises."""
    best_first = np.lexsort((-sinr, user)).tolist()
    starts = offsets(user, int(user.max(initial=-1)) + 1).tolist()
    room = caps.tolist()
    satellite_of = satellite.tolist()
    sinr_of = sinr.tolist()
    chosen = np.zeros(len(user), bool)
    waiting = [(0.0, first, end) for first, end in itertools.pairwise(starts) if end > first]
    while waiting:
        total, place, end = heapq.heappop(waiting)
        link = best_first[place]
        if room[satellite_of[link]]:
            room[satellite_of[link]] -= 1
            chosen[link] = True
            total += sinr_of[link]
        if place + 1 < end:
            heapq.heappush(waiting, (total, place + 1, end))
    return chosen
