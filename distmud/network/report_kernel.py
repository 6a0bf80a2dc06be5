"""Reports: chosen quarters of chosen users' LLRs, each at its own width, as bit planes.

A user's quality is the mean of tanh²(LLR / 2), in 255ths. Both ends take the quantiser's step from it.
"""

import numpy as np

from distmud.arrays import Array
from distmud.radio.bound import SINRS, over_llrs
from distmud.simd.functions import full, if_less, lane_sum, magnitude, sign_bits, soft_sign, where_set, with_sign
from distmud.simd.jit import compiled, helper
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import pointer

USELESS = 6  # below this quality, a helper sends nothing
SINR_OF = np.interp(np.arange(256) / 255.3, over_llrs(lambda llr: np.tanh(llr / 2)), SINRS)


def _steps() -> Array:
    """(width, quality). Levels lie at odd multiples of half a step; for one bit, at the LLR that a sign is worth."""
    from scipy.special import log_ndtr

    spread, root = 2 * np.sqrt(SINR_OF + SINR_OF**2), np.sqrt(SINR_OF)
    wider = [np.minimum(share * spread, most) for share, most in ((0.9957, 3.0), (0.586, 1.6), (0.3352, 0.9))]
    return np.array([0 * root, 2 * (log_ndtr(root) - log_ndtr(-root)), *wider])


_STEPS = _steps()


@compiled
def measure(llrs: Array, users: Array, qualities: Array) -> None:
    bits = llrs.shape[2]
    for index in range(len(users)):
        total = full(0.0)
        for tile in range(len(llrs)):
            for bit in range(bits):
                sign = soft_sign(pointer(llrs, tile)[users[index] * bits + bit])
                total += sign * sign
        qualities[index] = np.uint8(lane_sum(total) * 255 / (len(llrs) * bits * WIDTH) + 0.5)


@helper
def _tiles(llrs: Array, widths: Array, qualities: Array, index: int, part: int) -> range:
    sent = widths[index, part] > 0 and qualities[index] >= USELESS
    return range(part * len(llrs) // widths.shape[1], (part + 1) * len(llrs) // widths.shape[1] * sent)


@compiled
def write(llrs: Array, users: Array, widths: Array, qualities: Array, planes: Array) -> int:
    """Measure the users, and write their planes for `widths` (users, parts). Returns the bytes written."""
    measure(llrs, users, qualities)
    bits, size = llrs.shape[2], 0
    for index in range(len(users)):
        for part in range(widths.shape[1]):
            width = int(np.int64(widths[index, part]))
            for tile in _tiles(llrs, widths, qualities, index, part):
                for bit in range(bits):
                    llr = pointer(llrs, tile)[users[index] * bits + bit]
                    planes[size], rest = sign_bits(llr), magnitude(llr)
                    for plane in range(1, width):
                        place = full(_STEPS[width, qualities[index]] * (1 << width - 1 - plane))
                        planes[size + plane], rest = ~sign_bits(rest - place), if_less(rest, place, rest, rest - place)
                    size += width
    return size


@compiled
def read(planes: Array, users: Array, seats: Array, widths: Array, qualities: Array, held: Array, total: Array) -> bool:
    """Replace the LLRs `held` from this helper, at the users' `seats`, and move `total` with them. False if misfit."""
    bits, size = total.shape[2], 0
    for index in range(len(users)):
        for part in range(widths.shape[1]):
            size += len(_tiles(total, widths, qualities, index, part)) * bits * int(np.int64(widths[index, part]))
    if size != len(planes):
        return False
    size, one = 0, full(1.0)
    for index in range(len(users)):
        for part in range(widths.shape[1]):
            width = int(np.int64(widths[index, part]))
            for tile in _tiles(total, widths, qualities, index, part):
                old, sums = pointer(held, tile) + seats[users[index]] * bits, pointer(total, tile) + users[index] * bits
                for bit in range(bits):
                    code = full(0.0)
                    for plane in range(1, width):
                        code = code + code + where_set(planes[size + plane], one)
                    llr = with_sign((code + 0.5) * _STEPS[width, qualities[index]], where_set(planes[size], full(-1.0)))
                    old[bit], sums[bit], size = llr, sums[bit] + llr - old[bit], size + width
    return True
