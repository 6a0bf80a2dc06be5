"""A cell's pilots against a filter bank, at one start. Each lane takes one channel.

Each segment gives a periodogram. A Doppler rate moves the peak from one segment to the next, so the periodograms are
added along a slanted line for each rate.
"""

from typing import NamedTuple

import numpy as np

from distmud.arrays import Array
from distmud.detection.tones.scan_kernel import Fft, transform
from distmud.simd.functions import full, if_less, maximum, times
from distmud.simd.jit import compiled, helper
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import Vector, window

ENERGY, BIN, RATE = range(3)  # the parts of a peak


class Plan(NamedTuple):
    """What all scans of one format share."""

    steps: Array  # by slot: its pilot's time in the bank, for no delay
    ends: Array  # by segment: its last slot's successor
    fft: Fft
    spectrum: Array  # (2 · size, WIDTH)
    periodograms: Array  # (segments · size, WIDTH)


@compiled
def scan(plan: Plan, bank: Array, probe: Array, time: int, shifts: Array, peaks: Array) -> None:
    """Write each channel's highest peak to the (3, channels) `peaks`. Its energy is over that of the filter's outputs.

    Args:
        bank: (tiles of channels, times, 2, WIDTH).
        probe: by slot, the conjugate of the pilot with its rotation.
        shifts: (rates, segments), in bins.
    """
    size = len(plan.fft.unscrambled)
    periodograms = window(plan.periodograms, 0)
    for tile in range(len(bank)):
        power = _write_periodograms(plan, bank[tile], probe, time)
        highest = best_bin = best_rate = full(0.0)
        for rate in range(len(shifts)):
            for index in range(size):
                total = full(0.0)
                for segment in range(len(plan.ends)):
                    total = total + periodograms[segment * size + ((index + shifts[rate, segment]) & (size - 1))]
                best_bin = if_less(highest, total, index, best_bin)
                best_rate = if_less(highest, total, rate, best_rate)
                highest = maximum(highest, total)
        window(peaks[ENERGY], 0)[tile] = highest / (power + 1e-20)
        window(peaks[BIN], 0)[tile] = best_bin
        window(peaks[RATE], 0)[tile] = best_rate


@helper
def _write_periodograms(plan: Plan, outputs: Array, probe: Array, time: int) -> Vector:
    """Returns the mean power of the outputs that they are made of."""
    size = len(plan.fft.unscrambled)
    spectrum = window(plan.spectrum, 0)
    periodograms = window(plan.periodograms, 0)
    power = full(0.0)
    first = 0
    for segment in range(len(plan.ends)):
        count = plan.ends[segment] - first
        for place in range(count):
            output = window(outputs, 2 * WIDTH * (time + plan.steps[first + place]))
            pilot = probe[first + place]
            x, y = times(output[0], output[1], full(pilot.real), full(pilot.imag))
            spectrum[2 * place], spectrum[2 * place + 1] = x, y
            power = power + x * x + y * y
        for unused in range(2 * count, 2 * size):
            spectrum[unused] = full(0.0)
        transform(spectrum, plan.fft)
        scale = np.float32(1 / count)
        for index in range(size):
            value = spectrum + 2 * plan.fft.unscrambled[index]
            periodograms[segment * size + index] = (value[0] * value[0] + value[1] * value[1]) * scale
        first = plan.ends[segment]
    return power * (1 / len(plan.steps))
