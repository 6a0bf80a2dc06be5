"""Look-ups in rising lists of terminals. NumPy's take several times as long on lists this short."""

import numpy as np

from distmud.arrays import Array
from distmud.simd.jit import compiled, helper

ABSENT = -1


@helper
def place_of(user: int, listed: Array) -> int:
    """A bisection with no branch to mispredict."""
    low = 0
    count = len(listed)
    while count > 1:
        half = count >> 1
        low += half * (listed[np.uint64(low + half)] <= user)
        count -= half
    return low if count and listed[np.uint64(low)] == user else ABSENT


@compiled
def find(wanted: Array, listed: Array, places: Array) -> None:
    for index in range(len(wanted)):
        places[index] = place_of(wanted[index], listed)


@compiled
def mark(wanted: Array, listed: Array, is_listed: Array) -> None:
    for index in range(len(wanted)):
        is_listed[index] = place_of(wanted[index], listed) != ABSENT
