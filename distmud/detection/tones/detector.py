"""The soft detector of NB-IoT, on a table of tracks."""

from collections.abc import Callable

import numpy as np

from distmud.arrays import Array, ComplexArray, IntArray
from distmud.coding.decoder import hard_symbols
from distmud.coding.pilots import Pilots
from distmud.detection.packets.acquisition import Guess
from distmud.detection.packets.interface import PER_SYMBOL, Measurements
from distmud.detection.packets.stores import Stores
from distmud.detection.tones import visit_kernel
from distmud.detection.tones.residual import ToneResidual, scratch_for
from distmud.detection.tones.track_state import EXPECTED, OTHER, PASSES, PATH, TRACK, VISITS, Rules, Tracks
from distmud.radio.tone_layout import ToneLayout
from distmud.simd.pool import Pool

_NO_LLRS = np.empty((0, 0, 0), np.float32)
Search = Callable[[IntArray, Array], None]  # writes the likelihood ratios of these rows' pilots


def expected_paths(tones: Array, power: Array, most_delay: Array | float) -> Array:
    """An array of EXPECTED, from (..., 5) tones. All that have any power are followed."""
    expected = np.zeros(tones.shape[:-1], EXPECTED)
    for column, name in enumerate(("start", "subcarrier", "frequency", "doppler_rate", "segment_rate")):
        expected[name] = tones[..., column]
    expected["power"] = power
    expected["most_delay"] = most_delay
    expected["is_followed"] = expected["power"] > 0
    return expected


def tones_of(expected: Array) -> Array:
    """The reverse."""
    fields = "start", "subcarrier", "frequency", "doppler_rate", "segment_rate"
    return np.stack([expected[name] for name in fields], axis=-1)


class ToneDetector:
    """A `SoftDetector`, whose users are the rows of its table. A row can be filled in at any time, by `expect`.

    Attributes:
        expected: (rows, branches) of EXPECTED.
        estimates: (rows, branches) of PATH.
        pilot_rows: each row's sequence of pilots.
        find_pilots: None where there is nothing to search for.
        counts_searches: among the paths that a budget caps.
    """

    hypotheses = 0

    def __init__(
        self,
        layout: ToneLayout,
        residual: ToneResidual,
        pilots: Pilots,
        pool: Pool,
        *,
        cancels_softly: bool = True,
        is_alone: bool = True,
        occasions: int = 1,
    ) -> None:
        """It has a row for each of the pilots' users. `Rules` explains the two flags."""
        assert pilots.rows is not None
        rows, branches = len(pilots.rows), len(residual.lines)
        data_symbols = len(layout.grid.data_items)
        self.layout = layout
        self.residual = residual
        self.rules = Rules(residual.latest_start(layout), cancels_softly, is_alone)
        self.expected = np.zeros((rows, branches), EXPECTED)
        self.estimates = np.zeros((rows, branches), PATH)
        self.pilot_rows = pilots.rows.astype(np.int64)
        self.find_pilots: Search | None = None
        self.counts_searches = True
        self._scratch = scratch_for(layout, branches)
        self._stores = Stores(pool, (branches, *layout.stream_shape), (layout.grid.bits, data_symbols))
        self._is_in_use = np.zeros(rows, bool)  # searched for, or followed
        self._has_swept = False
        echoes, cleared = np.zeros((2, branches, occasions, max(round(layout.grid.useful), 1)))
        self.tracks = Tracks(
            residual.lines,
            residual.has_samples,
            echoes,
            cleared,
            layout.pilot_streams(pilots.values),
            self.pilot_rows,
            self.expected,
            np.zeros(rows, TRACK),
            self.estimates,
            np.zeros((rows, branches, len(layout.segments)), complex),
            np.empty((rows, data_symbols), np.uint8),
            self._stores.arrays[0],
            self._stores.arrays[1],
            np.zeros(3, np.int64),
        )

    @property
    def operations(self) -> int:
        work = self.tracks.work.tolist()
        per_symbol = work[PASSES] * 4 * self.layout.taps + work[VISITS] * PER_SYMBOL
        return int(per_symbol * self.layout.grid.symbols + work[OTHER])

    @property
    def paths(self) -> int:
        return int(np.count_nonzero(self.expected["is_followed"][self._is_in_use]))

    def measurements(self) -> Measurements:
        rows = np.flatnonzero(self.estimates["precision"].any(axis=1))
        estimates = self.estimates[rows]
        expected_power = self.expected["power"][rows].clip(1e-30)
        precision = estimates["precision"] * estimates["energy"] * expected_power
        return Measurements(rows, estimates["power"] / expected_power, precision)

    def add_samples(self, rows: IntArray, samples: ComplexArray, scale: Array | None) -> None:
        """The interference is measured, so it needs no `scale`."""
        self.residual.add(rows, samples)
        self.tracks.tracks["visits"] = 0
        self._has_swept = False
        self.settle()

    def expect(self, rows: IntArray, expected: Array) -> None:
        """Say where these tracks' paths lie. It releases them."""
        self.release(rows)
        self.expected[rows] = expected
        self.expected["start"][rows] = expected["start"].clip(0, self.rules.spare)

    def search(self, users: IntArray, ratios: Array) -> None:
        assert self.find_pilots is not None
        self._is_in_use[users] |= self.counts_searches
        self.release(users)
        self.settle()
        self.find_pilots(users, ratios)

    def release(self, rows: IntArray) -> None:
        """Put back what these tracks have subtracted, so that a search finds them. A decoded one's stays out."""
        open_rows = rows[~self.tracks.tracks["is_decoded"][rows]]
        visit_kernel.release(self.layout.grid, open_rows, self.tracks, self._scratch)

    def follow(self, users: IntArray, guess: Guess | None) -> None:
        self.release(users)
        tracks = np.zeros(len(users), TRACK)
        paths = np.zeros((len(users), self.expected.shape[1]), PATH)
        tracks["store"] = self.tracks.tracks["store"][users]
        paths["confidence"] = 1
        if guess is not None:
            tracks["guess_variance"] = tracks["shared_variance"] = guess.shared_variance
            paths["cycles"] = paths["tuned_cycles"] = paths["guessed_cycles"] = guess.cycles
            paths["cycles_variance"] = guess.own_variance
        self.tracks.tracks[users] = tracks
        self.estimates[users] = paths
        self.tracks.gains[users] = 0

    def cancel(self, users: IntArray, signs: Array) -> None:
        tracks = self.tracks.tracks
        self.tracks.indices[users] = hard_symbols(signs)
        tracks["is_decoded"][users] = True
        tracks["visits"][users] = 0
        self._visit(users)
        self._stores.take_back(tracks["store"], users)

    def sweep(self, users: IntArray, prior: Array) -> Array:
        self._is_in_use[users] = True
        self.settle()
        self._stores.lend(self.tracks.tracks["store"], users)
        subtracted, stored_llrs = self._stores.arrays
        if subtracted is not self.tracks.subtracted:
            self.tracks = self.tracks._replace(subtracted=subtracted, llrs=stored_llrs)
        prior = np.require(prior, np.float32, ["C", "W"])
        llrs = np.empty_like(prior)
        # The first tracks of a first pass see all the others' interference.
        for _ in range(2 if self.rules.cancels_softly and not self._has_swept else 1):
            self._visit(users, prior, llrs)
        self._has_swept = True
        return llrs

    def settle(self) -> None:
        """Estimate the decoded tracks again, where enough of their interference has gone since."""
        self._visit(np.flatnonzero(self.tracks.tracks["is_decoded"]))

    def _visit(self, rows: IntArray, prior: Array = _NO_LLRS, llrs: Array = _NO_LLRS) -> None:
        if len(rows):
            visit_kernel.visit(self.layout.grid, self.rules, rows, self.tracks, self._scratch, prior, llrs)
