"""A tone's gain and frequency. The amplitude and frequency hold for the whole frame, and the phase for a segment."""

import math

from distmud.arrays import Array
from distmud.detection.packets.estimation_kernel import DAMPING, MOST_STEP, Record, mean_power
from distmud.detection.packets.filter_kernel import LEAST_SHARE, squared
from distmud.radio.tone_kernel import ToneGrid
from distmud.simd.jit import helper, routine

_MOST_RATE_STEP = 2.5  # cycles a segment², beyond which Newton's method leaves the main lobe


@helper
def thermal_noise(grid: ToneGrid) -> float:
    """In a filter's output, which also takes in the prefix."""
    return float(grid.useful / (grid.places[1].end - grid.places[1].start))


@helper
def unexplained(grid: ToneGrid, measured: Record) -> float:
    """The mean power of z that no gains can explain."""
    return float(max((measured.power - measured.explained) / grid.symbols, thermal_noise(grid)))


@helper
def _coherence(concentration: float) -> float:
    """The mean cosine of a phase's error, I₁ / I₀ of a von Mises distribution, by Amos's bound."""
    return concentration / (0.5 + math.sqrt(concentration**2 + 2.25))


@routine
def estimate_gains(
    grid: ToneGrid,
    expected_power: float,
    variance: float,
    segments: Array,
    measured: Record,
    path: Record,
    gains: Array,
) -> None:
    """The MMSE gain in each segment, and the precision of z. `variance` is that of the symbols about the guide."""
    level = unexplained(grid, measured)
    measured_power = measured.explained / measured.energy
    noise = len(segments) * level / measured.energy
    prior_power = expected_power * mean_power(measured_power / expected_power, noise / expected_power)
    shrinkage = prior_power / (prior_power + noise)
    amplitude = math.sqrt(shrinkage**2 * measured_power + shrinkage * noise / len(segments))
    # Too high a gain makes the decoder too sure, which lowers the next estimate. The last one damps that swing.
    renewal = measured.energy / (measured.energy + path.energy * (variance > 0) * DAMPING)

    power = 0.0
    left = measured.power
    for number in range(len(segments)):
        segment = segments[number]
        size = abs(segment.match) + 1e-30
        if len(segments) == 1:
            mean = segment.match * (shrinkage / segment.energy)
        else:
            mean = segment.match * (amplitude * _coherence(2 * amplitude * size / level) / size)
        gain = gains[number] + (mean * path.confidence - gains[number]) * renewal
        gains[number] = gain
        power += squared(gain) * segment.energy
        left += squared(gain) * segment.energy - 2 * (gain.conjugate() * segment.match).real
    path.power = power / measured.energy
    path.energy = measured.energy
    measured.interference = max(left / grid.symbols, thermal_noise(grid))
    of_others = max(measured.interference - path.power * variance, LEAST_SHARE * measured.interference)
    # The gains' own error is noise too, which is what keeps the LLRs honest.
    error_variance = shrinkage * noise * (len(segments) + 1) / (2 * len(segments))
    path.precision = 1 / (max(of_others, thermal_noise(grid)) + error_variance)


@routine
def write_steps(segments: Array, gains: Array, measured: Record) -> tuple[float, float]:
    """Newton's step for the frequency, into `measured`. Returns that for the segment rate, with its precision."""
    slope = bend = moment = bend_moment = sure_moment = sure_bend_moment = 1e-30
    for number in range(len(segments)):
        segment = segments[number]
        least_squares = segment.match * (1 / segment.energy)
        power = (gains[number].conjugate() * least_squares).real
        slope += (least_squares.conjugate() * segment.slope).imag
        bend += (least_squares.conjugate() * segment.bend).imag
        moment += squared(least_squares) * segment.moment
        bend_moment += squared(least_squares) * segment.bend_moment
        sure_moment += power * segment.moment
        sure_bend_moment += power * segment.bend_moment
    scale = 8 * math.pi**2 / measured.interference
    measured.step = min(max(slope / (2 * math.pi * moment), -MOST_STEP), MOST_STEP)
    measured.step_precision = max(scale * sure_moment, 0.0)
    rate_step = min(max(bend / (2 * math.pi * bend_moment), -_MOST_RATE_STEP), _MOST_RATE_STEP)
    return rate_step, max(scale * sure_bend_moment, 0.0)
