"""Reports: chosen quarters of chosen users' LLRs, each at its own width, as bit planes.

A user's quality is the mean of tanh²(LLR / 2), in 255ths. Both ends take the quantiser's step from it.
LLRs are (rows, bits, symbols). A user whose row is −1 has none.
"""

import numpy as np

from distmud.arrays import Array
from distmud.radio.bound import SINRS, over_llrs
from distmud.simd.functions import if_less, lane_sum, magnitude, octet, sign_bits, soft_sign, where_set, with_sign
from distmud.simd.jit import compiled, helper
from distmud.simd.tiles import OCTET
from distmud.simd.vector import Vector, octets

USELESS = 6  # below this quality, a helper sends nothing
SINR_OF = np.interp(np.arange(256) / 255.3, over_llrs(lambda llr: np.tanh(llr / 2)), SINRS)


def _steps() -> Array:
    """(width, quality). Levels lie at odd multiples of half a step; for one bit, at the LLR that a sign is worth."""
    from scipy.special import log_ndtr

    spread = 2 * np.sqrt(SINR_OF + SINR_OF**2)
    root = np.sqrt(SINR_OF)
    wider = [np.minimum(share * spread, most) for share, most in ((0.9957, 3.0), (0.586, 1.6), (0.3352, 0.9))]
    return np.array([0 * root, 2 * (log_ndtr(root) - log_ndtr(-root)), *wider])


_STEPS = _steps()


@compiled
def measure(llrs: Array, rows: Array, qualities: Array) -> None:
    _, bits, symbols = llrs.shape
    for user in range(len(rows)):
        total = octet(0.0)
        for group in range(symbols // OCTET if rows[user] >= 0 else 0):
            for bit in range(bits):
                sign = soft_sign(octets(llrs[rows[user], bit])[group])
                total += sign * sign
        qualities[user] = np.uint8(lane_sum(total) * 255 / (bits * symbols) + 0.5)


@helper
def _groups(llrs: Array, widths: Array, qualities: Array, user: int, part: int) -> range:
    """The octets of one part of a packet, if it is sent."""
    if widths[user, part] == 0 or qualities[user] < USELESS:
        return range(0)
    count = llrs.shape[2] // OCTET
    parts = widths.shape[1]
    return range(part * count // parts, (part + 1) * count // parts)


@compiled
def write(llrs: Array, rows: Array, widths: Array, qualities: Array, planes: Array) -> int:
    """Measure the users, and write their planes for `widths` (users, parts). Returns the bytes written."""
    measure(llrs, rows, qualities)
    size = 0
    for user in range(len(rows)):
        for part in range(widths.shape[1]):
            width = int(np.int64(widths[user, part]))
            step = _STEPS[width, qualities[user]]
            for group in _groups(llrs, widths, qualities, user, part):
                for bit in range(llrs.shape[1]):
                    llr = octets(llrs[rows[user], bit])[group]
                    planes[size] = sign_bits(llr)
                    rest = magnitude(llr)
                    for plane in range(1, width):
                        place = octet(step * (1 << width - 1 - plane))
                        planes[size + plane] = ~sign_bits(rest - place)
                        rest = if_less(rest, place, rest, rest - place)
                    size += width
    return size


@compiled
def read(
    planes: Array, widths: Array, qualities: Array, held: Array, held_rows: Array, total: Array, total_rows: Array
) -> bool:
    """Replace the LLRs that are `held`, and move `total` with them. A wrong size gives False, and no change."""
    bits = total.shape[1]
    size = 0
    for user in range(len(widths)):
        for part in range(widths.shape[1]):
            size += len(_groups(total, widths, qualities, user, part)) * bits * int(np.int64(widths[user, part]))
    if size != len(planes):
        return False

    size = 0
    for user in range(len(widths)):
        has_rows = held_rows[user] >= 0 and total_rows[user] >= 0
        for part in range(widths.shape[1]):
            width = int(np.int64(widths[user, part]))
            step = _STEPS[width, qualities[user]]
            for group in _groups(total, widths, qualities, user, part):
                for bit in range(bits):
                    if has_rows:
                        llr = _value(planes, size, width, step)
                        old = octets(held[held_rows[user], bit]) + group
                        sums = octets(total[total_rows[user], bit]) + group
                        new_sum = sums[0] + llr - old[0]
                        old[0] = llr
                        sums[0] = new_sum
                    size += width
    return True


@helper
def _value(planes: Array, first: int, width: int, step: float) -> Vector:
    code = octet(0.0)
    for plane in range(1, width):
        code = code + code + where_set(planes[first + plane], octet(1.0))
    return with_sign((code + 0.5) * step, where_set(planes[first], octet(-1.0)))
