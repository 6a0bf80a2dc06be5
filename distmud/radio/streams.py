"""Independent random streams from the one seed."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """Stored results depend on these numbers: add new ones, never renumber."""

    TERMINALS = 0
    SIGNATURES = 1
    SHADOWING = 2
    FADING = 3
    SYMBOLS = 4
    NOISE = 5
    DRAW = 6
    POPULATION = 7
    PACKETS = 8
    TERMINAL_ERRORS = 9
    TIME_NOISE = 10
    SATELLITE_ERRORS = 11
    HEADINGS = 12
    GRANTS = 13
    PHASES = 14
    ORBIT_ERRORS = 15
    CONTENTION = 16


def generator(seed: int, stream: Stream, *place: int) -> np.random.Generator:
    """The generator of one purpose and place, so that no setting shifts the draws of another."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), *map(int, place))))
