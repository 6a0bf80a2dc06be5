"""A close look for one path, by a *probe*: the soft symbols that its home has, or its decoded packet.

A peak alone can deceive in two ways. Another device of the same cell has the same pilots. And soft symbols hold traces
of whatever else their home has heard, so they match that too. So a find must show in the pilots and the data alike.
"""

import math

import numpy as np

from distmud.arrays import Array
from distmud.detection.packets.estimation_kernel import BINS_PER_CYCLE, Record
from distmud.detection.packets.filter_kernel import squared
from distmud.detection.tones import gain_kernel, stream_kernel
from distmud.detection.tones.track_state import OTHER, PASSES, VISITS, Scratch
from distmud.radio import tone_kernel
from distmud.radio.tone_kernel import READ, Tone, ToneGrid
from distmud.simd.jit import compiled, helper, routine
from distmud.simd.tiles import WIDTH

# Where to look, and then what was found there. The first five fields are those of `Tone`.
SIGHTING = np.dtype(
    [
        ("start", "f8"),
        ("subcarrier", "f8"),
        ("frequency", "f8"),
        ("doppler_rate", "f8"),
        ("segment_rate", "f8"),
        ("start_deviation", "f8"),
        ("frequency_deviation", "f8"),
        ("probe", "i8"),
        ("least_energy", "f8"),  # below which a first look ends it
        ("energy", "f8"),  # of the correlation, over the noise's; 0 if it was too low
        ("agreement", "f8"),  # the lesser log-likelihood that the pilots confirm the data, and the data the pilots
        ("power", "f8"),
    ],
    align=True,
)
SEARCHED_DEVIATIONS = 2.5
_FINE = 0.06  # of a symbol: a start that is surer than this is not fitted


@compiled
def write_probes(
    grid: ToneGrid, pilots: Array, pilot_rows: Array, llrs: Array, scratch: Scratch, probes: Array
) -> None:
    """The streams of soft symbols that these (probes, bits, data symbols) LLRs give."""
    for number in range(len(llrs)):
        stream_kernel.to_stream(grid, llrs[number], scratch.prior)
        stream_kernel.clear(probes[number])
        stream_kernel.soften(grid, pilots[pilot_rows[number]], scratch.prior, probes[number])


@compiled
def examine(
    grid: ToneGrid, spare: float, lines: Array, probes: Array, sightings: Array, scratch: Scratch, work: Array
) -> None:
    """Move each sighting to the peak near it, and measure that. `spare` is the latest start that the samples hold."""
    symbol = grid.places[1].end - grid.places[1].start
    for number in range(len(sightings)):
        sighting = sightings[number]
        probe = probes[sighting.probe]
        sighting.start = min(max(sighting.start, 0.0), spare)
        _read(grid, sighting, sighting.start, lines, probe, scratch, work)
        work[OTHER] += _move_to_the_peak(grid, sighting, probe, scratch)
        if sighting.energy < sighting.least_energy:
            sighting.energy = 0.0
            continue

        gate = symbol / 3
        deviation = sighting.start_deviation
        while deviation > _FINE * symbol and gate > symbol / 8:
            before, after = max(sighting.start - gate, 0.0), min(sighting.start + gate, spare)
            early = math.sqrt(_read(grid, sighting, before, lines, probe, scratch, work))
            late = math.sqrt(_read(grid, sighting, after, lines, probe, scratch, work))
            step = (late - early) / (late + early + 1e-30) * (symbol - gate)
            sighting.start = (before + after) / 2 + min(max(step, -gate), gate)
            sighting.start = min(max(sighting.start, 0.0), spare)
            gate /= 2
        _read(grid, sighting, sighting.start, lines, probe, scratch, work)
        _measure(grid, sighting, probe, scratch)
        sighting.start_deviation = math.sqrt(symbol * symbol / 6 / max(sighting.energy, 1.0))
        if deviation <= _FINE * symbol:
            sighting.start_deviation = math.inf


@routine
def _read(
    grid: ToneGrid, sighting: Record, start: float, lines: Array, probe: Array, scratch: Scratch, work: Array
) -> float:
    """Write z and measure it against the probe. Returns the power that the probe explains."""
    tone = Tone(start, sighting.subcarrier, sighting.frequency, sighting.doppler_rate, sighting.segment_rate)
    tone_kernel.pass_over(grid, tone, READ, scratch.filter, lines)
    tone_kernel.write_phases(grid, tone, 0.0, scratch.filter, scratch.rotation)
    stream_kernel.clear(scratch.spare)
    stream_kernel.unrotate(grid, scratch.filter.outputs, 1.0, scratch.spare, scratch.rotation, scratch.total)
    stream_kernel.measure(grid, scratch.total, probe, scratch.lane_sums, scratch.segments, scratch.measured[0])
    work[PASSES] += 1
    work[VISITS] += start == sighting.start
    return float(scratch.measured[0].explained)


@helper
def _move_to_the_peak(grid: ToneGrid, sighting: Record, probe: Array, scratch: Scratch) -> int:
    """Of the frequencies within its deviations. Returns the multiply-adds."""
    step = grid.cycle / BINS_PER_CYCLE
    spectrum = scratch.spectrum
    half = min(math.ceil(SEARCHED_DEVIATIONS * sighting.frequency_deviation / step), (len(spectrum) - 3 * WIDTH) // 2)
    stream_kernel.write_products(scratch.total, probe, scratch.spare)
    work = stream_kernel.periodogram(
        grid, scratch.spare, scratch.segments, -half * step, step, 2 * half + 1, scratch.lane_sums, spectrum
    )
    best = 0
    for index in range(2 * half + 1):
        best = index if spectrum[index] > spectrum[best] else best
    sighting.frequency += (best - half) * step
    sighting.energy = spectrum[best] * grid.symbols / (scratch.measured[0].power + 1e-30)
    return work


@helper
def _measure(grid: ToneGrid, sighting: Record, probe: Array, scratch: Scratch) -> None:
    """From the last read: its energy and power, a last step of its frequency, and how its pilots and data agree."""
    measured = scratch.measured[0]
    segments = scratch.segments
    level = gain_kernel.unexplained(grid, measured)
    sighting.energy = measured.explained / level
    sighting.power = max(measured.explained - len(segments) * level, level) / measured.energy

    slope = moment = 1e-30
    for number in range(len(segments)):
        gain = segments[number].match * (1 / segments[number].energy)
        slope += (gain.conjugate() * segments[number].slope).imag
        moment += squared(gain) * segments[number].moment
    sighting.frequency += min(max(slope / (2 * math.pi * moment), -0.25), 0.25) * grid.cycle
    sighting.frequency_deviation = grid.cycle * math.sqrt(level / (8 * math.pi**2 * moment))

    by_pilots = by_data = 0.0
    lane = 0
    for number in range(len(segments)):
        pilot_match, pilot_energy = 0j, 1e-9
        while lane < grid.lanes and grid.by_lane[lane].segment == number:
            for place in range(len(grid.places)):
                if grid.places[place].is_pilot:
                    pilot = complex(probe[0, place, lane], probe[1, place, lane])
                    pilot_match += (
                        complex(scratch.total[0, place, lane], scratch.total[1, place, lane]) * pilot.conjugate()
                    )
                    pilot_energy += squared(pilot)
            lane += 1
        data_match = segments[number].match - pilot_match
        data_energy = max(segments[number].energy - pilot_energy, 1e-9)
        by_pilots += _confirmation(data_match, data_energy, pilot_match, pilot_energy, level, sighting.power)
        by_data += _confirmation(pilot_match, pilot_energy, data_match, data_energy, level, sighting.power)
    sighting.agreement = min(by_pilots, by_data)


@helper
def _confirmation(
    match: complex, energy: float, other_match: complex, other_energy: float, level: float, power: float
) -> float:
    """The log-likelihood that the other symbols have the gain that the first ones show, against none at all."""
    prior_precision = 1 / (4 * power)
    first = prior_precision + energy / level
    both = first + other_energy / level
    return float((squared(match + other_match) / both - squared(match) / first) / level**2 - math.log(both / first))
