"""Soft symbols, LLRs and correlations of one tone. radio/tone_kernel.py explains the streams.

*Evidence* on a symbol x is a stream ξ that stands for the log-likelihood 2·Re(x*·ξ).
"""

import numpy as np

from distmud.arrays import Array
from distmud.detection.packets.estimation_kernel import Record
from distmud.radio.tone_kernel import IS_DATA, ROOT_HALF, ToneGrid, lane_tiles, lanes_of, row_of
from distmud.simd.functions import cos_sin, full, lane_numbers, lane_sum, soft_sign, times, times_conjugate
from distmud.simd.jit import helper, routine
from distmud.simd.tiles import OCTET, WIDTH
from distmud.simd.vector import Vector, octets, window

_LLR = 4 * ROOT_HALF  # for each unit of ξ


@helper
def clear(stream: Array) -> None:
    for tile in range(stream.size // WIDTH):
        window(stream, 0)[tile] = full(0.0)


@helper
def copy(source: Array, target: Array) -> None:
    for group in range(source.size // OCTET):
        octets(target)[group] = octets(source)[group]


@routine
def unrotate(grid: ToneGrid, outputs: Array, scale: float, subtracted: Array, rotation: Array, matched: Array) -> None:
    """z: a filter's outputs times `scale`, with what was subtracted put back, and the rotation taken out."""
    for place in range(len(grid.places)):
        for tile in lane_tiles(grid):
            x = lanes_of(outputs, 0, place, 0)[tile] * scale + row_of(subtracted, 0, place)[tile]
            y = lanes_of(outputs, 1, place, 0)[tile] * scale + row_of(subtracted, 1, place)[tile]
            x, y = times_conjugate(x, y, row_of(rotation, 0, place)[tile], row_of(rotation, 1, place)[tile])
            row_of(matched, 0, place)[tile], row_of(matched, 1, place)[tile] = x, y


@routine
def add_evidence(grid: ToneGrid, before: Array, weight: float, gains: Array, matched: Array, after: Array) -> None:
    """after = before + weight · gains* · z, with (2, lanes) gains."""
    for tile in lane_tiles(grid):
        u, v = window(gains[0], 0)[tile] * weight, window(gains[1], 0)[tile] * weight
        for place in range(len(grid.places)):
            x, y = times_conjugate(row_of(matched, 0, place)[tile], row_of(matched, 1, place)[tile], u, v)
            row_of(after, 0, place)[tile] = row_of(before, 0, place)[tile] + x
            row_of(after, 1, place)[tile] = row_of(before, 1, place)[tile] + y


@routine
def to_stream(grid: ToneGrid, llrs: Array, prior: Array) -> None:
    """(bits, data symbols) LLRs as those of the real and the imaginary parts. BPSK has its one bit on both."""
    for part in range(2):
        values, items = llrs[part * (grid.bits - 1)], prior[part].flat
        for symbol in range(len(grid.data_items)):
            items[grid.data_items[symbol]] = values[symbol]


@routine
def write_llrs(grid: ToneGrid, evidence: Array, llrs: Array) -> None:
    """(bits, data symbols)."""
    real, imaginary = evidence[0].flat, evidence[1].flat
    for symbol in range(len(grid.data_items)):
        item = grid.data_items[symbol]
        if grid.bits == 1:
            llrs[0, symbol] = (real[item] + imaginary[item]) * np.float32(_LLR)
        else:
            llrs[0, symbol] = real[item] * np.float32(_LLR)
            llrs[1, symbol] = imaginary[item] * np.float32(_LLR)


@routine
def soften(grid: ToneGrid, pilots: Array, prior: Array, stream: Array) -> float:
    """Turn the evidence in `stream` into soft symbols, with the pilots. Returns their mean variance."""
    across = _LLR * (grid.bits == 1)
    variance = full(0.0)
    for place in range(len(grid.places)):
        real, imaginary = row_of(stream, 0, place), row_of(stream, 1, place)
        for tile in lane_tiles(grid):
            is_data = row_of(grid.masks, IS_DATA, place)[tile]
            x = soft_sign(real[tile] * _LLR + imaginary[tile] * across + row_of(prior, 0, place)[tile]) * ROOT_HALF
            y = soft_sign(imaginary[tile] * _LLR + real[tile] * across + row_of(prior, 1, place)[tile]) * ROOT_HALF
            variance += (1.0 - x * x - y * y) * is_data
            real[tile] = x * is_data + row_of(pilots, 0, place)[tile]
            imaginary[tile] = y * is_data + row_of(pilots, 1, place)[tile]
    return float(lane_sum(variance)) / grid.symbols


@helper
def sureness_of(llrs: Array) -> float:
    """The mean of tanh²(LLR / 2), from every other vector of them."""
    total = full(0.0)
    count = 0
    for tile in range(0, llrs.size // WIDTH, 2):
        mean = soft_sign(window(llrs, 0)[tile])
        total = total + mean * mean
        count += WIDTH
    return float(lane_sum(total) / count)


@routine
def measure(grid: ToneGrid, matched: Array, guide: Array, sums: Array, segments: Array, measured: Record) -> None:
    """z against the guide, in each segment and in all. `sums` is (3, lanes) scratch."""
    power = full(0.0)
    for tile in lane_tiles(grid):
        match_x = match_y = energy = full(0.0)
        for place in range(len(grid.places)):
            x, y = row_of(matched, 0, place)[tile], row_of(matched, 1, place)[tile]
            a, b = row_of(guide, 0, place)[tile], row_of(guide, 1, place)[tile]
            u, v = times_conjugate(x, y, a, b)
            match_x, match_y = match_x + u, match_y + v
            energy = energy + a * a + b * b
            power = power + x * x + y * y
        window(sums[0], 0)[tile], window(sums[1], 0)[tile], window(sums[2], 0)[tile] = match_x, match_y, energy
    measured.power = lane_sum(power)

    measured.energy = measured.explained = 0.0
    lane = 0
    for number in range(len(segments)):
        match = slope = bend = 0j
        total = moment = bend_moment = 1e-9
        while lane < grid.lanes and grid.by_lane[lane].segment == number:
            time = grid.by_lane[lane].from_middle * grid.cycle
            curve = grid.by_lane[lane].bend * grid.cycle**2
            real, imaginary, own = float(sums[0, lane]), float(sums[1, lane]), float(sums[2, lane])
            match += complex(real, imaginary)
            slope += complex(real * time, imaginary * time)
            bend += complex(real * curve, imaginary * curve)
            total, moment, bend_moment = total + own, moment + own * time**2, bend_moment + own * curve**2
            lane += 1
        segment = segments[number]
        segment.match, segment.slope, segment.bend = match, slope, bend
        segment.energy, segment.moment, segment.bend_moment = total, moment, bend_moment
        measured.energy += total
        measured.explained += (match.real**2 + match.imag**2) / total


@routine
def periodogram(
    grid: ToneGrid, products: Array, segments: Array, first: float, step: float, bins: int, sums: Array, powers: Array
) -> int:
    """Σ |Σ g*·z·e^(−j2πft)|² / Σ |g|² over the segments, for frequencies f from `first` on. Returns the multiply-adds.

    `products` is the stream of g*·z. The symbols of a period are summed once for each stretch of bins.
    """
    stretch = max(min(2 * WIDTH, int(0.5 / (step * grid.period))), 1)
    work = 0
    for start in range(0, bins, stretch):
        frequency = first + start * step
        _sum_periods(grid, products, frequency + (min(stretch, bins - start) - 1) / 2 * step, sums)
        turns = lane_numbers() * (step * grid.period) + (frequency * grid.period) % 1
        low_turn, high_turn = cos_sin(turns), cos_sin(turns + WIDTH * step * grid.period)
        low_power = high_power = full(0.0)
        lane = 0
        for number in range(len(segments)):
            low = high = full(0.0), full(0.0)
            while lane < grid.lanes and grid.by_lane[lane].segment == number:
                term = full(sums[0, lane]), full(sums[1, lane])
                low, high = _turned(low, low_turn, term), _turned(high, high_turn, term)
                lane += 1
            low_power += (low[0] * low[0] + low[1] * low[1]) * (1 / segments[number].energy)
            high_power += (high[0] * high[0] + high[1] * high[1]) * (1 / segments[number].energy)
        window(powers, start)[0], window(powers, start)[1] = low_power, high_power
        work += 4 * grid.symbols
    return work + bins * (4 * grid.lanes + 10)


@helper
def _turned(total: tuple[Vector, Vector], turn: tuple[Vector, Vector], term: tuple[Vector, Vector]) -> Vector:
    """A step of Horner's rule."""
    return total[0] * turn[0] + (term[0] - total[1] * turn[1]), total[0] * turn[1] + (term[1] + total[1] * turn[0])


@helper
def _sum_periods(grid: ToneGrid, products: Array, frequency: float, sums: Array) -> None:
    clear(sums[:2])
    for number in range(len(grid.places)):
        place = grid.places[number]
        cos, sin = cos_sin(full(-frequency * (place.start + place.end) / 2))
        for tile in lane_tiles(grid):
            x, y = times(row_of(products, 0, number)[tile], row_of(products, 1, number)[tile], cos, sin)
            window(sums[0], 0)[tile] += x
            window(sums[1], 0)[tile] += y


@routine
def write_products(matched: Array, guide: Array, products: Array) -> None:
    """g*·z."""
    half = matched.size // 2
    for tile in range(half // WIDTH):
        a, b = window(guide, 0)[tile], window(guide, half)[tile]
        x, y = times_conjugate(window(matched, 0)[tile], window(matched, half)[tile], a, b)
        window(products, 0)[tile], window(products, half)[tile] = x, y
