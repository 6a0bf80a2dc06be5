"""The paper's greedy baseline: each user takes the satellites that hear it best."""

import numpy as np

from distmud.allocation.targets.constraints import violations
from distmud.allocation.targets.feasibility import nearest_feasible
from distmud.allocation.targets.objective import hypotheses
from distmud.allocation.targets.problem import Problem, Solution
from distmud.arrays import offsets


def greedy(problem: Problem) -> Solution:
    """Take links strongest first while the caps and budgets allow; mend a dead end with the fewest changes."""
    links = problem.links
    strength = links.per_link(links.cell_gain)
    cell, place = np.nonzero(links.present)
    link_of_entry = links.cell_link[cell, place]
    cells_of = np.split(cell[np.argsort(link_of_entry, kind="stable")], offsets(link_of_entry, len(links))[1:-1])
    added = np.diff(hypotheses(np.arange(links.cell_link.shape[1] + 1), problem.order))
    needed = problem.demand.copy()
    room = problem.caps
    spare = problem.budget.copy()
    targets = np.zeros(len(links.cell_size), int)
    chosen = np.zeros(len(links), bool)
    ranking = np.argsort(-strength, kind="stable")
    # Once every user is served, places that are left go to the strongest links, as the other methods may fill them.
    for only_needy in (True, False):
        for link in ranking[~chosen[ranking]]:
            user = links.user[link]
            satellite = links.satellite[link]
            cost = added[targets[cells_of[link]]].sum()
            if (needed[user] > 0 or not only_needy) and room[satellite] > 0 and cost <= spare[satellite]:
                chosen[link] = True
                needed[user] -= 1
                room[satellite] -= 1
                spare[satellite] -= cost
                targets[cells_of[link]] += 1
    if violations(problem, chosen):
        chosen = nearest_feasible(problem, np.where(chosen, 1.0, -1.0) - 0.5 * np.argsort(ranking) / len(links))
    return Solution(chosen)


def greedy_uncapped(problem: Problem) -> Solution:
    """The literal rule, which ignores the satellites' caps and budgets."""
    links = problem.links
    ranking = np.lexsort((-links.per_link(links.cell_gain), links.user))
    chosen = np.zeros(len(links), bool)
    chosen[ranking] = np.arange(len(links)) - offsets(links.user, links.users)[links.user] < problem.demand[links.user]
    return Solution(chosen)
