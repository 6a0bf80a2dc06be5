"""Rows of large arrays, which a detector lends to the terminals that it follows."""

import numpy as np

from distmud.arrays import Array, IntArray
from distmud.simd.pool import Pool

SHARED_STORE = 0  # those that have none of their own take turns in it


class Stores:
    """`shapes` are those of one row of each array.

    Attributes:
        arrays: they are replaced when they must grow.
    """

    def __init__(self, pool: Pool, *shapes: tuple[int, ...]) -> None:
        self.arrays = [pool.any_shape((1, *shape)) for shape in shapes]
        self._pool = pool
        self._free: IntArray = np.empty(0, np.int64)

    def lend(self, stores: Array, holders: IntArray) -> None:
        """To each of these holders that has none. `stores` has every holder's."""
        wanting = holders[stores[holders] == SHARED_STORE]
        if (missing := len(wanting) - len(self._free)) > 0:
            before = len(self.arrays[0])
            count = before + missing + (before + missing) // 3
            self.arrays = [self._grown(array, count) for array in self.arrays]
            self._free = np.concatenate([self._free, np.arange(before, count)])
        stores[wanting] = self._free[: len(wanting)]
        self._free = self._free[len(wanting) :]

    def take_back(self, stores: Array, holders: IntArray) -> None:
        own = stores[holders]
        self._free = np.concatenate([own[own != SHARED_STORE], self._free])
        stores[holders] = SHARED_STORE

    def _grown(self, smaller: Array, rows: int) -> Array:
        larger = self._pool.any_shape((rows, *smaller.shape[1:]))
        larger[: len(smaller)] = smaller
        self._pool.give_any(smaller)
        return larger
