"""NPUSCH format 1 on a single tone, from a transport block to its symbols: TS 36.212 §6.3.2 and TS 36.211 §10.1."""

import functools
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, IntArray
from distmud.coding.encoder_kernel import BitMap
from distmud.coding.framing import CodedFraming, plain_bit_maps
from distmud.coding.pilots import Pilots
from distmud.coding.sequences import gold
from distmud.coding.trellis import rate_matched, trellis
from distmud.scenario.frames import FrameSize
from distmud.scenario.nb_iot import CRC_BITS, SLOTS_PER_UNIT, SYMBOLS_PER_SLOT, Format, slots_per_frame

_PILOT_SEED = 35
_PILOT_SEQUENCES = 16


class Shape(NamedTuple):
    """What transmissions must share to be detected and decoded side by side."""

    spacing_hz: int
    block: Format
    repetitions: int
    redundancy_version: int = 0  # of the first repetition

    @property
    def slots(self) -> int:
        return SLOTS_PER_UNIT * self.block.resource_units * self.repetitions


class Identities(NamedTuple):
    """By user: what its scrambler and its pilots depend on. `frame` and `slot` are those in which it starts."""

    rnti: IntArray
    cell_id: IntArray
    frame: IntArray
    slot: IntArray


def npusch_framing(shape: Shape, users: Identities) -> CodedFraming:
    """The repetitions make one long codeword. They alternate between the redundancy versions 0 and 2."""
    block = shape.block
    k = block.block_bits + CRC_BITS
    first = shape.redundancy_version
    versions = [rate_matched(k, block.code_bits, (first + 2 * turn) % 4) for turn in range(2)]
    n = block.code_bits * shape.repetitions
    graph = trellis(k)._replace(sent=np.resize(np.concatenate(versions), n).astype(np.uint32))
    size = FrameSize(block.block_bits, CRC_BITS, n, n // block.bits_per_symbol)
    bit_maps = functools.partial(_bit_maps, shape, users)
    return CodedFraming(graph, size, len(users.rnti), 2**block.bits_per_symbol, bit_maps)


def scrambler_seeds(shape: Shape, users: Identities) -> IntArray:
    """(users, repetitions): c_init. A gap lasts four whole frames, and so does not change it."""
    slots = users.slot[:, None] + np.arange(shape.repetitions) * (shape.slots // shape.repetitions)
    frames_on, slot = np.divmod(slots, slots_per_frame(shape.spacing_hz))
    frame = users.frame[:, None] + frames_on
    return np.asarray((users.rnti[:, None] << 14) + (frame % 2 << 13) + (slot // 2 << 9) + users.cell_id[:, None])


def npusch_pilots(spacing_hz: int, slots: int, cell_id: IntArray) -> Pilots:
    """One in each slot, without group hopping."""
    numbers = np.arange(slots)
    places = numbers * SYMBOLS_PER_SLOT + (3 if spacing_hz == 15_000 else 4)
    walsh = np.bitwise_count(np.arange(_PILOT_SEQUENCES)[:, None] & numbers) % 2
    sequences = (1 - 2.0 * (walsh ^ _pilot_scrambler(slots))) * np.exp(0.25j * np.pi)
    data_places = np.delete(np.arange(slots * SYMBOLS_PER_SLOT), places)
    return Pilots(places, data_places, sequences.astype(np.complex64), cell_id % _PILOT_SEQUENCES)


@functools.lru_cache(32)
def _pilot_scrambler(slots: int) -> Array:
    return gold(np.array([_PILOT_SEED]), slots)


def _bit_maps(shape: Shape, users: Identities, rows: Array, size: FrameSize, llr_shape: tuple[int, int]) -> BitMap:
    """A single tone has no interleaver."""
    seeds = scrambler_seeds(shape, Identities(*(part[rows] for part in users)))
    flips = gold(seeds.ravel(), shape.block.code_bits).reshape(len(rows), size.n)
    return BitMap(plain_bit_maps(rows, size, llr_shape).places, flips.astype(np.int8))
