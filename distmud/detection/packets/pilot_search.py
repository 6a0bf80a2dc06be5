"""The periodograms of many terminals' pilots, in one satellite's residual."""

import functools

import numpy as np

from distmud.arrays import Array, IntArray
from distmud.detection.packets import search_kernel
from distmud.detection.packets.acquisition import Acquisition
from distmud.detection.packets.estimation_kernel import BINS_PER_CYCLE
from distmud.detection.packets.path_tables import PathTables
from distmud.simd import tiles
from distmud.simd.pool import Pool

_SCATTERED = 0.2  # if the typical path's expected shape misses more of its power, all shapes are searched
_USERS_AT_ONCE = 256  # whose spectra stay in the processor's cache


class PilotSearch:
    """A path's gains are taken as Gaussian, with the plan's correlation between its REs."""

    def __init__(self, tables: PathTables, acquisition: Acquisition) -> None:
        places = tables.symbols.pilot_places
        _, _, resources = tables.paths.expected.shape
        padded = tiles.tile_count(len(places)) * tiles.WIDTH
        self._tables = tables
        self._bins = acquisition.bins
        self._times = np.zeros(padded, np.float32)
        self._times[: len(places)] = places - (tables.paths.grid.symbols - 1) / 2
        self._dft = _real_dft(self._times.tobytes(), tables.paths.grid.symbols, acquisition.middle)
        self._modes = resources if tables.paths.planned["scattered"].mean() > _SCATTERED else 1

    def write_ratios(self, users: IntArray, branch: int, lines: Array, levels: Array, pool: Pool, ratios: Array) -> int:
        """(users, padded bins): the likelihood of each frequency error, against silence. Returns the multiply-adds."""
        tables = self._tables
        is_followed = tables.is_followed[users, branch]
        ratios[:, -tiles.WIDTH :] = search_kernel.BLOCKED
        ratios[~is_followed] = search_kernel.NO_EVIDENCE
        rows = np.flatnonzero(is_followed)
        periods = tables.paths.spare // tables.taps + 3
        with pool.borrowed():
            gathered = pool.zeros(periods, len(self._times) // tiles.WIDTH, lines.shape[1], 2)
            search_kernel.gather_pilots(lines, tables.symbols.pilot_places, gathered)
            for first in range(0, len(rows), _USERS_AT_ONCE):
                some = rows[first : first + _USERS_AT_ONCE]
                self._search(users[some], branch, (gathered, levels), some, ratios)
        return len(rows) * self._modes * 4 * tables.paths.pilots * (tables.taps + self._bins)

    def _search(self, users: IntArray, branch: int, heard: tuple[Array, Array], rows: IntArray, ratios: Array) -> None:
        paths = self._tables.paths
        shape = len(users), self._modes
        known = self._tables.pilots.of(users)
        values = np.zeros((len(users), 2, len(self._times)), np.float32)
        values[:, 0, : paths.pilots] = known.real
        values[:, 1, : paths.pilots] = known.imag
        carriers = np.empty((paths.resources.shape[1], self._tables.taps), np.complex64)
        matched = np.empty((*shape, *values.shape[1:]), np.float32)
        noises = np.empty(shape)
        pilots = self._times, values
        search_kernel.match_pilots(users, branch, paths, pilots, heard, self._tables.scratch, carriers, matched, noises)
        spectra = (matched.reshape(-1, len(self._dft)) @ self._dft).reshape(*shape, 2, -1)

        scattered = paths.planned["scattered"][users, branch]
        shares = np.empty(shape)
        shares[:, 0] = 1 - scattered
        shares[:, 1:] = scattered[:, None] / max(self._modes - 1, 1)
        precisions = np.divide(1, noises, out=np.zeros(shape), where=noises > 0)
        snr = shares * precisions * paths.pilots
        scales = snr / (1 + snr) * precisions / paths.pilots
        search_kernel.write_ratios(spectra, scales, -np.log1p(snr).sum(axis=1), rows, ratios)


@functools.lru_cache(4)
def _real_dft(times: bytes, symbols: int, middle: int) -> Array:
    """The matrix that takes real and then imaginary parts at these times to those of the bins. It never changes."""
    bins = np.arange(tiles.tile_count(2 * middle + 1) * tiles.WIDTH) - middle
    angles = 2 * np.pi * np.outer(np.frombuffer(times, np.float32), bins) / (BINS_PER_CYCLE * symbols)
    cos, sin = np.cos(angles), np.sin(angles)
    return np.block([[cos, -sin], [sin, cos]]).astype(np.float32)
