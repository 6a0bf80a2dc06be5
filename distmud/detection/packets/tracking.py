"""The soft detector of our own waveform on the real link. It follows each path's delay, frequency and gain."""

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, IntArray
from distmud.detection.packets import tracking_kernel
from distmud.detection.packets.acquisition import Guess
from distmud.detection.packets.interface import PER_SYMBOL, Measurements
from distmud.detection.packets.path_state import OTHER, PASSES, PATH, TERMINAL, VISITS, Tracks
from distmud.detection.packets.path_tables import PathTables
from distmud.detection.packets.pilot_search import PilotSearch
from distmud.detection.packets.stores import Stores
from distmud.radio.ofdm import stream_length
from distmud.simd import tiles
from distmud.simd.pool import Pool

_REFRESH = 3  # decoded terminals' paths are estimated again in every so many sweeps,
_REFRESH_GROWTH = 1.1  # if so many times as many are decoded as at the last
_FAINTEST = 0.01  # a decoded path's power over the noise, below which a better estimate would clear nothing
_NO_SLOT = -1
_NO_LLRS = np.empty((0, 0, 0), np.float32)


class TrackingDetector:
    """A `SoftDetector`. Its memory grows with the terminals that it follows or cancels, not with those that might send.

    `search` is None where there is nothing to search for.
    """

    hypotheses = 0

    def __init__(self, tables: PathTables, search: PilotSearch | None, pool: Pool) -> None:
        users, branches, _ = tables.paths.expected.shape
        self._tables = tables
        self._search = search
        self._pool = pool
        self._slots = np.full(users, _NO_SLOT)
        self._slots_used = 0
        self._residual = tables.new_residual(pool)
        self._levels = np.full((branches, tables.paths.grid.fft or tables.paths.grid.resources), np.inf)
        self._echoes = np.zeros_like(self._levels)
        self._work = np.zeros(3, np.int64)
        self._of_searches = 0
        self._is_in_use = np.zeros(users, bool)  # searched for, or followed
        self._stores = Stores(pool, (branches, 2, stream_length(tables.paths.grid.symbols)))
        self._tracks = self._new_tracks(0)
        self._decoded: IntArray = np.empty(0, np.int64)  # slots
        self._settled = 0  # how many of those have been visited again since they were cancelled
        self._decoded_at_refresh = 0
        self._sweeps_on_these_samples = 0

    @property
    def operations(self) -> int:
        passes = int(self._work[PASSES]) * 4 * self._tables.taps
        per_symbol = passes + int(self._work[VISITS]) * PER_SYMBOL
        return per_symbol * int(self._tables.paths.grid.symbols) + int(self._work[OTHER]) + self._of_searches

    @property
    def paths(self) -> int:
        return int(np.count_nonzero(self._tables.is_followed & self._is_in_use[:, None]))

    def measurements(self) -> Measurements:
        users = np.flatnonzero(self._slots != _NO_SLOT)
        paths = self._tracks.paths[self._slots[users]]
        return Measurements(users, np.abs(paths["gain"]) ** 2, paths["precision"] * paths["energy"])

    def add_samples(self, rows: IntArray, samples: ComplexArray, scale: Array | None) -> None:
        """The interference is measured, so it needs no `scale`."""
        self._residual.add(rows, samples)
        self._sweeps_on_these_samples = 0
        self._settled = 0
        if len(self._decoded):
            self._measure_levels()
            self._visit(self._decoded)

    def search(self, users: IntArray, ratios: Array) -> None:
        assert self._search is not None
        self._release(users)
        self._measure_levels()
        for branch, levels in enumerate(self._levels):
            self._of_searches += self._search.write_ratios(
                users, branch, self._residual.samples[branch], levels, self._pool, ratios[branch]
            )

    def _release(self, users: IntArray) -> None:
        """Put back what these users have subtracted, so that a search finds them in the residual."""
        self._is_in_use[users] |= self._tables.counts_searches
        slots = self._slots[users]
        tracking_kernel.release(slots[slots != _NO_SLOT], self._tables.paths, self._tracks, self._tables.scratch)
        self._settle()

    def follow(self, users: IntArray, guess: Guess | None) -> None:
        slots = self._slots_for(users)
        tracks = self._tracks
        terminals = np.zeros(len(users), TERMINAL)
        paths = np.zeros((len(users), len(self._levels)), PATH)
        terminals["user"] = users
        paths["confidence"] = 1
        if guess is not None:
            terminals["guess_variance"] = terminals["shared_variance"] = guess.shared_variance
            paths["cycles"] = paths["guessed_cycles"] = guess.cycles
            paths["cycles_variance"] = guess.own_variance
        terminals["store"] = tracks.terminals["store"][slots]
        tracks.terminals[slots] = terminals
        tracks.paths[slots] = paths
        tracking_kernel.start(slots, self._tables.paths, tracks)

    def cancel(self, users: IntArray, signs: Array) -> None:
        slots = self._slots[users]
        terminals = self._tracks.terminals
        self._tracks.bits[slots] = np.packbits(signs < 0, axis=2, bitorder="little")
        terminals["is_decoded"][slots] = True
        if not self._sweeps_on_these_samples:
            self._measure_levels()
        self._visit(slots)
        self._stores.take_back(terminals["store"], slots)
        self._decoded = np.concatenate([self._decoded, slots[self._is_worth_more_visits(users)]])

    def sweep(self, users: IntArray, prior: Array) -> Array:
        is_due = self._sweeps_on_these_samples % _REFRESH == _REFRESH - 1
        if is_due and len(self._decoded) > _REFRESH_GROWTH * self._decoded_at_refresh:
            self._decoded_at_refresh = len(self._decoded)
            self._settled = 0
        self._is_in_use[users] = True
        self._settle()
        self._stores.lend(self._tracks.terminals["store"], self._slots[users])
        self._tracks = self._tracks._replace(subtracted=self._stores.arrays[0])
        llrs = np.empty_like(prior)
        # The first terminals of a first pass see all the others' interference.
        for _ in range(2 if not self._sweeps_on_these_samples else 1):
            self._measure_levels()
            self._visit(self._slots[users], prior, llrs)
        self._sweeps_on_these_samples += 1
        llrs[:, :, self._tables.paths.grid.symbols - self._tables.paths.pilots :] = 0
        return llrs

    def _settle(self) -> None:
        """A packet was cancelled amid those that passed with it, so its paths are now clearer."""
        if self._tables.paths.estimated and self._settled < len(self._decoded):
            self._visit(self._decoded[self._settled :])
        self._settled = len(self._decoded)

    def _visit(self, slots: IntArray, prior: Array = _NO_LLRS, llrs: Array = _NO_LLRS) -> None:
        tables = self._tables
        prior = np.require(prior, np.float32, ["C", "W"])
        tracking_kernel.visit(
            tables.order, slots, tables.paths, tables.symbols, self._tracks, tables.scratch, prior, llrs
        )

    def _measure_levels(self) -> None:
        self._work[PASSES] += self._residual.measure_levels(self._levels)

    def _is_worth_more_visits(self, users: IntArray) -> BoolArray:
        """Of these decoded ones. With several branches, more samples may yet come."""
        if len(self._levels) > 1:
            return np.ones(len(users), bool)
        slots = self._slots[users]
        power = np.abs(self._tracks.paths["gain"][slots, 0]) ** 2 * (np.abs(self._tracks.shapes[slots, 0]) ** 2).sum(
            axis=1
        )
        return np.asarray((power > _FAINTEST) | self._tables.is_followed[users, 0] & (power == 0))

    def _slots_for(self, users: IntArray) -> IntArray:
        new = users[self._slots[users] == _NO_SLOT]
        needed = self._slots_used + len(new)
        if needed > len(self._tracks.terminals):
            smaller = self._tracks
            self._tracks = self._new_tracks(min(2 * needed, len(self._slots)))
            for name in ("terminals", "bits", "paths", "shapes", "carriers", "own_echoes"):
                getattr(self._tracks, name)[: self._slots_used] = getattr(smaller, name)[: self._slots_used]
        self._slots[new] = np.arange(self._slots_used, needed)
        self._slots_used = needed
        return np.asarray(self._slots[users])

    def _new_tracks(self, slots: int) -> Tracks:
        tables = self._tables
        _, branches, resources = tables.paths.expected.shape
        data_symbols = tables.paths.grid.symbols - tables.paths.pilots
        return Tracks(
            self._residual.samples,
            self._levels,
            self._echoes,
            terminals=np.zeros(slots, TERMINAL),
            bits=np.empty((slots, len(tables.scratch.prior), tiles.padded(data_symbols) // tiles.OCTET), np.uint8),
            paths=np.empty((slots, branches), PATH),
            shapes=np.empty((slots, branches, resources), complex),
            carriers=np.empty((slots, branches, resources, tables.taps), np.complex64),
            subtracted=self._stores.arrays[0],
            own_echoes=np.empty((slots, branches, resources)),
            work=self._work,
        )
