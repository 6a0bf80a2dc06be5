"""A coarse search of one satellite's residual for other cells' devices, by their pilots alone."""

import functools
import threading
from typing import NamedTuple

import numpy as np

from distmud import operations
from distmud.arrays import Array, ComplexArray, FloatArray, IntArray
from distmud.detection.tones import pilot_scan_kernel
from distmud.detection.tones.bank import FilterBank, fft_of, time_step
from distmud.detection.tones.pilot_grid import energy_of_noise
from distmud.detection.tones.pilot_scan_kernel import BIN, ENERGY, RATE
from distmud.radio.tone_kernel import ODD_TURNS
from distmud.radio.tone_layout import ToneLayout, tone_rows
from distmud.scenario.nb_iot import pilot_symbol
from distmud.simd import tiles

_FALSE_PEAKS = 15.0  # for each scan. The data symbols unmask them
_BINS_PER_CYCLE = 2
_ALIKE = 0.75  # of a peak's energy, from which another cell's pilots may be its true ones
_BESIDE_CHANNELS = 1.6  # channels and
_BESIDE_SYMBOLS = 0.5  # symbols, within which two peaks are one device's


class Window(NamedTuple):
    """Where one cell's devices may lie, in samples and cycles a sample²."""

    pilots: ComplexArray
    segment_rate: float
    starts: FloatArray  # on the bank's steps
    least_rates: FloatArray  # by start: of the Doppler
    most_rates: FloatArray


class PilotPeaks(NamedTuple):
    """Those of one `device` are rival readings of it, in different windows."""

    device: IntArray
    window: IntArray
    tones: FloatArray  # (peaks, 5), with no subcarrier. A frequency holds only up to the pilots' rate


def rate_step(layout: ToneLayout) -> float:
    """Half of it moves the frequency at the frame's ends by a quarter of a cycle."""
    return layout.grid.cycle / layout.frame.length


def scan_pilots(layout: ToneLayout, bank: FilterBank, windows: list[Window]) -> PilotPeaks:
    """The peaks that noise seldom gives, with the strongest device first."""
    plan = _plan(layout, threading.get_ident())
    size = len(plan.fft.unscrambled)
    outputs = bank.by_channel_tiles()
    step = rate_step(layout)
    bins_per_rate = step * _segment_times(layout) * size * layout.frame.slot_samples

    window_numbers = np.repeat(np.arange(len(windows)), [len(window.starts) for window in windows])
    starts = np.concatenate([window.starts for window in windows])
    times = bank.times_of(starts)
    first_rates = np.round(np.concatenate([window.least_rates for window in windows]) / step).astype(np.int64)
    last_rates = np.round(np.concatenate([window.most_rates for window in windows]) / step).astype(np.int64)
    probes = [_probe(layout, window) for window in windows]
    peaks = tiles.empty(len(starts), 3, len(outputs)).reshape(len(starts), 3, -1)
    for number, time, first, last, own_peaks in zip(window_numbers, times, first_rates, last_rates, peaks, strict=True):
        shifts = np.round(np.outer(np.arange(first, last + 1), bins_per_rate)).astype(np.int64)
        pilot_scan_kernel.scan(plan, outputs, probes[number], int(time), shifts, own_peaks)

    lines = int((last_rates - first_rates + 1).sum()) * bank.channels * size
    per_periodogram = size * (5 * size.bit_length() // 2 + 6)
    operations.count(len(plan.ends) * (lines + len(starts) * bank.channels * per_periodogram))

    energies = peaks[:, ENERGY, : bank.channels]
    false_chance = _FALSE_PEAKS / max(lines, 2 * _FALSE_PEAKS)
    row, channel = np.nonzero(energies > energy_of_noise(layout, false_chance))
    order = np.argsort(-energies[row, channel], kind="stable")
    row = row[order]
    channel = channel[order]
    device = _devices(layout, starts[row], channel, bank.channels)
    is_kept = _are_rivals(device, window_numbers[row], energies[row, channel])
    row = row[is_kept]
    channel = channel[is_kept]

    in_channel = _wrapped(peaks[row, BIN, channel].astype(float) / size) / layout.frame.slot_samples
    frequency = _wrapped(channel / bank.channels) + in_channel
    doppler_rate = (first_rates[row] + peaks[row, RATE, channel]) * step
    segment_rate = np.array([window.segment_rate for window in windows])[window_numbers[row]]
    tones = tone_rows(times[row] * time_step(layout), 0.0, frequency, doppler_rate, segment_rate)
    return PilotPeaks(device[is_kept], window_numbers[row], tones)


def _devices(layout: ToneLayout, starts: FloatArray, channels: IntArray, channel_count: int) -> IntArray:
    """For peaks in falling order: the first of those beside each, since a device shows in several filters."""
    device = np.full(len(starts), -1)
    for peak in range(len(starts)):
        if device[peak] < 0:
            channels_apart = np.abs(_wrapped((channels - channels[peak]) / channel_count)) * channel_count
            symbols_apart = np.abs(starts - starts[peak]) / layout.grid.useful
            device[(device < 0) & (channels_apart < _BESIDE_CHANNELS) & (symbols_apart < _BESIDE_SYMBOLS)] = peak
    return device


def _are_rivals(device: IntArray, window: IntArray, energies: Array) -> Array:
    """Whether each peak is its window's best of a device, and nearly the best of all.

    The pilots of two cells may be the same, or differ only as a frequency does.
    """
    _, firsts = np.unique(np.stack([device, window]), axis=1, return_index=True)
    is_first = np.isin(np.arange(len(device)), firsts)
    return np.asarray(is_first & (energies >= _ALIKE * energies[device]))


def _probe(layout: ToneLayout, window: Window) -> ComplexArray:
    """One Doppler rate within the segments serves the whole window."""
    place, lane = np.divmod(layout.pilot_items, layout.stream_shape[2])
    rate = window.segment_rate + float(np.mean(window.least_rates + window.most_rates)) / 2
    turns = layout.grid.masks[ODD_TURNS, place, lane] + rate * layout.grid.by_lane["bend"][lane]
    return np.asarray((window.pilots * np.exp(2j * np.pi * turns)).conj(), np.complex64)


def _segment_times(layout: ToneLayout) -> FloatArray:
    """Their middles, from the frame's."""
    return np.array([segment.middle for segment in layout.segments]) - layout.frame.length / 2


def _wrapped(turns: FloatArray) -> FloatArray:
    return np.asarray((turns + 0.5) % 1 - 0.5)


@functools.lru_cache(8)
def _plan(layout: ToneLayout, thread: int) -> pilot_scan_kernel.Plan:
    frame = layout.frame
    starts = frame.slot_starts(np.arange(frame.slots)) + frame.symbol_edges[pilot_symbol(frame.spacing_hz)]
    size = 1 << (_BINS_PER_CYCLE * layout.segments[0].slots - 1).bit_length()
    return pilot_scan_kernel.Plan(
        steps=np.round(starts / time_step(layout)).astype(np.int64),
        ends=np.array([segment.first_slot + segment.slots for segment in layout.segments]),
        fft=fft_of(size),
        spectrum=tiles.empty(2 * size),
        periodograms=tiles.empty(len(layout.segments) * size),
    )
