"""A uniform number that depends on its key alone, whatever else is drawn and in whatever order.

It is the key's BLAKE2b digest of eight bytes (RFC 7693), which stored scenarios' losses depend on.
"""

import numpy as np

from distmud.arrays import Array
from distmud.simd.jit import helper, routine

WORDS = 16
_IV = np.array(
    [
        0x6A09E667F3BCC908,
        0xBB67AE8584CAA73B,
        0x3C6EF372FE94F82B,
        0xA54FF53A5F1D36F1,
        0x510E527FADE682D1,
        0x9B05688C2B3E6C1F,
        0x1F83D9ABFB41BD6B,
        0x5BE0CD19137E2179,
    ],
    np.uint64,
)
_ORDERS = (
    "0123456789abcdef ea489fd61c02b753 b8c052fdae367194 7931dcbe265a40f8 905724afe1bc683d "
    "2c6a0b834d75fe19 c51fed4a0763928b db7ec13950f4862a 6fe9b308c2d714a5 a2847615fb9e3cd0"
)
_SIGMA = np.array([[int(digit, 16) for digit in order] for order in _ORDERS.split()])
_MIXED = np.array(
    [
        [0, 4, 8, 12],
        [1, 5, 9, 13],
        [2, 6, 10, 14],
        [3, 7, 11, 15],
        [0, 5, 10, 15],
        [1, 6, 11, 12],
        [2, 7, 8, 13],
        [3, 4, 9, 14],
    ]
)
_PARAMETERS = np.uint64(0x01010008)
_ROUNDS = 12


@routine
def chance(key: Array, words: int, state: Array) -> float:
    """`key` and `state` are WORDS of uint64. Only so many of the key's count, and the others must be 0."""
    for index in range(WORDS):
        state[index] = _IV[index % 8]
    state[0] ^= _PARAMETERS
    state[12] ^= np.uint64(8 * words)
    state[14] = ~state[14]
    for turn in range(_ROUNDS):
        order = turn % len(_SIGMA)
        for step in range(len(_MIXED)):
            _mix(state, step, key[_SIGMA[order, 2 * step]], key[_SIGMA[order, 2 * step + 1]])
    digest = _IV[0] ^ _PARAMETERS ^ state[0] ^ state[8]
    return float(digest >> np.uint64(11)) / 2**53


@helper
def _mix(state: Array, step: int, x: np.uint64, y: np.uint64) -> None:
    a, b, c, d = state[_MIXED[step, 0]], state[_MIXED[step, 1]], state[_MIXED[step, 2]], state[_MIXED[step, 3]]
    a += b + x
    d = _rotated(d ^ a, 32)
    c += d
    b = _rotated(b ^ c, 24)
    a += b + y
    d = _rotated(d ^ a, 16)
    c += d
    b = _rotated(b ^ c, 63)
    state[_MIXED[step, 0]], state[_MIXED[step, 1]], state[_MIXED[step, 2]], state[_MIXED[step, 3]] = a, b, c, d


@helper
def _rotated(word: np.uint64, bits: int) -> np.uint64:
    return word >> np.uint64(bits) | word << np.uint64(64 - bits)
