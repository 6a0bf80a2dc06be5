"""Rising lists of terminals' numbers, which stand where a mask over all terminals would be too long."""

import operator

import numpy as np

from distmud.arrays import Array, BoolArray, IntArray
from distmud.detection.packets.user_kernel import ABSENT, find, mark
from distmud.errors import InputError

_FEW = 100  # up to so many, Python is quicker than NumPy


def places_of(wanted: IntArray, listed: IntArray) -> IntArray:
    """Where each of `wanted` stands in `listed`, or −1 where it is absent."""
    places = np.empty(len(wanted), np.int64)
    find(wanted, listed, places)
    return places


def among(wanted: IntArray, listed: IntArray) -> BoolArray:
    is_listed = np.empty(len(wanted), bool)
    mark(wanted, listed, is_listed)
    return is_listed


def user_array(name: str, value: object) -> IntArray:
    """A checked copy of a list that a plug-in may have made."""
    users = np.asarray(value)
    if users.ndim != 1 or (users.size and users.dtype.kind not in "iu") or not _rises(users):
        raise InputError(f"{name} must be a rising list of terminals' numbers, not {str(value)[:60]}. Sort them.")
    return users.astype(np.int64)


def _rises(numbers: Array) -> bool:
    if len(numbers) > _FEW:
        return bool((numbers[1:] > numbers[:-1]).all())
    listed = numbers.tolist()
    return all(map(operator.lt, listed, listed[1:]))


class Numbering:
    """The terminals that a satellite's tables have rows for: all `count` there are, or only `numbers` of them."""

    def __init__(self, count: int, numbers: IntArray | None = None) -> None:
        self.count = count
        self.numbers: IntArray = np.arange(count) if numbers is None else numbers
        self._is_all = numbers is None

    def __len__(self) -> int:
        return len(self.numbers)

    def rows(self, users: IntArray) -> IntArray:
        return users if self._is_all else places_of(users, self.numbers)

    def checked_rows(self, users: IntArray) -> IntArray:
        """For a rising list that a plug-in may have made."""
        if len(users) and not 0 <= users[0] <= users[-1] < self.count:
            raise InputError(f"The terminals are numbered 0 to {self.count - 1}, not {users[0]} to {users[-1]}.")
        rows = self.rows(users)
        if not self._is_all and (rows == ABSENT).any():
            raise InputError(
                f"This satellite does not hear terminal {users[rows == ABSENT][0]}. Keep to its candidates."
            )
        return rows
