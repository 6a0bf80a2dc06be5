"""NPUSCH format 1 on a single tone, from a transport block to its symbols: TS 36.212 §6.3.2 and TS 36.211 §10.1."""

import functools
import threading
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, IntArray
from distmud.coding.encoder_kernel import BitMap
from distmud.coding.framing import CodedFraming, plain_bit_maps
from distmud.coding.pilots import Pilots
from distmud.coding.sequences import gold
from distmud.coding.trellis import rate_matched, trellis
from distmud.scenario.frames import FrameSize
from distmud.scenario.nb_iot import CRC_BITS, SLOTS_PER_UNIT, SYMBOLS_PER_SLOT, Format, pilot_symbol, slots_per_frame

_PILOT_SEED = 35
PILOT_SEQUENCES = 16
_NUMBERING = threading.Lock()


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
    places = numbers * SYMBOLS_PER_SLOT + pilot_symbol(spacing_hz)
    walsh = np.bitwise_count(np.arange(PILOT_SEQUENCES)[:, None] & numbers) % 2
    sequences = (1 - 2.0 * (walsh ^ _pilot_scrambler(slots))) * np.exp(0.25j * np.pi)
    data_places = np.delete(np.arange(slots * SYMBOLS_PER_SLOT), places)
    return Pilots(places, data_places, sequences.astype(np.complex64), cell_id % PILOT_SEQUENCES)


@functools.lru_cache(32)
def _pilot_scrambler(slots: int) -> Array:
    return gold(np.array([_PILOT_SEED]), slots)


def _bit_maps(shape: Shape, users: Identities, rows: Array, size: FrameSize, llr_shape: tuple[int, int]) -> BitMap:
    """A single tone has no interleaver."""
    seeds = scrambler_seeds(shape, Identities(*(part[rows] for part in users)))
    flips = gold(seeds.ravel(), shape.block.code_bits).reshape(len(rows), size.n)
    return BitMap(plain_bit_maps(rows, size, llr_shape).places, flips.astype(np.int8))


class Formats:
    """The scramblers that a process has heard of, for packets of one shape. It numbers them as its `framing` does."""

    def __init__(self, shape: Shape, most: int) -> None:
        self.shape = shape
        self._identities = Identities(*np.zeros((len(Identities._fields), most), np.int64))
        self._numbers: dict[tuple[int, ...], int] = {}
        self.framing = npusch_framing(shape, self._identities)
        self.framing.knows_all_users = False

    def numbers_of(self, identities: Identities) -> IntArray:
        """−1 for those that it has no room for."""
        listed = np.stack(np.broadcast_arrays(*identities), axis=1).tolist()
        return np.array([self._number_of(tuple(identity)) for identity in listed], np.int64)

    def _number_of(self, identity: tuple[int, ...]) -> int:
        with _NUMBERING:
            if identity not in self._numbers and len(self._numbers) < len(self._identities.rnti):
                for column, value in zip(self._identities, identity, strict=True):
                    column[len(self._numbers)] = value
                self._numbers[identity] = len(self._numbers)
        return self._numbers.get(identity, -1)
