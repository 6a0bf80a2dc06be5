"""Where a cell's devices are likely to be, and so which neighbour should look at which delays and Dopplers.

The cell's footprint is cut into square *patches*. A device camps where it hears best, and shadows blur that border.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from distmud.arrays import FloatArray, IntArray
from distmud.detection.places.model import HOME, Model
from distmud.radio import geometry
from distmud.radio.sighting import moved, reach

_PATCHES_PER_ALTITUDE = 4  # along a line
_POINTS_IN_A_PATCH = 5  # along a line, so that hardly a cell of a search falls between them
_SHARPNESS = 3  # the power of the gains by which a device picks its cell
_BLOCKED = 0.15  # the chance that shadows make it pick by their first power
_FAINT = 0.1  # a gain below which a path is seldom found
_SEED_DELAY_S = 3e-4  # these two are about as far on the ground
_SEED_DOPPLER_HZ = 4e3
_NEAREST = 14  # peers, that can matter
MOST_PATCHES = 255  # that one neighbour searches


class Region(NamedTuple):
    """The *cells* of a search, with those of the likeliest patch first."""

    cells: FloatArray  # (3, cells): the delay in s, the Doppler in Hz, and its rate
    patch: IntArray  # the rank of the first that has each


NOWHERE = Region(np.empty((3, 0)), np.empty(0, np.int64))


class Footprint:
    """One home's. Its `model` has all its peers."""

    def __init__(self, model: Model, min_elevation_deg: float) -> None:
        satellites = model.satellites
        altitude_km = float(satellites.altitude_km[HOME])
        self._model = model
        self._below = geometry.zenith(*geometry.coordinates_deg(satellites.position_km[HOME]))
        self._side_km = altitude_km / _PATCHES_PER_ALTITUDE
        self._least_sine = math.sin(math.radians(min_elevation_deg))
        radius_km = geometry.EARTH_RADIUS_KM * math.tan(reach(altitude_km, min_elevation_deg))
        self._patches_km = _disc(math.ceil(radius_km / self._side_km)) * self._side_km
        distances_km = np.linalg.norm(satellites.position_km[:HOME] - satellites.position_km[HOME], axis=1)
        self.nearest: list[int] = np.argsort(distances_km, kind="stable")[:_NEAREST].tolist()

    @functools.cached_property
    def _merits(self) -> FloatArray:
        """(patches, nearest): the chance that a device is there, times that of being found first by that peer."""
        paths = self._model.of(self.nearest).paths(self._zeniths(self._patches_km))
        gains = paths.gain * (paths.elevation_sine > self._least_sine) + 1e-9
        sharp = gains**_SHARPNESS
        camping = (1 - _BLOCKED) * sharp[:, HOME] / sharp.sum(axis=1) + _BLOCKED * gains[:, HOME] / gains.sum(axis=1)
        heard = gains[:, :HOME]
        finding = (heard / heard.max(axis=1, keepdims=True)) ** 2 * heard / (heard + _FAINT)
        return np.asarray((camping * gains[:, HOME] / (gains[:, HOME] + _FAINT))[:, None] * finding)

    def shares(self, patches: int) -> IntArray:
        """By peer: how many of the best so many pairs of a patch and a peer are its own."""
        shares = np.zeros(len(self._model.satellites.position_km) - 1, np.int64)
        if self.nearest:
            best = np.argsort(-self._merits, axis=None, kind="stable")[:patches]
            best = best[self._merits.flat[best] > 1e-4]
            shares[self.nearest] = np.bincount(best % len(self.nearest), minlength=len(self.nearest))
        return shares.clip(max=MOST_PATCHES)

    def region(self, peer: int, delay_step_s: float, doppler_step_hz: float, rate_step_hz_per_s: float) -> Region:
        """For one of the `nearest`."""
        merits = self._merits[:, self.nearest.index(peer)]
        best_first = np.argsort(-merits, kind="stable")[: min(int((merits > 1e-4).sum()), MOST_PATCHES)]
        along = (np.arange(_POINTS_IN_A_PATCH) - (_POINTS_IN_A_PATCH - 1) / 2) * self._side_km / _POINTS_IN_A_PATCH
        within_km = np.stack(np.meshgrid(along, along), axis=-1).reshape(-1, 2)
        points_km = (self._patches_km[best_first, None] + within_km).reshape(-1, 2)
        paths = self._model.of([peer]).paths(self._zeniths(points_km))
        delay = np.round(paths.delay_s[:, 0] / delay_step_s)
        doppler = np.round(paths.doppler_hz[:, 0] / doppler_step_hz)
        rate = paths.doppler_rate_hz_per_s[:, 0]
        keys = (delay * 4096 + doppler) * 256 + np.round(rate / rate_step_hz_per_s)
        _, firsts, cell = np.unique(keys, return_index=True, return_inverse=True)
        mean_rates = np.bincount(cell, rate) / np.bincount(cell)
        order = np.argsort(firsts)
        firsts = firsts[order]
        cells = np.stack([delay[firsts] * delay_step_s, doppler[firsts] * doppler_step_hz, mean_rates[order]])
        return Region(cells, firsts // len(within_km))

    def seeds(self, peers: IntArray, delay_s: FloatArray, doppler_hz: FloatArray) -> FloatArray:
        """(finds, 2, 3): for each find, a zenith near the place that gives it, and one near its mirror image."""
        zeniths = self._zeniths(self._patches_km)
        finders, column = np.unique(peers, return_inverse=True)
        paths, slopes = self._model.of(finders.tolist()).paths_and_slopes(zeniths)
        misses = ((paths.delay_s[:, column] - delay_s) / _SEED_DELAY_S) ** 2
        misses += ((paths.doppler_hz[:, column] - doppler_hz) / _SEED_DOPPLER_HZ) ** 2
        of_delay, of_frequency = slopes[:2]
        is_left = (of_delay[:, 0] * of_frequency[:, 1] > of_delay[:, 1] * of_frequency[:, 0])[:, column]
        nearest = [np.where(side, misses, np.inf).argmin(axis=0) for side in (is_left, ~is_left)]
        return np.asarray(zeniths[np.stack(nearest, axis=1)])

    def _zeniths(self, points_km: FloatArray) -> FloatArray:
        return moved(self._below[None], points_km)


@functools.cache
def _disc(radius: int) -> FloatArray:
    """The whole points (points, 2) within it."""
    along = np.arange(-radius, radius + 1.0)
    points = np.stack(np.meshgrid(along, along), axis=-1).reshape(-1, 2)
    return np.asarray(points[np.hypot(*points.T) <= radius])
