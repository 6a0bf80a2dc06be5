"""Who sent, and at what frequency, from one or more satellites' likelihood ratios.

A path's frequency error is its terminal's, plus its satellite's, plus a part of its own from motion and a stale
position. Ratios are (satellites, users, padded bins), and bin `middle` is no error at all.
"""

import math
from typing import NamedTuple

import numpy as np

from distmud import operations
from distmud.arrays import Array, BoolArray, FloatArray, IntArray
from distmud.coding.pilots import Pilots
from distmud.detection.packets import search_kernel
from distmud.detection.packets.estimation_kernel import BINS_PER_CYCLE
from distmud.detection.packets.knowledge import Knowledge
from distmud.scenario.nb_iot import SYMBOLS_PER_SLOT
from distmud.simd.tiles import WIDTH, tile_count

LEAST_ODDS = 1.0  # a false alarm costs bytes and work, and a sender this faint would seldom be decoded
_WITNESSES = 6  # for each satellite: the strongest terminals, from which the satellites' oscillators are compared
SURE_SHIFT = 0.7  # the least probability of a shift that is used
_WIDTHS_PER_DEVIATION = 3.0  # of a peak
_LEAST_DEVIATION = 0.12  # cycles, for the bins' own coarseness
FOREIGN = -1  # stands for a satellite that the plan has no column for
_TYPICAL_SHARE = 0.7  # of the widest bound, which its paths are taken to have
UNKNOWN = 0  # as the width of a shift


class Tuning(NamedTuple):
    """By satellite, in bins: its oscillator against the reference satellite's, and the width of that estimate."""

    shifts: IntArray
    widths: IntArray


class Found(NamedTuple):
    """By terminal: whether it sent, the bin at which the reference satellite would hear it, and that peak's width."""

    active: BoolArray
    bins: IntArray
    widths: IntArray
    tuning: Tuning
    evidence: FloatArray  # the log-likelihood that it sent

    def of(self, chosen: Array) -> "Found":
        return Found(self.active[chosen], self.bins[chosen], self.widths[chosen], self.tuning, self.evidence[chosen])


class Guess(NamedTuple):
    """Of frequency errors, in cycles over the frame."""

    cycles: FloatArray  # (users, branches)
    shared_variance: FloatArray  # (users,): of the error that a terminal's paths share
    own_variance: FloatArray  # (users, branches)


class Acquisition:
    """The bins of a plan's searches, and the decisions on them. `shape` is (K, J)."""

    def __init__(self, knowledge: Knowledge, pilots: Pilots, shape: tuple[int, int]) -> None:
        symbols = len(pilots.places) + len(pilots.data_places)
        tones = knowledge.air.tones if knowledge.air else None
        if tones:  # frequencies are in cycles over the first segment
            symbols = tones.frame.segments()[0].slots * SYMBOLS_PER_SLOT
        cycles_per_drift = symbols / (2 * np.pi)
        self._terminal_cycles = knowledge.most_drift * cycles_per_drift
        self._satellite_cycles = knowledge.most_satellite_drift * cycles_per_drift
        most_path_cycles = max(float(np.max(knowledge.most_path_drift)), knowledge.widest_path_drift) * cycles_per_drift
        self._path_cycles = np.full((shape[0], shape[1] + 1), _TYPICAL_SHARE * most_path_cycles)
        self._path_cycles[:, :FOREIGN] = knowledge.most_path_drift * cycles_per_drift
        most_cycles = self._terminal_cycles + self._satellite_cycles + most_path_cycles
        if not tones:  # only the search for tones can tell the pilots' aliases apart
            most_cycles = min(most_cycles, len(pilots.places) / 2)
        self.middle = math.ceil(most_cycles * BINS_PER_CYCLE)
        self.bins = 2 * self.middle + 1
        self.padded_bins = (tile_count(self.bins) + 1) * WIDTH
        self.terminal_bins = math.ceil(self._terminal_cycles * BINS_PER_CYCLE)
        self.satellite_bins = min(math.ceil(self._satellite_cycles * BINS_PER_CYCLE), self.middle)
        activity = knowledge.activity
        self.odds = math.inf if activity is None or activity == 1 else math.log(activity / (1 - activity))

    def decide(
        self,
        ratios: Array,
        users: IntArray,
        satellites: list[int],
        tuning: Tuning | None = None,
        *,
        is_wide: bool = False,
    ) -> Found:
        """It overwrites the ratios. The `tuning` of an earlier search is kept, since it had the strong senders.

        `is_wide` says that the satellites lie so far apart that the strongest terminals do not reach them all.
        """
        if len(satellites) == 1:
            return self._peaks(ratios, np.zeros(1, int), self.bins, Tuning(np.zeros(1, int), np.ones(1, int)))
        self.smear(ratios, users, satellites)
        if tuning is None:
            tuning = self._tune(ratios, len(users) if is_wide else _WITNESSES * len(satellites))

        # Every oscillator is within its bound, which narrows down where the reference satellite's can be.
        is_tuned = tuning.widths != UNKNOWN
        shifts = tuning.shifts[is_tuned]
        reach = min(self.terminal_bins + self.satellite_bins + int(tuning.widths.max()) // 2, self.middle)
        first = self.middle - reach - shifts.min()
        count = max(2 * reach + 1 - int(np.ptp(shifts)), 1)
        found = self._peaks(ratios, np.where(is_tuned, first + tuning.shifts, -1), count, tuning)
        return found._replace(bins=found.bins + first)

    def path_bins(self, users: IntArray, satellites: list[int]) -> IntArray:
        """(satellites, users): how far each path's frequency can be from its terminal's."""
        bins = np.round(self._path_cycles[users][:, satellites].T * BINS_PER_CYCLE).clip(0, self.middle)
        return np.asarray(bins.astype(np.int64, "C"))

    def path_variances(self, users: IntArray, satellites: list[int]) -> FloatArray:
        """(users, satellites): of that distance, in cycles."""
        return np.asarray(self._path_cycles[users][:, satellites] ** 2 / 2)

    def smear(self, ratios: Array, users: IntArray, satellites: list[int]) -> None:
        """From the paths' frequencies to their terminals'."""
        widths = self.path_bins(users, satellites)
        if widths.any():
            padded = np.empty(2 * self.padded_bins, np.float32)
            for own_ratios, own_widths in zip(ratios, widths, strict=True):
                search_kernel.smear(own_ratios, own_widths, self.bins, padded)
            is_smeared = (widths > 0) & (ratios[:, :, 0] != search_kernel.NO_EVIDENCE)
            operations.count((2 * widths[is_smeared] + 1).sum() * self.bins)

    def with_untuned(self, found: Found, ratios: Array) -> Found:
        """Add the senders that only satellites of unknown shift hear. `ratios` are as `decide` left them."""
        active = found.active.copy()
        bins = found.bins.copy()
        widths = found.widths.copy()
        unknown_width = round(self._satellite_cycles * BINS_PER_CYCLE * _WIDTHS_PER_DEVIATION)
        for branch in np.flatnonzero(found.tuning.widths == UNKNOWN):
            alone = self._peaks(ratios[branch : branch + 1], np.zeros(1, int), self.bins, found.tuning)
            is_new = alone.active & ~active & (ratios[branch, :, 0] != search_kernel.NO_EVIDENCE)
            active |= is_new
            bins[is_new] = alone.bins[is_new]
            widths[is_new] = alone.widths[is_new] + unknown_width
        return Found(active, bins, widths, found.tuning, found.evidence)

    def guess(self, found: Found, users: IntArray, satellites: list[int], *, together: bool) -> Guess:
        """For the `satellites` of `found.tuning`, if it was found `together` with others."""
        shifts, shift_widths = found.tuning
        cycles = (found.bins[:, None] + shifts - self.middle) / BINS_PER_CYCLE
        shared_variance = _variance_of(found.widths) * (self.bins > 1)
        if not together:
            return Guess(cycles, shared_variance, np.zeros_like(cycles))
        of_satellites = np.where(shift_widths == UNKNOWN, self._satellite_cycles**2, _variance_of(shift_widths))
        own_variance = self.path_variances(users, satellites) + of_satellites * (self.satellite_bins > 0)
        return Guess(cycles, shared_variance, own_variance)

    def blind_guess(self, users: IntArray, satellites: list[int]) -> Guess:
        """With no search: all that the bounds say."""
        own_variance = self.path_variances(users, satellites) + self._satellite_cycles**2 / 2
        shared_variance = self._terminal_cycles**2 / 3 + _LEAST_DEVIATION**2 * (self.bins > 1)
        return Guess(np.zeros_like(own_variance), np.full(len(users), shared_variance), own_variance)

    def _peaks(self, ratios: Array, firsts: IntArray, count: int, tuning: Tuning) -> Found:
        peaks = np.empty((ratios.shape[1], 2), np.int64)
        evidence = np.empty(ratios.shape[1])
        rows_with_evidence = np.count_nonzero(ratios[firsts >= 0, :, 0] != search_kernel.NO_EVIDENCE)
        operations.count((rows_with_evidence + len(peaks)) * count * operations.PER_LOGARITHM)
        search_kernel.combine(ratios, firsts, count, np.empty(self.padded_bins, np.float32), peaks, evidence)
        return Found(evidence + self.odds > LEAST_ODDS, peaks[:, 0], peaks[:, 1], tuning, evidence)

    def _tune(self, ratios: Array, most_witnesses: int) -> Tuning:
        """Slide each satellite's ratios against the product of those before it, the clearest satellite first."""
        tuning = Tuning(np.zeros(len(ratios), np.int64), np.ones(len(ratios), np.int64))
        if not self.satellite_bins:
            return tuning
        has_evidence = ratios[:, :, 0] != search_kernel.NO_EVIDENCE
        heights = np.zeros(has_evidence.shape)
        heights[has_evidence] = np.log(ratios[has_evidence][:, : self.bins].max(axis=1))
        clearest = np.argsort(-heights.sum(axis=0), kind="stable")[:most_witnesses]
        witnesses = np.where(
            has_evidence[:, clearest, None], ratios[:, clearest], np.float32(search_kernel.NO_EVIDENCE)
        )
        reference, *others = np.argsort(-heights.clip(0, 15).sum(axis=1), kind="stable")
        so_far = np.log(witnesses[reference])
        scratch = np.empty((3, 4 * self.padded_bins), np.float32)
        widest = 2 * self.satellite_bins
        for branch in others:
            own = np.ascontiguousarray(witnesses[branch])
            allowed = int(tuning.shifts.max()) - widest, int(tuning.shifts.min()) + widest
            shift, width, chance, work = search_kernel.find_shift(so_far, own, self.bins, allowed, self.odds, scratch)
            operations.count(work)
            if chance < SURE_SHIFT or width > self.satellite_bins + BINS_PER_CYCLE:
                tuning.widths[branch] = UNKNOWN
                continue
            tuning.shifts[branch] = shift
            tuning.widths[branch] = width
            first = max(-shift, 0)
            end = min(self.bins - shift, self.bins)
            so_far[:, first:end] += np.log(own[:, first + shift : end + shift])
        return tuning


def _variance_of(widths: IntArray) -> FloatArray:
    return np.asarray((widths / BINS_PER_CYCLE / _WIDTHS_PER_DEVIATION) ** 2 + _LEAST_DEVIATION**2)
