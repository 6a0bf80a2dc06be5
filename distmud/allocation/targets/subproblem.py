"""The convex subproblem of an SLM step, P3′: max Σ α·√q − β·q over the relaxed constraints."""

import warnings
from typing import Protocol

import numpy as np

from distmud.allocation.targets.constraints import budget_rows, cap_rows
from distmud.allocation.targets.price_kernel import Side, set_prices
from distmud.allocation.targets.problem import Problem
from distmud.arrays import FloatArray, IntArray, offsets
from distmud.errors import SolverError

# CVXPY needs memory in the square of the links to keep a problem with parameters: 1.8 GB for 3,200. Past this
# many, compiling for each solve is cheaper, and small beside the solve.
_MOST_COMPILED_ONCE = 512
_LEAST_SWEEPS = 600  # before it gives up. A small problem may have more, since tight caps settle slowly:
_LINK_SWEEPS = 10_000_000  # links times sweeps
_MISPLACED = 1e-5  # of the links: the error in all sums at which the prices have settled
_OVERSHOOT = 1.8  # it settles the shell's prices in a tenth of the sweeps
_ROOT_TOLERANCE = 1e-7


class Subproblem(Protocol):
    """One problem's constraints, to be solved for many objectives."""

    def solve(self, alpha: FloatArray, beta: FloatArray) -> FloatArray:
        """The best share of each link."""


class ByPrices:
    """The subproblem without budgets of hypotheses, in time and memory that grow with the links.

    It sets the users' prices and the satellites' in turn. Each solve starts from the last one's.
    """

    def __init__(self, problem: Problem) -> None:
        links = problem.links
        self._links = links
        self._users = _side(links.user, problem.demand, -1.0)
        self._satellites = _side(links.satellite, problem.caps, 1.0)

    def solve(self, alpha: FloatArray, beta: FloatArray) -> FloatArray:
        costs = beta - self._users.prices[self._links.user] + self._satellites.prices[self._links.satellite]
        sides = self._users, self._satellites
        most_sweeps = max(_LEAST_SWEEPS, _LINK_SWEEPS // len(costs))
        for sweep in range(most_sweeps):
            overshoot = _OVERSHOOT if sweep < most_sweeps / 2 else 1.0  # with none, it is sure to converge
            error = sum(set_prices(side, alpha, costs, _ROOT_TOLERANCE, overshoot) for side in sides)
            if error <= _MISPLACED * len(costs):
                break
            self._lower_all_prices()
        is_whole = 2 * costs <= alpha
        return np.asarray(np.divide(alpha, 2 * costs, out=np.ones(len(costs)), where=~is_whole) ** 2)

    def _lower_all_prices(self) -> None:
        """Lowering both sides' alike changes no cost. Where the caps are tight, the sweeps would only creep there."""
        sides = [(side.prices, np.diff(side.starts) > 0) for side in (self._users, self._satellites)]
        least = min(prices[has_links].min() for prices, has_links in sides)
        for prices, has_links in sides:
            prices[has_links] -= least


def _side(node_of_link: IntArray, bounds: IntArray, sign: float) -> Side:
    starts = offsets(node_of_link, len(bounds))
    return Side(starts, np.argsort(node_of_link, kind="stable"), bounds.astype(float), np.zeros(len(bounds)), sign)


class ByCvxpy:
    """The subproblem with any constraints, on Clarabel. It is the reference."""

    def __init__(self, problem: Problem) -> None:
        import cvxpy as cp  # it takes a second, which a large problem can save

        count = len(problem.links)
        steps, rows = budget_rows(problem) if problem.budgeted else (0, [])
        self._point = cp.Variable(count + steps)
        self._alpha = cp.Parameter(count, nonneg=True)
        self._beta = cp.Parameter(count)
        self._share = self._point[:count]
        root = cp.Variable(count)
        constraints = [self._point >= 0, self._point <= 1, cp.square(root) <= self._share]
        for item in cap_rows(problem) + rows:
            total = item.matrix(count + steps) @ self._point
            constraints.append(total <= item.high if np.isfinite(item.high).all() else total >= item.low)
        objective = cp.Maximize(self._alpha @ root - self._beta @ self._share)
        self._program = cp.Problem(objective, constraints)

    def solve(self, alpha: FloatArray, beta: FloatArray) -> FloatArray:
        import cvxpy as cp

        size = np.abs(alpha).mean() + np.abs(beta).mean() or 1.0
        self._alpha.value = alpha / size
        self._beta.value = beta / size
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                once = len(alpha) <= _MOST_COMPILED_ONCE
                self._program.solve(solver=cp.CLARABEL, enforce_dpp=once, ignore_dpp=not once, max_threads=1)
        except cp.SolverError as error:
            raise SolverError(f"Clarabel failed: {error}") from None
        share = self._share.value
        if self._program.status not in cp.settings.SOLUTION_PRESENT or not np.isfinite(share).all():
            raise SolverError(f"Clarabel ended with status {self._program.status}")
        return np.asarray(share).clip(0, 1)
