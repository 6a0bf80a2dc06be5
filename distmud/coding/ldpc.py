"""`NrLdpc`."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from distmud import limits
from distmud.arrays import Array, bit_array, whole_number
from distmud.coding import llr_scale
from distmud.coding.decoder import BATCH, decode_blocks, encode_blocks, in_order
from distmud.coding.encoder_kernel import POLYNOMIALS
from distmud.coding.lanes_state import Code
from distmud.coding.tanner import LIFTING_SIZES, MESSAGE_COLUMNS, base_graph, lifting_size, recoverable, tanner
from distmud.errors import InputError

_RETRY_SIZES = 1.1, 2.0  # over the mean magnitude at the threshold; fading channels need the second
_LEAST_K = 12
_LOWEST_RATE = 0.05
_HIGHEST_RATE = 0.95


class NrLdpc:
    """The 5G NR LDPC code of TS 38.212 for one code block: redundancy version 0, and no CRC or interleaver.

    The first 2Z bits are punctured, fillers are removed, and bits are repeated where n exceeds the mother code.

    Args:
        k: all bits into the encoder, a CRC included.
        n: the bits out of it.
        base_graph: 1 or 2. Default: as §6.2.2 chooses for k bits at rate k/n.

    Attributes:
        lifting_size: Z.
    """

    def __init__(self, k: int, n: int, base_graph: int | None = None) -> None:
        self.k = whole_number("k", k, _LEAST_K)
        self.n = whole_number("n", n, 1)
        if not _LOWEST_RATE <= self.k / self.n <= _HIGHEST_RATE:
            raise InputError(
                f"k = {k} and n = {n} give a rate of {self.k / self.n:.3g}. "
                f"Choose them for a rate from {_LOWEST_RATE} to {_HIGHEST_RATE}."
            )
        self.base_graph = _chosen(self.k, self.n, base_graph)
        self.lifting_size = lifting_size(self.base_graph, self.k)
        self._graph = tanner(self.base_graph, self.lifting_size, self.k, self.n)
        self._require_recoverable()
        checks = len(self._graph.checks.start) - 1
        self._code = Code(self._graph, self.k, checks, 0, POLYNOMIALS[0], in_order(self.n), self._graph.repeats)

    def _require_recoverable(self) -> None:
        if recoverable(self._graph):
            return
        longer = itertools.count(self.n + 1)
        enough = next(n for n in longer if recoverable(tanner(self.base_graph, self.lifting_size, self.k, n)))
        raise InputError(
            f"k = {self.k} and n = {self.n} leave too few parity bits to recover the {2 * self.lifting_size} punctured "
            f"ones, even without noise. Send at least n = {enough} bits, which is a rate of {self.k / enough:.3g}."
        )

    def __repr__(self) -> str:
        return f"NrLdpc({self.k}, {self.n}, base_graph={self.base_graph})"

    def encode(self, bits: ArrayLike) -> Array:
        """(..., k) bits as (..., n) bits."""
        return encode_blocks(self._code, bit_array("bits", bits, self.k))

    def decode(self, llrs: ArrayLike, iterations: int = 20, early_stop: bool = True) -> Array:
        """(..., n) LLRs, ln(P0/P1), as (..., k) bits. With `early_stop`, a packet ends once it passes all checks.

        They may have any scale: a block that fails as it is given is tried again at the scale that true LLRs have.
        """
        iterations = whole_number("iterations", iterations, 1, limits.DECODER_ITERATIONS)
        given = llr_scale.checked_llrs(llrs, (self.n,))
        blocks = given.reshape(-1, self.n)
        words, passed = decode_blocks(self._code, blocks, iterations, bool(early_stop))
        failed = np.flatnonzero(~passed)
        if len(failed) and not llr_scale.look_true(blocks[:BATCH]):
            words[failed] = self._decode_rescaled(blocks[failed], words[failed], iterations)
        return np.unpackbits(words, axis=1, count=self.k).reshape(*given.shape[:-1], self.k)

    def _decode_rescaled(self, blocks: Array, guesses: Array, iterations: int) -> Array:
        """A block that fails again keeps its first guess, unless its scale was far off."""
        scales = llr_scale.scale_against_threshold(blocks, self.k, self.n)
        far_off = (scales < 0.5) | (scales > 2)
        pending = np.arange(len(blocks))
        for size in _RETRY_SIZES:
            words, passed = decode_blocks(
                self._code, blocks[pending] * (size / scales[pending, None]), iterations, True
            )
            better = passed | (far_off[pending] & (size == _RETRY_SIZES[0]))
            guesses[pending[better]] = words[better]
            pending = pending[~passed]
        return guesses


def _chosen(k: int, n: int, given: int | None) -> int:
    graph = base_graph(k, k / n) if given is None else whole_number("base_graph", given, 1, 2)
    if k > (most := MESSAGE_COLUMNS[graph] * max(LIFTING_SIZES)):
        raise InputError(
            f"{k:,} bits at rate {k / n:.3g} need more than one code block, which holds {most:,} with base graph "
            f"{graph}. Send fewer bits in each packet."
        )
    return graph
