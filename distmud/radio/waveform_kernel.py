"""One path's waveform in a satellite's samples, for the transmitter and the receiver alike.

The samples are dealt out to *lines*: line r holds sample r of every symbol period, so that a vector's lanes are
consecutive symbols. Their shape is (tiles, lines, 2, WIDTH), with real and imaginary parts. On an aligned link the
lines are simply the REs.

A path adds stream[t] · taps[i] to sample `start + t · period + i`. A *stream* is (2, length): each symbol's real and
imaginary part, with MARGIN zeros before the first and at least as many after the last.
"""

import cmath
import math
from typing import NamedTuple

from distmud.arrays import Array
from distmud.simd.functions import cos_sin, full, if_less, lane_numbers, times
from distmud.simd.jit import compiled, helper
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import pointer, window

MARGIN = 2 * WIDTH
_TILES_PER_RECURRENCE = 32  # after which rounding has turned a rotation by about 1e-4


class Grid(NamedTuple):
    """A frame's CP-OFDM. An `fft` of 0 stands for aligned REs."""

    fft: int
    prefix: int
    resources: int
    symbols: int  # with the pilots


class Placement(NamedTuple):
    """Where a path's taps lie: each in its own line, and from tap `wrap` on in the next period."""

    period: int  # in which the first symbol starts
    wrap: int
    lines: Array  # (taps,)


@helper
def place(grid: Grid, start: int, resources: Array, lines: Array) -> Placement:
    """For a path whose first sample is `start`, or on an aligned link for its `resources`. It fills in `lines`."""
    if grid.fft == 0:
        for tap in range(len(lines)):
            lines[tap] = resources[tap]
        return Placement(0, len(lines), lines)
    period = grid.fft + grid.prefix
    line = start % period
    wrap = period - line
    for tap in range(period):
        lines[tap] = line + tap if tap < wrap else tap - wrap
    return Placement(start // period, wrap, lines)


@helper
def write_carriers(grid: Grid, resources: Array, lateness: float, doppler: float, carriers: Array) -> None:
    """(REs, taps): each subcarrier over one period. The first tap is `lateness` samples after the symbol's start."""
    for own in range(len(resources)):
        if grid.fft == 0:
            for tap in range(carriers.shape[1]):
                carriers[own, tap] = tap == own
            continue
        tone = (resources[own] - grid.resources // 2) / grid.fft
        step = cmath.rect(1.0, 2 * math.pi * (tone + doppler))
        value = cmath.rect(1 / math.sqrt(grid.fft), 2 * math.pi * ((tone + doppler) * lateness - tone * grid.prefix))
        for tap in range(carriers.shape[1]):
            carriers[own, tap] = value
            value *= step


@helper
def mix(gains: Array, carriers: Array, taps: Array) -> None:
    """The sum of the carriers, each with its gain."""
    for tap in range(len(taps)):
        total = 0j
        for own in range(len(gains)):
            total += gains[own] * carriers[own, tap]
        taps[tap] = total


@helper
def write_rotation(symbols: int, frequency: float, rate: float, rotation: Array) -> None:
    """The stream e^(j2π·(frequency·t + rate·t²/2)), with t in symbols from the frame's middle."""
    real, imaginary = window(rotation[0], MARGIN), window(rotation[1], MARGIN)
    lanes = lane_numbers()
    count = (symbols + WIDTH - 1) // WIDTH
    bend = cmath.rect(1.0, 2 * math.pi * rate * WIDTH**2)
    for first in range(0, count, _TILES_PER_RECURRENCE):
        time = first * WIDTH - (symbols - 1) / 2
        turns = time * (frequency + rate * time / 2)
        slope = frequency + rate * time
        stride = WIDTH * (slope + rate * WIDTH / 2)
        cos, sin = cos_sin((lanes * (rate / 2) + (slope - round(slope))) * lanes + (turns - round(turns)))
        step_cos, step_sin = cos_sin(lanes * (rate * WIDTH) + (stride - round(stride)))
        for tile in range(first, min(first + _TILES_PER_RECURRENCE, count)):
            real[tile], imaginary[tile] = cos, sin
            cos, sin = times(cos, sin, step_cos, step_sin)
            step_cos, step_sin = times(step_cos, step_sin, full(bend.real), full(bend.imag))
    in_frame = if_less(lanes, symbols - (count - 1) * WIDTH, 1.0, 0.0)
    real[count - 1] *= in_frame
    imaginary[count - 1] *= in_frame


@helper
def tiles_reached(placement: Placement, symbols: int) -> range:
    """Of the lines, by a path's frame."""
    return range(placement.period // WIDTH, (placement.period + symbols) // WIDTH + 1)


@helper
def add_stream(lines: Array, placement: Placement, taps: Array, stream: Array, symbols: int) -> None:
    """The stream is read out of step with its vectors, so that the lines, which are much larger, need not be."""
    for tile in tiles_reached(placement, symbols):
        samples = pointer(lines, tile)
        first_symbol = MARGIN + tile * WIDTH - placement.period
        x, y = window(stream[0], first_symbol)[0], window(stream[1], first_symbol)[0]
        for tap in range(len(taps)):
            if tap == placement.wrap:
                x, y = window(stream[0], first_symbol - 1)[0], window(stream[1], first_symbol - 1)[0]
            sample = samples + 2 * placement.lines[tap]
            u, v = taps[tap].real, taps[tap].imag
            sample[0] = sample[0] + x * u - y * v
            sample[1] = sample[1] + x * v + y * u


class Transmissions(NamedTuple):
    """What one satellite hears. Each entry is a stream of symbols on some of a terminal's REs."""

    symbols: Array  # (streams, 2, length), as streams
    stream_of: Array  # (entries,)
    resources: Array  # (entries, REs)
    gains: Array  # (entries, REs): the channel times the signature
    delays: Array  # (entries,), and the next two likewise, in the units of `Air`
    dopplers: Array
    doppler_rates: Array


@compiled
def transmit(grid: Grid, sent: Transmissions, lines: Array, scratch: tuple[Array, Array, Array, Array]) -> None:
    """Add all entries to the lines. `scratch` is a stream, carriers, taps and their lines."""
    stream, carriers, taps, tap_lines = scratch
    period = grid.fft + grid.prefix
    for entry in range(len(sent.stream_of)):
        start = math.ceil(sent.delays[entry])
        frequency = sent.dopplers[entry] * period
        write_carriers(grid, sent.resources[entry], start - sent.delays[entry], sent.dopplers[entry], carriers)
        mix(sent.gains[entry], carriers, taps)
        write_rotation(grid.symbols, frequency, sent.doppler_rates[entry] * period**2, stream)

        to_middle = cmath.rect(1.0, math.pi * frequency * (grid.symbols - 1))  # the channel's phase holds at the start
        symbols = sent.symbols[sent.stream_of[entry]]
        real, imaginary = window(stream[0], MARGIN), window(stream[1], MARGIN)
        for tile in range((grid.symbols + WIDTH - 1) // WIDTH):
            x, y = times(
                real[tile], imaginary[tile], window(symbols[0], MARGIN)[tile], window(symbols[1], MARGIN)[tile]
            )
            real[tile], imaginary[tile] = times(x, y, full(to_middle.real), full(to_middle.imag))
        add_stream(lines, place(grid, start, sent.resources[entry], tap_lines), taps, stream, grid.symbols)
