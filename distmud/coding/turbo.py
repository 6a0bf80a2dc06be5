"""`LteTurbo`."""

import numpy as np
from numpy.typing import ArrayLike

from distmud import limits
from distmud.arrays import Array, bit_array, whole_number
from distmud.coding.decoder import decode_blocks, encode_blocks, in_order
from distmud.coding.encoder_kernel import POLYNOMIALS
from distmud.coding.lanes_state import Code
from distmud.coding.llr_scale import checked_llrs, typical_sizes
from distmud.coding.trellis import CRC_BITS, interleavers, trellis
from distmud.errors import InputError

_USABLE_SIZES = 0.5, 8.0  # of a block's mean LLR, for the decoder's 16 bits
_SIZE = 3.0  # that other blocks are scaled to


class LteTurbo:
    """The turbo code of TS 36.212 §5.1.3.2 for one code block, with no rate matching.

    Args:
        k: all bits into the encoder, a CRC included. It is a size of Table 5.1.3-3, from 40 to 6,144.
    """

    def __init__(self, k: int) -> None:
        self.k = whole_number("k", k, 1)
        if self.k not in interleavers():
            nearest = sorted(sorted(interleavers(), key=lambda size: abs(size - self.k))[:2])
            raise InputError(f"The turbo code has no interleaver for k = {k}. Choose {nearest[0]} or {nearest[1]}.")
        graph = trellis(self.k)
        self._shape = 3, self.k + 4
        self._code = Code(graph, self.k, 0, CRC_BITS, POLYNOMIALS[CRC_BITS], in_order(len(graph.sent)), False)

    def __repr__(self) -> str:
        return f"LteTurbo({self.k})"

    def encode(self, bits: ArrayLike) -> Array:
        """(..., k) bits as (..., 3, k + 4): the streams d0, d1 and d2."""
        given = bit_array("bits", bits, self.k)
        return encode_blocks(self._code, given).reshape(*given.shape[:-1], *self._shape)

    def decode(self, llrs: ArrayLike, iterations: int = 8, early_stop: bool = True) -> Array:
        """(..., 3, k + 4) LLRs, ln(P0/P1), as (..., k) bits. They may have any scale, and are 0 for bits not sent.

        With `early_stop`, a block ends once its last 24 bits are the CRC24A of the others.
        """
        iterations = whole_number("iterations", iterations, 1, limits.DECODER_ITERATIONS)
        given = checked_llrs(llrs, self._shape)
        blocks = _at_usable_scale(given.reshape(-1, 3 * (self.k + 4)))
        words, _ = decode_blocks(self._code, blocks, iterations, bool(early_stop))
        return np.unpackbits(words, axis=1, count=self.k).reshape(*given.shape[:-2], self.k)


def _at_usable_scale(blocks: Array) -> Array:
    """Max-log decoding does not depend on the scale, but for rounding and overflow."""
    means = typical_sizes(blocks)
    is_usable = (means == 0) | ((means > _USABLE_SIZES[0]) & (means < _USABLE_SIZES[1]))
    if is_usable.all():
        return blocks
    return np.asarray(blocks / np.where(is_usable, 1, means / _SIZE)[:, None])
