"""Reading one path out of a satellite's residual: its matched filter, weighted by the interference on each RE."""

import cmath
import math

from distmud.arrays import Array
from distmud.radio.waveform_kernel import MARGIN, Grid, Placement, tiles_reached
from distmud.simd.functions import full, lane_sum
from distmud.simd.jit import compiled, helper
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import Pointer, Vector, pointer, window

_SYMBOLS_FOR_LEVELS = 256  # which measure a level to 6%, at a loss of 0.02 dB
LEAST_SHARE = 0.15  # of a measured power that counts as interference, since the difference is unsure


@helper
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@helper
def filtered(samples: Pointer, placement: Placement, taps: Array, first: int, end: int) -> tuple[Vector, Vector]:
    """Σ taps* · samples over a range of taps, for one tile of the lines."""
    xu = yv = yu = xv = full(0.0)
    for tap in range(first, end):
        sample = samples + 2 * placement.lines[tap]
        x, y = sample[0], sample[1]
        u, v = taps[tap].real, taps[tap].imag
        xu = xu + x * u
        yv = yv + y * v
        yu = yu + y * u
        xv = xv + x * v
    return xu + yv, yu - xv


@compiled
def measure_levels(grid: Grid, lines: Array, tones: Array, tap_lines: Array, levels: Array) -> None:
    """The power on each subcarrier that has samples, in the middle of the frame. `tones` are the DFT's rows."""
    count = max(min(_SYMBOLS_FOR_LEVELS, grid.symbols) // WIDTH, 1)
    first = (len(lines) - count) // 2
    placement = Placement(0, len(tap_lines), tap_lines)
    for line in range(grid.fft):
        tap_lines[line] = line
    for subcarrier in range(len(levels)):
        power = full(0.0)
        for tile in range(first, first + count):
            samples = pointer(lines, tile)
            x, y = samples[2 * subcarrier], samples[2 * subcarrier + 1]
            if grid.fft:
                x, y = filtered(samples, placement, tones[subcarrier], 0, grid.fft)
            power = power + x * x + y * y
        if levels[subcarrier] < math.inf:
            levels[subcarrier] = lane_sum(power) / (count * WIDTH)


@helper
def subcarriers_of(grid: Grid, resource: int, doppler: float) -> tuple[int, int, float]:
    """The two that an RE lies between, and how near it is to the second."""
    if grid.fft == 0:
        return resource, resource, 0.0
    position = resource - grid.resources // 2 + doppler * grid.fft
    below = math.floor(position)
    return below % grid.fft, (below + 1) % grid.fft, position - below


@helper
def level_at(grid: Grid, levels: Array, resource: int, doppler: float) -> float:
    below, above, share = subcarriers_of(grid, resource, doppler)
    if levels[below] == math.inf:
        return math.inf
    return float(levels[below] * (1 - share) + levels[above] * share)


@helper
def write_weights(shape: Array, precisions: Array, weights: Array) -> float:
    """Maximum-ratio weights with a gain of 1 for the shape. Returns their thermal noise, or 0 if there are none."""
    strength = 0.0
    for own in range(len(shape)):
        strength += squared(shape[own]) * precisions[own]
    noise = 0.0
    for own in range(len(shape)):
        weights[own] = shape[own] * (precisions[own] / strength if strength > 1e-20 else 0.0)
        noise += squared(weights[own])
    return noise


@helper
def window_of(grid: Grid, skipped: int, taps: int) -> tuple[int, int]:
    """The filter's first tap and its end. It leaves out a prefix's worth."""
    return skipped, skipped + grid.fft if grid.fft else taps


@helper
def skipped_taps(grid: Grid, lateness: float) -> int:
    """The window keeps clear of both ends of the symbol, so that a small timing error does no harm."""
    return min(max(round((grid.prefix + 1) / 2 - lateness), 0), grid.prefix)


@helper
def correlate(grid: Grid, lines: Array, placement: Placement, taps: Array, skipped: int, halves: Array) -> None:
    """The filter's output for each symbol is the sum of the two streams in `halves`."""
    first, end = window_of(grid, skipped, len(taps))
    wrap = min(max(placement.wrap, first), end)
    for tile in tiles_reached(placement, grid.symbols):
        samples = pointer(lines, tile)
        symbol = MARGIN + tile * WIDTH - placement.period
        x, y = filtered(samples, placement, taps, first, wrap)
        window(halves[0, 0], symbol)[0] = x
        window(halves[0, 1], symbol)[0] = y
        x, y = filtered(samples, placement, taps, wrap, end)
        window(halves[1, 0], symbol - 1)[0] = x
        window(halves[1, 1], symbol - 1)[0] = y


@helper
def correlate_taps(grid: Grid, lines: Array, placement: Placement, stream: Array, skipped: int, taps: Array) -> None:
    """The other way round: Σ stream* · samples over the frame, for each tap of the window, and 0 for the others."""
    first, end = window_of(grid, skipped, len(taps))
    for tap in range(len(taps)):
        taps[tap] = 0
    for tap in range(first, end):
        xu = yv = yu = xv = full(0.0)
        line = 2 * placement.lines[tap]
        shift = MARGIN - placement.period - (tap >= placement.wrap)
        for tile in tiles_reached(placement, grid.symbols):
            x, y = pointer(lines, tile)[line], pointer(lines, tile)[line + 1]
            u, v = window(stream[0], shift)[tile], window(stream[1], shift)[tile]
            xu = xu + x * u
            yv = yv + y * v
            yu = yu + y * u
            xv = xv + x * v
        taps[tap] = complex(lane_sum(xu + yv), lane_sum(yu - xv))


@helper
def delay_turn(grid: Grid, resource: int, delay: float) -> complex:
    """What a delay, times the REs' spacing, does to an RE's gain."""
    return cmath.rect(1.0, -2 * math.pi * delay * (resource - grid.resources // 2))
