"""What computes a frame's LLRs. Terminals are numbered as the tables that it was made from list them."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray
from distmud.simd.pool import Pool


class Search(NamedTuple):
    """The activity detection of some terminals."""

    log_likelihoods: FloatArray  # (users, bins): of each frequency error, against silence
    active: BoolArray
    bins: IntArray  # the likeliest


class SoftDetector(Protocol):
    """Soft in, soft out. LLRs and signs are (users, bits, symbols), for a rising list of users.

    Attributes:
        hypotheses: those enumerated for each symbol in the last sweep.
    """

    hypotheses: int

    def add_samples(self, rows: IntArray, samples: ComplexArray, scale: Array | None) -> None:
        """Take (rows, length) samples: satellites' REs, or their time samples. `scale` brings each to unit noise."""

    def search(self, users: IntArray) -> Search:
        """Forget what was estimated of these users, and look for their pilots."""

    def follow(self, users: IntArray, bins: IntArray | None) -> None:
        """Start on these users, from the frequency bins of a search if there was one."""

    def cancel(self, users: IntArray, signs: Array) -> None:
        """Take decoded users out of the samples, now and as more arrive."""

    def sweep(self, users: IntArray, prior: Array) -> Array:
        """One pass over the users that are followed. Returns their extrinsic LLRs."""


MakeSoftDetector = Callable[[tuple[int, int], int, Pool], SoftDetector]  # from the shape of LLRs, and the symbols
