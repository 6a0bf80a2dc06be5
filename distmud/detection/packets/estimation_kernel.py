"""A path's gain, shape and frequency, from z[t] = gain · x[t] + interference and a guide g[t], the mean of x[t]."""

import math
from typing import Any

from distmud.arrays import Array
from distmud.detection.packets.filter_kernel import LEAST_SHARE, delay_turn, squared
from distmud.detection.packets.path_state import Paths, Scratch
from distmud.detection.packets.soft_kernel import frame_tiles, parts
from distmud.radio.waveform_kernel import MARGIN
from distmud.simd.functions import (
    LOG2_E,
    cos_sin,
    exp2,
    full,
    if_less,
    lane_numbers,
    lane_sum,
    magnitude,
    maximum,
    times_conjugate,
)
from distmud.simd.jit import helper
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import Pointer, Vector, window

Pair = tuple[Vector, Vector]  # real and imaginary parts
Record = Any  # one item of an array of path_state.py
# A path's power against what the geometry predicts, if it is blocked, clear or lucky; and the chance of each.
_POWERS = (0.02, 1.0, 5.0)
_CHANCES = (0.15, 0.8, 0.05)
_DELAYS_PER_CYCLE = 10  # hypotheses, for each cycle that the unknown delay can turn one RE against another
DAMPING = 1.5  # the weight of the last estimate of a gain
MOST_STEP = 0.4  # cycles, beyond which Newton's method leaves the main lobe
MOST_ECHO = 0.8
# Tuned on ntn-iot at its capacity, for central-gmp, hybrid and any-satellite (experiments/studies/real_link.py).
OWN_SHARE = 0.8  # of a path's own evidence, in what it subtracts. The echo is only known on average
WIDEST_LOCK = 0.5  # cycles: a frequency that is less sure than this is searched for
LOCKED_SNR = 12.0  # over the frame, below which it is searched for again
SEARCH_GROWTH = 1.4  # once the guide's energy has grown so many times
FIT_GROWTH = 3.0  # times the SNR of a path's last fit, for another
BINS_PER_CYCLE = 4
SEARCHED_DEVIATIONS = 2.2
_TILES_AT_ONCE = 4  # of a periodogram, since each step of one must wait for the last
_CYCLES_PER_GROUP = 0.2  # symbols are summed in groups before a periodogram, which loses 0.6 dB at its edge


@helper
def measure(matched: Array, guide: Array, symbols: int, measured: Record) -> None:
    real, imaginary = parts(matched)
    guide_real, guide_imaginary = parts(guide)
    power = energy = moment = match_x = match_y = slope_x = slope_y = full(0.0)
    time = (lane_numbers() - (symbols - 1) / 2) * (1 / symbols)
    for tile in frame_tiles(matched):
        x, y = real[tile], imaginary[tile]
        a, b = guide_real[tile], guide_imaginary[tile]
        u, v = times_conjugate(x, y, a, b)
        own = a * a + b * b
        power = power + x * x + y * y
        energy = energy + own
        moment = moment + own * time * time
        match_x, match_y = match_x + u, match_y + v
        slope_x, slope_y = slope_x + u * time, slope_y + v * time
        time = time + WIDTH / symbols
    measured.power = lane_sum(power)
    measured.energy = lane_sum(energy)
    measured.moment = lane_sum(moment)
    measured.match = complex(lane_sum(match_x), lane_sum(match_y))
    measured.slope = complex(lane_sum(slope_x), lane_sum(slope_y))


@helper
def _interference(measured: Record, gain: complex, symbols: int) -> float:
    total = measured.power - 2 * (gain.conjugate() * measured.match).real + squared(gain) * measured.energy
    return float(max(total / symbols, measured.noise))


@helper
def mean_power(measured_power: float, noise: float) -> float:
    """The path's, given that of a noisy measurement of its gain."""
    total = mass = 0.0
    for case in range(len(_POWERS)):
        spread = _POWERS[case] + noise
        exponent = measured_power / (_POWERS[-1] + noise) - measured_power / spread
        chance = _CHANCES[case] * math.exp(exponent) / spread
        total += chance * _POWERS[case]
        mass += chance
    return total / mass


@helper
def estimate_gain(estimated: bool, symbols: int, symbol_variance: float, measured: Record, path: Record) -> None:
    """The MMSE gain, and the precision of z. `symbol_variance` is that of x about the guide."""
    error_variance = 0.0
    if estimated:
        least_squares = measured.match * (1 / measured.energy)
        noise = _interference(measured, least_squares, symbols) / measured.energy
        power = mean_power(squared(least_squares), noise)
        shrinkage = power / (power + noise)
        # Too high a gain makes the decoder too sure, which lowers the next estimate. The last one damps that swing.
        renewal = measured.energy / (measured.energy + path.energy * (symbol_variance > 0) * DAMPING)
        path.gain += (least_squares * (shrinkage * path.confidence) - path.gain) * renewal
        path.energy = measured.energy
        error_variance = noise * shrinkage
    measured.gain = path.gain
    measured.interference = _interference(measured, path.gain, symbols)
    of_others = measured.interference - squared(path.gain) * symbol_variance
    # The gain's own error is noise too, which is what keeps the LLRs honest.
    path.precision = 1 / (max(of_others, measured.noise, LEAST_SHARE * measured.interference) + error_variance)


@helper
def fit_shape(paths: Paths, resources: Array, most_delay: float, scratch: Scratch) -> float:
    """The MMSE gains of a path's REs: one fading gain, turned by an unknown delay, plus a little of each RE's own.

    `by_resource[0]` holds their measurements, in units of the expected gains, and `precisions` those of their noise.
    The estimates go to `by_resource[1]`. Returns the delay's, times the REs' spacing.
    """
    measurements, estimates, turns = scratch.by_resource[0], scratch.by_resource[1], scratch.by_resource[2]
    precisions = scratch.precisions
    weighted_power = total_precision = 0.0
    for own in range(len(resources)):
        weighted_power += squared(measurements[own]) * precisions[own]
        total_precision += precisions[own]
    power = mean_power(weighted_power / total_precision, len(resources) / total_precision)
    own_power = power * (1 - paths.flatness)
    shared_precision = 1 / max(power * paths.flatness, 1e-9)
    for own in range(len(resources)):
        precisions[own] /= 1 + own_power * precisions[own]
        shared_precision += precisions[own]
        estimates[own] = 0

    span = resources[-1] - resources[0]
    count = 1 + int(2 * most_delay * span * _DELAYS_PER_CYCLE)
    mass = mean_delay = best = 0.0
    for hypothesis in range(count):
        delay = most_delay * ((2 * hypothesis + 1) / count - 1)
        match = 0j
        for own in range(len(resources)):
            turns[own] = delay_turn(paths.grid, resources[own], delay)
            match += turns[own].conjugate() * measurements[own] * precisions[own]
        log_likelihood = squared(match) / shared_precision
        fading = math.exp(min(best - log_likelihood, 0.0))  # the sums so far count against the best so far
        best = max(best, log_likelihood)
        weight = math.exp(log_likelihood - best)
        mass = mass * fading + weight
        mean_delay = mean_delay * fading + weight * delay
        for own in range(len(resources)):
            estimates[own] = estimates[own] * fading + turns[own] * match * (weight / shared_precision)

    for own in range(len(resources)):
        shared = estimates[own] * (1 / mass)
        estimates[own] = shared + (measurements[own] - shared) * (own_power * precisions[own])
    return mean_delay / mass


@helper
def write_frequency_step(measured: Record) -> None:
    """Newton's step on the path's own samples, in cycles, and its precision."""
    measured.step = measured.step_precision = 0.0
    if not measured.noise:
        return
    least_squares = measured.match * (1 / measured.energy)
    curvature = 2 * math.pi * measured.moment
    step = (least_squares.conjugate() * measured.slope).imag / (squared(least_squares) * curvature + 1e-30)
    power = (measured.gain.conjugate() * least_squares).real
    measured.step = min(max(step, -MOST_STEP), MOST_STEP)
    measured.step_precision = 4 * math.pi * curvature * power / measured.interference


@helper
def estimate_frequencies(terminal: Record, own_paths: Array, measured: Array) -> None:
    """Each path's error is its guess, plus one Gaussian part that all paths share, plus one of its own."""
    weighted = 0.0
    total_precision = 1 / terminal.guess_variance
    for branch in range(len(own_paths)):
        path = own_paths[branch]
        step, precision = measured[branch].step, measured[branch].step_precision
        weight = precision / (1 + precision * path.cycles_variance) * (path.confidence > 0.9)
        weighted += weight * (path.cycles + step - path.guessed_cycles)
        total_precision += weight
    terminal.shared_cycles = weighted / total_precision
    terminal.shared_variance = 1 / total_precision

    for branch in range(len(own_paths)):
        path = own_paths[branch]
        step, precision = measured[branch].step, measured[branch].step_precision
        predicted = path.guessed_cycles + terminal.shared_cycles
        own_share = 1.0 if path.searched_at else 1 - 1 / (1 + precision * path.cycles_variance)
        path.cycles = predicted + own_share * (path.cycles + step - predicted)


@helper
def find_peak(
    matched: Array, deviation: float, symbols: int, noise: float, scratch: Scratch
) -> tuple[float, float, float, int]:
    """The likeliest frequency of z against the guide, under a Gaussian prior about zero: a periodogram.

    `noise` is the variance of Σ g*·z. It returns the cycles, the peak's log-likelihood, its share of the whole,
    and the multiply-adds.
    """
    half = min(
        math.ceil(SEARCHED_DEVIATIONS * deviation * BINS_PER_CYCLE),
        (len(scratch.spectrum) - (_TILES_AT_ONCE + 1) * WIDTH) // 2,
    )
    group = max(int(_CYCLES_PER_GROUP * symbols * BINS_PER_CYCLE / half), 1)
    sums = scratch.halves[0]
    groups = _sum_in_groups(matched, scratch.guide, symbols, group, sums)

    bins = 2 * half + 1
    step = group / (symbols * BINS_PER_CYCLE)
    for first in range(0, bins, _TILES_AT_ONCE * WIDTH):
        _write_powers(sums, groups, lane_numbers() + (first - half), step, window(scratch.spectrum, first))

    cycles, height, share = likeliest_bin(scratch.spectrum, half, 1 / noise, deviation, scratch.compact)
    return cycles, height, share, bins * (4 * groups + 10)


@helper
def likeliest_bin(
    spectrum: Array, half: int, scale: float, deviation: float, lanes: Array
) -> tuple[float, float, float]:
    """The peak of log-likelihoods `scale · spectrum`, under a Gaussian prior about bin `half`.

    It returns the cycles from there, the peak's height, and its share of the whole. `lanes` is scratch.
    """
    bins = 2 * half + 1
    highest = full(-math.inf)
    for first in range(0, bins, WIDTH):
        cycles = (lane_numbers() + (first - half)) * (1 / BINS_PER_CYCLE)
        likelihood = window(spectrum, first)[0] * scale - cycles * cycles * (0.5 / deviation**2)
        window(spectrum, first)[0] = if_less(lane_numbers(), bins - first, likelihood, -1e30)
        highest = maximum(highest, window(spectrum, first)[0])
    window(lanes, 0)[0] = highest
    height = lanes[0]
    for lane in range(WIDTH):
        height = max(height, lanes[lane])
    best = 0
    while best < bins - 1 and spectrum[best] < height:
        best += 1

    near = mass = full(0.0)
    for first in range(0, bins, WIDTH):
        weight = exp2(maximum(window(spectrum, first)[0] - height, -60.0) * LOG2_E)
        mass += weight
        near += if_less(magnitude(lane_numbers() + (first - best)), BINS_PER_CYCLE // 2 + 0.5, weight, 0.0)
    return (best - half) / BINS_PER_CYCLE, float(height), lane_sum(near) / lane_sum(mass)


@helper
def _write_powers(sums: Array, groups: int, bins: Vector, step: float, powers: Pointer) -> None:
    """At _TILES_AT_ONCE tiles of bins from these on, by Horner's rule. `step` is a bin's turns from group to group."""
    turns = (
        cos_sin(bins * step),
        cos_sin((bins + WIDTH) * step),
        cos_sin((bins + 2 * WIDTH) * step),
        cos_sin((bins + 3 * WIDTH) * step),
    )
    a = b = c = d = full(0.0), full(0.0)
    for index in range(groups):
        term = full(sums[0, index]), full(sums[1, index])
        a, b, c, d = (
            _turned(a, turns[0], term),
            _turned(b, turns[1], term),
            _turned(c, turns[2], term),
            _turned(d, turns[3], term),
        )
    powers[0], powers[1], powers[2], powers[3] = _power(a), _power(b), _power(c), _power(d)


@helper
def _turned(total: Pair, turn: Pair, term: Pair) -> Pair:
    return total[0] * turn[0] + (term[0] - total[1] * turn[1]), total[0] * turn[1] + (term[1] + total[1] * turn[0])


@helper
def _power(value: Pair) -> Vector:
    return value[0] * value[0] + value[1] * value[1]


@helper
def _sum_in_groups(matched: Array, guide: Array, symbols: int, group: int, sums: Array) -> int:
    """Of g*·z. Returns the number of groups."""
    real, imaginary = parts(matched)
    guide_real, guide_imaginary = parts(guide)
    product_real, product_imaginary = parts(sums)
    for tile in frame_tiles(matched):
        product = times_conjugate(real[tile], imaginary[tile], guide_real[tile], guide_imaginary[tile])
        product_real[tile], product_imaginary[tile] = product
    groups = (symbols + group - 1) // group
    for index in range(groups):
        x = y = 0.0
        for place in range(MARGIN + index * group, MARGIN + min((index + 1) * group, symbols)):
            x, y = x + sums[0, place], y + sums[1, place]
        sums[0, index], sums[1, index] = x, y
    return groups
