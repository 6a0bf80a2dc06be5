"""Which satellites take part."""

import itertools
import math

import numpy as np
from scipy.spatial import KDTree

from distmud import limits
from distmud.arrays import BoolArray, FloatArray, IntArray
from distmud.errors import warn
from distmud.radio import geometry
from distmud.scenario.sections import Satellites

_REACH_MARGIN_DEG = 1.0  # for the Earth's flattening, in the search for terminals in view
_OTHER_SHELL = 1.8  # a ratio of altitudes: 5 dB at the zenith


def elevations_from(site: FloatArray, positions_km: FloatArray) -> FloatArray:
    """In degrees, for (..., 3) positions. An unusable object is at −90°."""
    elevation = geometry.look(site[None], positions_km.reshape(-1, 3))[0]
    return np.nan_to_num(elevation, nan=-90.0).reshape(positions_km.shape[:-1])


def highest(site: FloatArray, positions_km: FloatArray, settings: Satellites) -> list[int]:
    elevation = elevations_from(site, positions_km)
    visible = int((elevation >= settings.min_elevation_deg).sum())
    return [int(index) for index in np.argsort(-elevation, kind="stable")[: min(visible, settings.count)]]


def typical_altitude_km(positions_km: FloatArray) -> float:
    """The median altitude of the satellites that take part."""
    heights = geometry.height_km(positions_km)
    if heights.max() > _OTHER_SHELL * heights.min():
        warn(
            f"The satellites lie in very different shells, from {heights.min():,.0f} to {heights.max():,.0f} km. "
            "Pick one constellation with orbits.name_filter."
        )
    return float(np.median(heights))


def paths_in_view(
    zeniths: FloatArray, positions_km: FloatArray, least_deg: float
) -> tuple[IntArray, IntArray, FloatArray]:
    """The place, the object and the elevation of each, in the order of the places."""
    usable = np.flatnonzero(np.isfinite(positions_km).all(axis=1))
    radius_km = np.linalg.norm(positions_km[usable], axis=1)
    lowest = math.radians(least_deg)
    reach = np.arccos(geometry.EARTH_RADIUS_KM * math.cos(lowest) / radius_km) - lowest
    chords = 2 * np.sin((reach + math.radians(_REACH_MARGIN_DEG)) / 2)
    below = positions_km[usable] / radius_km[:, None]
    tree = KDTree(zeniths)
    counts = tree.query_ball_point(below, chords, return_length=True)
    advice = "Lower terminals.count, or raise satellites.min_elevation_deg and horizon_deg."
    limits.require_at_most("The number of paths", counts.sum(), limits.NETWORK_PATHS, advice)
    place = np.fromiter(itertools.chain.from_iterable(tree.query_ball_point(below, chords)), np.int64)
    objects = usable.repeat(counts)
    elevation_deg = geometry.look_along(zeniths[place], positions_km[objects])[0]
    in_view = np.flatnonzero(elevation_deg >= least_deg)
    in_order = in_view[np.lexsort((objects[in_view], place[in_view]))]
    return place[in_order], objects[in_order], elevation_deg[in_order]


def is_seen(zeniths: FloatArray, positions_km: FloatArray, least_deg: float) -> BoolArray:
    """By place: whether any of these satellites is so high above it."""
    return np.isin(np.arange(len(zeniths)), paths_in_view(zeniths, positions_km, least_deg)[0])
