"""The gain of a circular aperture away from its axis: TR 38.811 §6.4.1."""

import numpy as np
from scipy.special import j1

from distmud.arrays import FloatArray

_HALF_POWER_ARGUMENT = 1.61633995  # where 4·(J₁(x)/x)² = ½


def pattern(axes: FloatArray, directions: FloatArray, beamwidth_deg: float | None) -> FloatArray:
    """The power gain, relative to that on the axis: 4·(J₁(x)/x)², with x = π·D/λ·sin θ.

    The standard ends at 90°. Behind the aperture, the gain stays at its value there.
    Args:
        axes, directions: (..., 3) vectors of any length, which broadcast against each other.
        beamwidth_deg: the full width at half power, which fixes D/λ. None gives the same gain in all directions.
    """
    lengths = np.linalg.norm(axes, axis=-1) * np.linalg.norm(directions, axis=-1)
    if beamwidth_deg is None:
        return np.ones_like(lengths)
    sine = np.linalg.norm(np.cross(axes, directions), axis=-1) / lengths
    in_front = (axes * directions).sum(axis=-1) >= 0
    sine = np.where(in_front, sine, 1.0)
    edge_sine = np.sin(np.radians(beamwidth_deg / 2))
    x = np.maximum(_HALF_POWER_ARGUMENT * sine / edge_sine, 1e-9)
    return np.asarray(4 * (j1(x) / x) ** 2)
