"""The ground that a scenario's terminals cover."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from distmud.arrays import Array, BoolArray, FloatArray
from distmud.radio import geometry
from distmud.radio.ground import places_of, zeniths_of
from distmud.scenario.settings import Scenario

IsServed = Callable[[FloatArray], BoolArray]  # by zenith

_SPHERE_KM2 = 4 * np.pi * geometry.EARTH_RADIUS_KM**2
_POINTS = 20_000  # that sample all the discs together
_FEWEST_POINTS = 8  # of one disc
_GOLDEN_TURN = (3 - 5**0.5) / 2


def area_km2(scenario: Scenario, most_latitude_deg: float, is_served: IsServed | None = None) -> float | None:
    """Ground under several discs counts once. None if a place has no radius."""
    sampled = _sampled(scenario, most_latitude_deg)
    if sampled is None:
        return None
    zeniths, areas_km2 = sampled
    return float(areas_km2[is_served(zeniths)].sum() if is_served else areas_km2.sum())


def _sampled(scenario: Scenario, most_latitude_deg: float) -> tuple[FloatArray, FloatArray] | None:
    """Points spread evenly over the ground, and the area that each stands for."""
    settings = scenario.terminals
    if settings.file:
        rows = places_of(scenario)
        return _discs(zeniths_of(rows), np.array([row.radius_km for row in rows]))
    if settings.area == "global":
        height = np.sin(np.radians(most_latitude_deg))
        share, turn = _sunflower(_POINTS)
        zeniths = geometry.zenith(np.degrees(np.arcsin((2 * share - 1) * height)), 360 * turn)
        return zeniths, np.full(_POINTS, _SPHERE_KM2 * height / _POINTS)
    return _discs(geometry.zenith(settings.latitude_deg, settings.longitude_deg)[None], np.array([settings.radius_km]))


def _discs(centres: FloatArray, radii_km: FloatArray) -> tuple[FloatArray, Array] | None:
    if not radii_km.all():
        return None
    each = max(_POINTS // len(centres), _FEWEST_POINTS)
    share, turn = _sunflower(each)
    by_disc = geometry.in_cap(centres[:, None], radii_km[:, None, None], share[:, None], turn[:, None])
    points = by_disc.reshape(-1, 3)
    half_chords = np.sin(radii_km / geometry.EARTH_RADIUS_KM / 2)
    tree = KDTree(points)
    discs_above = np.zeros(len(points))
    for centre, half_chord in zip(centres, half_chords, strict=True):
        discs_above[tree.query_ball_point(centre, 2 * half_chord)] += 1
    areas_km2 = (_SPHERE_KM2 * half_chords**2 / each).repeat(each)
    areas_km2 /= discs_above.clip(1)
    return np.asarray(points), np.asarray(areas_km2, np.float64)


def _sunflower(count: int) -> tuple[FloatArray, FloatArray]:
    """For even points: the share of the area that lies before each, and its bearing in turns."""
    numbers = np.arange(count)
    return (numbers + 0.5) / count, np.asarray(numbers * _GOLDEN_TURN % 1, np.float64)
