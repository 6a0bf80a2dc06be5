"""How satellites look from the ground: the range of each, and how that changes with time and place."""

import math
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, FloatArray
from distmud.radio import geometry
from distmud.radio.offsets import INSTANTS_S

_GRAVITY_KM3_S2 = 398_600.4418
_EARTH_TURN = np.array([0, 0, 7.292115e-5])  # radians a second


class Motions(NamedTuple):
    """Satellites' Earth-fixed states at one instant. Each part is (satellites, 3)."""

    position_km: FloatArray
    velocity_km_s: FloatArray
    acceleration_km_s2: FloatArray

    @classmethod
    def along(cls, tracks_km: FloatArray) -> "Motions":
        """From (satellites, INSTANTS_S, 3) positions."""
        before, now, after = tracks_km.swapaxes(0, 1)
        step_s = INSTANTS_S[2]
        return cls(now, (after - before) / (2 * step_s), (after - 2 * now + before) / step_s**2)

    @classmethod
    def in_orbit(cls, position_km: FloatArray, velocity_km_s: FloatArray) -> "Motions":
        """Under gravity, in the turning frame of the Earth."""
        gravity = -_GRAVITY_KM3_S2 * position_km / np.linalg.norm(position_km, axis=1, keepdims=True) ** 3
        coriolis = -2 * np.cross(_EARTH_TURN, velocity_km_s)
        centrifugal = -np.cross(_EARTH_TURN, np.cross(_EARTH_TURN, position_km))
        return cls(position_km, velocity_km_s, gravity + coriolis + centrifugal)

    def of(self, chosen: Array | list[int]) -> "Motions":
        return Motions(self.position_km[chosen], self.velocity_km_s[chosen], self.acceleration_km_s2[chosen])

    def later(self, seconds: FloatArray) -> "Motions":
        """Each by its own short time."""
        step_s = seconds[:, None]
        velocity_km_s = self.velocity_km_s + self.acceleration_km_s2 * step_s
        position_km = self.position_km + (self.velocity_km_s + velocity_km_s) / 2 * step_s
        return Motions(position_km, velocity_km_s, self.acceleration_km_s2)

    @property
    def altitude_km(self) -> FloatArray:
        return geometry.height_km(self.position_km)


class Sight(NamedTuple):
    """Each part is (places, satellites)."""

    range_km: FloatArray
    rate_km_s: FloatArray
    acceleration_km_s2: FloatArray
    elevation_sine: FloatArray


def sight(zeniths: FloatArray, satellites: Motions) -> Sight:
    ground_km = geometry.ground_position_km(zeniths)
    position, velocity, acceleration = satellites

    def along_path(vectors: FloatArray) -> FloatArray:
        return np.asarray(_dots(position, vectors) - ground_km @ vectors.T)

    range_km = np.sqrt(along_path(position) - ground_km @ position.T + _dots(ground_km, ground_km)[:, None])
    rate = along_path(velocity) / range_km
    bend = (_dots(velocity, velocity) + along_path(acceleration) - rate**2) / range_km
    height_km = zeniths @ position.T - _dots(zeniths, ground_km)[:, None]
    return Sight(range_km, rate, bend, height_km / range_km)


def gradients(zeniths: FloatArray, satellites: Motions, seen: Sight) -> tuple[FloatArray, FloatArray]:
    """(places, 2, satellites): of the range and of its rate, for each kilometre east and north."""
    ground_km = geometry.ground_position_km(zeniths)
    steps = np.stack(geometry.east_and_north(zeniths), axis=1)
    range_km = seen.range_km[:, None]
    of_range = (_dots(steps, ground_km[:, None])[..., None] - steps @ satellites.position_km.T) / range_km
    of_rate = -(steps @ satellites.velocity_km_s.T + seen.rate_km_s[:, None] * of_range) / range_km
    return of_range, of_rate


def moved(zeniths: FloatArray, east_and_north_km: FloatArray) -> FloatArray:
    """The zeniths so far away, for (places, 2) steps that are short against the Earth."""
    east, north = geometry.east_and_north(zeniths)
    shifted = zeniths * geometry.EARTH_RADIUS_KM + east * east_and_north_km[:, :1] + north * east_and_north_km[:, 1:]
    return np.asarray(shifted / np.linalg.norm(shifted, axis=-1, keepdims=True))


def reach(altitude_km: float, elevation_deg: float) -> float:
    """The angle at the Earth's centre, from below a satellite to where it is seen so high."""
    lowest = math.radians(elevation_deg)
    return math.acos(geometry.EARTH_RADIUS_KM * math.cos(lowest) / (geometry.EARTH_RADIUS_KM + altitude_km)) - lowest


def slant_range_km(altitude_km: float, elevation_deg: float) -> float:
    radius_km = geometry.EARTH_RADIUS_KM + altitude_km
    return radius_km * math.sin(reach(altitude_km, elevation_deg)) / math.cos(math.radians(elevation_deg))


def _dots(first: FloatArray, second: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("...i,...i", first, second))
