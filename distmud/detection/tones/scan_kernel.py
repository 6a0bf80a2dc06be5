"""A probe against a filter bank. Each lane takes one *cell*: a delay, a channel and a Doppler rate.

An FFT over a segment's symbols covers the channel's frequencies at once. It takes the symbols as evenly spaced, which
turns none by more than 0.4 rad.
"""

from typing import NamedTuple

import numpy as np

from distmud.arrays import Array
from distmud.scenario.nb_iot import SYMBOLS_PER_SLOT
from distmud.simd.functions import cos_sin, full, if_less, maximum, times
from distmud.simd.jit import compiled, helper
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import Pointer, Vector, window


class Fft(NamedTuple):
    """The tables for one size."""

    twiddles: Array  # (2, size)
    unscrambled: Array  # where it leaves each frequency


class Plan(NamedTuple):
    """What all scans of one format share."""

    steps: Array  # by symbol: its time in the bank, for no delay
    chirps: Array  # by slot: its turns, for a Doppler rate of 1 cycle a sample²
    ends: Array  # by segment: its last symbol's successor
    fft: Fft
    work: Array  # (4 · size, WIDTH)


@compiled
def scan(
    plan: Plan, bank: Array, probe: Array, scales: Array, cells: tuple[Array, Array], peaks: tuple[Array, Array]
) -> None:
    """Write each cell's highest energy to `peaks[0]`, and its frequency in half bins to `peaks[1]`.

    Args:
        bank: (channels, times, 2), each channel of unit power.
        probe: by symbol, conjugated, with all of its rotation that no cell changes.
        scales: (segments, 2), by which the powers at whole and at half bins become energies.
        cells: their first items in the bank, and their rates. Both are padded to whole vectors.
    """
    firsts, rates = cells
    size = len(plan.fft.unscrambled)
    spectrum = window(plan.work, 0)
    energies = spectrum + 2 * size
    for tile in range(len(firsts) // WIDTH):
        for index in range(2 * size):
            energies[index] = full(0.0)
        first_symbol = 0
        for segment in range(len(plan.ends)):
            _gather(plan, bank, probe, first_symbol, plan.ends[segment], firsts[tile * WIDTH :], window(rates, 0)[tile])
            transform(spectrum, plan.fft)
            _add_energies(spectrum, plan.fft.unscrambled, scales[segment], energies)
            first_symbol = plan.ends[segment]

        highest = where = full(0.0)
        for index in range(2 * size):
            where = if_less(highest, energies[index], index, where)
            highest = maximum(highest, energies[index])
        window(peaks[0], 0)[tile], window(peaks[1], 0)[tile] = highest, where


@helper
def _gather(plan: Plan, bank: Array, probe: Array, first: int, end: int, firsts: Array, rates: Vector) -> None:
    """One segment's products, with its middle symbol at place 0, so that neighbouring bins are in phase."""
    size = len(plan.fft.unscrambled)
    work, outputs = plan.work, bank.flat
    spectrum = window(work, 0)
    middle = (first + end) // 2
    for unused in range(2 * (end - middle), 2 * (size + first - middle)):
        spectrum[unused] = full(0.0)
    for lane in range(WIDTH):
        for symbol in range(first, end):
            item = np.uint64(2 * (firsts[lane] + plan.steps[np.uint64(symbol)]))
            place = np.uint64(2 * ((symbol - middle) & (size - 1)))
            work[place, lane] = outputs[item]
            work[place + np.uint64(1), lane] = outputs[item + np.uint64(1)]
    for slot in range(first // SYMBOLS_PER_SLOT, end // SYMBOLS_PER_SLOT):
        cos, sin = cos_sin(rates * -plan.chirps[slot])
        for symbol in range(slot * SYMBOLS_PER_SLOT, (slot + 1) * SYMBOLS_PER_SLOT):
            value = spectrum + 2 * ((symbol - middle) & (size - 1))
            x, y = times(value[0], value[1], full(probe[symbol].real), full(probe[symbol].imag))
            value[0], value[1] = times(x, y, cos, sin)


@helper
def transform(spectrum: Pointer, fft: Fft) -> None:
    """An FFT by decimation in frequency, two stages at a time. It leaves the bins in bit-reversed order."""
    twiddles = fft.twiddles
    span = size = len(fft.unscrambled)
    while span >= 4:
        quarter = span // 4
        for offset in range(quarter):
            turn = offset * (size // span)
            once = full(twiddles[0, turn]), full(twiddles[1, turn])
            twice = full(twiddles[0, 2 * turn]), full(twiddles[1, 2 * turn])
            thrice = full(twiddles[0, 3 * turn]), full(twiddles[1, 3 * turn])
            for start in range(offset, size, span):
                a = spectrum + 2 * start
                b, c, d = a + 2 * quarter, a + 4 * quarter, a + 6 * quarter
                even_x, even_y, odd_x, odd_y = a[0] + c[0], a[1] + c[1], b[0] + d[0], b[1] + d[1]
                near_x, near_y, far_x, far_y = a[0] - c[0], a[1] - c[1], b[0] - d[0], b[1] - d[1]
                a[0], a[1] = even_x + odd_x, even_y + odd_y
                b[0], b[1] = times(even_x - odd_x, even_y - odd_y, twice[0], twice[1])
                c[0], c[1] = times(near_x + far_y, near_y - far_x, once[0], once[1])
                d[0], d[1] = times(near_x - far_y, near_y + far_x, thrice[0], thrice[1])
        span = quarter
    for start in range(0, size if span == 2 else 0, 2):
        a = spectrum + 2 * start
        a[0], a[1], a[2], a[3] = a[0] + a[2], a[1] + a[3], a[0] - a[2], a[1] - a[3]


@helper
def _add_energies(spectrum: Pointer, unscrambled: Array, scales: Array, energies: Pointer) -> None:
    """The sum of two neighbours stands for the frequency between them."""
    size = len(unscrambled)
    whole, half = scales[0], scales[1]
    x, y = spectrum[0], spectrum[1]
    for index in range(size):
        following = spectrum + 2 * unscrambled[(index + 1) & (size - 1)]
        u, v = following[0], following[1]
        energies[2 * index] += (x * x + y * y) * whole
        energies[2 * index + 1] += ((x + u) * (x + u) + (y + v) * (y + v)) * half
        x, y = u, v
