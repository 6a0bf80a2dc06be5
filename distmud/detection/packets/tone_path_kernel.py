"""The matched filter of NB-IoT's single tone. It follows the path's frequency error within a symbol too."""

import math

from distmud.arrays import Array
from distmud.detection.packets.estimation_kernel import Record
from distmud.detection.packets.path_state import PASSES, Path, Paths, Scratch
from distmud.detection.packets.soft_kernel import frame_tiles, parts
from distmud.radio import tone_kernel
from distmud.radio.tone_kernel import Tone, ToneGrid
from distmud.radio.waveform_kernel import MARGIN
from distmud.scenario.nb_iot import SYMBOLS_PER_SLOT
from distmud.simd.functions import full, if_less, lane_numbers, times
from distmud.simd.jit import compiled, helper, routine
from distmud.simd.tiles import WIDTH

_WORTH_A_FIT = 0.05  # what a wrong time and tuning leave of a path, against its interference
_TIMING_STEPS = 3


def begin(grid: ToneGrid, paths: Paths, path: Path) -> None:
    path.state.delay = _within(path.planned.delay, paths.spare) - path.planned.delay
    path.state.tuned_cycles = path.state.cycles


def retune(grid: ToneGrid, path: Path) -> None:
    path.state.tuned_cycles = path.state.cycles


def write_phases(grid: ToneGrid, path: Path, scratch: Scratch) -> None:
    tone_kernel.write_phases(grid, _tone(path, path.state.delay), scratch.rotation)


def match(grid: ToneGrid, path: Path, scratch: Scratch) -> float:
    _match(path, _tone(path, path.state.delay), scratch.weights[0].conjugate(), scratch)
    return float(grid.useful / (grid.ends[1] - grid.starts[1]))


def add(grid: ToneGrid, path: Path, scratch: Scratch) -> None:
    tone = _tone(path, path.state.delay)
    tone_kernel.write_carrier(grid, tone, scratch.carrier)
    tone_kernel.add_symbols(grid, tone.start, scratch.carrier, scratch.rotation, path.shape[0], path.residual)


def is_worth_a_fit(grid: ToneGrid, path: Path, snr: float) -> bool:
    turns_in_a_symbol = (path.state.cycles - path.state.tuned_cycles) / grid.symbols
    missed = path.planned.most_delay + (math.pi * turns_in_a_symbol) ** 2 / 3
    return bool(snr / grid.symbols * missed > _WORTH_A_FIT)


def fit(grid: ToneGrid, paths: Paths, path: Path, measured: Record, scratch: Scratch) -> None:
    """Its timing, by an early and a late gate. The correlation falls linearly to nothing over a symbol."""
    path.state.tuned_cycles = path.state.cycles
    symbol = grid.ends[1] - grid.starts[1]
    most = path.planned.most_delay * grid.useful
    snr = abs(path.state.gain) ** 2 * measured.energy / measured.interference
    gate = most
    delay = path.state.delay
    for _ in range(_TIMING_STEPS if most else 0):
        before = _within(path.planned.delay + delay - gate, paths.spare) - path.planned.delay
        after = _within(path.planned.delay + delay + gate, paths.spare) - path.planned.delay
        early = _correlation(path, before, scratch)
        late = _correlation(path, after, scratch)
        if early + late <= 0:
            break
        found = (before + after) / 2 + (late - early) / (late + early) * (symbol - gate)
        variance = gate * symbol / (2 * snr)
        step = min(max(found / (1 + 3 * variance / most**2), -most), most) - delay
        delay += step
        narrower = 3 * math.sqrt(variance) + abs(step) / 4 + 0.5
        if narrower > gate / 2:
            break
        gate = narrower
    path.state.delay = _within(path.planned.delay + delay, paths.spare) - path.planned.delay


@helper
def _within(start: float, spare: int) -> float:
    return min(max(start, 0.0), float(spare))


@helper
def _tone(path: Path, delay: float) -> Tone:
    planned = path.planned
    tuning = path.state.tuned_cycles / path.grid.length
    error = path.state.cycles / path.grid.length
    start = planned.delay + delay
    return Tone(start, planned.delay, planned.subcarrier, planned.doppler, planned.doppler_rate, tuning, error)


@routine
def _match(path: Path, tone: Tone, scale: complex, scratch: Scratch) -> None:
    tone_kernel.write_carrier(path.grid, tone, scratch.carrier)
    for place in range(SYMBOLS_PER_SLOT):
        tone_kernel.match_symbols(path.grid, tone.start, scratch.carrier, path.residual, place, scratch.halves[0])
    real, imaginary = parts(scratch.halves[0])
    for tile in frame_tiles(scratch.halves[0]):
        x, y = times(real[tile], imaginary[tile], full(scale.real), full(scale.imag))
        in_frame = if_less(lane_numbers(), path.grid.symbols - tile * WIDTH, 1.0, 0.0)
        real[tile], imaginary[tile] = x * in_frame, y * in_frame


@routine
def _correlation(path: Path, delay: float, scratch: Scratch) -> float:
    """With the guide, in the phase of the path's gain."""
    tone = _tone(path, delay)
    _match(path, tone, (path.shape[0] * path.state.gain).conjugate(), scratch)
    tone_kernel.write_phases(path.grid, tone, scratch.rotation)
    path.work[PASSES] += 1
    total = 0.0
    for symbol in range(path.grid.symbols):
        expected = _item(scratch.guide, symbol) * _item(scratch.rotation, symbol)
        total += (_item(scratch.halves[0], symbol) * expected.conjugate()).real
    return total


@helper
def _item(stream: Array, symbol: int) -> complex:
    return complex(stream[0, MARGIN + symbol], stream[1, MARGIN + symbol])


@compiled
def match_symbols(
    grid: ToneGrid, tones: Array, places: Array, samples: Array, scratch: tuple[Array, Array, Array], matched: Array
) -> None:
    """For a search: the filter's output at these places of each tone, with its phases taken out.

    `tones` is as `transmit_tones` takes it, and `matched` is (tones, places). The places are the same in each slot.
    """
    carrier, rotation, outputs = scratch
    for row in range(len(tones)):
        tone = Tone(tones[row, 0], tones[row, 1], tones[row, 2], tones[row, 3], tones[row, 4], 0.0, 0.0)
        tone_kernel.write_carrier(grid, tone, carrier)
        tone_kernel.write_phases(grid, tone, rotation)
        for place in places[: len(places) * SYMBOLS_PER_SLOT // grid.symbols]:
            tone_kernel.match_symbols(grid, tone.start, carrier, samples, place, outputs)
        for column in range(len(places)):
            matched[row, column] = _item(outputs, places[column]) * _item(rotation, places[column]).conjugate()
