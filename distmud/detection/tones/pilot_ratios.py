"""The periodograms of NB-IoT's pilots, in the satellites' residuals. The segments' powers add.

A tone has one pilot in each slot, so its periodogram repeats every 500 Hz at 3.75 kHz. The two oscillators together can
be further off than half of that. But the satellite's error is common to all its paths, and the terminals' lie within
their bound round it. The clearest paths show where that is, and their data symbols break a tie.
"""

import numpy as np
import scipy.fft
from scipy.special import softmax

from distmud import operations
from distmud.arrays import Array, BoolArray, FloatArray, IntArray
from distmud.coding.pilots import Pilots
from distmud.detection.packets import search_kernel
from distmud.detection.packets.acquisition import Acquisition
from distmud.detection.packets.estimation_kernel import BINS_PER_CYCLE
from distmud.detection.tones.aliases import ALIASES, alias_chances, oscillator_scores
from distmud.detection.tones.detector import tones_of
from distmud.detection.tones.residual import ToneResidual
from distmud.radio.tone_layout import FREQUENCY, ToneLayout

_CLEAR = 7.0  # the logarithm of a peak's likelihood ratio, from which it is seldom noise
_WITNESSES = 48  # of the satellite's oscillator
_READ_IN_FULL = 8  # of those


class PilotRatios:
    """One frame's search for planned paths. `expected` and `pilots` are by row, and `columns` by branch in the plan."""

    def __init__(
        self,
        layout: ToneLayout,
        residual: ToneResidual,
        expected: Array,
        pilots: Pilots,
        acquisition: Acquisition,
        columns: list[int],
    ) -> None:
        self._layout = layout
        self._residual = residual
        self._expected = expected
        self._pilots = pilots
        self._acquisition = acquisition
        self._columns = columns
        self._period = BINS_PER_CYCLE * layout.segments[0].slots
        self._bins = np.arange(acquisition.padded_bins) - acquisition.middle
        self._oscillators: dict[int, int] = {}  # in bins, by branch. The first search has the strong senders

    def write_ratios(self, users: IntArray, ratios: Array) -> None:
        for branch, own_ratios in enumerate(ratios):
            is_followed = self._expected["is_followed"][users, branch]
            own_ratios[~is_followed] = search_kernel.NO_EVIDENCE
            if is_followed.any():
                own_ratios[is_followed] = self._ratios(users[is_followed], branch)

    def _ratios(self, users: IntArray, branch: int) -> Array:
        periodic = self._periodic_ratios(users, branch)
        ratios = periodic.take(self._bins % self._period, axis=1)
        if 2 * self._acquisition.middle >= self._period:
            centres, reaches = self._windows(users, branch, periodic)
            search_kernel.keep_windows(ratios, centres + self._acquisition.middle, reaches)
        ratios[:, self._acquisition.bins :] = search_kernel.BLOCKED
        return ratios

    def _periodic_ratios(self, users: IntArray, branch: int) -> Array:
        """(users, period). A path's gain in each segment is taken as Gaussian."""
        expected = self._expected[users, branch]
        segments = self._layout.segments
        outputs = self._residual.matched(self._layout, tones_of(expected), branch, pilots_only=True)
        outputs *= self._pilots.of(users).conj()
        noises = np.maximum((outputs.real**2 + outputs.imag**2).mean(axis=1, keepdims=True), 1)
        spectra = np.empty((len(users), len(segments), 2, self._period), np.float32)
        for number, segment in enumerate(segments):
            spectrum = scipy.fft.fft(outputs[:, segment.first_slot :][:, : segment.slots], self._period)
            spectra[:, number, 0] = spectrum.real
            spectra[:, number, 1] = spectrum.imag
        operations.count(spectra.size // 2 * (2 * self._period.bit_length() + operations.PER_LOGARITHM))

        pilots = np.array([segment.slots for segment in segments])
        snr = expected["power"][:, None] * pilots / noises
        ratios = np.empty((len(users), self._period), np.float32)
        scales = snr / (1 + snr) / (noises * pilots)
        search_kernel.write_ratios(spectra, scales, -np.log1p(snr).sum(axis=1), np.arange(len(users)), ratios)
        return ratios

    def _windows(self, users: IntArray, branch: int, periodic: Array) -> tuple[IntArray, IntArray]:
        """By path: the middle of the bins in which it can lie, and how far they reach to either side."""
        half_period = self._period // 2
        peaks = (periodic.argmax(axis=1) + half_period) % self._period - half_period
        heights = np.log(periodic.max(axis=1))
        bounds = self._acquisition.terminal_bins + self._acquisition.path_bins(users, [self._columns[branch]])[0] + 1
        aliases = peaks[:, None] + ALIASES * self._period
        if branch not in self._oscillators:
            clearest = np.argsort(-heights, kind="stable")[: min((heights > _CLEAR).sum(), _WITNESSES)]
            found = self._oscillator(users[clearest], branch, aliases[clearest], bounds[clearest])
            self._oscillators[branch] = found
        centres = np.full(len(users), self._oscillators[branch])
        reaches = np.maximum(bounds, half_period)

        # Motion can put two aliases within a path's own bound.
        is_possible = np.abs(aliases - centres[:, None]) <= reaches[:, None]
        tied = np.flatnonzero((bounds > half_period) & (heights > _CLEAR) & (is_possible.sum(axis=1) > 1))
        chances = self._chances(users[tied], branch, aliases[tied], is_possible[tied])
        centres[tied] = aliases[tied, chances.argmax(axis=1)]
        reaches[tied] = half_period
        return centres, reaches

    def _oscillator(self, users: IntArray, branch: int, aliases: IntArray, bounds: IntArray) -> int:
        """The middle of the likeliest stretch of this satellite's errors. The clearest terminals come first."""
        most = self._acquisition.satellite_bins
        if not most or not len(users):
            return 0
        is_possible = np.abs(aliases) <= most + bounds[:, None]
        chances = is_possible / is_possible.sum(axis=1, keepdims=True).clip(1)
        read = np.flatnonzero(is_possible.sum(axis=1) > 1)[:_READ_IN_FULL]
        chances[read] = self._chances(users[read], branch, aliases[read], is_possible[read])

        errors = np.arange(-most, most + 1)
        scores = oscillator_scores(errors, aliases, chances, bounds)
        is_near = np.abs(errors - errors[scores.argmax()]) < self._period // 2
        return round(float(np.average(errors[is_near], weights=softmax(scores[is_near]))))

    def _chances(self, users: IntArray, branch: int, aliases: IntArray, is_possible: BoolArray) -> FloatArray:
        """Of each of the (users, aliases) bins, by the data symbols."""
        if not len(users):
            return np.zeros(aliases.shape)
        tones = tones_of(self._expected[users, branch])[:, None].repeat(aliases.shape[1], axis=1)
        tones[:, :, FREQUENCY] += aliases * (self._layout.grid.cycle / BINS_PER_CYCLE)
        outputs = self._residual.matched(self._layout, tones, branch, pilots_only=False)
        return alias_chances(self._layout, outputs, self._pilots.of(users), is_possible)
