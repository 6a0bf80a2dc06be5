"""The paths that a place gives. A device corrects its timing and Doppler for its own cell, so the rest are differences.

A device has five *unknowns*: its place, east and north in km; its frequency at its home, in Hz; and its velocity, east
and north in km/s. Arrays are (places, satellites), and the last satellite is the home.
"""

from typing import NamedTuple

import numpy as np

from distmud import operations
from distmud.arrays import FloatArray
from distmud.radio.geometry import LIGHT_KM_PER_S
from distmud.radio.sighting import Motions, Sight, gradients, sight

UNKNOWNS = 5
PLACE, FREQUENCY, VELOCITY = slice(0, 2), 2, slice(3, 5)
HOME = -1
_PER_PATH = 60  # multiply-adds
_LEAST_DEVIATION_HZ = 1.0  # of a path about the model, for all that it leaves out


class Tolerances(NamedTuple):
    """The most by which each is off."""

    terminal_hz: float
    satellite_hz: float
    timing_s: float
    speed_km_s: float = 0.0
    orbit_km: float = 0.0
    clock_s: float = 0.0
    has_doppler_rate: bool = True


class Paths(NamedTuple):
    """Of devices at rest, against their paths to the home."""

    delay_s: FloatArray
    doppler_hz: FloatArray
    doppler_rate_hz_per_s: FloatArray
    elevation_sine: FloatArray
    gain: FloatArray  # against that straight below the satellite, by a rule of thumb


class Slopes(NamedTuple):
    """How the paths change with the unknowns, as (places, unknowns, satellites), and how far they may still be off."""

    of_delay: FloatArray  # with the place alone
    of_frequency: FloatArray
    delay_variance: float
    frequency_variance: FloatArray


class Model:
    """For one home, with its peers before it in `satellites`."""

    def __init__(self, satellites: Motions, carrier_hz: float, tolerances: Tolerances) -> None:
        self.satellites = satellites
        self.tolerances = tolerances
        self.carrier_hz = carrier_hz
        self._hz_per_km_s = carrier_hz / LIGHT_KM_PER_S
        self._altitude_km = satellites.altitude_km

    def of(self, columns: list[int]) -> "Model":
        """With only these peers."""
        return Model(self.satellites.of([*columns, HOME]), self.carrier_hz, self.tolerances)

    def paths(self, zeniths: FloatArray) -> Paths:
        return self._paths(sight(zeniths, self.satellites))

    def paths_and_slopes(self, zeniths: FloatArray) -> tuple[Paths, Slopes]:
        seen = sight(zeniths, self.satellites)
        of_range, of_rate = gradients(zeniths, self.satellites, seen)
        of_frequency = np.ones((len(zeniths), UNKNOWNS, seen.range_km.shape[1]))
        of_frequency[:, PLACE] = -_against_home(of_rate) * self._hz_per_km_s
        of_frequency[:, VELOCITY] = -_against_home(of_range) * self._hz_per_km_s
        operations.count(2 * _PER_PATH * seen.range_km.size)

        # An orbit's error lies in any direction, and a clock's or a device's timing anywhere within its bound.
        errors = self.tolerances
        delay_variance = (2 * (errors.orbit_km / LIGHT_KM_PER_S) ** 2 + 2 * errors.clock_s**2 + errors.timing_s**2) / 3
        turning = np.linalg.norm(self.satellites.velocity_km_s, axis=1) / seen.range_km
        frequency_variance = (turning * (errors.orbit_km * self._hz_per_km_s)) ** 2 / 3 + _LEAST_DEVIATION_HZ**2
        slopes = Slopes(_against_home(of_range) / LIGHT_KM_PER_S, of_frequency, delay_variance, frequency_variance)
        return self._paths(seen), slopes

    def _paths(self, seen: Sight) -> Paths:
        operations.count(_PER_PATH * seen.range_km.size)
        nearness = self._altitude_km / seen.range_km
        return Paths(
            _against_home(seen.range_km) / LIGHT_KM_PER_S,
            _against_home(seen.rate_km_s) * -self._hz_per_km_s,
            _against_home(seen.acceleration_km_s2) * (-self._hz_per_km_s * self.tolerances.has_doppler_rate),
            seen.elevation_sine,
            nearness * nearness * nearness,  # free space takes two powers, and an antenna's pattern about one
        )


def _against_home(values: FloatArray) -> FloatArray:
    return np.asarray(values - values[..., HOME:])
