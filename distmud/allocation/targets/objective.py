"""The sum-rate and the load of a matching."""

import numpy as np

from distmud.allocation.targets.problem import Links, Problem
from distmud.arrays import Array, BoolArray, FloatArray
from distmud.scenario.choices import Model


def signal_and_floor(gain: FloatArray, share: Array, epsilon: float, model: Model) -> tuple[FloatArray, FloatArray]:
    """The numerator and denominator of each SINR. The last axis lists a cell's users, strongest first."""
    signal = gain * share
    stronger = np.zeros_like(signal)
    np.cumsum(signal[..., :-1], axis=-1, out=stronger[..., 1:])
    if model == "residual":
        left_over = (gain - signal).sum(axis=-1, keepdims=True)
    else:
        left_over = gain * (share.sum(axis=-1, keepdims=True) - share.cumsum(axis=-1))
    return signal, 1 + stronger + epsilon * left_over


def cell_rates(gain: FloatArray, share: Array, epsilon: float, model: Model) -> FloatArray:
    signal, floor = signal_and_floor(gain, share, epsilon, model)
    return np.asarray(np.log1p(signal / floor).sum(axis=-1) / np.log(2))


def total_rate(links: Links, share: Array, epsilon: float, model: Model) -> float:
    """The sum-rate in bits when each link has its `share`, whole or relaxed."""
    return float(cell_rates(links.cell_gain, links.in_cells(share), epsilon, model).sum())


def value(problem: Problem, share: Array) -> float:
    """What the methods maximise: the sum-rate plus the links' bonuses."""
    return total_rate(problem.links, share, problem.epsilon, problem.model) + float(problem.bonus @ share)


def hypotheses(targets: Array, order: int) -> FloatArray:
    """M^d for d targets on an RE, and nothing for none. Floats, since the count can pass 2^63."""
    return np.where(targets > 0, 2 ** np.minimum(targets * np.log2(order), 1000).astype(float), 0.0).round()


def loads(links: Links, chosen: BoolArray, order: int) -> FloatArray:
    """(satellites,): hypotheses per symbol and round, Σ_n M^d[n, j]."""
    per_cell = hypotheses(links.in_cells(chosen).sum(axis=1), order)
    return np.bincount(links.cell_satellite, per_cell, links.satellites).astype(float)


def link_worth(problem: Problem) -> FloatArray:
    """A linear stand-in for the objective: each link's gain, averaged over typical company on its REs."""
    links = problem.links
    share = min(1.0, max(problem.demand.sum(), int(problem.caps.sum())) / max(len(links), 1))
    own = links.cell_gain
    rest = own.sum(axis=1, keepdims=True) - own
    worth = np.log2(1 + own / (1 + share * rest))
    if problem.model == "residual":
        floor = 1 + problem.epsilon * (1 - share) * rest
        with_link = np.log2(1 + (share * rest + own) / floor)
        worth = with_link - np.log2(1 + share * rest / (floor + problem.epsilon * own))
    return links.per_link(worth) + problem.bonus
