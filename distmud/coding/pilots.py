"""Pilots: known QPSK symbols, spread evenly through a frame, which each user sends on its own signature."""

import functools
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, ComplexArray
from distmud.coding.sequences import gold


class Pilots(NamedTuple):
    """Where a frame's pilots and data lie, and each user's pilot symbols."""

    places: Array  # among all the frame's symbols
    data_places: Array
    values: ComplexArray  # (rows, pilots)
    rows: Array | None = None  # each user's row of `values`, unless that is its own number

    def of(self, users: Array | slice = slice(None)) -> ComplexArray:
        return np.asarray(self.values[users if self.rows is None else self.rows[users]])

    def for_users(self, users: Array) -> "Pilots":
        """It shares the values."""
        return self._replace(rows=users if self.rows is None else self.rows[users])


@functools.lru_cache(8)
def pilots(count: int, data_symbols: int, users: int) -> Pilots:
    total = count + data_symbols
    places = (2 * np.arange(count) + 1) * total // max(2 * count, 1)
    signs = 1 - 2.0 * gold(((np.arange(users) + 1) << 15) + 1, 2 * count)
    return Pilots(places, np.delete(np.arange(total), places), (signs[:, ::2] + 1j * signs[:, 1::2]) / np.sqrt(2))
