"""Packets: a payload with its CRC, encoded, interleaved and scrambled, one for each user in a frame."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distmud import limits
from distmud.arrays import Array, bit_array, real_number, whole_number
from distmud.coding import encoder_kernel
from distmud.coding.decoder import Decoder
from distmud.coding.decoder_kernel import Findings, Test
from distmud.coding.encoder_kernel import POLYNOMIALS
from distmud.coding.ldpc import NrLdpc
from distmud.coding.sequences import gold, permutations
from distmud.coding.tanner import base_graph
from distmud.errors import InputError
from distmud.scenario.frames import FrameSize, frame_size
from distmud.simd import tiles
from distmud.simd.pool import Pool

_ITERATIONS_ALONE = 60


@dataclass(frozen=True)
class PacketCode:
    """The link's packets: CRC, NR LDPC and bit interleaver (TS 38.212), then each user's scrambler and interleaver.

    Args:
        rate: of the payload and its CRC. The codeword is rounded up to whole symbols.
    """

    payload_bits: int = 304
    rate: float = 0.5

    def __post_init__(self) -> None:
        frame_size(whole_number("payload_bits", self.payload_bits, 1), real_number("rate", self.rate, 0), 1)

    def encode(self, payloads: ArrayLike, order: int = 4) -> Array:
        """(frames, users, payload_bits) bits as (symbols, users) indices into a codebook of `order` codewords."""
        bits = bit_array("payloads", payloads, self.payload_bits)
        if bits.ndim not in (2, 3) or not bits.size or whole_number("order", order, 2, limits.ORDER).bit_count() != 1:
            raise InputError("payloads must have the shape (frames, users, bits), and order must be a power of two.")
        link = framing(self, bits.shape[-2], order)
        return np.concatenate([link.symbols_of(frame) for frame in np.packbits(bits.reshape(-1, *bits.shape[-2:]), 2)])


class Framing:
    """Where each user's code bits lie among a frame's LLRs, (tiles, users, bits, WIDTH).

    A bare `NrLdpc` has no CRC, and fills the symbols in order.
    """

    coded = True

    def __init__(self, code: PacketCode | NrLdpc, users: int, order: int) -> None:
        self.users, self.bits = users, order.bit_length() - 1
        if isinstance(code, NrLdpc):
            size, self.ldpc = FrameSize(code.k, 0, code.n, math.ceil(code.n / self.bits)), code
        else:
            size = frame_size(code.payload_bits, code.rate, self.bits)
            self.ldpc = NrLdpc(size.payload_bits + size.crc_bits, size.n, base_graph(size.payload_bits, code.rate))
        self.payload_bits, self.symbols, self._graph = size.payload_bits, size.symbols, self.ldpc._graph
        self.payload_bytes = -(-size.payload_bits // 8)
        self.shape = tiles.tile_count(self.symbols), users, self.bits
        limits.require_at_most("Terminals × code bits", users * size.n, limits.FRAME_BITS, "Send shorter packets.")
        checks = self._graph.core if size.crc_bits else len(self._graph.checks.start) - 1
        self._test = Test(self.ldpc.k, checks, size.crc_bits, POLYNOMIALS[size.crc_bits])
        self._last_byte = np.uint8(0xFF << -size.payload_bits % 8 & 0xFF)
        index, user = np.arange(size.n), np.arange(users)[:, None]
        if size.crc_bits:
            bit, symbol = np.divmod(index, self.symbols)  # §5.4.2.2
            flips = gold((user[:, 0] + 1) << 15, size.n)[:, symbol * self.bits + bit]
            symbol = permutations(users * self.bits, self.symbols).reshape(users, size.n)
        else:
            (symbol, bit), flips = np.divmod(index, self.bits), np.zeros((users, size.n))
        places = ((symbol // tiles.WIDTH * users + user) * self.bits + bit) * tiles.WIDTH + symbol % tiles.WIDTH
        self._mapping = places.astype(np.uint32, "C"), flips.astype(np.int8, "C")

    def decoder(self, users: Array, pool: Pool) -> Decoder:
        return Decoder(self._graph, self._test, self._mapping, users, pool)

    def decoded(self, llrs: Array, users: Array) -> Findings:
        """In one go, with no loop."""
        decoder = self.decoder(users, Pool())
        decoder.run(llrs, _ITERATIONS_ALONE, llrs)
        return decoder.findings

    def payloads(self, words: Array) -> Array:
        """The decoder's words without their CRCs."""
        payloads = words[:, : self.payload_bytes].copy()
        payloads[:, -1] &= self._last_byte
        return payloads

    def empty_words(self) -> Array:
        return np.zeros((self.users, -(-self.ldpc.k // 8)), np.uint8)

    def write_signs(self, words: Array, users: Array, signs: Array) -> None:
        """Add the CRC to these users' payloads in `words`, and write +1 or −1 for each bit that they send."""
        k, _, crc_bits, polynomial = self._test
        encoder_kernel.attach_crc(words, users, self.payload_bits, crc_bits, polynomial)
        room = np.empty(self._graph.size, np.int64)
        encoder_kernel.encode(self._graph, k, words, users, self._mapping, signs.ravel(), room)

    def symbols_of(self, payloads: Array) -> Array:
        """(users, bytes) as (symbols, users)."""
        words, signs = self.empty_words(), np.ones((*self.shape, tiles.WIDTH), np.float32)
        words[:, : self.payload_bytes] = payloads
        self.write_signs(words, np.arange(self.users), signs)
        return tiles.by_symbol(symbols_of_signs(signs), self.symbols)


def symbols_of_signs(signs: Array) -> Array:
    """(tiles, users, bits, WIDTH) signs or LLRs as (tiles, users, WIDTH) symbols."""
    ones = (signs < 0).view(np.uint8)
    symbols = ones[:, :, 0].copy()
    for bit in range(1, ones.shape[2]):
        symbols |= ones[:, :, bit] << bit
    return symbols


framing = functools.lru_cache(8)(Framing)
