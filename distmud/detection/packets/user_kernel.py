"""Look-ups in rising lists of terminals. NumPy's take several times as long on lists this short."""

from distmud.arrays import Array
from distmud.simd.jit import compiled, helper

ABSENT = -1


@helper
def place_of(user: int, listed: Array) -> int:
    low, high = 0, len(listed)
    while low < high:
        middle = (low + high) >> 1
        if listed[middle] < user:
            low = middle + 1
        else:
            high = middle
    return low if low < len(listed) and listed[low] == user else ABSENT


@compiled
def find(wanted: Array, listed: Array, places: Array) -> None:
    for index in range(len(wanted)):
        places[index] = place_of(wanted[index], listed)
