"""A satellite's own oscillator, from its cell's devices: each of those lies within a known bound of it.

Pilots give a frequency only up to their own rate. That bound is what tells such *aliases* apart.
"""

import math

import numpy as np
from scipy.special import softmax

from distmud.arrays import Array, FloatArray
from distmud.detection.places.model import Tolerances
from distmud.detection.tones.aliases import oscillator_scores
from distmud.radio.geometry import LIGHT_KM_PER_S

_STEPS = 50  # to either side
_MARGIN_HZ = 4.0  # for the error of a measurement
_LEAST_SHARE = 0.04  # of its bound, below which no estimate is trusted


class Oscillator:
    """The chances of its errors.

    Attributes:
        widest_hz: the most that a device's frequency is off here.
    """

    def __init__(self, tolerances: Tolerances, carrier_hz: float) -> None:
        of_motion_hz = tolerances.speed_km_s / LIGHT_KM_PER_S * carrier_hz
        self._bound_hz = tolerances.terminal_hz + of_motion_hz + _MARGIN_HZ
        self._errors_hz = np.linspace(-1, 1, 2 * _STEPS + 1) * tolerances.satellite_hz
        self._chances = np.full(len(self._errors_hz), 1 / len(self._errors_hz))
        self.widest_hz = self._bound_hz + tolerances.satellite_hz

    @property
    def error_hz(self) -> float:
        return float(self._chances @ self._errors_hz)

    @property
    def deviation_hz(self) -> float:
        variance = float(self._chances @ (self._errors_hz - self.error_hz) ** 2)
        return math.sqrt(variance + (_LEAST_SHARE * self._errors_hz[-1]) ** 2)

    def estimate(self, aliases_hz: FloatArray, chances: FloatArray) -> None:
        """From all (devices, aliases) that it has heard."""
        bounds_hz = np.full(len(chances), self._bound_hz)
        self._chances = softmax(oscillator_scores(self._errors_hz, aliases_hz, chances, bounds_hz))

    def allows(self, frequencies_hz: FloatArray) -> FloatArray:
        """The chance that each is within the bound."""
        is_within = np.abs(frequencies_hz[..., None] - self._errors_hz) <= self._bound_hz
        return np.asarray(is_within @ self._chances)

    def sign(self, news: Array) -> Array:
        """This news, with the estimate written in."""
        news["oscillator_hz"] = self.error_hz
        news["oscillator_deviation_hz"] = self.deviation_hz
        return news
