"""One path's single tone in a satellite's samples, for the transmitter and the receiver alike.

Samples are (2, length) in the order of time, so a vector's lanes are consecutive samples, and any rate will do.
From its first sample on, symbol m adds stream[m] · weight[i] · carrier[i], where the weight is the share of the sample
that it covers.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distmud.arrays import Array
from distmud.radio.waveform_kernel import MARGIN
from distmud.simd.functions import (
    complex_sum,
    cos_sin,
    full,
    if_less,
    lane_numbers,
    maximum,
    minimum,
    times,
)
from distmud.simd.jit import compiled, helper, routine
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import Vector, window

# Slots mostly lie whole samples apart, so the symbols at one place in all slots can share their taps.
_SYMBOLS_PER_SLOT = 7
_SAME_EDGES = 1e-4  # samples


class ToneGrid(NamedTuple):
    """A frame's symbols. Times are in samples from its start. The first three fields are as in `Grid`."""

    fft: int
    resources: int
    symbols: int
    useful: float  # a symbol's samples without its prefix
    length: float
    taps: int  # the most samples that a symbol touches
    odd_turn: float  # of every other symbol
    is_sharp: bool  # each sample lies in one symbol. A receiver's filter rounds the edges off
    starts: Array
    ends: Array
    pauses: Array


class Tone(NamedTuple):
    """A path. Frequencies are in cycles a sample."""

    start: float
    reference: float  # the start that its phase refers to
    subcarrier: float
    frequency: float  # with the Doppler in mid-frame
    doppler_rate: float
    tuning: float  # what the carrier adds to `frequency`
    error: float  # what the symbols' phases add to it, about the frame's middle


@helper
def _edges(grid: ToneGrid, start: float, symbol: Any) -> tuple[int, float, float]:
    """The symbol's first sample, and where it begins and ends from there. Sample n reaches from n − ½ to n + ½."""
    begin = start + grid.starts[symbol]
    end = start + grid.ends[symbol]
    if grid.is_sharp:
        first = math.ceil(begin - 1e-6)
        return first, 0.0, float(math.ceil(end - 1e-6) - first)
    first = math.floor(begin + 0.5)
    return first, begin + 0.5 - first, end + 0.5 - first


@helper
def _weights(tile: int, begin: float, end: float) -> Vector:
    places = lane_numbers() + tile * WIDTH
    return maximum(minimum(places + 1.0, end) - maximum(places, begin), 0.0)


@helper
def _tiles(grid: ToneGrid) -> range:
    return range((grid.taps + WIDTH - 1) // WIDTH)


@routine
def write_carrier(grid: ToneGrid, tone: Tone, carrier: Array) -> None:
    """Into the first two rows of (4, taps). Over the useful part of a symbol it has an energy of 1."""
    step = tone.frequency + tone.tuning
    step -= round(step)
    for tile in _tiles(grid):
        first = step * tile * WIDTH
        cos, sin = cos_sin(lane_numbers() * step + (first - round(first)))
        window(carrier[0], 0)[tile] = cos * grid.useful**-0.5
        window(carrier[1], 0)[tile] = sin * grid.useful**-0.5


@helper
def phase_of(grid: ToneGrid, tone: Tone, symbol: int) -> float:
    """At its first sample, in turns from 0 to 1."""
    first, _, _ = _edges(grid, tone.start, symbol)
    centre = (grid.starts[symbol] + grid.ends[symbol]) / 2
    from_middle = centre - grid.length / 2
    turns = tone.frequency * (first - tone.reference) - tone.subcarrier * grid.pauses[symbol]
    turns += (tone.error + tone.doppler_rate / 2 * from_middle) * from_middle
    turns += tone.tuning * (first - tone.start - centre) + grid.odd_turn * (symbol & 1)
    return float(turns - np.floor(turns))


@routine
def write_phases(grid: ToneGrid, tone: Tone, rotation: Array) -> None:
    """The stream of all symbols' phases."""
    turns = rotation[0, MARGIN:]
    for symbol in range(grid.symbols):
        turns[symbol] = phase_of(grid, tone, symbol)
    real, imaginary = window(rotation[0], MARGIN), window(rotation[1], MARGIN)
    for tile in range((grid.symbols + WIDTH - 1) // WIDTH):
        cos, sin = cos_sin(real[tile])
        in_frame = if_less(lane_numbers(), grid.symbols - tile * WIDTH, 1.0, 0.0)
        real[tile], imaginary[tile] = cos * in_frame, sin * in_frame


@routine
def _cut_taps(grid: ToneGrid, carrier: Array, begin: float, end: float, scale: float) -> None:
    """The last two rows of `carrier` become the first two, cut to one symbol."""
    for tile in _tiles(grid):
        weights = _weights(tile, begin, end) * scale
        window(carrier[2], 0)[tile] = window(carrier[0], 0)[tile] * weights
        window(carrier[3], 0)[tile] = window(carrier[1], 0)[tile] * weights


@routine
def add_symbols(grid: ToneGrid, start: float, carrier: Array, stream: Array, gain: complex, samples: Array) -> None:
    cos, sin = window(carrier[2], 0), window(carrier[3], 0)
    real_row, imaginary_row = samples[0], samples[1]
    tiles = np.uint64(len(_tiles(grid)))
    cut_for = -1.0
    for place in range(_SYMBOLS_PER_SLOT):
        for symbol in range(place, grid.symbols, _SYMBOLS_PER_SLOT):
            first, begin, end = _edges(grid, start, np.uint64(symbol))
            if abs(begin + end - cut_for) > _SAME_EDGES:
                cut_for = begin + end
                _cut_taps(grid, carrier, begin, end, 1.0)
            item = np.uint64(MARGIN + symbol)
            value = complex(stream[0, item], stream[1, item]) * gain
            u, v = full(value.real), full(value.imag)
            real, imaginary = window(real_row, first), window(imaginary_row, first)
            for tile in range(tiles):
                x, y = cos[tile], sin[tile]
                real[tile] = real[tile] + x * u - y * v
                imaginary[tile] = imaginary[tile] + x * v + y * u


@routine
def match_symbols(grid: ToneGrid, start: float, carrier: Array, samples: Array, place: int, outputs: Array) -> None:
    """The matched filter over each whole symbol at this place in a slot, prefix and all, with a gain of 1."""
    cos, sin = window(carrier[2], 0), window(carrier[3], 0)
    real_row, imaginary_row = samples[0], samples[1]
    tiles = np.uint64(len(_tiles(grid)))
    cut_for = -1.0
    for symbol in range(place, grid.symbols, _SYMBOLS_PER_SLOT):
        first, begin, end = _edges(grid, start, np.uint64(symbol))
        if abs(begin + end - cut_for) > _SAME_EDGES:
            cut_for = begin + end
            whole = math.floor(end)
            _cut_taps(grid, carrier, begin, end, grid.useful / ((1 - begin) ** 2 + (whole - 1) + (end - whole) ** 2))
        real, imaginary = window(real_row, first), window(imaginary_row, first)
        a = b = c = d = full(0.0)
        for tile in range(tiles):
            x, y = real[tile], imaginary[tile]
            a, b, c, d = a + x * cos[tile], b + y * sin[tile], c + y * cos[tile], d + x * sin[tile]
        value = complex_sum(a + b, c - d)
        outputs[0, np.uint64(MARGIN + symbol)] = value.real
        outputs[1, np.uint64(MARGIN + symbol)] = value.imag


@compiled
def transmit_tones(
    grid: ToneGrid, tones: Array, gains: Array, symbols: Array, samples: Array, scratch: tuple[Array, Array]
) -> None:
    """`tones` has a row for each path: the fields of `Tone` up to the rate. `symbols` are their streams."""
    carrier, stream = scratch
    for path in range(len(tones)):
        tone = Tone(tones[path, 0], tones[path, 1], tones[path, 2], tones[path, 3], tones[path, 4], 0.0, 0.0)
        write_carrier(grid, tone, carrier)
        write_phases(grid, tone, stream)
        real, imaginary = window(stream[0], MARGIN), window(stream[1], MARGIN)
        for tile in range((grid.symbols + WIDTH - 1) // WIDTH):
            x, y = window(symbols[path, 0], MARGIN)[tile], window(symbols[path, 1], MARGIN)[tile]
            real[tile], imaginary[tile] = times(real[tile], imaginary[tile], x, y)
        add_symbols(grid, tone.start, carrier, stream, gains[path], samples)
