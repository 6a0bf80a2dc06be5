"""Each user's home: the satellite that decodes it. A user for whom the budgets leave no room has −1."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from distmud.arrays import Array, FloatArray
from distmud.errors import SolverError


def least_cost(costs: FloatArray, budgets: Sequence[int]) -> Array:
    """The exact minimum of Σ costs[user, home]. It is a transportation problem, so its LP has a whole solution."""
    users, satellites = costs.shape
    best = np.where(np.array(budgets) > 0, costs, np.inf).argmin(axis=1)
    if (np.bincount(best, minlength=satellites) <= budgets).all():
        return np.asarray(best)
    from scipy.optimize import linprog

    homeless = np.full((users, 1), (np.ptp(costs) + 1) * satellites + costs.max())
    each_user = scipy.sparse.kron(scipy.sparse.eye_array(users), np.ones((1, satellites + 1)))
    each_home = scipy.sparse.kron(np.ones((1, users)), scipy.sparse.eye_array(satellites, satellites + 1))
    problem: Any = np.hstack([costs, homeless]).ravel(), each_home, budgets, each_user, np.ones(users)
    found = linprog(*problem, method="highs-ds")
    if found.x is None:
        raise SolverError(f"The homes could not be assigned: {found.message}")
    homes = found.x.reshape(users, -1).argmax(axis=1)
    return np.where(homes < satellites, homes, -1)


def strongest(strength: FloatArray, budgets: Sequence[int]) -> Array:
    """The strongest pairs first, while there is room."""
    homes = np.full(len(strength), -1)
    room = list(budgets)
    for user, home in zip(
        *np.unravel_index(np.argsort(-strength, axis=None, kind="stable"), strength.shape), strict=True
    ):
        if homes[user] < 0 and room[home]:
            homes[user] = home
            room[home] = room[home] - 1
    return homes


def round_robin(users: int, budgets: Sequence[int]) -> Array:
    turns = [home for lap in range(users) for home, budget in enumerate(budgets) if lap < budget][:users]
    return np.array(turns + [-1] * (users - len(turns)))
