"""Packets: a payload with its CRC, encoded, interleaved and scrambled, one for each user in a frame."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distmud import limits
from distmud.arrays import Array, bit_array, real_number, whole_number
from distmud.coding.framing import CodedFraming, own_bit_maps, plain_bit_maps
from distmud.coding.ldpc import NrLdpc
from distmud.coding.tanner import base_graph, tanner
from distmud.errors import InputError
from distmud.scenario.frames import FrameSize, frame_size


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
        frames = np.packbits(bits.reshape(-1, *bits.shape[-2:]), axis=2)
        users = np.arange(frames.shape[1])
        framing = framing_of(self, len(users), order)
        return np.concatenate([framing.symbols_of(users, payloads).T for payloads in frames])


@functools.lru_cache(8)
def framing_of(code: PacketCode | NrLdpc, users: int, order: int) -> CodedFraming:
    bits_per_symbol = order.bit_length() - 1
    if isinstance(code, NrLdpc):
        ldpc = code
        size = FrameSize(code.k, 0, code.n, math.ceil(code.n / bits_per_symbol))
    else:
        size = frame_size(code.payload_bits, code.rate, bits_per_symbol)
        ldpc = NrLdpc(size.payload_bits + size.crc_bits, size.n, base_graph(size.payload_bits, code.rate))
    graph = tanner(ldpc.base_graph, ldpc.lifting_size, ldpc.k, ldpc.n)
    return CodedFraming(graph, size, users, order, own_bit_maps if size.crc_bits else plain_bit_maps)
