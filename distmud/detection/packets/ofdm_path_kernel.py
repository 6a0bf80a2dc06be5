"""The matched filter of our own waveform: a path on several REs of CP-OFDM, or on aligned REs."""

import cmath
import math

from distmud.detection.packets.estimation_kernel import Record, fit_shape
from distmud.detection.packets.filter_kernel import correlate, correlate_taps, skipped_taps, squared
from distmud.detection.packets.path_state import PASSES, Path, Paths, Scratch
from distmud.detection.packets.soft_kernel import frame_tiles, parts
from distmud.radio.waveform_kernel import add_stream, mix, place, write_carriers, write_rotation
from distmud.simd.functions import times
from distmud.simd.jit import helper, routine

_WORTH_A_FIT = 0.8  # the SNR over the frame of what a path's expected shape misses


@routine
def begin(paths: Paths, path: Path) -> None:
    """At its planned time."""
    _set_timing(path, 0.0, paths.spare)
    if not paths.estimated:
        path.state.gain = _known_phase(path)
        path.state.left = 1.0


@helper
def match(path: Path, scratch: Scratch) -> None:
    """The filter's output, into `scratch.halves`."""
    mix(scratch.weights, path.carriers, scratch.taps)
    placement = place(path.grid, path.state.start, path.resources, scratch.tap_lines)
    correlate(path.grid, path.residual, placement, scratch.taps, path.state.skipped, scratch.halves)


@helper
def add(path: Path, scratch: Scratch) -> None:
    """The stream in `scratch.rotation`, to the residual."""
    mix(path.shape, path.carriers, scratch.taps)
    placement = place(path.grid, path.state.start, path.resources, scratch.tap_lines)
    add_stream(path.residual, placement, scratch.taps, scratch.rotation, path.grid.symbols)


@helper
def is_worth_a_fit(path: Path, snr: float) -> bool:
    """At this SNR over the frame."""
    return bool(snr * path.planned.scattered > _WORTH_A_FIT)


@helper
def fit(paths: Paths, path: Path, measured: Record, scratch: Scratch) -> None:
    """The gain of each RE, and with them the path's shape and timing."""
    strength = 0.0
    for own in range(len(path.shape)):
        strength += squared(path.shape[own]) * scratch.precisions[own]
    write_phases(path, scratch)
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
    _set_timing(path, fit_shape(paths, path.resources, path.planned.most_delay, scratch), paths.spare)

    fitted_power = expected_power = 0.0
    for own in range(len(path.shape)):
        fitted_power += squared(scratch.by_resource[1, own] * path.expected[own])
        expected_power += squared(path.expected[own])
    gain = math.sqrt(fitted_power / expected_power) + 1e-30
    for own in range(len(path.shape)):
        path.shape[own] = scratch.by_resource[1, own] * path.expected[own] * (1 / gain)
    path.state.gain = gain


@routine
def _set_timing(path: Path, delay: float, spare: int) -> None:
    """Lay the path's symbols `delay` later than planned, times the REs' spacing. Its shape takes up the phases."""
    arrival = path.planned.delay + delay * path.grid.fft
    path.state.start = min(max(math.ceil(arrival), 0), spare)
    path.state.skipped = skipped_taps(path.grid, path.state.start - arrival)
    lateness = path.state.start - path.planned.delay
    write_carriers(path.grid, path.resources, lateness, path.planned.doppler, path.carriers)


@routine
def _known_phase(path: Path) -> complex:
    """A known channel's phase holds at the start of the frame, and a gain's in its middle."""
    period = path.grid.fft + path.grid.prefix
    return cmath.rect(1.0, math.pi * path.planned.doppler * period * (path.grid.symbols - 1))


@routine
def write_phases(path: Path, scratch: Scratch) -> None:
    """Into `scratch.rotation`."""
    grid = path.grid
    period = grid.fft + grid.prefix
    frequency = path.planned.doppler * period + path.state.cycles / grid.symbols
    write_rotation(grid.symbols, frequency, path.planned.doppler_rate * period**2, scratch.rotation)
