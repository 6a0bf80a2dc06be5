"""Activity detection: a periodogram of each path's pilots, as a likelihood ratio against silence.

Rows of ratios are padded with at least WIDTH spare items. A *shift* is the number of bins by which one satellite's
oscillator lies above the reference satellite's.
"""

import cmath
import math

from distmud.arrays import Array
from distmud.detection.packets.filter_kernel import filtered, level_at, skipped_taps, window_of, write_weights
from distmud.detection.packets.path_state import Paths, Scratch
from distmud.operations import PER_LOGARITHM
from distmud.radio.waveform_kernel import mix, place, write_carriers
from distmud.simd.functions import (
    LOG2_E,
    cos_sin,
    exp2,
    full,
    if_less,
    lane_numbers,
    lane_sum,
    log,
    magnitude,
    maximum,
    minimum,
    times_conjugate,
)
from distmud.simd.jit import compiled, helper
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import pointer, window

BLOCKED = 0.25  # the chance that a path is far weaker than expected
NO_EVIDENCE = 1.0  # starts the row of a path that was not searched
_HEADROOM = 20.0
_KNEE = 40.0  # log-likelihoods are compressed above the knee, so that a float holds their ratios
_PEAK_FOOT = 1.2  # a peak's width is that within so much of its top, in nats
_FAINT = 0.002  # a bin with less of a terminal's probability than this does not count towards a shift


@compiled
def gather_pilots(lines: Array, places: Array, gathered: Array) -> None:
    """Into (periods, tiles, lines, 2, WIDTH): the lines at the pilots of a frame that starts in each period."""
    size = lines.shape[1] * 2
    for period in range(len(gathered)):
        for pilot in range(len(places)):
            time = min(places[pilot] + period, len(lines) * WIDTH - 1)
            for row in range(size):
                value = lines[time // WIDTH, row >> 1, row & 1, time % WIDTH]
                gathered[period, pilot // WIDTH, row >> 1, row & 1, pilot % WIDTH] = value


@compiled
def match_pilots(
    users: Array,
    branch: int,
    paths: Paths,
    pilots: tuple[Array, Array],
    heard: tuple[Array, Array],
    scratch: Scratch,
    carriers: Array,
    matched: Array,
    noises: Array,
) -> None:
    """Each path's filter output at its pilots, with the pilots and the planned Doppler taken out.

    Args:
        pilots: their times from the frame's middle, and their (users, 2, padded) values.
        heard: the gathered lines, and the levels.
        carriers: (D, taps), scratch.
        matched: (users, modes, 2, padded). Mode 0 is the expected shape, and the others are orthogonal to it.
        noises: (users, modes), the mean power of each; 0 where there are no samples.
    """
    grid = paths.grid
    period = grid.fft + grid.prefix
    times, values = pilots
    gathered, levels = heard
    for index in range(len(users)):
        user = users[index]
        planned = paths.planned[user, branch]
        resources = paths.resources[user]
        for own in range(len(resources)):
            scratch.precisions[own] = 1 / max(level_at(grid, levels, resources[own], planned.doppler), 1.0)
        thermal = write_weights(paths.expected[user, branch], scratch.precisions, scratch.weights)
        start = min(max(math.ceil(planned.delay), 0), paths.spare)
        write_carriers(grid, resources, start - planned.delay, planned.doppler, carriers)
        placement = place(grid, start, resources, scratch.tap_lines)
        first, end = window_of(grid, skipped_taps(grid, start - planned.delay), len(scratch.taps))
        wrap = min(max(placement.wrap, first), end)
        frequency = planned.doppler * period
        frequency -= round(frequency)  # whole cycles from symbol to symbol only turn the gain
        half_rate = planned.doppler_rate * period**2 / 2

        for mode in range(matched.shape[1]):
            for own in range(len(resources) * (mode > 0)):
                scratch.weights[own] *= cmath.rect(1.0, 2 * math.pi * own / len(resources))
            mix(scratch.weights, carriers, scratch.taps)
            power = full(0.0)
            for tile in range(gathered.shape[1]):
                x, y = filtered(pointer(gathered[placement.period], tile), placement, scratch.taps, first, wrap)
                u, v = filtered(pointer(gathered[placement.period + 1], tile), placement, scratch.taps, wrap, end)
                time = window(times, 0)[tile]
                cos, sin = cos_sin((time * half_rate + frequency) * time)
                x, y = times_conjugate(x + u, y + v, cos, sin)
                x, y = times_conjugate(x, y, window(values[index, 0], 0)[tile], window(values[index, 1], 0)[tile])
                window(matched[index, mode, 0], 0)[tile] = x
                window(matched[index, mode, 1], 0)[tile] = y
                power = power + x * x + y * y
            noises[index, mode] = max(lane_sum(power) / paths.pilots, thermal)


@compiled
def write_ratios(spectra: Array, scales: Array, offsets: Array, rows: Array, ratios: Array) -> None:
    """ratio = BLOCKED + (1 − BLOCKED) · exp(Σ scale · |spectrum|² + offset), over (users, modes, 2, bins)."""
    for user in range(len(spectra)):
        for tile in range(spectra.shape[3] // WIDTH):
            exponent = full(offsets[user])
            for mode in range(spectra.shape[1]):
                x, y = window(spectra[user, mode, 0], 0)[tile], window(spectra[user, mode, 1], 0)[tile]
                exponent += (x * x + y * y) * scales[user, mode]
            excess = maximum(exponent - _KNEE, 0.0)
            exponent = minimum(exponent, _KNEE) + excess * _HEADROOM / (excess + _HEADROOM)
            window(ratios[rows[user]], 0)[tile] = exp2(exponent * LOG2_E) * (1 - BLOCKED) + BLOCKED


@helper
def _pad(row: Array, bins: int, margin: int, padded: Array) -> None:
    for index in range(len(padded)):
        padded[index] = BLOCKED
    for index in range(bins):
        padded[margin + index] = row[index]


@compiled
def smear(ratios: Array, widths: Array, bins: int, padded: Array) -> None:
    """Average each row over ± its width, since its path can be that far from its terminal's frequency."""
    for user in range(len(ratios)):
        width = widths[user]
        if not width or ratios[user, 0] == NO_EVIDENCE:
            continue
        _pad(ratios[user], bins, width, padded[: ratios.shape[1] + 2 * width])
        for first in range(0, bins, WIDTH):
            total = full(0.0)
            for offset in range(2 * width + 1):
                total += window(padded, first + offset)[0]
            window(ratios[user], first)[0] = total * (1 / (2 * width + 1))


@helper
def peak_of(logs: Array, count: int) -> tuple[int, int, float]:
    """Of `count` log-likelihoods: the middle of the highest peak, its width, and the logarithm of their mean."""
    best = 0
    for index in range(count):
        if logs[index] > logs[best]:
            best = index
    top = logs[best]
    low = high = best
    while low > 0 and logs[low - 1] > top - _PEAK_FOOT:
        low -= 1
    while high + 1 < count and logs[high + 1] > top - _PEAK_FOOT:
        high += 1
    mass = full(0.0)
    for first in range(0, count, WIDTH):
        weight = exp2(minimum(window(logs, first)[0] - top, 0.0) * LOG2_E)
        mass += if_less(lane_numbers(), count - first, weight, 0.0)
    middle = best if high - low < 4 else (low + high) // 2
    return middle, high - low + 1, top + math.log(lane_sum(mass) / count)


@compiled
def find_shift(
    so_far: Array, ratios: Array, bins: int, shifts: tuple[int, int], odds: float, scratch: Array
) -> tuple[int, int, float, int]:
    """The likeliest of a range of shifts of one satellite's `ratios`, against the log-likelihoods of those `so_far`.

    Returns it with the width of its peak, that peak's share of the probability, and the multiply-adds.
    `scratch` is (3, 4 · bins).
    """
    lowest, highest = shifts
    count = highest - lowest + 1
    scores = scratch[0]
    predicted = scratch[1]
    padded = scratch[2]
    work = 0
    for index in range(count + WIDTH):
        scores[index] = 0
    for user in range(len(so_far)):
        if ratios[user, 0] == NO_EVIDENCE:
            continue
        evidence = peak_of(so_far[user], bins)[2]
        sent = 1 / (1 + math.exp(min(-evidence - odds, 30.0)))
        _pad(ratios[user], bins, bins, padded)
        work += (2 * bins + count) * PER_LOGARITHM
        counted = 0.0
        for index in range(count + WIDTH):
            predicted[index] = 0
        least = evidence + math.log(_FAINT * bins / sent)
        for index in range(bins):
            if so_far[user, index] > least:
                chance = sent * math.exp(so_far[user, index] - evidence) / bins
                counted += chance
                work += count
                for first in range(0, count, WIDTH):
                    window(predicted, first)[0] += window(padded, bins + index + lowest + first)[0] * chance
        for first in range(0, count, WIDTH):
            window(scores, first)[0] += log(window(predicted, first)[0] + max(1 - counted, _FAINT))

    best, width, mean = peak_of(scores, count)
    near = 0.0
    for index in range(max(best - width - 1, 0), min(best + width + 2, count)):
        near += math.exp(scores[index] - mean) / count
    return lowest + best, width, near, work


@compiled
def combine(ratios: Array, firsts: Array, count: int, logs: Array, peaks: Array, evidence: Array) -> None:
    """Multiply the (branches, users, bins) ratios over `count` bins from each branch's first, or not at all from −1.

    Writes each user's peak and its width to `peaks` (users, 2), and the mean likelihood's logarithm to `evidence`.
    """
    for user in range(ratios.shape[1]):
        for first in range(0, count, WIDTH):
            total = full(0.0)
            for branch in range(len(ratios)):
                if firsts[branch] >= 0 and ratios[branch, user, 0] != NO_EVIDENCE:
                    total += log(window(ratios[branch, user], firsts[branch] + first)[0])
            window(logs, first)[0] = total
        peaks[user, 0], peaks[user, 1], evidence[user] = peak_of(logs, count)


@compiled
def summarise(ratios: Array, bins: int, lobe: int, best_bins: Array, logs: Array) -> None:
    """Each row's likeliest bin; and in `logs` (users, 2), its ratio and the mean of those beyond its main lobe."""
    for user in range(len(ratios)):
        best = 0
        for index in range(bins):
            if ratios[user, index] > ratios[user, best]:
                best = index
        elsewhere = full(0.0)
        for first in range(0, bins, WIDTH):
            places = lane_numbers() + first
            values = if_less(magnitude(places - best), lobe, BLOCKED, window(ratios[user], first)[0])
            elsewhere += if_less(places, bins, values, 0.0)
        best_bins[user] = best
        logs[user, 0] = math.log(ratios[user, best])
        logs[user, 1] = math.log(lane_sum(elsewhere) / bins)


@compiled
def draw_lobes(levels: Array, best_bins: Array, floors: Array, lobes: Array, rows: Array, ratios: Array) -> None:
    """The reverse, into these rows: the floor and the main lobe that each level stands for."""
    half = lobes.shape[1] // 2
    for index in range(len(rows)):
        row = ratios[rows[index]]
        for first in range(0, len(row), WIDTH):
            window(row, first)[0] = full(floors[levels[index]])
        for offset in range(max(half - best_bins[index], 0), lobes.shape[1]):
            row[best_bins[index] - half + offset] = lobes[levels[index], offset]


@compiled
def keep_windows(ratios: Array, centres: Array, reaches: Array) -> None:
    """Beyond its window, a row gives no sign of its terminal."""
    for user in range(len(ratios)):
        for tile in range(ratios.shape[1] // WIDTH):
            apart = magnitude(lane_numbers() + (tile * WIDTH + 0.25 - centres[user]))
            row = window(ratios[user], 0)
            row[tile] = if_less(apart, reaches[user], row[tile], BLOCKED)
