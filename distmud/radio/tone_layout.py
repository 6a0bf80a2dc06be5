"""A frame of NB-IoT as the kernels lay it out. tone_kernel.py explains periods, places, lanes and streams."""

import functools
import math

import numpy as np

from distmud.arrays import Array, ComplexArray, FloatArray, IntArray
from distmud.radio import tone_kernel
from distmud.radio.tone_kernel import IS_DATA, IS_SENT, LANE, MARGIN, ODD_TURNS, PLACE, RUN, Filter, Packets, ToneGrid
from distmud.radio.tones import ToneFrame
from distmud.scenario.nb_iot import GAP_S, LONGEST_SEGMENT_MS, SYMBOLS_PER_SLOT, pilot_symbol, slot_s
from distmud.simd import tiles

START, SUBCARRIER, FREQUENCY, DOPPLER_RATE, SEGMENT_RATE = range(5)  # the columns of `tone_rows`


class ToneLayout:
    """`period` is in samples, and holds whole slots. Frames of either spacing can share samples, at the longer slot.

    Attributes:
        items: where each of the frame's symbols lies in one part of a stream.
        taps: the most samples that a symbol touches.
    """

    def __init__(self, frame: ToneFrame, period: int) -> None:
        self.frame = frame
        self.segments = frame.segments()
        slots_in_period = round(period / frame.slot_samples)
        lanes = round(frame.length / period)
        places = _places(frame, slots_in_period)
        self.taps = math.ceil((places["end"] - places["start"]).max()) + 1
        self.stream_shape = 2, len(places), tiles.tile_count(lanes) * tiles.WIDTH

        symbols = np.arange(frame.slots * SYMBOLS_PER_SLOT)
        first_slots = symbols // len(places) * slots_in_period
        lane = np.round(frame.slot_starts(first_slots) / period).astype(np.int64)
        self.items: IntArray = symbols % len(places) * self.stream_shape[2] + lane
        is_pilot = symbols % SYMBOLS_PER_SLOT == pilot_symbol(frame.spacing_hz)
        self.pilot_items: IntArray = self.items[is_pilot]
        masks = self.new_streams(3, parts=1).reshape(3, -1)
        masks[IS_SENT, self.items] = 1
        masks[IS_DATA, self.items] = ~is_pilot
        masks[ODD_TURNS, self.items] = frame.odd_turn * (symbols % 2)
        self.grid = ToneGrid(
            period=period,
            lanes=lanes,
            stretch=round((LONGEST_SEGMENT_MS / 1e3 + GAP_S) / slot_s(frame.spacing_hz) / slots_in_period),
            symbols=len(symbols),
            bits=frame.bits_per_symbol,
            useful=frame.rate_hz / frame.spacing_hz,
            silence=slots_in_period * (frame.slot_samples - float(frame.symbol_edges[-1])),
            cycle=1 / (self.segments[0].slots * frame.slot_samples),
            places=places,
            by_lane=self._lanes(period),
            masks=masks.reshape(3, *self.stream_shape[1:]),
            data_items=self.items[~is_pilot].astype(np.uint32),
        )

    def new_streams(self, *shape: int, parts: int = 2) -> Array:
        """Of zeros."""
        _, places, lanes = self.stream_shape
        return _zeros(*shape, parts, places, lanes)

    def new_filter(self) -> Filter:
        _, places, lanes = self.stream_shape
        stride = tiles.tile_count(self.taps) * tiles.WIDTH
        symbols, outputs = _zeros(2, 2, places, lanes + 2 * MARGIN)
        runs = np.zeros(places + 2, RUN)
        return Filter(_zeros(2, stride), _zeros(2, places * stride), runs, symbols, outputs, _zeros(2, lanes))

    def pilot_streams(self, values: ComplexArray) -> Array:
        """From (sequences, slots) pilots."""
        streams = self.new_streams(len(values))
        by_item = streams.reshape(len(values), 2, -1)
        by_item[:, 0, self.pilot_items] = values.real
        by_item[:, 1, self.pilot_items] = values.imag
        return streams

    def heard(self, tones: FloatArray, sent: Packets, length: int) -> ComplexArray:
        """One satellite's time samples, without noise."""
        lines = _zeros(line_tiles(length, self.grid.period), self.grid.period, 2, tiles.WIDTH)
        tone_kernel.transmit_tones(self.grid, tones, sent, lines, self.new_filter(), self.new_streams(2))
        return in_time_order(lines)[:length]

    def _lanes(self, period: int) -> Array:
        by_lane = np.zeros(self.stream_shape[2], LANE)
        times = (np.arange(len(by_lane)) + 0.5) * period
        starts, middles = np.array([(segment.start, segment.middle) for segment in self.segments]).T
        segment = np.searchsorted(starts, times) - 1
        half_lengths = (middles - starts)[segment]
        by_lane["segment"] = segment
        by_lane["from_middle"] = times - middles[segment]
        by_lane["bend"] = (by_lane["from_middle"] ** 2 - (half_lengths**2 - period**2 / 4) / 3) / 2
        by_lane["segment_time"] = middles[segment] - self.frame.length / 2
        return by_lane


@functools.lru_cache(64)
def layout_of(frame: ToneFrame, period: int = 0) -> ToneLayout:
    """With no `period`, it is a slot."""
    return ToneLayout(frame, period or round(frame.slot_samples))


def _places(frame: ToneFrame, slots: int) -> Array:
    slot, symbol = np.divmod(np.arange(slots * SYMBOLS_PER_SLOT), SYMBOLS_PER_SLOT)
    edges = frame.symbol_edges
    places = np.zeros(len(slot), PLACE)
    places["start"] = slot * frame.slot_samples + edges[symbol]
    places["end"] = slot * frame.slot_samples + edges[symbol + 1]
    places["pause"] = slot * (frame.slot_samples - edges[-1])
    places["is_pilot"] = symbol == pilot_symbol(frame.spacing_hz)
    return places


def _zeros(*shape: int) -> Array:
    """Aligned to the vectors."""
    array = tiles.empty(*shape[:-1], shape[-1] // tiles.WIDTH)
    array.fill(0)
    return array.reshape(shape)


def tone_rows(*fields: Array | float) -> FloatArray:
    """(..., 5), as the kernels take tones. The arguments are the fields of `Tone`, and broadcast."""
    rows = np.empty((*np.broadcast(*fields).shape, len(fields)))
    for column, values in enumerate(fields):
        rows[..., column] = values
    return rows


def line_tiles(length: int, period: int) -> int:
    """Enough for any frame that ends within so many samples."""
    return (length // period + 2) // tiles.WIDTH + 1


def in_time_order(lines: Array) -> ComplexArray:
    """One satellite's samples."""
    return np.ascontiguousarray(lines.transpose(0, 3, 1, 2)).view(np.complex64).ravel()
