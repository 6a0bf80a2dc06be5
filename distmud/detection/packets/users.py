"""Rising lists of terminals' numbers, which stand where a mask over all terminals would be too long."""

import operator

import numpy as np

from distmud.arrays import Array, BoolArray, IntArray
from distmud.detection.packets.user_kernel import ABSENT, find
from distmud.errors import InputError

_FEW = 100  # up to so many, Python is quicker than NumPy


def places_of(wanted: IntArray, listed: IntArray) -> IntArray:
    """Where each of `wanted` stands in `listed`, or −1 where it is absent."""
    places = np.empty(len(wanted), np.int64)
    find(wanted, listed, places)
    return places


def among(wanted: IntArray, listed: IntArray) -> BoolArray:
    return np.asarray(places_of(wanted, listed) != ABSENT)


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
