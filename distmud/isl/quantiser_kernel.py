"""Sign-and-magnitude quantisation to bit planes. Code c stands for base + step·c + growth·c².

Values are (tiles, items, lanes), with one or two octets in a tile. Planes are (octets, items, bits) bytes: the signs,
and then the code from its top bit. An octet that the planes have no room for is padding.
"""

import math

from distmud.arrays import Array
from distmud.simd.functions import (
    if_less,
    lane_sum,
    magnitude,
    maximum,
    minimum,
    nearest,
    octet,
    sign_bits,
    sqrt,
    where_set,
    with_sign,
)
from distmud.simd.jit import compiled
from distmud.simd.tiles import OCTET
from distmud.simd.vector import octets


@compiled
def pack(values: Array, base: float, step: float, growth: float, planes: Array) -> None:
    """Round `values` in place, and write their planes."""
    groups, items, bits = planes.shape
    in_tile = values.shape[2] // OCTET
    for group in range(groups):
        first = octets(values[group // in_tile]) + group % in_tile
        for item in range(items):
            value = first[item * in_tile]
            size = minimum(maximum(magnitude(value) - base, 0.0), 1e18)
            exact = 2.0 * size / (step + sqrt(step * step + 4 * growth * size)) if growth else size * (1 / step)
            code = nearest(minimum(exact, (1 << bits - 1) - 1))
            first[item * in_tile] = with_sign(base + code * (step + growth * code), value)

            planes[group, item, 0] = sign_bits(value)
            place = octet((1 << bits) / 4)
            for plane in range(1, bits):
                planes[group, item, plane] = ~sign_bits(code - place)
                code = if_less(code, place, code, code - place)
                place *= 0.5


@compiled
def unpack(planes: Array, base: float, step: float, growth: float, values: Array) -> None:
    groups, items, bits = planes.shape
    in_tile = values.shape[2] // OCTET
    for group in range(len(values) * in_tile):
        first = octets(values[group // in_tile]) + group % in_tile
        for item in range(items):
            if group >= groups:
                first[item * in_tile] = octet(0.0)
                continue
            code = octet(0.0)
            for plane in range(1, bits):
                code = code + code + where_set(planes[group, item, plane], octet(1.0))
            sign = where_set(planes[group, item, 0], octet(-1.0))
            first[item * in_tile] = with_sign(base + code * (step + growth * code), sign)


@compiled
def normalise(rows: Array, samples: int, deviations: Array, levels: Array) -> None:
    """Write the power of each row in half decibels, and divide the row by that level's deviation."""
    for row in range(len(rows)):
        parts = octets(rows[row])
        power = octet(0.0)
        for index in range(rows.shape[1] // OCTET):
            power += parts[index] * parts[index]
        levels[row] = min(int(20 * math.log10(max(lane_sum(power) / samples, 1.0)) + 0.5), 255)
        scale = octet(1 / deviations[levels[row]])
        for index in range(rows.shape[1] // OCTET):
            parts[index] *= scale
