"""The decoders of a batch of packets, which keep their state while the LLRs improve."""

import functools
import math
import threading
from typing import Protocol

import numpy as np

from distmud.arrays import Array, BoolArray
from distmud.coding import decoder_kernel, encoder_kernel
from distmud.coding.encoder_kernel import BitMap
from distmud.coding.lanes_state import EMPTY, Code, Lanes, Outcome, Source
from distmud.simd import tiles
from distmud.simd.narrow import LANES
from distmud.simd.pool import Pool

BATCH = 128


class BatchDecoder(Protocol):
    """What `IterativeDecoder` and `Slicer` have in common."""

    outcome: Outcome

    def run(self, llrs: Array, rows: Array, iterations: int, most_llr: float = 0, early_stop: bool = True) -> None:
        """Go on from (rows, ...) LLRs, of which `rows` names each packet's. With `most_llr`, write extrinsic ones."""

    def admit(self, users: Array, places: Array) -> None:
        """Take more packets. `users` are all from now on, and `places` says where each earlier one is among them."""

    def keep(self, wanted: BoolArray) -> None:
        """The other packets cost no more work."""

    def close(self) -> None:
        """Give its working memory back. The outcome stays."""


class IterativeDecoder:
    """`users` has each packet's row of the code's bit map, and `places` is the length of a row of LLRs."""

    def __init__(self, code: Code, users: Array, places: int, pool: Pool) -> None:
        self._pool = pool
        self._code = code
        self._borrowed = pool.any_shape((0, len(code.graph.checks.bits), LANES), np.int16)
        scratch = _scratch(code.graph.size, code.graph.scratch, threading.get_ident())
        self._lanes = Lanes(np.empty(0, np.int64), self._borrowed, *scratch)
        self.outcome = _blank_outcome(0, -(-code.k // 8), places)
        self.admit(users, np.empty(0, np.int64))

    def admit(self, users: Array, places: Array) -> None:
        """Packets under way keep their lanes and their messages, and new ones take the empty lanes."""
        self._users = users
        self.outcome = _rearranged(self.outcome, places, len(users))
        earlier = self._lanes
        groups = max(-(-len(users) // LANES), len(earlier.messages))
        if groups > len(self._borrowed):
            larger = self._pool.any_shape((groups, *self._borrowed.shape[1:]), np.int16)
            larger[: len(earlier.messages)] = earlier.messages
            self.close()
            self._borrowed = larger
        packets = np.full(groups * LANES, EMPTY)
        taken = np.flatnonzero(earlier.packets[: len(earlier.messages) * LANES] != EMPTY)
        packets[taken] = places[earlier.packets[taken]]
        new = np.delete(np.arange(len(users)), packets[taken])
        lanes = np.flatnonzero(packets == EMPTY)[: len(new)]
        packets[lanes] = new
        messages = self._borrowed[:groups]
        messages[len(earlier.messages) :] = 0
        group, lane = np.divmod(lanes[lanes < len(earlier.messages) * LANES], LANES)
        messages[group, :, lane] = 0
        self._lanes = earlier._replace(packets=packets, messages=messages)

    def run(self, llrs: Array, rows: Array, iterations: int, most_llr: float = 0, early_stop: bool = True) -> None:
        source = Source(llrs.reshape(len(llrs), math.prod(llrs.shape[1:])), rows, self._users)
        decoder_kernel.decode(self._code, self._lanes, source, iterations, early_stop, float(most_llr), self.outcome)

    def keep(self, wanted: BoolArray) -> None:
        groups = decoder_kernel.compact(self._lanes, wanted)
        if groups < len(self._lanes.messages):
            self._lanes = self._lanes._replace(messages=self._lanes.messages[:groups])

    def close(self) -> None:
        self._pool.give_any(self._borrowed)


def _blank_outcome(count: int, word_bytes: int, places: int) -> Outcome:
    words = np.zeros((count, word_bytes), np.uint8)
    return Outcome(words, np.zeros(count, bool), np.ones(count), np.zeros((count, places), np.float32))


def _rearranged(earlier: Outcome, places: Array, count: int) -> Outcome:
    """With each earlier packet at its new place, unless that is EMPTY."""
    outcome = _blank_outcome(count, earlier.words.shape[1], earlier.extrinsic.shape[1])
    stays = places != EMPTY
    for part, earlier_part in zip(outcome, earlier, strict=True):
        part[places[stays]] = earlier_part[stays]
    return outcome


@functools.lru_cache(16)
def _scratch(bits: int, of_graph: int, thread: int) -> tuple[Array, Array]:
    """The decoders of one thread share it, and so find it in the cache."""
    return tiles.empty(bits + of_graph + 1, dtype=np.int16, width=LANES), tiles.empty(bits, width=LANES)


def decode_blocks(code: Code, blocks: Array, iterations: int, early_stop: bool) -> tuple[Array, BoolArray]:
    """From (blocks, n) LLRs in the code's own order: the (blocks, bytes) words, and which of them pass."""
    words = np.empty((len(blocks), -(-code.k // 8)), np.uint8)
    passed = np.empty(len(blocks), bool)
    pool = Pool()
    for first in range(0, len(blocks), BATCH):
        span = slice(first, first + BATCH)
        finite = blocks[span].clip(-1e4, 1e4) if blocks.dtype.kind == "f" else blocks[span]
        batch = np.ascontiguousarray(finite, np.float32)
        with pool.borrowed():
            decoder = IterativeDecoder(code, np.zeros(len(batch), int), 0, pool)
            decoder.run(batch, np.arange(len(batch)), iterations, early_stop=early_stop)
        words[span] = decoder.outcome.words
        passed[span] = decoder.outcome.passed
    return words, passed


def encode_blocks(code: Code, bits: Array) -> Array:
    """(..., k) bits as (..., n) bits, in the code's own order."""
    words = np.packbits(bits.reshape(-1, code.k), axis=1)
    signs = np.empty((len(words), len(code.graph.sent)), np.int8)
    scratch = np.empty(code.graph.size, np.int64)
    encoder_kernel.encode(code.graph, code.k, words, np.zeros(len(words), int), code.bit_map, signs, scratch)
    return (signs < 0).view(np.uint8).reshape(*bits.shape[:-1], signs.shape[1])


def in_order(count: int) -> BitMap:
    """For one user with no interleaver or scrambler."""
    return BitMap(np.arange(count, dtype=np.uint32)[None], np.zeros((1, count), np.int8))


class Slicer:
    """Stands in for a decoder where there is no code. Its words are symbols, one to a byte, and they never pass."""

    def __init__(self, count: int, symbols: int, places: int) -> None:
        self.outcome = _blank_outcome(count, symbols, places)

    def admit(self, users: Array, places: Array) -> None:
        self.outcome = _rearranged(self.outcome, places, len(users))

    def run(self, llrs: Array, rows: Array, iterations: int, most_llr: float = 0, early_stop: bool = True) -> None:
        words = self.outcome.words
        words[...] = hard_symbols(llrs[rows])[:, : words.shape[1]]
        # Of all users together, since a single one's never quite rests.
        self.outcome.uncertainty[...] = np.exp(-np.abs(llrs).clip(0, 20)).mean()

    def keep(self, wanted: BoolArray) -> None:
        pass

    def close(self) -> None:
        pass


def hard_symbols(llrs: Array) -> Array:
    """(..., bits, symbols) LLRs or signs as (..., symbols) indices into a codebook."""
    ones = (llrs < 0).view(np.uint8)
    symbols = ones[..., 0, :].copy()
    for bit in range(1, ones.shape[-2]):
        symbols |= ones[..., bit, :] << bit
    return symbols
