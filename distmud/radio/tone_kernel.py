"""One path's single tone in a satellite's samples, for the transmitter and the receiver alike.

Samples are (2, length) in the order of time, so a vector's lanes are consecutive samples, and any rate will do.
From its first sample on, symbol m adds stream[m] · weight[i] · carrier[i], where the weight is the share of the sample
that it covers.
"""

import math
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array
from distmud.radio.waveform_kernel import MARGIN
from distmud.simd.functions import (
    cos_sin,
    full,
    if_less,
    lane_numbers,
    lane_sum,
    maximum,
    minimum,
    times,
    times_conjugate,
)
from distmud.simd.jit import compiled, helper, routine
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import Vector, window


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
def _edges(grid: ToneGrid, start: float, symbol: int) -> tuple[int, float, float]:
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
    """(2, taps). Over the useful part of a symbol it has an energy of 1."""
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
def add_symbols(grid: ToneGrid, start: float, carrier: Array, stream: Array, gain: complex, samples: Array) -> None:
    cos, sin = window(carrier[0], 0), window(carrier[1], 0)
    for parity in range(2):  # neighbours overlap in memory, and a load would wait for the store before it
        for symbol in range(parity, grid.symbols, 2):
            first, begin, end = _edges(grid, start, symbol)
            value = complex(stream[0, MARGIN + symbol], stream[1, MARGIN + symbol]) * gain
            u, v = full(value.real), full(value.imag)
            real, imaginary = window(samples[0], first), window(samples[1], first)
            for tile in _tiles(grid):
                weights = _weights(tile, begin, end)
                x, y = times(cos[tile], sin[tile], u, v)
                real[tile] += x * weights
                imaginary[tile] += y * weights


@helper
def matched_symbol(grid: ToneGrid, start: float, carrier: Array, samples: Array, symbol: int) -> complex:
    """The matched filter over the whole symbol, prefix and all, with a gain of 1."""
    cos, sin = window(carrier[0], 0), window(carrier[1], 0)
    first, begin, end = _edges(grid, start, symbol)
    real, imaginary = window(samples[0], first), window(samples[1], first)
    total_x = total_y = full(0.0)
    for tile in _tiles(grid):
        weights = _weights(tile, begin, end)
        x, y = times_conjugate(real[tile], imaginary[tile], cos[tile], sin[tile])
        total_x += x * weights
        total_y += y * weights
    whole = math.floor(end)
    energy = (1 - begin) ** 2 + (whole - 1) + (end - whole) ** 2
    return complex(lane_sum(total_x), lane_sum(total_y)) * (grid.useful / energy)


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
