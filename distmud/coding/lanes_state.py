"""The arrays of a decoder that works on 16-bit LLRs, with one packet in each SIMD lane.

A set of lanes is an integer with one bit for each.
"""

from typing import NamedTuple

from distmud.arrays import Array
from distmud.coding.encoder_kernel import BitMap
from distmud.coding.tanner import Tanner
from distmud.coding.trellis import Trellis
from distmud.simd.narrow import LANES

UNIT = 32  # an LLR of 1
# A bit has at most 30 checks, so its sum stays within 16 bits.
MOST_INPUT = 64 * UNIT
MOST_MESSAGE = 20 * UNIT
ALL_LANES = (1 << LANES) - 1
EMPTY = -1


class Code(NamedTuple):
    """A packet passes once the first `checks` parity checks and its CRC hold."""

    graph: Tanner | Trellis
    k: int
    checks: int
    crc_bits: int
    polynomial: int
    bit_map: BitMap
    repeats: bool  # whether any bit is sent more than once


class Lanes(NamedTuple):
    """The packets under way, in groups of LANES."""

    packets: Array  # (groups · LANES,): the packet in each lane, or EMPTY
    messages: Array  # (groups, edges, LANES): from the checks, kept between calls
    sums: Array  # (bits + scratch + 1, LANES): the posterior LLRs, and then the graph's scratch
    inputs: Array  # (bits, LANES) floats: scratch for the channel's


class Source(NamedTuple):
    """Where each packet's LLRs are."""

    llrs: Array  # (rows, places)
    rows: Array  # (packets,), or EMPTY for one that has none
    users: Array  # (packets,): its row of the bit map


class Outcome(NamedTuple):
    """By packet."""

    words: Array  # the best guess, as bytes
    passed: Array
    uncertainty: Array  # falls from 1 to 0 as the bits grow sure
    extrinsic: Array  # (packets, places)
