"""The paper's Algorithm 1: successive lower-bound maximisation of the penalised relaxation, in CVXPY."""

import warnings

import cvxpy as cp
import numpy as np

from distmud.allocation.targets.constraints import budget_rows, cap_rows
from distmud.allocation.targets.feasibility import nearest_feasible, within_caps
from distmud.allocation.targets.local_search import improve
from distmud.allocation.targets.objective import link_worth, total_rate, value
from distmud.allocation.targets.problem import Iteration, Problem, Solution
from distmud.allocation.targets.surrogate import surrogate_at
from distmud.arrays import FloatArray
from distmud.errors import SolverError, warn

_MOST_OUTER = 40
_MOST_INNER = 5
_UNPENALISED = 4  # outer iterations before the penalty starts
_FIRST_PENALTY = 0.02  # in sum-rate per chosen link, so that one schedule serves every SNR
_GROWTH = 1.4
_WARM_PENALTIES = (0.0, 0.0, 0.0, 0.05, 0.2, 0.8)  # from the last matching, with one solve each
_WARM_EFFORT = 0.02
_STEP_TOLERANCE = 2e-3
# CVXPY needs memory in the square of the links to keep a problem with parameters: 1.8 GB for 3,200. Past this
# many, compiling for each solve is cheaper, and small beside the solve.
_MOST_COMPILED_ONCE = 512
_LOWEST_SHARE = 1e-3  # at q = 0 the surrogate has no slope, and a link could never return


class _Subproblem:
    """max Σ alpha·√q − beta·q over the relaxed constraints: compiled once, solved for many alphas and betas."""

    def __init__(self, problem: Problem) -> None:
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


def slm(problem: Problem) -> Solution:
    links = problem.links
    is_warm = problem.start is not None
    anchor = within_caps(problem, link_worth(problem)) if problem.start is None else problem.start
    best = nearest_feasible(problem, np.where(anchor, 1.0, -1.0))
    # Start inside the polytope, between an even share and the linear assignment.
    share = (best + problem.demand[links.user] / np.bincount(links.user)[links.user]) / 2
    scale = total_rate(links, best, problem.epsilon, problem.model) / max(best.sum(), 1) or 1.0
    subproblem = _Subproblem(problem)
    history: list[Iteration] = []
    status = "iteration-limit"
    growing = [0.0] * _UNPENALISED + [_FIRST_PENALTY * _GROWTH**step for step in range(_MOST_OUTER - _UNPENALISED)]
    for outer, relative_penalty in enumerate(_WARM_PENALTIES if is_warm else growing):
        penalty = scale * relative_penalty
        before = share
        try:
            share, solves = _inner_loop(problem, subproblem, share, penalty, 1 if is_warm else _MOST_INNER)
        except SolverError as error:
            warn(f"SLM stopped in outer iteration {outer + 1}: {error}. Its best earlier matching is used.")
            status = "solver-failure"
            break
        rounded = nearest_feasible(problem, 2 * share - 1)
        if not history or value(problem, rounded) > value(problem, best):
            best = rounded
        relaxed_rate = total_rate(links, share, problem.epsilon, problem.model)
        rate = total_rate(links, best, problem.epsilon, problem.model)
        fractionality = float(np.minimum(share, 1 - share).mean())
        history.append(Iteration(relaxed_rate, rate, fractionality, penalty, solves))
        # A binding budget leaves a few links fractional whatever the penalty.
        if penalty and _settled(share, before) and (fractionality < 0.01 or penalty > scale):
            status = "converged"
            break
    effort = _WARM_EFFORT if is_warm else None
    return Solution(improve(problem, best, effort) if problem.polish else best, tuple(history), status=status)


def _inner_loop(
    problem: Problem, subproblem: _Subproblem, share: FloatArray, penalty: float, most_solves: int
) -> tuple[FloatArray, int]:
    """With γ and θ fixed, linearise the penalty λ·Σ(q² − q) and solve, until q settles."""
    bound = surrogate_at(problem, share.clip(_LOWEST_SHARE, 1))
    solves = 0
    while True:
        before = share
        share = subproblem.solve(bound.alpha, bound.beta - problem.bonus - penalty * (2 * share - 1))
        solves += 1
        if not penalty or solves == most_solves or _settled(share, before):
            return share, solves


def _settled(share: FloatArray, before: FloatArray) -> bool:
    # The root mean square keeps the number of iterations independent of the problem's size.
    return bool(np.sqrt(np.mean((share - before) ** 2)) < _STEP_TOLERANCE)
