"""Where each transmission really is: a periodogram of its pilots, at each of several starts.

The segments' phases are unrelated, so their powers add.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betainccinv

from distmud import operations
from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray
from distmud.detection.packets.estimation_kernel import BINS_PER_CYCLE
from distmud.detection.tones.aliases import alias_likelihoods
from distmud.detection.tones.residual import ToneResidual
from distmud.radio.tone_layout import DOPPLER_RATE, FREQUENCY, SEGMENT_RATE, START, ToneLayout
from distmud.radio.tones import Segment

STEP = 0.25  # of a symbol, between two starts
_ENTRIES_AT_ONCE = 2**20
_ALIAS_MARGIN = 1.0  # cycles beyond the bound, within which an alias still counts
_MAIN_LOBE = 0.9  # cycles
_BESIDE = np.array([-5, -3, 3, 5])  # tones away, where the floor is measured


class Bounds(NamedTuple):
    """Of the table's errors, in samples, in cycles a sample, and in cycles a sample²."""

    delay: float
    frequency: float
    doppler_rate: float = 0.0
    is_in_segments: bool = False  # whether that rate starts anew in each segment, as a device's own cell hears it
    false_peaks: float = 0.01  # the chance that noise alone gives a clear one


class Peaks(NamedTuple):
    """By transmission."""

    delay: FloatArray
    frequency: FloatArray
    doppler_rate: FloatArray
    amplitude: FloatArray
    snr: FloatArray
    is_clear: BoolArray


class _Cells(NamedTuple):
    """By transmission: the best of the hypotheses so far."""

    merit: Array
    peak: Array
    total_power: Array
    delay: FloatArray
    frequency: FloatArray
    doppler_rate: FloatArray


class PilotGrid:
    """The starts, frequencies and Doppler rates at which one receiver's residual is searched.

    Attributes:
        work: about the multiply-adds for one transmission.
    """

    def __init__(
        self,
        layout: ToneLayout,
        residual: ToneResidual,
        branch: int,
        tones: Array,
        pilots: ComplexArray,
        bounds: Bounds,
    ) -> None:
        """`tones` and `pilots` have a row for each transmission."""
        frame = layout.frame
        self._layout = layout
        self._frame = frame
        self._residual = residual
        self._branch = branch
        self._tones = tones
        self._pilots = pilots
        self._bounds = bounds
        delay_step = STEP * frame.rate_hz / frame.spacing_hz
        self._delays = _steps_within(bounds.delay - delay_step / 2, delay_step)
        longest = layout.segments[0].slots
        self._bin = 1 / (BINS_PER_CYCLE * longest * frame.slot_samples)
        # The filter is tuned anew for each stretch of frequencies that is as wide as the pilots' rate.
        self._pilot_rate = 1 / frame.slot_samples
        self._tunings = _steps_within(bounds.frequency - self._pilot_rate / 2, self._pilot_rate)
        self._frequencies = _steps_within(min(bounds.frequency, self._pilot_rate / 2), self._bin)
        segment = longest * frame.slot_samples
        rate_step = 1 / (segment * (segment if bounds.is_in_segments else frame.length))
        self._rates = _steps_within(bounds.doppler_rate - rate_step, rate_step)
        times = np.arange(longest) * frame.slot_samples
        self._dft = np.exp(-2j * np.pi * np.outer(times, self._frequencies)).astype(np.complex64)
        self._entries_per_delay = len(self._tunings) * len(self._rates) * max(len(self._frequencies), longest)
        per_pilot = layout.taps + len(self._rates) * len(self._frequencies)
        self.work = 4 * len(self._delays) * len(self._tunings) * frame.slots * per_pilot

    def peaks(
        self, rows: Array, on_progress: Callable[[float], None] = lambda share: None, taken: FloatArray | None = None
    ) -> Peaks:
        """For these of the transmissions. It takes the grid in pieces, so its memory is bounded.

        `taken` is (transmissions, any): frequencies whose peaks are known already, or NaN.
        """
        delays_at_once = max(_ENTRIES_AT_ONCE // self._entries_per_delay, 1)
        rows_at_once = max(delays_at_once // len(self._delays), 1)
        found = []
        for first_row in range(0, len(rows), rows_at_once):
            own_rows = rows[first_row : first_row + rows_at_once]
            best = None
            for first in range(0, len(self._delays), delays_at_once):
                on_progress((first_row + first / len(self._delays)) / len(rows))
                cells = self._best_cells(own_rows, self._delays[first : first + delays_at_once], taken)
                best = cells if best is None else _Cells(*np.where(cells.merit > best.merit, cells, best))
            assert best is not None
            found.append(self._measured(own_rows, best))
        return Peaks(*(np.concatenate(part) for part in zip(*found, strict=True)))

    def _best_cells(self, rows: Array, delays: FloatArray, taken: FloatArray | None) -> _Cells:
        slots = self._frame.slots
        shape = len(rows), len(delays), len(self._tunings)
        spectra = np.zeros((*shape, len(self._rates), len(self._frequencies)), np.float32)
        outputs = self._outputs(rows, delays[:, None], self._tunings) * self._pilots[rows, None, None].conj()
        powers = _squared(outputs).mean(axis=-1)
        operations.count(4 * spectra.size * slots)
        for segment in self._layout.segments:
            steadied = outputs[..., None, segment.first_slot :][..., : segment.slots] * self._chirps(segment)
            sums = steadied.reshape(-1, segment.slots) @ self._dft[: segment.slots]
            spectra += (_squared(sums) / slots).reshape(spectra.shape)
        is_allowed = np.abs(self._tunings[:, None] + self._frequencies) <= self._bounds.frequency + self._bin
        spectra *= is_allowed[:, None]
        if taken is not None:
            apart = (self._frequencies - taken[rows, :, None] + self._pilot_rate / 2) % self._pilot_rate
            is_known = np.abs(apart - self._pilot_rate / 2) < _MAIN_LOBE * BINS_PER_CYCLE * self._bin
            spectra *= ~np.asarray(is_known.any(axis=1))[:, None, None, None]

        # A strong neighbour's data gives high peaks too, but they do not stand out from its power.
        peaks = spectra.max(axis=(3, 4)).astype(float)
        merits = np.where(peaks > self._clear_height() * powers, peaks, -1 / (1 + peaks))
        each = np.arange(len(rows))
        at = each, *np.unravel_index(merits.reshape(len(rows), -1).argmax(axis=1), shape[1:])
        rate, frequency = np.unravel_index(spectra[at].reshape(len(rows), -1).argmax(axis=1), spectra.shape[3:])
        found_frequency = self._tunings[at[2]] + self._frequencies[frequency]
        return _Cells(merits[at], peaks[at], powers[at], delays[at[1]], found_frequency, self._rates[rate])

    def _chirps(self, segment: Segment) -> ComplexArray:
        """(rates, slots): what undoes each Doppler rate at a segment's pilots."""
        times = segment.start + (np.arange(segment.slots) + 0.5) * self._frame.slot_samples - self._frame.length / 2
        if self._bounds.is_in_segments:
            times -= times.mean()
        return np.asarray(np.exp(-1j * np.pi * np.outer(self._rates, times**2)), np.complex64)

    def _measured(self, rows: Array, best: _Cells) -> Peaks:
        frequency = best.frequency
        if len(self._tunings) > 1:
            frequency = self._likeliest_alias(rows, best)
        total_power = best.total_power.clip(1e-20)
        gain_in_sums = sum(segment.slots**2 for segment in self._layout.segments) / self._frame.slots
        signal_power = ((best.peak - total_power) / max(gain_in_sums - 1, 1)).clip(1e-3 * total_power)
        rest = (total_power - signal_power).clip(1e-4 * total_power)
        is_clear = best.peak / total_power > self._clear_height()
        amplitude = np.sqrt(signal_power)
        return Peaks(best.delay, frequency, best.doppler_rate, amplitude, signal_power / rest, is_clear)

    def disturbances(self, rows: Array, peaks: Peaks) -> FloatArray:
        """The power on each one's tone that its pilots do not explain, over that on the tones beside it."""
        beside = peaks.frequency[:, None, None] + _BESIDE * self._frame.spacing_hz / self._frame.rate_hz
        outputs = self._outputs(rows, peaks.delay[:, None, None], beside)
        floor = np.median(_squared(outputs).mean(axis=-1), axis=(1, 2))
        return np.asarray(peaks.amplitude**2 / peaks.snr / floor.clip(1e-20))

    def _outputs(
        self, rows: Array, delays: Array, frequencies: Array, rates: Array | float = 0.0, *, pilots_only: bool = True
    ) -> ComplexArray:
        """(rows, a, b, symbols), for errors of delay, frequency and rate that broadcast to (rows, a, b)."""
        listed = self._tones[rows, None, None]
        shape = np.broadcast_shapes(listed.shape[:-1], delays.shape, frequencies.shape)
        tones = np.broadcast_to(listed, (*shape, listed.shape[-1])).copy()
        tones[..., START] += delays
        tones[..., FREQUENCY] += frequencies
        tones[..., SEGMENT_RATE if self._bounds.is_in_segments else DOPPLER_RATE] += rates
        return self._residual.matched(self._layout, tones, self._branch, pilots_only=pilots_only)

    def _likeliest_alias(self, rows: Array, best: _Cells) -> FloatArray:
        delays, rates = best.delay[:, None, None], best.doppler_rate[:, None, None]
        aliases = best.frequency[:, None] + np.arange(-2, 3) * self._pilot_rate
        outputs = self._outputs(rows, delays, aliases[:, None], rates, pilots_only=False)[:, 0]
        likelihoods = alias_likelihoods(self._layout, outputs, self._pilots[rows])
        is_allowed = np.abs(aliases) <= self._bounds.frequency + _ALIAS_MARGIN * BINS_PER_CYCLE * self._bin
        return np.asarray(aliases[np.arange(len(rows)), np.where(is_allowed, likelihoods, -np.inf).argmax(axis=1)])

    def _clear_height(self) -> float:
        """What noise alone seldom reaches, in the mean over the segments."""
        tries = len(self._delays) * len(self._tunings) * len(self._rates) * len(self._frequencies) / BINS_PER_CYCLE
        return energy_of_noise(self._layout, self._bounds.false_peaks / max(tries, 1)) / len(self._layout.segments)


def energy_of_noise(layout: ToneLayout, chance: float) -> float:
    """What noise exceeds with this chance, in one bin of the pilots' periodograms, summed over the segments.

    Its power is measured on the same pilots, so a peak is a share of that.
    """
    segments = len(layout.segments)
    slots = layout.frame.slots
    return float(betainccinv(segments, slots - segments, chance) * slots)


def _steps_within(bound: float, step: float) -> FloatArray:
    """Multiples of the step, far enough to reach the bound on both sides."""
    steps = max(math.ceil(bound / step), 0)
    return np.asarray(np.arange(-steps, steps + 1) * step)


def _squared(values: ComplexArray) -> Array:
    return np.asarray(values.real**2 + values.imag**2)
