"""What a visit does with one tone's path: read it, find its frequency, fit its timing, and subtract it.

detection/packets/path_kernel.py explains the *echo*.
"""

import math
from typing import NamedTuple

from distmud.arrays import Array
from distmud.detection.packets.estimation_kernel import (
    BINS_PER_CYCLE,
    MOST_ECHO,
    SEARCHED_DEVIATIONS,
    Record,
    likeliest_bin,
)
from distmud.detection.tones import stream_kernel
from distmud.detection.tones.gain_kernel import thermal_noise
from distmud.detection.tones.track_state import OTHER, PASSES, Scratch, Tracks
from distmud.radio import tone_kernel
from distmud.radio.tone_kernel import CANCEL, READ, Tone, ToneGrid, lane_tiles, lanes_of, row_of
from distmud.simd.functions import full, lane_sum
from distmud.simd.jit import compiled, helper, macro, routine
from distmud.simd.tiles import WIDTH

_WORTH_A_FIT = 0.05  # what a wrong time and tuning leave of a path, against its interference
_TIMING_STEPS = 3


class Path(NamedTuple):
    """One path's part of `Tracks`."""

    expected: Record
    state: Record
    gains: Array
    subtracted: Array
    lines: Array
    echoes: Array
    cleared: Array
    work: Array


@macro
def path_at(tracks: Tracks, row: int, branch: int) -> Path:
    return Path(
        tracks.expected[row, branch],
        tracks.paths[row, branch],
        tracks.gains[row, branch],
        tracks.subtracted[tracks.tracks[row].store, branch],
        tracks.residual[branch],
        tracks.echoes[branch, tracks.expected[row, branch].occasion],
        tracks.cleared[branch, tracks.expected[row, branch].occasion],
        tracks.work,
    )


@helper
def _tone(grid: ToneGrid, path: Path, delay: float, cycles: float) -> Tone:
    expected = path.expected
    frequency = expected.frequency + cycles * grid.cycle
    segment_rate = expected.segment_rate + path.state.rate * grid.cycle**2
    return Tone(expected.start + delay, expected.subcarrier, frequency, expected.doppler_rate, segment_rate)


@helper
def _write_phases(grid: ToneGrid, path: Path, turn: float, scratch: Scratch) -> None:
    tone = _tone(grid, path, path.state.delay, path.state.cycles)
    tone_kernel.write_phases(grid, tone, turn, scratch.filter, scratch.rotation)


@helper
def _pass_over(grid: ToneGrid, path: Path, delay: float, purpose: int, scratch: Scratch) -> None:
    tone_kernel.pass_over(grid, _tone(grid, path, delay, path.state.tuned_cycles), purpose, scratch.filter, path.lines)
    path.work[PASSES] += 1


@helper
def _neighbours(expected: Record, count: int) -> tuple[int, int, float]:
    """The two of so many subcarriers that a path lies between, and how near it is to the second."""
    position = expected.frequency * count
    below = math.floor(position)
    return below % count, (below + 1) % count, position - below


@helper
def level_at(expected: Record, by_subcarrier: Array) -> float:
    below, above, share = _neighbours(expected, len(by_subcarrier))
    return float(by_subcarrier[below] * (1 - share) + by_subcarrier[above] * share)


@helper
def _spread(expected: Record, value: float, by_subcarrier: Array) -> None:
    below, above, share = _neighbours(expected, len(by_subcarrier))
    by_subcarrier[below] += value * (1 - share)
    by_subcarrier[above] += value * share


@helper
def set_echo(path: Path, echo: float) -> None:
    """What it subtracts moves by so much for each unit of z."""
    _spread(path.expected, echo - path.state.echo, path.echoes)
    path.state.echo = echo


@routine
def read(grid: ToneGrid, path: Path, scratch: Scratch, matched: Array) -> None:
    """Write z, with all that the path has subtracted put back."""
    set_echo(path, 0.0)
    _pass_over(grid, path, path.state.delay, READ, scratch)
    _write_phases(grid, path, path.state.turn, scratch)
    if not path.state.is_kept:
        if path.state.is_subtracted:
            tone_kernel.write_lane_gains(grid, path.gains, scratch.filter.by_lane)
            tone_kernel.apply_channel(grid, scratch.filter.by_lane, scratch.rotation, scratch.known, path.subtracted)
        else:
            stream_kernel.clear(path.subtracted)
        path.state.is_kept = True
    scale = 1 / (1 - min(level_at(path.expected, path.echoes), MOST_ECHO))
    stream_kernel.unrotate(grid, scratch.filter.outputs, scale, path.subtracted, scratch.rotation, matched)


@routine
def subtract(grid: ToneGrid, path: Path, gains: Array, means: Array, least_change: float, scratch: Scratch) -> None:
    """Take gains · means out of the residual, in place of what was taken before. `gains` are by lane.

    A change whose power is below `least_change` of the path's interference is left for a later visit.
    """
    _write_phases(grid, path, path.state.turn, scratch)
    tone_kernel.apply_channel(grid, gains, scratch.rotation, means, scratch.spare)
    if _replace(grid, path, least_change, scratch):
        path.state.is_subtracted = True


@routine
def put_back(grid: ToneGrid, path: Path, scratch: Scratch) -> None:
    """All that it has subtracted. Its stream must be kept."""
    if path.state.is_subtracted:
        stream_kernel.clear(scratch.spare)
        _replace(grid, path, 0.0, scratch)
        path.state.is_subtracted = False
    set_echo(path, 0.0)


@routine
def _replace(grid: ToneGrid, path: Path, least_change: float, scratch: Scratch) -> bool:
    """What it has subtracted, by the stream in `scratch.spare`. False if that was not worth it."""
    energy = full(0.0)
    for part in range(2):
        for place in range(len(grid.places)):
            for tile in lane_tiles(grid):
                difference = row_of(path.subtracted, part, place)[tile] - row_of(scratch.spare, part, place)[tile]
                lanes_of(scratch.filter.symbols, part, place, 0)[tile] = difference
                energy = energy + difference * difference
    change = lane_sum(energy) / grid.symbols
    if change * path.state.precision < least_change:
        return False
    stream_kernel.copy(scratch.spare, path.subtracted)
    _pass_over(grid, path, path.state.delay, CANCEL, scratch)
    _spread(path.expected, change, path.cleared)
    return True


@routine
def acquire(
    grid: ToneGrid, path: Path, centre: float, deviation: float, measured: Record, scratch: Scratch, matched: Array
) -> None:
    """Look for the path's frequency about `centre`, by the guide, and read it again there."""
    state = path.state
    half = min(math.ceil(SEARCHED_DEVIATIONS * deviation * BINS_PER_CYCLE), (len(scratch.spectrum) - 3 * WIDTH) // 2)
    step = grid.cycle / BINS_PER_CYCLE
    first = (centre - state.cycles) * grid.cycle - half * step
    stream_kernel.write_products(matched, scratch.guide, scratch.spare)
    path.work[OTHER] += stream_kernel.periodogram(
        grid, scratch.spare, scratch.segments, first, step, 2 * half + 1, scratch.lane_sums, scratch.spectrum
    )
    level = max(measured.power / grid.symbols, thermal_noise(grid))
    snr = path.expected.power * measured.energy / len(scratch.segments) / level
    scale = snr / (1 + snr) / level  # a faint path's peak says less
    cycles, _, state.confidence = likeliest_bin(scratch.spectrum, half, scale, deviation, scratch.lane_sums[2])

    put_back(grid, path, scratch)
    state.cycles = state.tuned_cycles = centre + cycles
    state.searched_at = measured.energy
    state.fitted_at = state.energy = 0.0
    read(grid, path, scratch, matched)


@helper
def is_worth_a_fit(grid: ToneGrid, path: Path, snr: float) -> bool:
    """At this SNR over the frame."""
    turns_in_a_symbol = (path.state.cycles - path.state.tuned_cycles) * grid.cycle * grid.useful
    missed = path.expected.most_delay / grid.useful + (math.pi * turns_in_a_symbol) ** 2 / 3
    return bool(snr / grid.symbols * missed > _WORTH_A_FIT)


@routine
def fit_timing(grid: ToneGrid, path: Path, snr: float, spare: float, scratch: Scratch) -> None:
    """Put the path back, and find its start by an early and a late gate.

    The correlation with the guide falls linearly to nothing over a symbol.
    """
    state = path.state
    put_back(grid, path, scratch)
    state.tuned_cycles = state.cycles
    symbol = grid.places[1].end - grid.places[1].start
    most = path.expected.most_delay
    earliest, latest = -path.expected.start, spare - path.expected.start
    gate = min(most, symbol / 3)
    delay = state.delay
    for _ in range(_TIMING_STEPS if most else 0):
        before, after = max(delay - gate, earliest), min(delay + gate, latest)
        early, late = _correlation(grid, path, before, scratch), _correlation(grid, path, after, scratch)
        if early + late <= 0:
            break
        found = (before + after) / 2 + (late - early) / (late + early) * (symbol - gate)
        variance = gate * symbol / (2 * snr)
        state.delay_precision = 1 / variance
        step = min(max(found / (1 + 3 * variance / most**2), -most, earliest), most, latest) - delay
        delay += step
        narrower = 3 * math.sqrt(variance) + abs(step) / 4 + 0.5
        if narrower > gate / 2:
            break
        gate = narrower
    state.turn = _turn_at(grid, path, delay)
    state.delay = delay


@helper
def _turn_at(grid: ToneGrid, path: Path, delay: float) -> float:
    """The carrier's phase runs on while the symbols' middles move."""
    frequency = path.expected.frequency + path.state.cycles * grid.cycle
    return float(path.state.turn + frequency * (delay - path.state.delay))


@routine
def _correlation(grid: ToneGrid, path: Path, delay: float, scratch: Scratch) -> float:
    """With the guide, in the phases of the path's gains."""
    _pass_over(grid, path, delay, READ, scratch)
    _write_phases(grid, path, _turn_at(grid, path, delay), scratch)
    tone_kernel.write_lane_gains(grid, path.gains, scratch.filter.by_lane)
    tone_kernel.apply_channel(grid, scratch.filter.by_lane, scratch.rotation, scratch.guide, scratch.spare)
    total = full(0.0)
    for part in range(2):
        for place in range(len(grid.places)):
            for tile in lane_tiles(grid):
                total += (
                    lanes_of(scratch.filter.outputs, part, place, 0)[tile] * row_of(scratch.spare, part, place)[tile]
                )
    return float(lane_sum(total))


@compiled
def match(grid: ToneGrid, tones: Array, purpose: int, items: Array, lines: Array, scratch: Scratch, out: Array) -> None:
    """For a search: z at these items of a stream, for (tones, 5) rows. `out` is (tones, items)."""
    stream_kernel.clear(scratch.spare)
    real, imaginary = scratch.total[0].flat, scratch.total[1].flat
    for row in range(len(tones)):
        tone = tone_kernel.tone_at(tones, row)
        tone_kernel.pass_over(grid, tone, purpose, scratch.filter, lines)
        tone_kernel.write_phases(grid, tone, 0.0, scratch.filter, scratch.rotation)
        stream_kernel.unrotate(grid, scratch.filter.outputs, 1.0, scratch.spare, scratch.rotation, scratch.total)
        for column in range(len(items)):
            out[row, column] = complex(real[items[column]], imaginary[items[column]])
