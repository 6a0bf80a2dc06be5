"""Gaussian message passing on a residual waveform, one user at a time. Lanes hold consecutive symbols.

An edge is one user's RE at one satellite. It has subtracted gain · mean[t] · e^(jθt) · shape from the residual. A visit

1. correlates the residual with the shape, which leaves r[t] = gain·(x[t] − mean[t]) + interference;
2. measures that interference, and if the channel is unknown moves the gain and θ by least squares;
3. sums the messages ξ = gain*·(r + gain·mean) / variance and λ = |gain|² / variance over the user's edges; and
4. gives each edge the mean of x under the prior and the other edges' messages, and subtracts the change.

Step 2 goes by *guides*: means that leave out all of that satellite's own messages. Soft symbols that came from the
same samples would confirm their own errors, and the LLRs would grow overconfident with every sweep.
"""

import math
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array
from distmud.detection.packets.estimation_kernel import ENERGY, LEVER, MATCH, POWER, SLOPE, Estimates, Priors, estimate
from distmud.simd.functions import LOG2_E, exp2, full, lane_sum, largest, log, soft_sign
from distmud.simd.jit import compiled, helper
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import Pointer, Vector, local, pointer, window

_ROOT_HALF = math.sqrt(0.5)
_SURE = 60.0


class Waveforms(NamedTuple):
    """Edges are numbered by user, satellite and RE."""

    places: Array  # (edges, taps): where each tap's real part lies in the residual, for the first symbol
    shapes: Array  # (edges, taps, 2)
    skipped: Array  # (edges,): the tap that the correlation starts from; it leaves out a prefix's worth
    used: int
    stride: int  # from a real part to its imaginary part
    turns: Array  # (users, satellites): the θ that is known


class Layout(NamedTuple):
    data_places: Array
    pilots: Array  # (users, tiles, 2, WIDTH), zero among the data
    is_data: Array  # (tiles, WIDTH), and zero beyond the frame
    is_sent: Array
    times: Array  # (tiles, WIDTH), from the middle of the frame
    points: Array  # (users, M, 2); empty for QPSK


class Tracks(NamedTuple):
    residual: Array
    means: Array  # (edges, tiles, 2, WIDTH)
    guides: Array  # (paths, tiles, 2, WIDTH), if the channel is estimated
    present: Array  # (edges,)
    doubts: Array  # (edges,): the mean variance of x about the guides, or else the means
    estimates: Estimates


class Room(NamedTuple):
    matched: Array  # (a user's edges, tiles, 2, WIDTH)
    rotations: Array  # (2, tiles, 2, WIDTH)
    total: Array  # (1, tiles, 2, WIDTH)
    fresh: Array  # the same
    llrs: Array  # (2, bits, tiles · WIDTH): the prior and the message, at their places in the frame


@compiled
def visit(
    order: tuple[int, ...],
    users: Array,
    model: tuple[Waveforms, Layout, Priors],
    tracks: Tracks,
    listens: Array,
    decoded: bool,
    prior: Array,
    llrs: Array,
    room: Room,
) -> None:
    """Visit these users. Only those that it `listens` to get LLRs. If `decoded`, `prior` holds their signs."""
    waves, layout, priors = model
    found = tracks.estimates
    size = len(room.matched)
    width = size // waves.turns.shape[1]
    sent = 0.0
    for tile in range(len(layout.times)):
        sent += lane_sum(pointer(layout.is_sent, tile)[0])
    for user in users:
        first = user * size
        drift = found.drifts[user]
        for bit in range(prior.shape[2]):
            for symbol in range(len(layout.data_places)):
                given = prior[symbol // WIDTH, user, bit, symbol % WIDTH]
                room.llrs[0, bit, layout.data_places[symbol]] = given * _SURE if decoded else given
        if priors.estimated or not decoded:
            for edge in range(first, first + size):
                if edge % width == 0:
                    _rotate(layout, waves.turns[user, edge % size // width] + drift, room.rotations, 0)
                if tracks.present[edge]:
                    _correlate(waves, layout, tracks, edge, room, edge - first)
        estimate(priors, found, tracks.present, tracks.doubts, user, sent, decoded)
        precision = _combine(tracks, first, size, room, listens[user] and not decoded)
        if not decoded:
            _demap(order, layout, user, precision, room)
            for bit in range(prior.shape[2]):
                for symbol in range(len(layout.data_places)):
                    llrs[symbol // WIDTH, user, bit, symbol % WIDTH] = room.llrs[1, bit, layout.data_places[symbol]]
        for path in range(first, first + size, width):
            turn = waves.turns[user, path % size // width]
            _rotate(layout, turn + drift, room.rotations, 0)
            _rotate(layout, turn + found.drifts[user], room.rotations, 1)
            for edge in range(path, path + width):
                if tracks.present[edge]:
                    doubt = _soften(order, layout, found, (edge, edge + 1), precision, room, pointer(room.fresh, 0))
                    tracks.doubts[edge] = doubt / sent
                    _cancel(waves, tracks, edge, room)
            if priors.estimated:
                guide = pointer(tracks.guides, path // width)
                doubt = _soften(order, layout, found, (path, path + width), precision, room, guide)
                for edge in range(path, path + width):
                    tracks.doubts[edge] = doubt / sent


@compiled
def match(
    users: Array, waves: Waveforms, layout: Layout, tracks: Tracks, places: Array, out: Array, room: Room
) -> None:
    """Write these users' correlations at `places` to `out` (users, their edges, places), and sum their power."""
    size = len(room.matched)
    width = size // waves.turns.shape[1]
    for index in range(len(users)):
        for own in range(size):
            edge = users[index] * size + own
            if own % width == 0:
                _rotate(layout, waves.turns[users[index], own // width], room.rotations, 0)
            if tracks.present[edge]:
                power = full(0.0)
                for tile in range(len(layout.times)):
                    x, y = _matched(waves, tracks.residual, edge, tile, pointer(room.rotations, 0))
                    pointer(room.matched, 0)[2 * tile] = x
                    pointer(room.matched, 0)[2 * tile + 1] = y
                    power += x * x + y * y
                tracks.estimates.sums[edge, POWER] = lane_sum(power)
                for place in range(len(places)):
                    tile = places[place] // WIDTH
                    lane = places[place] % WIDTH
                    out[index, own, place] = complex(room.matched[0, tile, 0, lane], room.matched[0, tile, 1, lane])


@compiled
def restore(users: Array, waves: Waveforms, layout: Layout, tracks: Tracks, room: Room) -> None:
    """Put back all that these users have subtracted."""
    size = len(room.matched)
    found = tracks.estimates
    for user in users:
        for edge in range(user * size, (user + 1) * size):
            turn = waves.turns[user, edge % size // (size // waves.turns.shape[1])] + found.drifts[user]
            _rotate(layout, turn, room.rotations, 0)
            gain = found.gains[edge]
            rotation = pointer(room.rotations, 0)
            mean = pointer(tracks.means, edge)
            for tile in range(len(layout.times) if tracks.present[edge] else 0):
                x, y = _product(mean[2 * tile], mean[2 * tile + 1], rotation[2 * tile], rotation[2 * tile + 1])
                x, y = _product(x, y, full(-gain.real), full(-gain.imag))
                _subtract(waves, tracks.residual, edge, tile, x, y)
            found.gains[edge] = 0


@helper
def _product(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector]:
    return a * c - b * d, a * d + b * c


@helper
def _rotate(layout: Layout, turn: float, rotations: Array, which: int) -> None:
    """e^(j·turn·t), and zero beyond the frame."""
    step = complex(math.cos(turn), math.sin(turn))
    value = complex(math.cos(turn * layout.times[0, 0]), math.sin(turn * layout.times[0, 0]))
    stride = 1 + 0j
    for lane in range(WIDTH):
        rotations[which, 0, 0, lane] = value.real
        rotations[which, 0, 1, lane] = value.imag
        value = value * step
        stride = stride * step
    out = pointer(rotations, which)
    x = out[0]
    y = out[1]
    value = 1 + 0j
    for tile in range(len(layout.times)):
        sent = pointer(layout.is_sent, tile)[0]
        out[2 * tile], out[2 * tile + 1] = _product(x * sent, y * sent, full(value.real), full(value.imag))
        value *= stride


@helper
def _matched(waves: Waveforms, residual: Array, edge: int, tile: int, rotation: Pointer) -> tuple[Vector, Vector]:
    a = b = c = d = full(0.0)
    for tap in range(waves.skipped[edge], np.uint32(waves.skipped[edge] + waves.used)):
        place = waves.places[edge, tap] + tile * WIDTH
        u = waves.shapes[edge, tap, 0]
        v = waves.shapes[edge, tap, 1]
        x, y = window(residual, place)[0], window(residual, place + waves.stride)[0]
        a = a + x * u
        b = b + y * v
        c = c + y * u
        d = d + x * v
    return _product(a + b, c - d, rotation[2 * tile], 0.0 - rotation[2 * tile + 1])


@helper
def _correlate(waves: Waveforms, layout: Layout, tracks: Tracks, edge: int, room: Room, slot: int) -> None:
    out = pointer(room.matched, slot)
    rotation = pointer(room.rotations, 0)
    mean = pointer(tracks.means, edge)
    guided = len(tracks.guides) > 0
    gain = tracks.estimates.gains[edge]
    guide = pointer(tracks.guides, edge * len(tracks.guides) // len(tracks.means)) if guided else mean
    power = energy = lever = match_x = match_y = slope_x = slope_y = full(0.0)
    for tile in range(len(layout.times)):
        x, y = _matched(waves, tracks.residual, edge, tile, rotation)
        out[2 * tile] = x
        out[2 * tile + 1] = y
        time = pointer(layout.times, tile)[0]
        a = guide[2 * tile]
        b = guide[2 * tile + 1]
        c, d = _product(mean[2 * tile] - a, mean[2 * tile + 1] - b, full(gain.real), full(gain.imag))
        x = x + c
        y = y + d
        own = a * a + b * b
        u, v = _product(x, y, a, 0.0 - b)
        power = power + x * x + y * y
        energy = energy + own
        lever = lever + own * time * time
        match_x = match_x + u
        match_y = match_y + v
        slope_x = slope_x + u * time
        slope_y = slope_y + v * time
    sums = tracks.estimates.sums
    sums[edge, POWER] = lane_sum(power)
    sums[edge, ENERGY] = lane_sum(energy)
    sums[edge, LEVER] = lane_sum(lever)
    sums[edge, MATCH] = complex(lane_sum(match_x), lane_sum(match_y))
    sums[edge, SLOPE] = complex(lane_sum(slope_x), lane_sum(slope_y))


@helper
def _combine(tracks: Tracks, first: int, size: int, room: Room, listens: bool) -> float:
    """Turn the correlations into messages ξ, and sum them. Returns the sum of λ."""
    found = tracks.estimates
    total = pointer(room.total, 0)
    count = room.total.shape[1]
    precision = 0.0
    for index in range(2 * count):
        total[index] = full(0.0)
    for edge in range(first, first + size):
        found.weights[edge] *= listens and tracks.present[edge]
        if not found.weights[edge]:
            continue
        old = found.gains[edge]
        weight = found.news[edge].conjugate() * found.weights[edge]
        precision += (weight * found.news[edge]).real
        own = pointer(room.matched, edge - first)
        mean = pointer(tracks.means, edge)
        for index in range(0, 2 * count, 2):
            x, y = _product(mean[index], mean[index + 1], full(old.real), full(old.imag))
            own[index], own[index + 1] = x, y = _product(
                x + own[index], y + own[index + 1], full(weight.real), full(weight.imag)
            )
            total[index], total[index + 1] = total[index] + x, total[index + 1] + y
    return precision


@helper
def _weigh(
    order: tuple[int, ...],
    points: Array,
    user: int,
    message: tuple[Vector, Vector, float],
    room: Room,
    tile: int,
    out: Pointer,
) -> None:
    """The points' weights under a message and the prior, with 1 as the largest."""
    size = len(order)
    x, y, precision = message
    out[0] = full(0.0)
    for bit in range(room.llrs.shape[1]):
        given = pointer(room.llrs, 0)[bit * room.total.shape[1] + tile]
        for symbol in range(1 << bit):
            out[symbol + (1 << bit)] = out[symbol] - given
    for symbol in range(size):
        u, v = points[user, symbol, 0], points[user, symbol, 1]
        out[symbol] += x * (2 * u) + y * (2 * v) - precision * (u * u + v * v)
    best = largest(out, size)
    for symbol in range(size):
        out[symbol] = exp2((out[symbol] - best) * LOG2_E)


@helper
def _demap(order: tuple[int, ...], layout: Layout, user: int, precision: float, room: Room) -> None:
    total = pointer(room.total, 0)
    out = pointer(room.llrs, 1)
    count = room.total.shape[1]
    weights = local(order)
    for tile in range(count):
        x, y = total[2 * tile], total[2 * tile + 1]
        if not len(layout.points):
            out[tile] = x * (4 * _ROOT_HALF)
            out[count + tile] = y * (4 * _ROOT_HALF)
            continue
        _weigh(order, layout.points, user, (x, y, precision), room, tile, weights)
        for bit in range(room.llrs.shape[1]):
            zero = full(0.0)
            one = full(0.0)
            for symbol in range(len(order)):
                if symbol >> bit & 1:
                    one += weights[symbol]
                else:
                    zero += weights[symbol]
            out[bit * count + tile] = log(zero / one) - pointer(room.llrs, 0)[bit * count + tile]


@helper
def _soften(
    order: tuple[int, ...],
    layout: Layout,
    found: Estimates,
    without: tuple[int, int],
    precision: float,
    room: Room,
    out: Pointer,
) -> float:
    """Write the means under the prior and all messages but a range of edges'. Returns the sum of their variances."""
    size = len(room.matched)
    count = room.total.shape[1]
    weights = local(order)
    doubt = full(0.0)
    user = without[0] // size
    total = pointer(room.total, 0)
    given = pointer(room.llrs, 0)
    for index in range(2 * count):
        out[index] = total[index]
    for edge in range(*without):
        precision -= found.weights[edge] * (found.news[edge].real ** 2 + found.news[edge].imag ** 2)
        own = pointer(room.matched, edge % size)
        for index in range(2 * count if found.weights[edge] else 0):
            out[index] -= own[index]
    for tile in range(count):
        x, y = out[2 * tile], out[2 * tile + 1]
        if len(layout.points):
            _weigh(order, layout.points, user, (x, y, precision), room, tile, weights)
            x = y = energy = mass = full(0.0)
            for symbol in range(len(order)):
                weight = weights[symbol]
                u = layout.points[user, symbol, 0]
                v = layout.points[user, symbol, 1]
                x = x + weight * u
                y = y + weight * v
                energy = energy + weight * (u * u + v * v)
                mass = mass + weight
            x = x / mass
            y = y / mass
            energy = energy / mass
        else:
            x = soft_sign(x * (4 * _ROOT_HALF) + given[tile]) * _ROOT_HALF
            y = soft_sign(y * (4 * _ROOT_HALF) + given[count + tile]) * _ROOT_HALF
            energy = full(1.0)
        data = pointer(layout.is_data, tile)[0]
        pilot = pointer(layout.pilots, user) + 2 * tile
        doubt += (energy - x * x - y * y) * data
        out[2 * tile] = x * data + pilot[0]
        out[2 * tile + 1] = y * data + pilot[1]
    return float(lane_sum(doubt))


@helper
def _cancel(waves: Waveforms, tracks: Tracks, edge: int, room: Room) -> None:
    """Subtract the fresh means at the new gain and frequency, in place of the old."""
    old = tracks.estimates.gains[edge]
    new = tracks.estimates.news[edge]
    before = pointer(room.rotations, 0)
    after = pointer(room.rotations, 1)
    mean = pointer(tracks.means, edge)
    fresh = pointer(room.fresh, 0)
    for tile in range(room.total.shape[1]):
        real, imaginary = 2 * tile, 2 * tile + 1
        a, b = _product(mean[real], mean[imaginary], before[real], before[imaginary])
        c, d = _product(fresh[real], fresh[imaginary], after[real], after[imaginary])
        mean[real] = fresh[real]
        mean[imaginary] = fresh[imaginary]
        a, b = _product(a, b, full(old.real), full(old.imag))
        c, d = _product(c, d, full(new.real), full(new.imag))
        _subtract(waves, tracks.residual, edge, tile, c - a, d - b)
    tracks.estimates.gains[edge] = new


@helper
def _subtract(waves: Waveforms, residual: Array, edge: int, tile: int, x: Vector, y: Vector) -> None:
    for tap in range(waves.places.shape[1]):
        place = waves.places[edge, tap] + tile * WIDTH
        u = waves.shapes[edge, tap, 0]
        v = waves.shapes[edge, tap, 1]
        real, imaginary = window(residual, place), window(residual, place + waves.stride)
        real[0] = real[0] - x * u + y * v
        imaginary[0] = imaginary[0] - x * v - y * u
