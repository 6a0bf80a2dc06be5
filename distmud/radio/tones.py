"""NB-IoT's single tone in time: TS 36.211 §10.1.5. With f the tone's frequency, symbol m is

    s(t) = a[m] · exp(j·ρ·(m mod 2)) · exp(j2π·f·(t − pause[m]))

`pause[m]` is the first prefix and all the silence before that symbol, since the standard's phase stands still there.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, ComplexArray, FloatArray
from distmud.radio.codebooks import constellation
from distmud.radio.tone_kernel import ToneGrid, transmit_tones
from distmud.radio.waveform_kernel import MARGIN
from distmud.scenario.nb_iot import GAP_S, LONGEST_SEGMENT_MS, SYMBOLS_PER_SLOT, slot_s
from distmud.simd import tiles

STANDARD_RATE_HZ = 1.92e6

# By spacing, in samples at that rate.
_PREFIXES = {15_000: (10, 9, 9, 9, 9, 9, 9), 3750: (16,) * SYMBOLS_PER_SLOT}


class Segment(NamedTuple):
    """Slots over which a terminal keeps its phase."""

    first_slot: int
    slots: int
    start: float  # in samples from the frame's start
    middle: float


class ToneFrame(NamedTuple):
    """A transmission's slots, as sampled at `rate_hz`."""

    spacing_hz: int
    rate_hz: float
    slots: int
    bits_per_symbol: int
    segment_ms: int = LONGEST_SEGMENT_MS

    @property
    def slot_samples(self) -> float:
        return slot_s(self.spacing_hz) * self.rate_hz

    @property
    def length(self) -> float:
        """In samples, with its gaps."""
        return float(self._slot_starts(np.array(self.slots - 1))) + self.slot_samples

    def segments(self) -> list[Segment]:
        most = round(self.segment_ms / 1e3 / slot_s(self.spacing_hz))
        segments = []
        for first in range(0, self.slots, most):
            slots = min(most, self.slots - first)
            start = float(self._slot_starts(np.array(first)))
            segments.append(Segment(first, slots, start, start + slots * self.slot_samples / 2))
        return segments

    def grid(self, *, is_sharp: bool = False) -> ToneGrid:
        """For the kernels."""
        return _grid(self, is_sharp)

    def modulate(self, symbols: ComplexArray, frequency_hz: float) -> ComplexArray:
        """(rows, symbols) as (rows, samples), at a rate at which all edges are whole samples."""
        grid = self.grid()
        lengths = np.round(grid.ends - grid.starts).astype(int)
        symbol = np.arange(grid.symbols).repeat(lengths)
        into_symbol = np.arange(len(symbol)) - (lengths.cumsum() - lengths)[symbol]
        times = np.round(grid.starts).astype(int)[symbol] + into_symbol
        turns = frequency_hz / self.rate_hz * (times - grid.pauses[symbol]) + grid.odd_turn * (symbol % 2)
        samples = np.zeros((len(symbols), round(self.length)), np.complex64)
        samples[:, times] = symbols[:, symbol] * np.exp(2j * np.pi * turns)
        return samples

    def _slot_starts(self, slots: np.ndarray) -> FloatArray:
        gaps = slots // round(LONGEST_SEGMENT_MS / 1e3 / slot_s(self.spacing_hz))
        return np.asarray(slots * self.slot_samples + gaps * GAP_S * self.rate_hz)


def tone_points(bits_per_symbol: int) -> ComplexArray:
    """Before the rotation. Both start at 45°."""
    return constellation("qpsk") if bits_per_symbol == 2 else constellation("bpsk") * np.exp(0.25j * np.pi)


@functools.lru_cache(64)
def _grid(frame: ToneFrame, is_sharp: bool) -> ToneGrid:
    useful = frame.rate_hz / frame.spacing_hz
    prefixes = np.array(_PREFIXES[frame.spacing_hz]) * frame.rate_hz / STANDARD_RATE_HZ
    in_slot = np.r_[0, np.cumsum(prefixes + useful)]
    slots = np.arange(frame.slots)
    slot_starts = frame._slot_starts(slots)
    silence = slot_starts - slots * in_slot[-1]
    return ToneGrid(
        fft=max(round(useful), 1),
        resources=1,
        symbols=frame.slots * SYMBOLS_PER_SLOT,
        useful=useful,
        length=frame.length,
        taps=math.ceil(useful + prefixes.max()) + 1,
        odd_turn=1 / (4 * frame.bits_per_symbol),
        is_sharp=is_sharp,
        starts=(slot_starts[:, None] + in_slot[:-1]).ravel(),
        ends=(slot_starts[:, None] + in_slot[1:]).ravel(),
        pauses=silence.repeat(SYMBOLS_PER_SLOT) + prefixes[0],
    )


def tone_rows(start: Array, subcarrier: Array, frequency: Array, doppler_rate: Array) -> FloatArray:
    """(..., 5), as the kernels take tones. The arguments are the fields of `Tone`, and broadcast."""
    return np.stack(np.broadcast_arrays(start, start, subcarrier, frequency, doppler_rate), axis=-1).astype(float)


def tone_scratch(grid: ToneGrid) -> tuple[Array, Array]:
    """A carrier and a stream."""
    carrier = tiles.empty(4, tiles.tile_count(grid.taps)).reshape(4, -1)
    return carrier, np.zeros((2, tiles.tile_count(grid.symbols) * tiles.WIDTH + 2 * MARGIN), np.float32)


def heard_tones(frame: ToneFrame, tones: FloatArray, gains: ComplexArray, streams: Array, samples: Array) -> None:
    """Add these paths to (2, length) samples, which need room for a symbol and two vectors beyond the last."""
    grid = frame.grid(is_sharp=True)
    transmit_tones(grid, tones, gains.astype(complex), streams, samples, tone_scratch(grid))
