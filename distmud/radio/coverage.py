"""When each place has a satellite above it, over a day."""

from typing import NamedTuple

import numpy as np

from distmud.arrays import BoolArray, FloatArray, IntArray
from distmud.radio import geometry
from distmud.radio.orbits import Constellation

DAY_S = 86_400
_FINEST_STEP_S = 30
_MOST_LOOKS = 6e8  # from a place to a satellite: about two seconds
_MOST_POSITIONS = 1e6
_STEPS_AT_ONCE = 32
_FINEST_CELL = 1e-6  # of the Earth's radius


class Coverage(NamedTuple):
    """The first two are by place, and the others by step."""

    availability: FloatArray  # the share of the time with a satellite in view
    longest_gap_s: FloatArray
    seconds: FloatArray
    strength: FloatArray  # Σ weight / distance² over the paths in view, which capacity roughly follows
    quality: FloatArray  # its harmonic mean over the places in view, which is low if any of them is badly served


def coverage_of(
    constellation: Constellation, zeniths: FloatArray, weights: FloatArray, least_deg: float, most_points: int
) -> Coverage:
    """Beyond `most_points`, neighbouring places share one. A large constellation is looked at in longer steps."""
    first, point_of = _cells(zeniths, most_points)
    points = zeniths[first]
    point_weights = np.bincount(point_of, weights).astype(np.float32)
    satellites = len(constellation.elements)
    steps = int(min(DAY_S / _FINEST_STEP_S, _MOST_LOOKS / (len(points) * satellites), _MOST_POSITIONS / satellites))
    seconds: FloatArray = np.arange(steps, dtype=np.float64) * (DAY_S / steps)

    is_covered = np.zeros((steps, len(points)), bool)
    strength = np.zeros(steps)
    quality = np.zeros(steps)
    for start in range(0, steps, _STEPS_AT_ONCE):
        tracks_km, _ = constellation.track_km(seconds[start : start + _STEPS_AT_ONCE])
        for step, positions_km in enumerate(tracks_km.swapaxes(0, 1), start):
            nearness = _nearness(points, positions_km, least_deg)
            is_covered[step] = nearness > 0
            strength[step] = nearness @ point_weights
            if strength[step]:
                in_view = is_covered[step]
                quality[step] = 1 / np.average(1 / nearness[in_view], weights=point_weights[in_view])
    gaps_s = _longest_runs(~is_covered).astype(np.float64) * (DAY_S / steps)
    return Coverage(is_covered.mean(axis=0)[point_of], gaps_s[point_of], seconds, strength, quality)


def _cells(zeniths: FloatArray, most: int) -> tuple[IntArray, IntArray]:
    """The first place of each cell, and each place's cell, on the finest grid that has at most so many."""
    side = _FINEST_CELL
    while True:
        corners = np.floor((zeniths + 1) / side).astype(np.int64)
        _, first, cell_of = np.unique(corners @ [1, 2**21, 2**42], return_index=True, return_inverse=True)
        if len(first) <= most:
            return first, cell_of
        side = max(side * 1.3, 1e-3)


def _nearness(zeniths: FloatArray, positions_km: FloatArray, least_deg: float) -> FloatArray:
    """By place: Σ 1 / distance² over the satellites in view."""
    usable_km = positions_km[np.isfinite(positions_km[:, 0])]
    ground_km = geometry.ground_position_km(zeniths)
    along_zenith_km = zeniths.astype(np.float32) @ usable_km.T.astype(np.float32)
    horizon_km = (ground_km * zeniths).sum(axis=1).astype(np.float32)
    place, satellite = np.divmod(np.flatnonzero(along_zenith_km > horizon_km[:, None]), max(len(usable_km), 1))

    height_km = along_zenith_km[place, satellite] - horizon_km[place]
    paths_km = usable_km[satellite] - ground_km[place]
    squared_km2 = np.einsum("ij,ij->i", paths_km, paths_km)
    is_in_view = height_km**2 >= squared_km2 * np.sin(np.radians(least_deg)) ** 2
    return np.bincount(place, is_in_view / squared_km2, len(zeniths)).astype(float)


def _longest_runs(is_set: BoolArray) -> IntArray:
    """Down each column."""
    run, longest = np.zeros((2, is_set.shape[1]), np.int64)
    for row in is_set:
        run = (run + 1) * row
        longest = np.maximum(longest, run)
    return np.asarray(longest)
