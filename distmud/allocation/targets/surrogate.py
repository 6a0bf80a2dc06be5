"""The concave lower bound on the sum-rate that each SLM step maximises.

With signal A and floor B (both affine in q), the Lagrangian dual transform gives, for any γ ≥ 0,
    ln(1 + A/B) ≥ ln(1 + γ) − γ + (1 + γ)·A / (A + B),
and the quadratic transform gives, for any θ,
    (1 + γ)·A / (A + B) ≥ 2θ·√((1 + γ)·A) − θ²·(A + B).
Both are tight at γ = A/B and θ = √((1 + γ)·A) / (A + B).
"""

from dataclasses import dataclass

import numpy as np

from distmud.allocation.targets.objective import signal_and_floor, total_rate
from distmud.allocation.targets.problem import Problem
from distmud.arrays import FloatArray


@dataclass(frozen=True)
class Surrogate:
    """constant + Σ alpha·√q − beta·q, in bits."""

    alpha: FloatArray
    beta: FloatArray
    constant: float

    def __call__(self, share: FloatArray) -> float:
        return self.constant + float(self.alpha @ np.sqrt(share) - self.beta @ share)


def surrogate_at(problem: Problem, share: FloatArray) -> Surrogate:
    links = problem.links
    epsilon = problem.epsilon
    gain = links.cell_gain
    signal, floor = signal_and_floor(gain, links.in_cells(share), epsilon, problem.model)
    gamma = signal / floor
    theta = np.sqrt((1 + gamma) * signal) / (signal + floor)
    weight = theta**2
    # A link's signal stands in its own A + B and in that of every weaker user.
    slope = gain * np.cumsum(weight[:, ::-1], axis=1)[:, ::-1]
    if problem.model == "residual":
        slope -= epsilon * gain * weight.sum(axis=1, keepdims=True)
    else:
        slope += epsilon * (np.cumsum(weight * gain, axis=1) - weight * gain)
    alpha = links.per_link(2 * theta * np.sqrt((1 + gamma) * gain)) / np.log(2)
    beta = links.per_link(slope) / np.log(2)
    touching = total_rate(links, share, epsilon, problem.model)
    return Surrogate(alpha, beta, touching - Surrogate(alpha, beta, 0.0)(share))
