"""A coarse search of one satellite's residual for a probe, over all the delays and Dopplers of a region."""

import functools
import math
import threading
from typing import NamedTuple

import numpy as np
import scipy.fft

from distmud import operations
from distmud.arrays import Array, ComplexArray, FloatArray, IntArray, ranges
from distmud.detection.tones import scan_kernel
from distmud.detection.tones.residual import ToneResidual
from distmud.radio.tone_layout import ToneLayout, in_time_order
from distmud.scenario.nb_iot import LONGEST_SEGMENT_MS, SYMBOLS_PER_SLOT, slot_s
from distmud.simd import tiles

_TIMES_PER_SYMBOL = 3
_TIMES_PER_CELL = 2
_CHANNELS_PER_TONE = 4 / 3


class Steps(NamedTuple):
    """Between the cells of a search, in samples and cycles a sample."""

    delay: float
    frequency: float
    doppler_rate: float


class Cells(NamedTuple):
    """Where to look, in the order of the probes."""

    probe: IntArray
    start: FloatArray
    frequency: FloatArray
    doppler_rate: FloatArray


class Peaks(NamedTuple):
    """By cell."""

    energy: FloatArray  # over the noise's
    start: FloatArray
    frequency: FloatArray


@functools.lru_cache(8)
def steps_of(layout: ToneLayout) -> Steps:
    span = min(layout.frame.length, LONGEST_SEGMENT_MS / 1e3 * layout.frame.rate_hz)
    return Steps(_TIMES_PER_CELL * time_step(layout), 1 / _channels(layout), 2 * layout.grid.cycle / span)


@functools.lru_cache(8)
def time_step(layout: ToneLayout) -> float:
    """The samples between a filter's outputs. It divides a slot, and very nearly a symbol."""
    slot = layout.frame.slot_samples
    return slot / round(_TIMES_PER_SYMBOL * slot / float(np.diff(layout.frame.symbol_edges)[1]))


def _channels(layout: ToneLayout) -> int:
    return int(scipy.fft.next_fast_len(math.ceil(_CHANNELS_PER_TONE * layout.grid.useful)))


class FilterBank:
    """The matched filters' outputs on overlapping channels, at each third of a symbol. A tick's searches share it."""

    def __init__(self, layout: ToneLayout, residual: ToneResidual, branch: int) -> None:
        self._layout = layout
        self._step = time_step(layout)
        self._latest = int(residual.latest_start(layout) / self._step)
        self._plan = _plan(layout, threading.get_ident())
        self.channels = channels = _channels(layout)
        places, weights = _windows(layout, residual.length)
        outputs = scipy.fft.fft(in_time_order(residual.lines[branch])[places] * weights, axis=0, overwrite_x=True)
        powers = np.square(outputs.view(np.float32)).mean(axis=1, keepdims=True) * 2
        outputs *= 1 / np.sqrt(powers + np.float32(1e-20))
        self._outputs = outputs.view(np.float32).reshape(channels, -1, 2)
        operations.count(outputs.size * (3 * channels.bit_length() + 6))

    def times_of(self, starts: FloatArray) -> IntArray:
        """The nearest times at which the bank holds a whole frame."""
        return np.asarray(np.round(starts / self._step).clip(0, self._latest), np.int64)

    def by_channel_tiles(self) -> Array:
        """The outputs as (tiles of channels, times, 2, WIDTH)."""
        return tiles.tiled(self._outputs.transpose(1, 2, 0))

    def scan(self, probes: ComplexArray, cells: Cells) -> Peaks:
        """The best frequency in each cell. `probes` are by symbol, with the rotation that all their cells share."""
        plan = self._plan
        channels, times, _ = self._outputs.shape
        size = len(plan.fft.unscrambled)
        time = self.times_of(cells.start)
        channel = np.round(cells.frequency * channels).astype(np.int64)

        # Each probe's cells fill whole vectors.
        counts = np.bincount(cells.probe, minlength=len(probes))
        ends = np.cumsum(-(-counts // tiles.WIDTH) * tiles.WIDTH)
        beginnings = np.r_[0, ends[:-1]]
        lanes = ranges(beginnings, counts)
        firsts, rates = np.zeros(ends[-1], np.int64), np.zeros(ends[-1], np.float32)
        firsts[lanes] = channel % channels * times + time
        rates[lanes] = cells.doppler_rate

        lengths = np.diff(plan.ends, prepend=0)
        energies = np.add.reduceat(np.abs(probes[:, : plan.ends[-1]]) ** 2, plan.ends - lengths, axis=1)
        gains = np.stack([np.ones(len(lengths)), 2 + 2 * np.sinc(lengths / size)], axis=1)
        scales = (1 / (energies[..., None] * gains)).astype(np.float32)
        energy, half_bins = np.empty((2, ends[-1]), np.float32)
        for probe, scale, own in zip(probes.conj(), scales, map(slice, beginnings, ends), strict=True):
            scan_kernel.scan(
                plan, self._outputs, probe, scale, (firsts[own], rates[own]), (energy[own], half_bins[own])
            )
        per_cell = 8 * int(plan.ends[-1]) + len(lengths) * size * (5 * size.bit_length() // 2 + 8)
        operations.count(len(lanes) * per_cell)

        symbol_rate = SYMBOLS_PER_SLOT / self._layout.frame.slot_samples
        offsets = ((half_bins[lanes].astype(float) + size) % (2 * size) - size) / (2 * size) * symbol_rate
        return Peaks(energy[lanes].astype(float), np.asarray(time * self._step), channel / channels + offsets)


@functools.lru_cache(4)
def _windows(layout: ToneLayout, length: int) -> tuple[IntArray, FloatArray]:
    """(channels, times): each filter's samples, placed modulo the channels, so that no phase needs mending."""
    channels = _channels(layout)
    taps = round(float(np.diff(layout.frame.symbol_edges)[1]))
    firsts = np.ceil(np.arange(math.ceil(length / time_step(layout))) * time_step(layout) - 0.25).astype(np.int64)
    into_window = (np.arange(channels)[:, None] - firsts) % channels
    places = firsts + into_window
    return places.clip(max=length - 1), ((into_window < taps) & (places < length)).astype(np.float32)


@functools.lru_cache(8)
def _plan(layout: ToneLayout, thread: int) -> scan_kernel.Plan:
    """For the segments before any gap."""
    frame = layout.frame
    slots = min(frame.slots, round(LONGEST_SEGMENT_MS / 1e3 / slot_s(frame.spacing_hz)))
    starts = np.arange(slots)[:, None] * frame.slot_samples + frame.symbol_edges[:-1]
    lanes = layout.grid.by_lane[:slots]
    ends = [(one.first_slot + one.slots) * SYMBOLS_PER_SLOT for one in layout.segments if one.first_slot < slots]
    size = 1 << (ends[0] - 1).bit_length()
    return scan_kernel.Plan(
        steps=np.round(starts.ravel() / time_step(layout)).astype(np.int64),
        chirps=(lanes["segment_time"] * lanes["from_middle"] + lanes["bend"]).astype(np.float32),
        ends=np.array(ends),
        fft=fft_of(size),
        work=tiles.empty(4 * size),
    )


def fft_of(size: int) -> scan_kernel.Fft:
    """The tables of an FFT whose size is a power of two."""
    twiddles = np.exp(-2j * np.pi * np.arange(size) / size)
    reversed_bits = [int(f"{index:0{size.bit_length() - 1}b}"[::-1], 2) for index in range(size)]
    return scan_kernel.Fft(np.stack([twiddles.real, twiddles.imag]).astype(np.float32), np.array(reversed_bits))
