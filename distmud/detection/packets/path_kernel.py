"""What a visit does with one path: read it from the residual, find its frequency, fit its shape, and subtract it.

The other terminals' soft symbols were made from samples that held this path, so subtracting them has taken away a share
of it: the *echo*. Reading scales the residual up to make good that share. That is the Onsager term of approximate
message passing, at its fixed point.
"""

import cmath
import math
from typing import NamedTuple

from distmud.arrays import Array
from distmud.detection.packets.estimation_kernel import Record, find_peak, fit_shape
from distmud.detection.packets.filter_kernel import (
    LEAST_SHARE,
    correlate,
    correlate_taps,
    delay_turn,
    level_at,
    skipped_taps,
    squared,
    subcarriers_of,
    write_weights,
)
from distmud.detection.packets.path_state import PASSES, Paths, Scratch, Tracks
from distmud.detection.packets.soft_kernel import frame_tiles, parts
from distmud.radio.waveform_kernel import Grid, add_stream, mix, place, write_carriers, write_rotation
from distmud.simd.functions import full, times, times_conjugate
from distmud.simd.jit import macro, routine

_SCATTERED = 0.2  # a path that misses more of its power than this is searched at several delays
_MOST_ECHO = 0.8
_DELAYS = (0.0, -0.65, 0.65)  # as shares of the bound


class Path(NamedTuple):
    """One path's part of `Paths` and `Tracks`."""

    grid: Grid
    planned: Record
    expected: Array
    resources: Array
    state: Record
    shape: Array
    carriers: Array
    subtracted: Array
    own_echoes: Array
    residual: Array
    levels: Array
    echoes: Array
    work: Array


@macro
def path_at(paths: Paths, tracks: Tracks, slot: int, seat: int) -> Path:
    user = tracks.terminals[slot].user
    return Path(
        paths.grid,
        paths.planned[user, seat],
        paths.expected[user, seat],
        paths.resources[user],
        tracks.paths[slot, seat],
        tracks.shapes[slot, seat],
        tracks.carriers[slot, seat],
        tracks.subtracted[slot, seat],
        tracks.own_echoes[slot, seat],
        tracks.residual[seat],
        tracks.levels[seat],
        tracks.echoes[seat],
        tracks.work,
    )


@routine
def set_timing(path: Path, delay: float, spare: int) -> None:
    """Lay the path's symbols `delay` later than planned, times the REs' spacing. Its shape takes up the phases."""
    arrival = path.planned.delay + delay * path.grid.fft
    path.state.start = min(max(math.ceil(arrival), 0), spare)
    path.state.skipped = skipped_taps(path.grid, path.state.start - arrival)
    lateness = path.state.start - path.planned.delay
    write_carriers(path.grid, path.resources, lateness, path.planned.doppler, path.carriers)


@routine
def known_phase(path: Path) -> complex:
    """A known channel's phase holds at the start of the frame, and a gain's in its middle."""
    period = path.grid.fft + path.grid.prefix
    return cmath.rect(1.0, math.pi * path.planned.doppler * period * (path.grid.symbols - 1))


@routine
def _rotation(path: Path, scratch: Scratch) -> None:
    grid = path.grid
    period = grid.fft + grid.prefix
    frequency = path.planned.doppler * period + path.state.cycles / grid.symbols
    write_rotation(grid.symbols, frequency, path.planned.doppler_rate * period**2, scratch.rotation)


@routine
def _echo_at(path: Path, own: int) -> float:
    return min(level_at(path.grid, path.echoes, path.resources[own], path.planned.doppler), _MOST_ECHO)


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
    mix(scratch.weights, path.carriers, scratch.taps)
    placement = place(path.grid, path.state.start, path.resources, scratch.tap_lines)
    correlate(path.grid, path.residual, placement, scratch.taps, path.state.skipped, scratch.halves)
    path.work[PASSES] += 1

    echo = 0.0
    for own in range(len(path.shape)):
        echo += (scratch.weights[own].conjugate() * path.shape[own]).real * _echo_at(path, own)
    scale = 1 / (1 - echo)
    _rotation(path, scratch)
    cos, sin = parts(scratch.rotation)
    early_real, early_imaginary = parts(scratch.halves[0])
    late_real, late_imaginary = parts(scratch.halves[1])
    own_real, own_imaginary = parts(path.subtracted)
    real, imaginary = parts(matched)
    for tile in frame_tiles(matched):
        x = (early_real[tile] + late_real[tile]) * scale + own_real[tile]
        y = (early_imaginary[tile] + late_imaginary[tile]) * scale + own_imaginary[tile]
        real[tile], imaginary[tile] = times_conjugate(x, y, cos[tile], sin[tile])
    return noise


@routine
def subtract(path: Path, gain: complex, means: Array, scratch: Scratch) -> None:
    """Take gain · means out of the residual, in place of what was taken before. A gain of 0 only puts that back."""
    if gain == 0 and not path.state.is_subtracted:
        return
    _rotation(path, scratch)
    change_real, change_imaginary = parts(scratch.rotation)
    old_real, old_imaginary = parts(path.subtracted)
    mean_real, mean_imaginary = parts(means)
    for tile in frame_tiles(means):
        x, y = times(mean_real[tile], mean_imaginary[tile], change_real[tile], change_imaginary[tile])
        x, y = times(x, y, full(gain.real), full(gain.imag))
        change_real[tile], change_imaginary[tile] = old_real[tile] - x, old_imaginary[tile] - y
        old_real[tile], old_imaginary[tile] = x, y
    mix(path.shape, path.carriers, scratch.taps)
    placement = place(path.grid, path.state.start, path.resources, scratch.tap_lines)
    add_stream(path.residual, placement, scratch.taps, scratch.rotation, path.grid.symbols)
    path.state.is_subtracted = gain != 0
    path.work[PASSES] += 1


@routine
def _expect(path: Path, delay: float) -> None:
    for own in range(len(path.shape)):
        path.shape[own] = path.expected[own] * delay_turn(path.grid, path.resources[own], delay)


@routine
def acquire(path: Path, centre: float, deviation: float, measured: Record, scratch: Scratch, matched: Array) -> None:
    """Look for the path's frequency about `centre`, by the guide, and read it again there."""
    subtract(path, 0j, scratch.guide, scratch)
    path.state.cycles = centre
    best_cycles = best_delay = confidence = 0.0
    best = -math.inf
    for hypothesis in range(len(_DELAYS) if path.planned.scattered > _SCATTERED else 1):
        delay = _DELAYS[hypothesis] * path.planned.most_delay
        _expect(path, delay)
        read(path, scratch, matched)
        noise = max(measured.power / path.grid.symbols, measured.noise) * measured.energy
        noise *= 1 + noise / measured.energy**2  # a faint path's peak says less
        cycles, height, share = find_peak(matched, deviation, path.grid.symbols, noise, scratch)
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
    """Estimate the gain of each RE by the guide, and with them the path's shape and timing."""
    _write_precisions(path, scratch)
    strength = 0.0
    for own in range(len(path.shape)):
        strength += squared(path.shape[own]) * scratch.precisions[own]
    subtract(path, 0j, scratch.guide, scratch)

    _rotation(path, scratch)
    real, imaginary = parts(scratch.rotation)
    guide_real, guide_imaginary = parts(scratch.guide)
    for tile in frame_tiles(scratch.guide):
        real[tile], imaginary[tile] = times(guide_real[tile], guide_imaginary[tile], real[tile], imaginary[tile])
    placement = place(path.grid, path.state.start, path.resources, scratch.tap_lines)
    correlate_taps(path.grid, path.residual, placement, scratch.rotation, path.state.skipped, scratch.taps)
    path.work[PASSES] += 1

    for own in range(len(path.shape)):
        match = 0j
        for tap in range(len(scratch.taps)):
            match += scratch.taps[tap] * path.carriers[own, tap].conjugate()
        expected_power = squared(path.expected[own])
        scratch.by_resource[0, own] = (
            match * path.expected[own].conjugate() * (1 / (expected_power * measured.energy + 1e-30))
        )
        # The levels say how the REs differ, and z how strong the interference is now.
        scratch.precisions[own] *= expected_power * measured.energy / (strength * measured.interference)
    set_timing(path, fit_shape(paths, path.resources, path.planned.most_delay, scratch), paths.spare)

    fitted_power = expected_power = 0.0
    for own in range(len(path.shape)):
        fitted_power += squared(scratch.by_resource[1, own] * path.expected[own])
        expected_power += squared(path.expected[own])
    gain = math.sqrt(fitted_power / expected_power) + 1e-30
    for own in range(len(path.shape)):
        path.shape[own] = scratch.by_resource[1, own] * path.expected[own] * (1 / gain)
    path.state.gain = gain
