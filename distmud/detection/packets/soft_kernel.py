"""Soft symbols and LLRs of one terminal, in the order of the frame.

*Evidence* on a symbol x is a pair ξ, λ that stands for the log-likelihood 2·Re(x*·ξ) − λ·|x|². ξ is a stream, and λ one
number. `order` is a tuple with an item for each of the constellation's points, which makes their number a constant.
"""

import math

from distmud.arrays import Array
from distmud.detection.packets.path_state import Scratch, Symbols
from distmud.radio.waveform_kernel import MARGIN
from distmud.simd.functions import LOG2_E, exp2, full, lane_sum, largest, log, octet, soft_sign, where_set
from distmud.simd.jit import helper
from distmud.simd.tiles import OCTET, WIDTH
from distmud.simd.vector import Pointer, Vector, local, octets, window

_ROOT_HALF = math.sqrt(0.5)
_QPSK_LLR = 4 * _ROOT_HALF  # for each unit of ξ


@helper
def frame_tiles(stream: Array) -> range:
    return range((stream.shape[-1] - 2 * MARGIN) // WIDTH)


@helper
def parts(stream: Array) -> tuple[Pointer, Pointer]:
    """Its real and imaginary vectors, from the first symbol on."""
    return window(stream[0], MARGIN), window(stream[1], MARGIN)


@helper
def to_frame_order(symbols: Symbols, values: Array, scratch: Scratch) -> None:
    """(bits, data symbols) into `scratch.prior`. Each run overwrites what the last one copied beyond its end."""
    for bit in range(len(values)):
        for group in range(values.shape[1] // OCTET):
            octets(scratch.compact)[group] = octets(values[bit])[group]
        _open_gaps(symbols, scratch.compact, scratch.prior[bit])


@helper
def signs_to_frame_order(symbols: Symbols, bits: Array, scratch: Scratch) -> None:
    """The same for the signs of (bits, octets) that are packed from the lowest bit up."""
    for bit in range(len(bits)):
        for group in range(bits.shape[1]):
            octets(scratch.compact)[group] = where_set(bits[bit, group], octet(-2.0)) + 1.0
        _open_gaps(symbols, scratch.compact, scratch.prior[bit])


@helper
def _open_gaps(symbols: Symbols, compact: Array, stream: Array) -> None:
    for run in range(len(symbols.runs)):
        window(stream, symbols.runs[run, 1])[0] = window(compact, symbols.runs[run, 0])[0]


@helper
def to_data_order(symbols: Symbols, scratch: Scratch, values: Array) -> None:
    """`scratch.llrs` into (bits, data symbols)."""
    for bit in range(len(values)):
        for run in range(len(symbols.runs)):
            window(scratch.compact, symbols.runs[run, 0])[0] = window(scratch.llrs[bit], symbols.runs[run, 1])[0]
        for group in range(values.shape[1] // OCTET):
            octets(values[bit])[group] = octets(scratch.compact)[group]


@helper
def _weigh(
    order: tuple[int, ...], points: Array, evidence: tuple[Vector, Vector, float], prior: Array, tile: int, out: Pointer
) -> None:
    """The points' probabilities under the evidence and the prior, scaled so that the largest is 1."""
    x, y, precision = evidence
    out[0] = full(0.0)
    for bit in range(len(prior)):
        llr = window(prior[bit], MARGIN)[tile]
        for symbol in range(1 << bit):
            out[symbol + (1 << bit)] = out[symbol] - llr
    for symbol in range(len(order)):
        u, v = points[symbol].real, points[symbol].imag
        out[symbol] += x * (2 * u) + y * (2 * v) - precision * (u * u + v * v)
    best = largest(out, len(order))
    for symbol in range(len(order)):
        out[symbol] = exp2((out[symbol] - best) * LOG2_E)


@helper
def _moments(order: tuple[int, ...], points: Array, weights: Pointer) -> tuple[Vector, Vector, Vector]:
    """The mean, and the mean energy."""
    x = y = energy = mass = full(0.0)
    for symbol in range(len(order)):
        u, v = points[symbol].real, points[symbol].imag
        x = x + weights[symbol] * u
        y = y + weights[symbol] * v
        energy = energy + weights[symbol] * (u * u + v * v)
        mass = mass + weights[symbol]
    return x / mass, y / mass, energy / mass


@helper
def soften(
    order: tuple[int, ...], symbols: Symbols, user: int, known: Array, precision: float, prior: Array, stream: Array
) -> float:
    """Turn the evidence in `stream` into soft symbols, with the `known` pilots. Returns the sum of their variances."""
    real, imaginary = parts(stream)
    known_real, known_imaginary = parts(known)
    weights = local(order)
    variance = full(0.0)
    for tile in frame_tiles(stream):
        if len(symbols.points):
            _weigh(order, symbols.points[user], (real[tile], imaginary[tile], precision), prior, tile, weights)
            x, y, energy = _moments(order, symbols.points[user], weights)
        else:
            x = soft_sign(real[tile] * _QPSK_LLR + window(prior[0], MARGIN)[tile]) * _ROOT_HALF
            y = soft_sign(imaginary[tile] * _QPSK_LLR + window(prior[1], MARGIN)[tile]) * _ROOT_HALF
            energy = full(1.0)
        is_data = window(symbols.is_data, MARGIN)[tile]
        variance += (energy - x * x - y * y) * is_data
        real[tile] = x * is_data + known_real[tile]
        imaginary[tile] = y * is_data + known_imaginary[tile]
    return float(lane_sum(variance))


@helper
def demap(order: tuple[int, ...], symbols: Symbols, user: int, precision: float, scratch: Scratch) -> None:
    """The extrinsic LLRs of the evidence in `scratch.total`."""
    real, imaginary = parts(scratch.total)
    weights = local(order)
    for tile in frame_tiles(scratch.total):
        if not len(symbols.points):
            window(scratch.llrs[0], MARGIN)[tile] = real[tile] * _QPSK_LLR
            window(scratch.llrs[1], MARGIN)[tile] = imaginary[tile] * _QPSK_LLR
            continue
        _weigh(order, symbols.points[user], (real[tile], imaginary[tile], precision), scratch.prior, tile, weights)
        for bit in range(len(scratch.llrs)):
            zero = one = full(0.0)
            for symbol in range(len(order)):
                if symbol >> bit & 1:
                    one += weights[symbol]
                else:
                    zero += weights[symbol]
            window(scratch.llrs[bit], MARGIN)[tile] = log(zero / one) - window(scratch.prior[bit], MARGIN)[tile]


@helper
def add_known(symbols: Symbols, user: int, scratch: Scratch, known: Array) -> None:
    """Add the symbols of the bits' signs in `scratch.prior` to the pilots."""
    if len(symbols.points):
        for place in range(known.shape[1]):
            symbol = 0
            for bit in range(len(scratch.prior)):
                symbol += (scratch.prior[bit, place] < 0) << bit
            known[0, place] += symbols.points[user, symbol].real * symbols.is_data[place]
            known[1, place] += symbols.points[user, symbol].imag * symbols.is_data[place]
        return
    for part in range(2):
        for tile in frame_tiles(known):
            amplitude = window(symbols.is_data, MARGIN)[tile] * _ROOT_HALF
            window(known[part], MARGIN)[tile] += window(scratch.prior[part], MARGIN)[tile] * amplitude
