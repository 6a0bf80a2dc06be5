"""What a visit does with one path: read it from the residual, find its frequency, fit its shape, and subtract it.

The other terminals' soft symbols were made from samples that held this path, so subtracting them has taken away a share
of it: the *echo*. Reading scales the residual up to make good that share. That is the Onsager term of approximate
message passing, at its fixed point.
"""

import math

from distmud.arrays import Array
from distmud.detection.packets import ofdm_path_kernel as ofdm
from distmud.detection.packets.estimation_kernel import MOST_ECHO, Record, find_peak
from distmud.detection.packets.filter_kernel import (
    LEAST_SHARE,
    delay_turn,
    level_at,
    squared,
    subcarriers_of,
    write_weights,
)
from distmud.detection.packets.path_state import OTHER, PASSES, Path, Paths, Scratch
from distmud.detection.packets.soft_kernel import frame_tiles, parts
from distmud.simd.functions import full, times, times_conjugate
from distmud.simd.jit import routine

_SCATTERED = 0.2  # a path that misses more of its power than this is searched at several delays
_DELAYS = (0.0, -0.65, 0.65)  # as shares of the bound


@routine
def _echo_at(path: Path, own: int) -> float:
    return min(level_at(path.grid, path.echoes, path.resources[own], path.planned.doppler), MOST_ECHO)


@routine
def set_echo(path: Path, slope: float, scratch: Scratch) -> None:
    """What it subtracts moves by `slope` for each unit of z. Each RE has the filter's share of that."""
    _write_precisions(path, scratch)
    write_weights(path.shape, scratch.precisions, scratch.weights)
    for own in range(len(path.shape)):
        _replace_echo(path, own, slope * (scratch.weights[own].conjugate() * path.shape[own]).real)


@routine
def forget_echo(path: Path) -> None:
    for own in range(len(path.shape)):
        _replace_echo(path, own, 0.0)


@routine
def _replace_echo(path: Path, own: int, echo: float) -> None:
    change = echo - path.own_echoes[own]
    if change:
        below, above, share = subcarriers_of(path.grid, path.resources[own], path.planned.doppler)
        path.echoes[below] += change * (1 - share)
        path.echoes[above] += change * share
        path.own_echoes[own] = echo


@routine
def _write_precisions(path: Path, scratch: Scratch) -> None:
    """Of each RE: 1 / the power of all but this path."""
    for own in range(len(path.resources)):
        level = level_at(path.grid, path.levels, path.resources[own], path.planned.doppler)
        level /= (1 - _echo_at(path, own)) ** 2
        of_others = level - path.state.left * squared(path.shape[own])
        scratch.precisions[own] = 1 / max(of_others, LEAST_SHARE * level, 1.0)


@routine
def read(path: Path, scratch: Scratch, matched: Array) -> float:
    """Write z, with all that the path has subtracted put back. Returns its thermal noise, or 0 with no samples."""
    forget_echo(path)
    _write_precisions(path, scratch)
    noise = write_weights(path.shape, scratch.precisions, scratch.weights)
    if not noise:
        return 0.0
    ofdm.match(path, scratch)
    path.work[PASSES] += 1

    echo = 0.0
    for own in range(len(path.shape)):
        echo += (scratch.weights[own].conjugate() * path.shape[own]).real * _echo_at(path, own)
    scale = 1 / (1 - echo)
    ofdm.write_phases(path, scratch)
    if not path.state.is_kept:
        _restore(path, scratch)
    cos, sin = parts(scratch.rotation)
    early_real, early_imaginary = parts(scratch.halves[0])
    late_real, late_imaginary = parts(scratch.halves[1])
    own_real, own_imaginary = parts(path.subtracted)
    real, imaginary = parts(matched)
    for tile in frame_tiles(matched):
        x = (early_real[tile] + late_real[tile]) * scale + own_real[tile]
        y = (early_imaginary[tile] + late_imaginary[tile]) * scale + own_imaginary[tile]
        real[tile], imaginary[tile] = times_conjugate(x, y, cos[tile], sin[tile])
    return float(noise)


@routine
def _restore(path: Path, scratch: Scratch) -> None:
    """What it has subtracted: nothing, or a decoded terminal's symbols. `scratch.rotation` has their phases."""
    gain = path.state.gain * path.state.is_subtracted
    cos, sin = parts(scratch.rotation)
    known_real, known_imaginary = parts(scratch.known)
    real, imaginary = parts(path.subtracted)
    for tile in frame_tiles(scratch.known):
        x, y = times(known_real[tile], known_imaginary[tile], cos[tile], sin[tile])
        real[tile], imaginary[tile] = times(x, y, full(gain.real), full(gain.imag))
    path.state.is_kept = True


@routine
def subtract(path: Path, gain: complex, means: Array, scratch: Scratch) -> None:
    """Take gain · means out of the residual, in place of what was taken before. A gain of 0 only puts that back."""
    if gain == 0 and not path.state.is_subtracted:
        return
    ofdm.write_phases(path, scratch)
    change_real, change_imaginary = parts(scratch.rotation)
    old_real, old_imaginary = parts(path.subtracted)
    mean_real, mean_imaginary = parts(means)
    for tile in frame_tiles(means):
        x, y = times(mean_real[tile], mean_imaginary[tile], change_real[tile], change_imaginary[tile])
        x, y = times(x, y, full(gain.real), full(gain.imag))
        change_real[tile], change_imaginary[tile] = old_real[tile] - x, old_imaginary[tile] - y
        old_real[tile], old_imaginary[tile] = x, y
    ofdm.add(path, scratch)
    path.state.is_subtracted = gain != 0
    path.work[PASSES] += 1


@routine
def _expect(path: Path, delay: float) -> None:
    for own in range(len(path.shape)):
        path.shape[own] = path.expected[own] * delay_turn(path.grid, path.resources[own], delay)


@routine
def acquire(path: Path, centre: float, deviation: float, measured: Record, scratch: Scratch, matched: Array) -> None:
    """Look for the path's frequency about `centre`, by the guide, and read it again there."""
    is_read = not path.state.is_subtracted and path.state.cycles == centre and not path.state.fitted_at
    subtract(path, 0j, scratch.guide, scratch)
    path.state.cycles = centre
    best_cycles = best_delay = confidence = 0.0
    best = -math.inf
    for hypothesis in range(len(_DELAYS) if path.planned.scattered > _SCATTERED else 1):
        delay = _DELAYS[hypothesis] * path.planned.most_delay
        _expect(path, delay)
        if hypothesis or path.state.searched_at or not is_read:
            read(path, scratch, matched)
        noise = max(measured.power / path.grid.symbols, measured.noise) * measured.energy
        noise *= 1 + noise / measured.energy**2  # a faint path's peak says less
        cycles, height, share, operations = find_peak(matched, deviation, path.grid.symbols, noise, scratch)
        path.work[OTHER] += operations
        if height > best:
            best = height
            best_cycles = cycles
            best_delay = delay
            confidence = share
    _expect(path, best_delay)
    path.state.cycles = centre + best_cycles
    path.state.confidence = confidence
    path.state.searched_at = measured.energy
    path.state.fitted_at = 0.0
    path.state.energy = 0.0
    measured.noise = read(path, scratch, matched)


@routine
def refit(paths: Paths, path: Path, measured: Record, scratch: Scratch) -> None:
    """Put the path back, and estimate its shape and timing by the guide."""
    _write_precisions(path, scratch)
    subtract(path, 0j, scratch.guide, scratch)
    ofdm.fit(paths, path, measured, scratch)
