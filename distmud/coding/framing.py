"""How each user's bits fill a frame. LLRs and signs are (users, bits, symbols), with the symbols padded to `shape`."""

import math
import threading
from collections.abc import Callable
from typing import Protocol

import numpy as np

from distmud import limits, operations
from distmud.arrays import Array, BoolArray
from distmud.coding import encoder_kernel
from distmud.coding.decoder import BatchDecoder, IterativeDecoder, Slicer, hard_symbols
from distmud.coding.encoder_kernel import POLYNOMIALS, BitMap
from distmud.coding.lanes_state import Code
from distmud.coding.sequences import gold, permutations
from distmud.coding.tanner import Tanner
from distmud.coding.trellis import Trellis
from distmud.scenario.frames import FrameSize
from distmud.simd import tiles
from distmud.simd.pool import Pool
from distmud.stopwatch import uncounted

_ITERATIONS_ALONE = 60
_BATCH = 256
_LEAST_INFORMATION = 0.8  # times a word's bits. Those that are really decoded have 1 or more
_LLR_SCALES = np.array([0.25, 0.5, 1, 2], np.float32)  # since a detector may be too sure, or not sure enough
_FEW_USERS = 512
_NO_ROW = -1
_ADDING_ROWS = threading.Lock()  # threads share a framing, and must not take the same rows
_BITS_AT_ONCE = 8  # exclusive ors that count as one multiply-add


class Framing(Protocol):
    """What a receiver of frames needs of the code.

    Attributes:
        shape: of one user's LLRs, (bits, padded symbols).
    """

    symbols: int
    shape: tuple[int, int]
    payload_bytes: int

    def effort(self, layered_iterations: int) -> tuple[int, int]:
        """The decoder's iterations that match so many of the LDPC decoder's, and their multiply-adds for a packet."""

    def decoder(self, users: Array, pool: Pool) -> BatchDecoder: ...

    def bit_map_rows(self, users: Array) -> Array:
        """As a decoder takes its users."""

    def payloads(self, words: Array) -> Array:
        """A decoder's words without their CRCs."""

    def signs(self, users: Array, payloads: Array) -> Array:
        """+1 or −1 for each bit that these users send."""


def _shape(symbols: int, order: int) -> tuple[int, int]:
    return order.bit_length() - 1, tiles.padded(symbols)


MakeBitMaps = Callable[[Array, FrameSize, tuple[int, int]], BitMap]  # for these users, and this shape of LLRs


class CodedFraming:
    """Packets in a code, each through its user's own interleaver and scrambler.

    Attributes:
        k, n: the bits into the encoder, and those that are sent.
        knows_all_users: or else their bit maps become known one by one.
    """

    def __init__(self, graph: Tanner | Trellis, size: FrameSize, users: int, order: int, bit_maps: MakeBitMaps) -> None:
        limits.require_at_most("Terminals × code bits", users * size.n, limits.FRAME_BITS, "Send shorter packets.")
        self.k = size.payload_bits + size.crc_bits
        self.n = size.n
        self.symbols = size.symbols
        self.shape = _shape(size.symbols, order)
        self.payload_bits = size.payload_bits
        self.payload_bytes = -(-size.payload_bits // 8)
        self._last_byte_mask = np.uint8(0xFF << -size.payload_bits % 8 & 0xFF)
        self.knows_all_users = True
        self._size = size
        self._bit_maps = bit_maps
        # A terminal gets the next row when it is first needed. The others take no memory until then.
        self._rows = np.full(users, _NO_ROW)
        self._rows_used = 0
        bit_map = BitMap(np.empty((users, size.n), np.uint32), np.empty((users, size.n), np.int8))
        # With a CRC, the core's checks are enough, and they hold sooner than all do.
        checks = graph.core if size.crc_bits and isinstance(graph, Tanner) else len(graph.checks.start) - 1
        repeats = len(np.unique(graph.sent)) < size.n
        self._code = Code(graph, self.k, checks, size.crc_bits, POLYNOMIALS[size.crc_bits], bit_map, repeats)

    def effort(self, layered_iterations: int) -> tuple[int, int]:
        iterations = self._code.graph.iterations_like(layered_iterations)
        return iterations, iterations * self._code.graph.operations

    def decoder(self, users: Array, pool: Pool) -> BatchDecoder:
        return IterativeDecoder(self._code, self.bit_map_rows(users), math.prod(self.shape), pool)

    def payloads(self, words: Array) -> Array:
        payloads = words[:, : self.payload_bytes].copy()
        payloads[:, -1] &= self._last_byte_mask
        return payloads

    def signs(self, users: Array, payloads: Array) -> Array:
        code = self._code
        words = np.zeros((len(users), -(-code.k // 8)), np.uint8)
        words[:, : self.payload_bytes] = payloads
        encoder_kernel.attach_crc(words, self.payload_bits, code.crc_bits, code.polynomial)
        signs = np.ones((len(users), math.prod(self.shape)), np.float32)
        scratch = np.empty(code.graph.size, np.int64)
        operations.count(len(users) * (code.k + len(code.graph.encoding.bits) // _BITS_AT_ONCE + self._size.n))
        encoder_kernel.encode(code.graph, code.k, words, self.bit_map_rows(users), code.bit_map, signs, scratch)
        return signs.reshape(len(users), *self.shape)

    def symbols_of(self, users: Array, payloads: Array) -> Array:
        """(users, symbols) indices into the codebook."""
        return hard_symbols(self.signs(users, payloads))[:, : self.symbols]

    def combined(self, users: Array, llrs: Array) -> Array:
        """(users, code bits): the sums of each bit's descrambled LLRs, from (users, bits, symbols) ones."""
        code = self._code
        flat = self._padded(llrs).reshape(len(users), -1)
        sums = np.zeros((len(users), code.graph.size), np.float32)
        encoder_kernel.add_repeats(code.graph.sent, self.bit_map_rows(users), code.bit_map, flat, sums)
        operations.count(len(users) * self.n)
        return sums

    def fits(self, users: Array, payloads: Array, llrs: Array) -> BoolArray:
        """Whether the LLRs hold about as much information on each payload's codeword as decoding it would need.

        A word that passes the CRC by chance has wrong bits, which its parity bits spread far.
        """
        evidence = self.combined(users, llrs)
        signs = np.sign(self.combined(users, self.signs(users, payloads)))
        scaled = _LLR_SCALES[:, None, None] * (signs * evidence)
        operations.count(scaled.size * operations.PER_LOGARITHM)
        information_bits = (1 - np.logaddexp(0, -scaled) / math.log(2)).sum(axis=2).max(axis=0)
        return np.asarray(information_bits > _LEAST_INFORMATION * self.k)

    def decode_once(self, users: Array, llrs: Array) -> tuple[Array, BoolArray]:
        """With no loop: the payloads of (users, bits, symbols) LLRs, and which of them pass."""
        decoder = self.decoder(users, Pool())
        decoder.run(self._padded(llrs), np.arange(len(users)), self.effort(_ITERATIONS_ALONE)[0])
        return self.payloads(decoder.outcome.words), decoder.outcome.passed

    def bit_map_rows(self, users: Array) -> Array:
        """A real satellite has it stored. Where users are few, all come at once, which is quicker."""
        if (self._rows[users] == _NO_ROW).any():
            with _ADDING_ROWS, uncounted():
                wanted = (
                    np.arange(len(self._rows))
                    if self.knows_all_users and len(self._rows) <= _FEW_USERS
                    else np.unique(users)
                )
                missing = wanted[self._rows[wanted] == _NO_ROW]
                for first in range(0, len(missing), _BATCH):
                    self._add_bit_maps(missing[first : first + _BATCH])
        return np.asarray(self._rows[users])

    def _padded(self, llrs: Array) -> Array:
        padded = np.zeros((len(llrs), *self.shape), np.float32)
        padded[:, :, : llrs.shape[2]] = llrs
        return padded

    def _add_bit_maps(self, users: Array) -> None:
        rows = slice(self._rows_used, self._rows_used + len(users))
        places, flips = self._bit_maps(users, self._size, self.shape)
        self._code.bit_map.places[rows] = places
        self._code.bit_map.flips[rows] = flips
        self._rows[users] = np.arange(rows.start, rows.stop)
        self._rows_used = rows.stop


def own_bit_maps(users: Array, size: FrameSize, shape: tuple[int, int]) -> BitMap:
    """Those of our own waveform."""
    bits, stride = shape
    plane, symbol = np.divmod(np.arange(size.n), size.symbols)  # the bit interleaver of TS 38.212 §5.4.2.2
    scramblers = gold((users + 1) << 15, size.n)
    flips = scramblers[:, symbol * bits + plane]
    own_symbols = permutations((users[:, None] * bits + np.arange(bits)).ravel(), size.symbols).reshape(
        len(users), size.n
    )
    return BitMap((plane * stride + own_symbols).astype(np.uint32, "C"), flips.astype(np.int8, "C"))


def plain_bit_maps(users: Array, size: FrameSize, shape: tuple[int, int]) -> BitMap:
    """The bits fill the symbols in order."""
    bits, stride = shape
    symbol, plane = np.divmod(np.arange(size.n), bits)
    places = np.tile(plane * stride + symbol, (len(users), 1))
    return BitMap(places.astype(np.uint32), np.zeros(places.shape, np.int8))


class UncodedFraming:
    """Symbols in the shape of packets that never pass, so that the receivers of frames can take them too."""

    def __init__(self, symbols: int, order: int) -> None:
        self.symbols = symbols
        self.shape = _shape(symbols, order)
        self.payload_bytes = symbols

    def effort(self, layered_iterations: int) -> tuple[int, int]:
        return layered_iterations, 0

    def decoder(self, users: Array, pool: Pool) -> BatchDecoder:
        return Slicer(len(users), self.symbols, math.prod(self.shape))

    def bit_map_rows(self, users: Array) -> Array:
        return users

    def payloads(self, words: Array) -> Array:
        return words

    def signs(self, users: Array, payloads: Array) -> Array:
        signs = np.ones((len(users), *self.shape), np.float32)
        for bit in range(self.shape[0]):
            signs[:, bit, : self.symbols] -= 2.0 * (payloads >> bit & 1)
        return signs


class TrackFraming:
    """A framing whose users are the rows of a table of tracks. `formats` has each row's user in the `framing`."""

    def __init__(self, framing: Framing, formats: Array) -> None:
        self.symbols = framing.symbols
        self.shape = framing.shape
        self.payload_bytes = framing.payload_bytes
        self._framing = framing
        self._formats = formats

    def effort(self, layered_iterations: int) -> tuple[int, int]:
        return self._framing.effort(layered_iterations)

    def decoder(self, users: Array, pool: Pool) -> BatchDecoder:
        return self._framing.decoder(self._formats[users], pool)

    def bit_map_rows(self, users: Array) -> Array:
        return self._framing.bit_map_rows(self._formats[users])

    def payloads(self, words: Array) -> Array:
        return self._framing.payloads(words)

    def signs(self, users: Array, payloads: Array) -> Array:
        return self._framing.signs(self._formats[users], payloads)
