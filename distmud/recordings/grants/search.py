"""Where each transmission really is: a periodogram of its pilots, at each of several starts.

The segments' phases are unrelated, so their powers add.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betainccinv

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray
from distmud.coding.pilots import Pilots
from distmud.detection.packets.estimation_kernel import BINS_PER_CYCLE
from distmud.detection.packets.tone_filter import alias_likelihoods, matched
from distmud.radio.offsets import Air
from distmud.radio.tones import tone_rows
from distmud.scenario.nb_iot import SYMBOLS_PER_SLOT

STEP = 0.25  # of a symbol, between two starts
_ENTRIES_AT_ONCE = 2**20
_ALIAS_MARGIN = 1.0  # cycles beyond the bound, within which an alias still counts


class Bounds(NamedTuple):
    """Of the table's errors, in samples and in cycles a sample."""

    delay: float
    frequency: float


class Peaks(NamedTuple):
    """By transmission."""

    delay: FloatArray
    frequency: FloatArray
    amplitude: FloatArray
    snr: FloatArray
    is_clear: BoolArray


def find_peaks(air: Air, pilots: Pilots, rows: Array, receiver: int, samples: Array, bounds: Bounds) -> Peaks:
    """For these of `air`'s transmissions, in one receiver's residual."""
    assert air.tones is not None
    search = _Search(air, pilots, receiver, samples, bounds)
    groups = np.array_split(rows, min(math.ceil(len(rows) * search.entries / _ENTRIES_AT_ONCE), len(rows)))
    return Peaks(*(np.concatenate(part) for part in zip(*map(search.peaks, groups), strict=True)))


class _Search:
    def __init__(self, air: Air, pilots: Pilots, receiver: int, samples: Array, bounds: Bounds) -> None:
        assert air.tones is not None
        frame = air.tones.frame
        self._frame = frame
        self._pilots = pilots
        self._receiver = receiver
        self._samples = samples
        self._bounds = bounds
        self._segments = [(segment, air.of_segment(segment)) for segment in frame.segments()]
        step = STEP * frame.rate_hz / frame.spacing_hz
        steps = math.ceil(bounds.delay / step)
        self._delays = np.arange(-steps, steps + 1) * step
        longest = self._segments[0][0].slots
        self._bin = 1 / (BINS_PER_CYCLE * longest * frame.slot_samples)
        # The filter is tuned anew for each stretch of frequencies that is as wide as the pilots' rate.
        self._pilot_rate = 1 / frame.slot_samples
        stretches = math.ceil(bounds.frequency / self._pilot_rate - 0.5)
        self._tunings = np.arange(-stretches, stretches + 1) * self._pilot_rate
        bins = math.ceil(min(bounds.frequency, self._pilot_rate / 2) / self._bin)
        self._frequencies = np.arange(-bins, bins + 1) * self._bin
        times = np.arange(longest) * frame.slot_samples
        self._dft = np.exp(-2j * np.pi * np.outer(times, self._frequencies)).astype(np.complex64)
        self.entries = len(self._delays) * len(self._tunings) * max(len(self._frequencies), longest)

    def peaks(self, rows: Array) -> Peaks:
        slots = self._frame.slots
        shape = len(rows), len(self._delays), len(self._tunings)
        spectra = np.zeros((*shape, len(self._frequencies)), np.float32)
        powers = np.zeros(shape, np.float32)
        for segment, air in self._segments:
            outputs = self._outputs(
                air, rows, self._delays[:, None], self._tunings, self._pilots.places[: segment.slots]
            )
            outputs *= self._pilots.of(rows)[:, None, None, segment.first_slot :][..., : segment.slots].conj()
            sums = outputs.reshape(-1, segment.slots) @ self._dft[: segment.slots]
            spectra += (_squared(sums) / slots).reshape(spectra.shape)
            powers += _squared(outputs).sum(axis=-1) / slots
        is_allowed = np.abs(self._tunings[:, None] + self._frequencies) <= self._bounds.frequency + self._bin
        best = (spectra * is_allowed).reshape(len(rows), -1).argmax(axis=1)
        at = np.arange(len(rows)), *np.unravel_index(best, spectra.shape[1:])
        peak = spectra[at]
        total_power = powers[at[:3]].clip(1e-20)
        delay = self._delays[at[1]]
        frequency = self._tunings[at[2]] + self._frequencies[at[3]]
        if len(self._tunings) > 1:
            frequency = self._likeliest_alias(rows, delay, frequency)
        gain_in_sums = sum(segment.slots**2 for segment, _ in self._segments) / slots
        signal_power = ((peak - total_power) / max(gain_in_sums - 1, 1)).clip(1e-3 * total_power)
        snr = signal_power / (total_power - signal_power).clip(1e-4 * total_power)
        height = peak / total_power
        return Peaks(delay, frequency, np.sqrt(signal_power), snr, height > self._clear_height())

    def _outputs(self, air: Air, rows: Array, delays: Array, frequencies: Array, places: Array) -> ComplexArray:
        """(rows, a, b, places), for delays and frequencies that broadcast to (rows, a, b)."""
        assert air.tones is not None
        subcarriers = air.tones.subcarriers[rows, :, None]
        starts, dopplers, rates = (
            part[rows, self._receiver, None, None] for part in (air.delays, air.dopplers, air.doppler_rates)
        )
        tones = tone_rows(starts + delays, subcarriers, subcarriers + dopplers + frequencies, rates)
        return matched(air.tones.frame.grid(), tones, places, self._samples)

    def _likeliest_alias(self, rows: Array, delay: FloatArray, frequency: FloatArray) -> FloatArray:
        aliases = frequency[:, None] + np.arange(-2, 3) * self._pilot_rate
        likelihoods = np.zeros(aliases.shape)
        for segment, air in self._segments:
            places = np.arange(segment.slots * SYMBOLS_PER_SLOT)
            outputs = self._outputs(air, rows, delay[:, None, None], aliases[:, None], places)[:, 0]
            pilots = self._pilots.of(rows)[:, segment.first_slot :][:, : segment.slots]
            pilot_places = self._pilots.places[: segment.slots]
            likelihoods += alias_likelihoods(outputs, pilot_places, pilots, self._frame.bits_per_symbol)
        is_allowed = np.abs(aliases) <= self._bounds.frequency + _ALIAS_MARGIN * BINS_PER_CYCLE * self._bin
        return np.asarray(aliases[np.arange(len(rows)), np.where(is_allowed, likelihoods, -np.inf).argmax(axis=1)])

    def _clear_height(self) -> float:
        """What noise alone seldom reaches. Its power is measured on the same pilots, so a peak is a share of that."""
        tries = len(self._delays) * len(self._tunings) * len(self._frequencies) / BINS_PER_CYCLE
        segments = len(self._segments)
        slots = self._frame.slots
        return float(betainccinv(segments, slots - segments, 0.01 / max(tries, 1)) * slots / segments)


def _squared(values: ComplexArray) -> Array:
    return np.asarray(values.real**2 + values.imag**2)
