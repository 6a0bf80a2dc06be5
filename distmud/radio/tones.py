"""NB-IoT's single tone in time: TS 36.211 §10.1.5. With f the tone's frequency, symbol m is

    s(t) = a[m] · exp(j·ρ·(m mod 2)) · exp(j2π·f·(t − pause[m]))

`pause[m]` is the first prefix and all the silence before that symbol, since the standard's phase stands still there.
"""

from typing import NamedTuple

import numpy as np

from distmud.arrays import ComplexArray, FloatArray
from distmud.radio.codebooks import constellation
from distmud.scenario.nb_iot import GAP_S, LONGEST_SEGMENT_MS, SYMBOLS_PER_SLOT, slot_s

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
        return float(self.slot_starts(np.array(self.slots - 1))) + self.slot_samples

    def segments(self) -> list[Segment]:
        most = round(self.segment_ms / 1e3 / slot_s(self.spacing_hz))
        segments = []
        for first in range(0, self.slots, most):
            slots = min(most, self.slots - first)
            start = float(self.slot_starts(np.array(first)))
            segments.append(Segment(first, slots, start, start + slots * self.slot_samples / 2))
        return segments

    @property
    def symbol_edges(self) -> FloatArray:
        """Where a slot's symbols begin, with their prefixes, and where the last ends. The rest is silent."""
        prefixes = np.array(_PREFIXES[self.spacing_hz]) * self.rate_hz / STANDARD_RATE_HZ
        return np.asarray(np.r_[0, np.cumsum(prefixes + self.rate_hz / self.spacing_hz)])

    @property
    def odd_turn(self) -> float:
        """Of every other symbol."""
        return 1 / (4 * self.bits_per_symbol)

    def modulate(self, symbols: ComplexArray, frequency_hz: float) -> ComplexArray:
        """(rows, symbols) as (rows, samples), at a rate at which all edges are whole samples."""
        edges = np.round(self.symbol_edges).astype(int)
        slot, into_slot = np.divmod(np.arange(self.slots * edges[-1]), edges[-1])
        symbol = slot * SYMBOLS_PER_SLOT + np.searchsorted(edges, into_slot, side="right") - 1
        first_prefix = edges[1] - self.rate_hz / self.spacing_hz
        sounding = np.arange(len(symbol)) - first_prefix
        turns = frequency_hz / self.rate_hz * sounding + self.odd_turn * (symbol % 2)
        times = np.round(self.slot_starts(slot)).astype(int) + into_slot
        samples = np.zeros((len(symbols), round(self.length)), np.complex64)
        samples[:, times] = symbols[:, symbol] * np.exp(2j * np.pi * turns)
        return samples

    def slot_starts(self, slots: np.ndarray) -> FloatArray:
        gaps = slots // round(LONGEST_SEGMENT_MS / 1e3 / slot_s(self.spacing_hz))
        return np.asarray(slots * self.slot_samples + gaps * GAP_S * self.rate_hz)


def tone_points(bits_per_symbol: int) -> ComplexArray:
    """Before the rotation. Both start at 45°."""
    return constellation("qpsk") if bits_per_symbol == 2 else constellation("bpsk") * np.exp(0.25j * np.pi)
