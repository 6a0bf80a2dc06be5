"""Unit-power Rician gains (resources, users). The direct ray is common to all REs."""

import numpy as np

from distmud.arrays import ComplexArray, FloatArray
from distmud.radio.channel import Conditions

# The Rayleigh taps of NTN-TDL-A (without line of sight) and NTN-TDL-D (with it): TR 38.811 Tables 6.9.2-1 and -4.
_DELAYS = np.array([[0, 1.0811, 2.8416], [0, 0.5596, 7.3340]])
_POWERS = 10 ** (np.array([[0, -4.675, -6.482], [-11.991, -9.887, -16.771]]) / 10)


def independent_fading(k_factor: FloatArray, resources: int, generator: np.random.Generator) -> ComplexArray:
    """Each RE has scatter of its own."""
    direct = np.exp(2j * np.pi * generator.random(len(k_factor)))
    scattered = generator.standard_normal((resources, len(k_factor), 2)) @ [1, 1j] / np.sqrt(2)
    return np.asarray((np.sqrt(k_factor) * direct + scattered) / np.sqrt(k_factor + 1))


def correlated_fading(paths: Conditions, frequencies_hz: FloatArray, generator: np.random.Generator) -> ComplexArray:
    """H(f) = √(K/(K+1))·e^jφ + Σ_taps a·e^(−j2πfτ), at frequencies (resources, 1) or (resources, users).

    As in TR 38.901 §7.7.6, the taps take the path's K-factor, and their delays are then scaled to its delay spread.
    """
    users = len(paths.k_factor)
    k_factor = paths.k_factor
    direct = np.exp(2j * np.pi * generator.random(users)) * np.sqrt(k_factor / (k_factor + 1))
    spread_s = 10 ** (paths.lg_spread_mean + paths.lg_spread_deviation * generator.standard_normal(users))
    delays = _DELAYS[paths.in_sight.astype(int)]
    powers = _POWERS[paths.in_sight.astype(int)]
    powers = powers / (powers.sum(axis=1) * (k_factor + 1))[:, None]
    delays_s = (
        delays * (spread_s / np.sqrt((powers * delays**2).sum(axis=1) - (powers * delays).sum(axis=1) ** 2))[:, None]
    )
    taps = generator.standard_normal((*powers.shape, 2)) @ [1, 1j] * np.sqrt(powers / 2)
    echoes = taps[:, 1:] * np.exp(-2j * np.pi * frequencies_hz[:, :, None] * delays_s[:, 1:])
    return np.asarray(direct + taps[:, 0] + echoes.sum(axis=2))
