"""Sign-and-magnitude quantisation to bit planes. Code c stands for base + step·c + growth·c²."""

import math

from distmud.arrays import Array
from distmud.simd.functions import (
    full,
    if_less,
    lane_sum,
    magnitude,
    maximum,
    minimum,
    nearest,
    sign_bits,
    sqrt,
    where_set,
    with_sign,
)
from distmud.simd.jit import compiled
from distmud.simd.vector import pointer


@compiled
def pack(values: Array, base: float, step: float, growth: float, planes: Array) -> None:
    """Round (vectors, WIDTH) `values` in place, and write (vectors, bits) bytes: the signs, then from the top bit."""
    bits = planes.shape[1]
    lanes = pointer(values, 0)
    for index in range(len(planes)):
        size = minimum(maximum(magnitude(lanes[index]) - base, 0.0), 1e18)
        exact = 2.0 * size / (step + sqrt(step * step + 4 * growth * size)) if growth else size * (1 / step)
        code = nearest(minimum(exact, (1 << bits - 1) - 1))
        planes[index, 0] = sign_bits(lanes[index])
        lanes[index] = with_sign(base + code * (step + growth * code), lanes[index])
        place = full((1 << bits) / 4)
        for plane in range(1, bits):
            planes[index, plane] = ~sign_bits(code - place)
            code = if_less(code, place, code, code - place)
            place = place * 0.5


@compiled
def unpack(planes: Array, base: float, step: float, growth: float, values: Array) -> None:
    lanes = pointer(values, 0)
    one = full(1.0)
    for index in range(len(planes)):
        code = full(0.0)
        for plane in range(1, planes.shape[1]):
            code = code + code + where_set(planes[index, plane], one)
        lanes[index] = with_sign(base + code * (step + growth * code), where_set(planes[index, 0], full(-1.0)))


@compiled
def normalise(rows: Array, samples: int, deviations: Array, levels: Array) -> None:
    """Write the power of each of (rows, vectors, WIDTH) in half decibels, and divide it by that level's deviation."""
    for row in range(len(rows)):
        lanes = pointer(rows, row)
        power = full(0.0)
        for index in range(rows.shape[1]):
            power += lanes[index] * lanes[index]
        levels[row] = min(int(20 * math.log10(max(lane_sum(power) / samples, 1.0)) + 0.5), 255)
        scale = full(1 / deviations[levels[row]])
        for index in range(rows.shape[1]):
            lanes[index] *= scale
