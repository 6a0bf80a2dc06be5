"""One path's single tone in a satellite's samples, for the transmitter and the receiver alike.

The samples are dealt out to *lines*, as in waveform_kernel.py, but here a *period* is one or more whole slots. So a
vector's lanes are consecutive periods, the symbols at one *place* in all of them share their taps, and no sum crosses
lanes. A *stream* is (2, places, lanes): the real and imaginary parts of a frame's symbols.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from distmud.arrays import Array
from distmud.simd.functions import cos_sin, full, lane_numbers, maximum, minimum, times
from distmud.simd.jit import compiled, helper, routine
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import Pointer, Vector, pointer, window

MARGIN = 2 * WIDTH  # empty lanes on both sides of a filter's symbols
ROOT_HALF = math.sqrt(0.5)

# A symbol of each period. Times are in samples, from the period's start.
PLACE = np.dtype([("start", "f8"), ("end", "f8"), ("pause", "f8"), ("is_pilot", "?")], align=True)

LANE = np.dtype(
    [
        ("from_middle", "f8"),  # of its segment, in samples
        ("bend", "f8"),  # half the square of that, less its mean over the segment
        ("segment_time", "f8"),  # the segment's middle, from the frame's
        ("segment", "i8"),  # the lanes of a gap count to the segment before them
    ],
    align=True,
)

# Consecutive lines of one symbol. A symbol that crosses into the next period has two.
RUN = np.dtype([("place", "i4"), ("line", "i4"), ("period", "i4"), ("tap", "i4"), ("count", "i4")], align=True)
# The purposes of a pass over the samples. Numba would compile a part anew for each Python integer.
SEND, CANCEL, READ, READ_PILOTS = cast(list[int], np.arange(4))
IS_SENT, IS_DATA, ODD_TURNS = range(3)  # the rows of `ToneGrid.masks`


class ToneGrid(NamedTuple):
    """A frame's symbols, in periods. Times are in samples."""

    period: int
    lanes: int  # from the frame's start to its end, with the gaps
    stretch: int  # lanes from one gap's end to the next one's
    symbols: int
    bits: int  # of a symbol
    useful: float  # a symbol's samples without its prefix
    silence: float  # in a period. The standard's phase stands still there
    cycle: float  # the frequency that turns once in the first segment
    places: Array  # of PLACE
    by_lane: Array  # of LANE, padded to whole vectors
    masks: Array  # (3, places, lanes)
    data_items: Array  # where each data symbol lies in one part of a stream


class Tone(NamedTuple):
    """A path. Frequencies are in cycles a sample."""

    start: float
    subcarrier: float
    frequency: float  # with the subcarrier, and the Doppler in mid-frame
    doppler_rate: float
    segment_rate: float  # a further rate, which the device corrects anew in each segment


class Filter(NamedTuple):
    """Scratch for a pass over the samples."""

    carrier: Array  # (2, taps of a symbol)
    taps: Array  # (2, places · taps of a symbol)
    runs: Array  # of RUN
    symbols: Array  # (2, places, MARGIN + lanes + MARGIN), to be added. The margins stay empty
    outputs: Array  # the same, as they were read
    by_lane: Array  # (2, lanes)


@helper
def tone_at(tones: Array, row: int) -> Tone:
    return Tone(tones[row, 0], tones[row, 1], tones[row, 2], tones[row, 3], tones[row, 4])


@helper
def lane_tiles(grid: ToneGrid) -> range:
    return range(len(grid.by_lane) // WIDTH)


@helper
def row_of(streams: Array, part: int, place: int) -> Pointer:
    """One place's vectors, in one part of (parts, places, lanes)."""
    return window(streams, (part * streams.shape[1] + place) * streams.shape[2])


@helper
def lanes_of(symbols: Array, part: int, place: int, lane: int) -> Pointer:
    """The vectors of a filter's symbols or outputs, from this lane on."""
    return window(symbols, (part * symbols.shape[1] + place) * symbols.shape[2] + MARGIN + lane)


@helper
def _fraction(turns: float) -> float:
    return float(turns - np.floor(turns))


@routine
def write_phases(grid: ToneGrid, tone: Tone, turn: float, filter_: Filter, rotation: Array) -> None:
    """The stream of the symbols' phases at their middles. Each segment's is `turn` at its own middle."""
    turns, slopes = filter_.by_lane[0], filter_.by_lane[1]
    rate = tone.doppler_rate + tone.segment_rate
    frequency = tone.frequency - tone.subcarrier * grid.silence / grid.period
    for number in range(len(grid.by_lane)):
        lane = grid.by_lane[number]
        drift = tone.doppler_rate * lane.segment_time
        turns[number] = _fraction(turn + (frequency + drift) * lane.from_middle + rate * lane.bend)
        slopes[number] = drift + rate * lane.from_middle
    for number in range(len(grid.places)):
        place = grid.places[number]
        time = (place.start + place.end - grid.period) / 2
        own_turns = _fraction(tone.frequency * time - tone.subcarrier * place.pause)
        for tile in lane_tiles(grid):
            of_lanes = window(turns, 0)[tile] + window(slopes, 0)[tile] * time
            cos, sin = cos_sin(of_lanes + row_of(grid.masks, ODD_TURNS, number)[tile] + own_turns)
            is_sent = row_of(grid.masks, IS_SENT, number)[tile]
            row_of(rotation, 0, number)[tile] = cos * is_sent
            row_of(rotation, 1, number)[tile] = sin * is_sent


@routine
def _write_taps(grid: ToneGrid, start: float, frequency: float, purpose: int, filter_: Filter) -> int:
    """Each place's taps, about its symbol's middle. Returns the number of runs.

    Sample n reaches from n − ½ to n + ½, and a receiver weighs it by the share that the symbol covers.
    """
    carrier, taps, runs = filter_.carrier, filter_.taps, filter_.runs
    stride = carrier.shape[1]
    step = frequency - round(frequency)
    for tile in range(stride // WIDTH):
        turns = lane_numbers() * step + _fraction(step * tile * WIDTH)
        window(carrier, 0)[tile], window(carrier, stride)[tile] = cos_sin(turns)

    count = 0
    for number in range(len(grid.places)):
        place = grid.places[number]
        if purpose == READ_PILOTS and not place.is_pilot:
            continue
        if purpose == SEND:  # each sample lies in one symbol
            first = math.ceil(start + place.start - 1e-6)
            begin, end = 0.0, float(math.ceil(start + place.end - 1e-6) - first)
        else:
            first = math.floor(start + place.start + 0.5)
            begin, end = start + place.start + 0.5 - first, start + place.end + 0.5 - first
        whole = math.floor(end)
        energy = (1 - begin) ** 2 + (whole - 1) + (end - whole) ** 2
        size = math.sqrt(grid.useful) / energy if purpose >= READ else 1 / math.sqrt(grid.useful)
        middle = start + (place.start + place.end) / 2 - first
        cos, sin = cos_sin(full(_fraction(-frequency * middle)))
        for tile in range(stride // WIDTH):
            samples = lane_numbers() + tile * WIDTH
            weights = maximum(minimum(samples + 1.0, end) - maximum(samples, begin), 0.0) * size
            x, y = times(window(carrier, 0)[tile], window(carrier, stride)[tile], cos, sin)
            window(taps[0], number * stride)[tile] = x * weights
            window(taps[1], number * stride)[tile] = y * weights

        done = 0
        while done < math.ceil(end):
            run = runs[count]
            run.place = number
            run.period, run.line = divmod(first + done, grid.period)
            run.tap = number * stride + done
            run.count = min(math.ceil(end) - done, grid.period - run.line)
            done += run.count
            count += 1
    return count


@routine
def pass_over(grid: ToneGrid, tone: Tone, purpose: int, filter_: Filter, lines: Array) -> None:
    """Add `filter_.symbols` to the samples, or read `filter_.outputs` by the matched filter, with a gain of 1."""
    symbols = filter_.symbols if purpose < READ else filter_.outputs
    first_period = int(tone.start // grid.period)
    tuned_for = -1
    runs = 0
    for tile in range(first_period // WIDTH, (first_period + grid.lanes + 1) // WIDTH + 1):
        # The carrier follows the Doppler from gap to gap. A gap is wider than a vector.
        stretch = min(tile * WIDTH + WIDTH - 1 - first_period, grid.lanes - 1) // grid.stretch
        if stretch != tuned_for:
            tuned_for = stretch
            time = ((stretch + 0.5) * grid.stretch - grid.lanes / 2) * grid.period * (grid.lanes > grid.stretch)
            runs = _write_taps(grid, tone.start, tone.frequency + tone.doppler_rate * time, purpose, filter_)
        last_place = -1
        for number in range(runs):
            run = filter_.runs[number]
            lane = tile * WIDTH - run.period
            real, imaginary = lanes_of(symbols, 0, run.place, lane), lanes_of(symbols, 1, run.place, lane)
            samples = pointer(lines, tile) + 2 * run.line
            cos, sin = pointer(filter_.taps[0], 0) + run.tap, pointer(filter_.taps[1], 0) + run.tap
            if purpose < READ:
                _add_run(real[0], imaginary[0], cos, sin, run.count, samples)
                continue
            x, y = _matched_run(samples, cos, sin, run.count)
            if run.place == last_place:  # the symbol's second run
                x, y = x + real[0], y + imaginary[0]
            real[0], imaginary[0] = x, y
            last_place = run.place


@helper
def _add_run(x: Vector, y: Vector, cos: Pointer, sin: Pointer, count: int, samples: Pointer) -> None:
    for tap in range(count):
        u, v = cos[tap], sin[tap]
        real, imaginary = samples[2 * tap], samples[2 * tap + 1]
        samples[2 * tap], samples[2 * tap + 1] = real + x * u - y * v, imaginary + x * v + y * u


@helper
def _matched_run(samples: Pointer, cos: Pointer, sin: Pointer, count: int) -> tuple[Vector, Vector]:
    """Two taps at a time, since each sum must wait for its last term."""
    a = b = c = d = e = f = g = h = full(0.0)
    for pair in range(count >> 1):
        x, y, u, v = samples[4 * pair], samples[4 * pair + 1], cos[2 * pair], sin[2 * pair]
        a, b, c, d = a + x * u, b + y * v, c + y * u, d + x * v
        x, y, u, v = samples[4 * pair + 2], samples[4 * pair + 3], cos[2 * pair + 1], sin[2 * pair + 1]
        e, f, g, h = e + x * u, f + y * v, g + y * u, h + x * v
    if count & 1:
        x, y, u, v = samples[2 * count - 2], samples[2 * count - 1], cos[count - 1], sin[count - 1]
        a, b, c, d = a + x * u, b + y * v, c + y * u, d + x * v
    return (a + e) + (b + f), (c + g) - (d + h)


@routine
def write_symbols(grid: ToneGrid, pilots: Array, indices: Array, stream: Array) -> None:
    """The stream of a packet's symbols, from that of its pilots and its data's indices into the constellation."""
    for tile in range(stream.size // WIDTH):
        window(stream, 0)[tile] = window(pilots, 0)[tile]
    real, imaginary = stream[0].flat, stream[1].flat
    for symbol in range(len(grid.data_items)):
        item = grid.data_items[symbol]
        real[item] = np.float32(ROOT_HALF) * np.float32(1 - 2 * (indices[symbol] & 1))
        imaginary[item] = np.float32(ROOT_HALF) * np.float32(1 - 2 * (indices[symbol] >> grid.bits - 1))


@routine
def write_lane_gains(grid: ToneGrid, by_segment: Array, by_lane: Array) -> None:
    for lane in range(len(grid.by_lane)):
        gain = by_segment[grid.by_lane[lane].segment]
        by_lane[0, lane], by_lane[1, lane] = gain.real, gain.imag


@routine
def apply_channel(grid: ToneGrid, gains: Array, rotation: Array, symbols: Array, heard: Array) -> None:
    """heard = gains · rotation · symbols, with (2, lanes) gains."""
    for tile in lane_tiles(grid):
        u, v = window(gains[0], 0)[tile], window(gains[1], 0)[tile]
        for place in range(len(grid.places)):
            x, y = times(row_of(symbols, 0, place)[tile], row_of(symbols, 1, place)[tile], u, v)
            x, y = times(x, y, row_of(rotation, 0, place)[tile], row_of(rotation, 1, place)[tile])
            row_of(heard, 0, place)[tile], row_of(heard, 1, place)[tile] = x, y


class Packets(NamedTuple):
    """What the paths to one satellite carry."""

    pilots: Array  # (sequences, 2, places, lanes)
    pilot_rows: Array  # by path
    indices: Array  # (paths, data symbols)
    gains: Array  # (paths, segments)


@compiled
def transmit_tones(grid: ToneGrid, tones: Array, sent: Packets, lines: Array, filter_: Filter, scratch: Array) -> None:
    """`tones` has the fields of `Tone` for each path, and `scratch` two streams."""
    stream, rotation = scratch[0], scratch[1]
    for path in range(len(tones)):
        tone = tone_at(tones, path)
        write_symbols(grid, sent.pilots[sent.pilot_rows[path]], sent.indices[path], stream)
        write_phases(grid, tone, 0.0, filter_, rotation)
        write_lane_gains(grid, sent.gains[path], filter_.by_lane)
        apply_channel(grid, filter_.by_lane, rotation, stream, stream)
        for part in range(2):
            for place in range(len(grid.places)):
                for tile in lane_tiles(grid):
                    lanes_of(filter_.symbols, part, place, 0)[tile] = row_of(stream, part, place)[tile]
        pass_over(grid, tone, SEND, filter_, lines)
