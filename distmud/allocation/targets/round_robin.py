"""The paper's round-robin baseline, which does not look at the gains."""

import numpy as np

from distmud.allocation.targets.constraints import violations
from distmud.allocation.targets.feasibility import nearest_feasible
from distmud.allocation.targets.problem import Problem, Solution
from distmud.arrays import offsets


def round_robin(problem: Problem) -> Solution:
    """Deal the satellites in turn to users in random order, skipping those that a user cannot see."""
    links = problem.links
    generator = np.random.default_rng(problem.seed)
    position = generator.permutation(links.satellites)[links.satellite]
    start = offsets(links.user, links.users)
    chosen = np.zeros(len(links), bool)
    turn = 0
    for user in generator.permutation(links.users):
        own = np.arange(start[user], start[user + 1])
        dealt = own[np.argsort((position[own] - turn) % links.satellites)[: problem.demand[user]]]
        chosen[dealt] = True
        turn = position[dealt[-1]] + 1 if len(dealt) else turn
    if violations(problem, chosen):
        chosen = nearest_feasible(problem, np.where(chosen, 1.0, -1.0) + 0.1 * generator.random(len(links)))
    return Solution(chosen)
