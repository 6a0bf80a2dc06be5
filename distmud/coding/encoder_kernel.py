"""The CRC and the encoder. A word is a row of bytes, with its first bit on top."""

import numpy as np

from distmud.arrays import Array
from distmud.coding.tanner import Tanner
from distmud.simd.jit import compiled, helper

# TS 38.212 §5.1, by length: CRC16 and CRC24A, each with its top bit.
POLYNOMIALS = {0: 1, 16: 0x11021, 24: 0x1864CFB}


@helper
def remainder(words: Array, row: int, bits: int, length: int, polynomial: int) -> int:
    """The CRC of a word's first bits. It is zero for a payload followed by its CRC."""
    register = 0
    for index in range(bits):
        register = (register << 1) ^ ((words[row, index >> 3] >> (7 - (index & 7)) & 1) << length)
        register ^= polynomial & -(register >> length)
    return register


@compiled
def attach_crc(words: Array, rows: Array, bits: int, length: int, polynomial: int) -> None:
    """Write the CRC after the first `bits` of these words."""
    for row in rows:
        parity = remainder(words, row, bits, length, polynomial)
        for index in range(bits, bits + length):
            place = 7 - (index & 7)
            bit = parity >> (bits + length - 1 - index) & 1
            words[row, index >> 3] = words[row, index >> 3] & ~(1 << place) | bit << place


@compiled
def encode(
    graph: Tanner, k: int, words: Array, rows: Array, mapping: tuple[Array, Array], out: Array, room: Array
) -> None:
    """Write 1 − 2·(bit XOR flip) at each code bit's place in the flat `out`, for these rows.

    Args:
        mapping: the places and the flips, each (rows, n).
        room: an int64 for each bit of the graph, which carries 64 words at once.
    """
    (places, flips), (start, bits) = mapping, graph.encoding
    for first in range(0, len(rows), 64):
        count = min(64, len(rows) - first)
        for index in range(k):
            room[index] = 0
        for lane in range(count):
            row = rows[first + lane]
            for index in range(k):
                room[index] |= np.int64(words[row, index >> 3] >> (7 - (index & 7)) & 1) << lane
        for step in range(len(start) - 1):
            total, last = 0, np.uint32(start[step + 1] - 1)
            for edge in range(start[step], last):
                total ^= room[bits[edge]]
            room[bits[last]] = total
        for lane in range(count):
            row = rows[first + lane]
            for index in range(len(graph.sent)):
                out[places[row, index]] = 1 - 2 * ((room[graph.sent[index]] >> lane ^ flips[row, index]) & 1)
