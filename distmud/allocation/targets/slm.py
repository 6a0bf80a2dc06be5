"""The paper's Algorithm 1: successive lower-bound maximisation of the penalised relaxation."""

import numpy as np

from distmud import limits
from distmud.allocation.targets.feasibility import nearest_feasible, within_caps
from distmud.allocation.targets.local_search import improve
from distmud.allocation.targets.objective import link_worth, total_rate, value
from distmud.allocation.targets.problem import Iteration, Problem, Solution
from distmud.allocation.targets.subproblem import ByCvxpy, ByPrices, Subproblem
from distmud.allocation.targets.surrogate import surrogate_at
from distmud.arrays import FloatArray
from distmud.errors import SolverError, warn

_MOST_OUTER = 40
_MOST_INNER = 5
_UNPENALISED = 4  # outer iterations before the penalty starts
_FIRST_PENALTY = 0.02  # in sum-rate per chosen link, so that one schedule serves every SNR
_GROWTH = 1.4
# From the last matching, or on a large problem, there is one solve for each of these.
_BRIEF_PENALTIES = (0.0, 0.0, 0.0, 0.05, 0.2, 0.8)
_BRIEF_EFFORT = 0.02
_STEP_TOLERANCE = 2e-3
_MOST_FOR_CVXPY = 2048  # links
_WORTH_ANOTHER = 1e-4  # the share that an iteration on a large problem must add to the sum-rate
_LOWEST_SHARE = 1e-3  # at q = 0 the surrogate has no slope, and a link could never return


def slm(problem: Problem) -> Solution:
    """Algorithm 1, from a linear assignment. Each outer iteration is rounded, and the best matching is kept."""
    links = problem.links
    is_large = len(links) > _MOST_FOR_CVXPY and not problem.budgeted
    is_brief = is_large or problem.start is not None
    anchor = within_caps(problem, link_worth(problem)) if problem.start is None else problem.start
    best = nearest_feasible(problem, np.where(anchor, 1.0, -1.0))
    # Start inside the polytope, between an even share and the linear assignment.
    share = (best + problem.demand[links.user] / np.bincount(links.user)[links.user]) / 2
    scale = total_rate(links, best, problem.epsilon, problem.model) / max(best.sum(), 1) or 1.0
    subproblem: Subproblem = ByPrices(problem) if is_large else ByCvxpy(problem)
    history: list[Iteration] = []
    status = "iteration-limit"
    growing = [0.0] * _UNPENALISED + [_FIRST_PENALTY * _GROWTH**step for step in range(_MOST_OUTER - _UNPENALISED)]
    for outer, relative_penalty in enumerate(_BRIEF_PENALTIES if is_brief else growing):
        penalty = scale * relative_penalty
        before = share
        try:
            share, solves = _inner_loop(problem, subproblem, share, penalty, 1 if is_brief else _MOST_INNER)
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
        is_whole = _settled(share, before) and (fractionality < 0.01 or penalty > scale)
        has_stopped_paying = is_large and outer and rate < (1 + _WORTH_ANOTHER) * history[-2].sum_rate
        if penalty and (is_whole or has_stopped_paying):
            status = "converged"
            break
    effort = _BRIEF_EFFORT if is_brief else None
    # On a whole shell the search would take five times as long as all the rest, and add 0.4%.
    polishes = problem.polish and len(links) <= limits.OPTIMISED_PATHS
    return Solution(improve(problem, best, effort) if polishes else best, tuple(history), status=status)


def _inner_loop(
    problem: Problem, subproblem: Subproblem, share: FloatArray, penalty: float, most_solves: int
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
