"""The periodograms of NB-IoT's pilots, in the satellites' residuals. The segments' powers add.

A tone has one pilot in each slot, so its periodogram repeats every 500 Hz at 3.75 kHz. The two oscillators together can
be further off than half of that. But the satellite's error is common to all its paths, and the terminals' lie within
their bound round it. The clearest paths show where that is, and their data symbols break a tie.
"""

import numpy as np
import scipy.fft
from scipy.special import softmax

from distmud.arrays import Array, BoolArray, FloatArray, IntArray
from distmud.detection.packets import search_kernel
from distmud.detection.packets.acquisition import Acquisition
from distmud.detection.packets.estimation_kernel import BINS_PER_CYCLE
from distmud.detection.packets.path_tables import PathTables
from distmud.detection.packets.tone_filter import alias_likelihoods, matched
from distmud.radio.tones import tone_rows

_CLEAR = 7.0  # the logarithm of a peak's likelihood ratio, from which it is seldom noise
_WITNESSES = 48  # of the satellite's oscillator
_READ_IN_FULL = 8  # of those
_FALSE_PEAKS = 0.02  # their share: other terminals have the same pilots
_TRUST = 0.5  # in the data symbols' log-likelihoods, since the interference is not Gaussian
_ALIASES = np.array([-1, 0, 1])


class ToneSearch:
    """One frame's. `tables` are the segments', and `columns` the branches' places in the plan."""

    def __init__(self, tables: list[PathTables], acquisition: Acquisition, columns: list[int]) -> None:
        self._tables = tables
        self._acquisition = acquisition
        self._columns = columns
        self._period = BINS_PER_CYCLE * tables[0].paths.pilots
        self._bins = np.arange(acquisition.padded_bins) - acquisition.middle
        self._oscillators: dict[int, int] = {}  # in bins, by branch. The first search has the strong senders
        self._operations = 0

    def write_ratios(self, users: IntArray, samples: Array, ratios: Array) -> int:
        self._operations = 0
        for branch, own_ratios in enumerate(ratios):
            is_followed = self._tables[0].is_followed[users, branch]
            own_ratios[~is_followed] = search_kernel.NO_EVIDENCE
            if is_followed.any():
                own_ratios[is_followed] = self._ratios(users[is_followed], branch, samples[branch])
        return self._operations

    def _ratios(self, users: IntArray, branch: int, samples: Array) -> Array:
        periodic = self._periodic_ratios(users, branch, samples)
        ratios = periodic.take(self._bins % self._period, axis=1)
        if 2 * self._acquisition.middle >= self._period:
            centres, reaches = self._windows(users, branch, samples, periodic)
            search_kernel.keep_windows(ratios, centres + self._acquisition.middle, reaches)
        ratios[:, self._acquisition.bins :] = search_kernel.BLOCKED
        return ratios

    def _periodic_ratios(self, users: IntArray, branch: int, samples: Array) -> Array:
        """(users, period). A path's gain in each segment is taken as Gaussian."""
        shape = len(users), len(self._tables)
        spectra = np.empty((*shape, 2, self._period), np.float32)
        noises = np.empty(shape)
        for number, segment in enumerate(self._tables):
            outputs = matched(segment.paths.grid, _tones(segment, users, branch), segment.symbols.pilot_places, samples)
            outputs *= segment.pilots.of(users).conj()
            spectrum = scipy.fft.fft(outputs, self._period)
            spectra[:, number, 0] = spectrum.real
            spectra[:, number, 1] = spectrum.imag
            noises[:, number] = np.maximum((outputs.real**2 + outputs.imag**2).mean(axis=1), 1)
            self._operations += len(users) * 4 * segment.taps * segment.paths.pilots
        self._operations += noises.size * self._period * (2 * self._period.bit_length() + search_kernel.PER_LOGARITHM)

        pilots = np.array([segment.paths.pilots for segment in self._tables])
        snr = np.abs(self._tables[0].paths.expected[users, branch]) ** 2 * pilots / noises
        ratios = np.empty((len(users), self._period), np.float32)
        scales = snr / (1 + snr) / (noises * pilots)
        search_kernel.write_ratios(spectra, scales, -np.log1p(snr).sum(axis=1), np.arange(len(users)), ratios)
        return ratios

    def _windows(self, users: IntArray, branch: int, samples: Array, periodic: Array) -> tuple[IntArray, IntArray]:
        """By path: the middle of the bins in which it can lie, and how far they reach to either side."""
        half_period = self._period // 2
        peaks = (periodic.argmax(axis=1) + half_period) % self._period - half_period
        heights = np.log(periodic.max(axis=1))
        bounds = self._acquisition.terminal_bins + self._acquisition.path_bins(users, [self._columns[branch]])[0] + 1
        aliases = peaks[:, None] + _ALIASES * self._period
        if branch not in self._oscillators:
            clearest = np.argsort(-heights, kind="stable")[: min((heights > _CLEAR).sum(), _WITNESSES)]
            found = self._oscillator(users[clearest], branch, samples, aliases[clearest], bounds[clearest])
            self._oscillators[branch] = found
        centres = np.full(len(users), self._oscillators[branch])
        reaches = np.maximum(bounds, half_period)

        # Motion can put two aliases within a path's own bound.
        is_possible = np.abs(aliases - centres[:, None]) <= reaches[:, None]
        tied = np.flatnonzero((bounds > half_period) & (heights > _CLEAR) & (is_possible.sum(axis=1) > 1))
        chances = self._chances(users[tied], branch, samples, aliases[tied], is_possible[tied])
        centres[tied] = aliases[tied, chances.argmax(axis=1)]
        reaches[tied] = half_period
        return centres, reaches

    def _oscillator(self, users: IntArray, branch: int, samples: Array, aliases: IntArray, bounds: IntArray) -> int:
        """The middle of the likeliest stretch of this satellite's errors. The clearest terminals come first."""
        most = self._acquisition.satellite_bins
        if not most or not len(users):
            return 0
        is_possible = np.abs(aliases) <= most + bounds[:, None]
        chances = is_possible / is_possible.sum(axis=1, keepdims=True).clip(1)
        read = np.flatnonzero(is_possible.sum(axis=1) > 1)[:_READ_IN_FULL]
        chances[read] = self._chances(users[read], branch, samples, aliases[read], is_possible[read])

        errors = np.arange(-most, most + 1)
        is_within = np.abs(aliases[:, :, None] - errors) <= bounds[:, None, None]
        scores = np.log((chances[:, :, None] * is_within).sum(axis=1) + _FALSE_PEAKS).sum(axis=0)
        self._operations += is_within.size + len(users) * len(errors) * search_kernel.PER_LOGARITHM
        is_near = np.abs(errors - errors[scores.argmax()]) < self._period // 2
        return round(float(np.average(errors[is_near], weights=softmax(scores[is_near]))))

    def _chances(
        self, users: IntArray, branch: int, samples: Array, aliases: IntArray, is_possible: BoolArray
    ) -> FloatArray:
        """Of each of the (users, aliases) bins, by the data symbols."""
        if not len(users):
            return np.zeros(aliases.shape)
        likelihoods = np.zeros(aliases.shape)
        frequencies = aliases / (BINS_PER_CYCLE * self._tables[0].paths.grid.length)
        for segment in self._tables:
            grid = segment.paths.grid
            outputs = matched(
                grid, _tones(segment, users[:, None], branch, frequencies), np.arange(grid.symbols), samples
            )
            pilots = segment.pilots.of(users)
            likelihoods += alias_likelihoods(outputs, segment.symbols.pilot_places, pilots, len(segment.order) // 2)
            self._operations += outputs.size * (4 * segment.taps + 4 * search_kernel.PER_LOGARITHM)
        return np.asarray(softmax(np.where(is_possible, _TRUST * likelihoods, -np.inf), axis=1))


def _tones(segment: PathTables, users: IntArray, branch: int, errors: FloatArray | float = 0.0) -> FloatArray:
    planned = segment.paths.planned[users, branch]
    starts = planned["delay"].clip(0, segment.paths.spare)
    return tone_rows(starts, planned["subcarrier"], planned["doppler"] + errors, planned["doppler_rate"])
