"""The CRC and the encoder. A word is a row of bytes, with its first bit on top."""

from typing import Any, NamedTuple

import numpy as np

from distmud.arrays import Array
from distmud.simd.jit import compiled, helper

# TS 38.212 §5.1, by length: CRC16 and CRC24A, each with its top bit.
POLYNOMIALS = {0: 1, 16: 0x11021, 24: 0x1864CFB}
_WORDS_AT_ONCE = 64  # one in each bit of an integer


class BitMap(NamedTuple):
    """Each user's interleaver and scrambler, both (users, n)."""

    places: Array  # of each code bit, in a flat row of LLRs or signs
    flips: Array  # 1 where the scrambler inverts it


@helper
def _bit_of(words: Array, row: int, index: int) -> int:
    return int(np.int64(words[row, index >> 3] >> (7 - (index & 7)) & 1))


@helper
def remainder(words: Array, row: int, bits: int, length: int, polynomial: int) -> int:
    """The CRC of a word's first bits. It is zero for a payload followed by its CRC."""
    register = 0
    for index in range(bits):
        register = (register << 1) ^ (_bit_of(words, row, index) << length)
        register ^= polynomial & -(register >> length)
    return register


@compiled
def attach_crc(words: Array, bits: int, length: int, polynomial: int) -> None:
    """Write the CRC after the first `bits` of each word."""
    for row in range(len(words)):
        parity = remainder(words, row, bits, length, polynomial)
        for index in range(bits, bits + length):
            place = 7 - (index & 7)
            bit = parity >> (bits + length - 1 - index) & 1
            words[row, index >> 3] = words[row, index >> 3] & ~(1 << place) | bit << place


@compiled
def encode(graph: Any, k: int, words: Array, users: Array, bit_map: BitMap, signs: Array, scratch: Array) -> None:
    """Write 1 − 2·(bit XOR flip) at each code bit's place in the word's row of `signs`.

    Args:
        graph: a Tanner graph or a Trellis.
        users: for each word, its row of `bit_map`.
        scratch: an int64 for each bit of the graph.
    """
    start, bits = graph.encoding
    for first in range(0, len(words), _WORDS_AT_ONCE):
        count = min(_WORDS_AT_ONCE, len(words) - first)
        for index in range(k):
            scratch[index] = 0
        for lane in range(count):
            for index in range(k):
                scratch[index] |= _bit_of(words, first + lane, index) << lane

        for step in range(len(start) - 1):
            parity = 0
            last = np.uint32(start[step + 1] - 1)
            for edge in range(start[step], last):
                parity ^= scratch[bits[edge]]
            scratch[bits[last]] = parity

        for lane in range(count):
            user = users[first + lane]
            for index in range(len(graph.sent)):
                scrambled = (scratch[graph.sent[index]] >> lane ^ bit_map.flips[user, index]) & 1
                signs[first + lane, bit_map.places[user, index]] = 1 - 2 * scrambled


@compiled
def add_repeats(sent: Array, users: Array, bit_map: BitMap, llrs: Array, sums: Array) -> None:
    """Undo the rate matching: add each LLR, descrambled, to the sum of the graph's bit that was `sent` there."""
    for row in range(len(users)):
        user = users[row]
        for index in range(len(sent)):
            sign = np.float32(1 - 2 * bit_map.flips[user, index])
            sums[row, sent[index]] += sign * llrs[row, bit_map.places[user, index]]
