"""Sequences that a transmitter and a receiver agree on. No library's random generator is in them, so they last."""

import numpy as np

from distmud.arrays import Array

_SKIPPED = 1600
_STRIDE = 28


def gold(seeds: Array, length: int) -> Array:
    """(seeds, length) bits of TS 38.211 §5.2.1, for each c_init."""
    first = np.zeros(_SKIPPED + length + 64, np.uint8)
    second = np.zeros((_SKIPPED + length + 64, len(seeds)), np.uint8)
    first[0] = 1
    second[:31] = seeds >> np.arange(31)[:, None] & 1
    for n in range(0, _SKIPPED + length, _STRIDE):
        new = slice(n + 31, n + 31 + _STRIDE)
        taps = [slice(n + tap, n + tap + _STRIDE) for tap in range(4)]
        first[new] = first[taps[3]] ^ first[taps[0]]
        second[new] = second[taps[3]] ^ second[taps[2]] ^ second[taps[1]] ^ second[taps[0]]
    return np.asarray((first[:, None] ^ second)[_SKIPPED : _SKIPPED + length].T)


def permutations(rows: Array, length: int) -> Array:
    """(rows, length). Row r sorts the places i by SplitMix64's finaliser of r · 2³² + i + 1."""
    keys: Array = (rows.astype(np.uint64)[:, None] << np.uint64(32)) + np.arange(1, length + 1, dtype=np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        keys = (keys ^ keys >> np.uint64(shift)) * np.uint64(factor)
    return np.asarray(keys.argsort(axis=1))
