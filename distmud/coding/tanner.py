"""The lifted graph of TS 38.212 §5.3.2, cut down to the bits that rate matching (§5.4.2.1) sends.

tables/ holds the standard's Tables 5.3.2-2 and -3.
"""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array

# Table 5.3.2-1: each lifting size, with the index of its set.
LIFTING_SIZES = dict(
    sorted(
        (base << shift, index)
        for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
        for shift in range(8)
        if base << shift <= 384
    )
)
MESSAGE_COLUMNS = {1: 22, 2: 10}
_CORE_ROWS = 4


class Rows(NamedTuple):
    """Row r holds bits[start[r]:start[r + 1]], in rising order. Unsigned, so that kernels skip a test for negatives."""

    start: Array
    bits: Array


class Tanner(NamedTuple):
    """Bits are numbered without the fillers: the k of the message, then the parity."""

    checks: Rows
    core: int  # how many checks come from the first four rows
    encoding: Rows  # in each row, the last bit is the sum of the others
    sent: Array  # (n,): the bit at each place of the codeword
    size: int
    scratch: int = 0  # vectors that an iteration needs beside the bits'

    @property
    def operations(self) -> int:
        """Multiply-adds that count for an iteration: five for the twenty 16-bit steps of an edge."""
        return 5 * len(self.checks.bits)

    @property
    def repeats(self) -> bool:
        """Whether any bit is sent more than once."""
        return bool(len(self.sent) + self.sent[0] > self.size)

    def iterations_like(self, layered: int) -> int:
        return layered


def base_graph(size: int, rate: float) -> int:
    """§6.2.2."""
    return 2 if size <= 292 or (size <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def lifting_size(graph: int, k: int) -> int:
    """§5.2.2."""
    columns = 22 if graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    return next(size for size in LIFTING_SIZES if columns * size >= k)


@functools.cache
def _table(graph: int) -> Array:
    return np.loadtxt(Path(__file__).parent / "tables" / f"base_graph_{graph}.csv", int, delimiter=",", skiprows=1)


@functools.lru_cache(16)
def tanner(graph: int, z: int, k: int, n: int) -> Tanner:
    table = _table(graph)
    message = MESSAGE_COLUMNS[graph] * z
    rows: list[set[tuple[int, int]]] = [set() for _ in range(table[:, 0].max() + 1)]
    for row, column, shift in table[:, [0, 1, 2 + LIFTING_SIZES[z]]].tolist():
        rows[row].add((column, shift % z))
    sent = 2 * z + np.arange(n) % (k + len(rows) * z - 2 * z)
    # A check of the extension is of use only if its own parity bit is sent.
    count = max(int(sent.max()) + 1 - k, _CORE_ROWS * z)

    def lifted(row: set[tuple[int, int]]) -> list[Array]:
        columns, shifts = np.array(sorted(row)).T
        bits = columns * z + (np.arange(z)[:, None] + shifts) % z
        return [np.where(own < k, own, own - message + k)[(own < k) | (own >= message)] for own in bits]

    checks = [check for row in rows[: -(-count // z)] for check in lifted(row)][:count]
    # The sum of the core rows leaves one parity column. Each other row then brings one more.
    steps = lifted(rows[0] ^ rows[1] ^ rows[2] ^ rows[3]) + checks[: 3 * z] + checks[_CORE_ROWS * z :]
    return Tanner(_rows(checks), _CORE_ROWS * z, _rows(steps), sent.astype(np.uint32), k + count)


def recoverable(graph: Tanner) -> bool:
    """Whether message passing can fill in the bits that are not sent, even when all the others are certain."""
    unknown = np.ones(graph.size, bool)
    unknown[graph.sent] = False
    start, bits = graph.checks
    check_of_edge = np.repeat(np.arange(len(start) - 1), np.diff(start))
    while True:
        open_edges = unknown[bits]
        unknowns_of_check = np.bincount(check_of_edge, open_edges)
        solved = bits[open_edges & (unknowns_of_check[check_of_edge] == 1)]
        if not len(solved):
            return not unknown[: graph.sent[0]].any()
        unknown[solved] = False


def _rows(rows: list[Array]) -> Rows:
    return Rows(np.cumsum([0, *map(len, rows)]).astype(np.uint32), np.concatenate(rows).astype(np.uint32))
