"""How a message says which pairs its rows are about."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from distmud.arrays import IntArray, offsets
from distmud.isl import mask_kernel
from distmud.isl.wire import WireError
from distmud.receivers.parts.tracks import Tracks


class Names(Protocol):
    """A *place* is a peer's, in the table of tracks."""

    def order(self, pairs: IntArray) -> IntArray:
        """Which of these pairs go out, peer by peer."""

    def write(self, pairs: IntArray) -> Iterator[tuple[int, bytes, int, int]]:
        """For pairs in that order: each peer's place, its field, and its first row and its end."""

    def count(self, place: int, field: bytes) -> int:
        """The rows that a peer's field names. Raises WireError if it is unsound."""

    def read(self, places: list[int], fields: list[bytes]) -> IntArray:
        """The pairs in these sound fields, one after the other."""


class Masks:
    """One bit for each pair that a plan gives the two satellites."""

    def __init__(self, tracks: Tracks) -> None:
        self._peer = tracks.peer
        self._starts = offsets(tracks.peer, len(tracks.peers))
        counts = np.diff(self._starts)
        mask_starts = np.r_[0, np.cumsum(-(-counts // 8))]
        self._mask_starts: list[int] = mask_starts.tolist()
        self._spare_bits: list[int] = ((1 << -counts % 8) - 1).tolist()  # at the end of each mask
        self._first_bits = 8 * mask_starts[:-1] - self._starts[:-1]

    def order(self, pairs: IntArray) -> IntArray:
        return np.unique(pairs, return_index=True)[1]

    def write(self, pairs: IntArray) -> Iterator[tuple[int, bytes, int, int]]:
        masks = np.zeros(self._mask_starts[-1], np.uint8)
        spans = np.empty((len(self._spare_bits), 3), np.int64)
        count = mask_kernel.write(pairs, self._peer, self._first_bits, masks, spans)
        mask_bytes = masks.tobytes()
        for place, first, end in spans[:count].tolist():
            yield place, mask_bytes[self._mask_starts[place] : self._mask_starts[place + 1]], first, end

    def count(self, place: int, field: bytes) -> int:
        size = self._mask_starts[place + 1] - self._mask_starts[place]
        if len(field) != size or field[-1] & self._spare_bits[place]:
            raise WireError("A mask is not of the agreed size.")
        return int.from_bytes(field).bit_count()

    def read(self, places: list[int], fields: list[bytes]) -> IntArray:
        masks = np.frombuffer(b"".join(fields), np.uint8)
        pairs = np.empty(8 * len(masks), np.int64)
        return pairs[: mask_kernel.read(masks, np.array(places), self._starts, pairs)]
