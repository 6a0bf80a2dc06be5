"""Which satellites take part."""

import itertools
import math
from datetime import timedelta

import numpy as np
from scipy.spatial import KDTree

from distmud import limits
from distmud.arrays import BoolArray, FloatArray, IntArray
from distmud.errors import InputError, warn
from distmud.radio import geometry
from distmud.radio.orbits import Constellation
from distmud.scenario.sections import Satellites

_STEP_S = 30
_LONGEST_S = 2 * 86_400
_POSITIONS = 2_000_000
_AT_ONCE = 50_000  # bound the search to a few seconds
_REACH_MARGIN_DEG = 1.0  # for the Earth's flattening, in the search for terminals in view
_OTHER_SHELL = 1.8  # a ratio of altitudes: 5 dB at the zenith


def _elevation_deg(site: FloatArray, positions_km: FloatArray) -> FloatArray:
    elevation = geometry.look(site[None], positions_km.reshape(-1, 3))[0]
    return np.nan_to_num(elevation, nan=-90.0).reshape(positions_km.shape[:-1])


def highest(site: FloatArray, positions_km: FloatArray, settings: Satellites) -> list[int]:
    elevation = _elevation_deg(site, positions_km)
    visible = int((elevation >= settings.min_elevation_deg).sum())
    return [int(index) for index in np.argsort(-elevation, kind="stable")[: min(visible, settings.count)]]


def too_few(constellation: Constellation, site: FloatArray, settings: Satellites, visible: int) -> InputError:
    latitude, longitude = geometry.coordinates_deg(site)
    return InputError(
        f"Only {visible} of {len(constellation.elements):,} satellites are visible above "
        f"{settings.min_elevation_deg:g}° from {latitude:.1f}°, {longitude:.1f}° at "
        f"{constellation.time:%Y-%m-%d %H:%M:%S} UTC, but satellites.count is {settings.count}. "
        f"{_next_chance(constellation, site, settings)} satellites.count or satellites.min_elevation_deg, or change "
        "the site or the orbits."
    )


def _next_chance(constellation: Constellation, site: FloatArray, settings: Satellites) -> str:
    objects = len(constellation.elements)
    if objects < settings.count:
        return "Lower"
    times = np.arange(_STEP_S, _LONGEST_S, _STEP_S)[: _POSITIONS // objects] - constellation.time.microsecond / 1e6
    for seconds in np.array_split(times, min(len(times), len(times) * objects // _AT_ONCE + 1)):
        elevation = _elevation_deg(site, constellation.track_km(seconds)[0])
        enough = (elevation > settings.min_elevation_deg).sum(axis=0) >= settings.count
        if enough.any():
            time = constellation.time + timedelta(seconds=float(seconds[enough.argmax()]))
            return f"Enough are next in view at orbits.time={time:%Y-%m-%dT%H:%M:%S}. Set that, or lower"
    return f"Nor are enough in view in the next {times[-1] / 3600:.1f} hours. Lower"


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
