"""How many rounds a detector runs, and how much it damps them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distmud import limits
from distmud.arrays import Array, BoolArray
from distmud.detection.belief_kernel import compare, to_llrs
from distmud.simd import tiles
from distmud.simd.pool import Pool

_NEGLIGIBLE = 1e-8  # a change of probability per bit that no BER could show


@dataclass(frozen=True)
class Rule:
    """Attributes:
    tolerance: stop once a round moves the bits' probabilities by less than this share of the errors that they
        predict. None: run all rounds.
    damping: the share of its last message that an edge keeps, after the first `undamped` rounds.
    """

    rounds: int
    tolerance: float | None
    damping: float
    undamped: int = 1

    def damping_in(self, round_: int) -> float:
        return self.damping if round_ >= self.undamped else 0.0

    def overridden(self, rounds: int | None, damping: float | None) -> Self:
        rule = self if rounds is None else replace(self, rounds=rounds, tolerance=None)
        return rule if damping is None else replace(rule, damping=damping, undamped=1)

    def on_graph(self, edges: BoolArray) -> Self:
        """On a cycle-free (factors, users) graph, undamped messages are exact once they have crossed it."""
        if edges.sum() >= sum(edges.shape):
            return self
        from scipy.sparse import coo_array, csgraph

        factor, user = np.nonzero(edges)
        nodes = sum(edges.shape)
        parts, part = csgraph.connected_components(
            coo_array((np.ones(len(user)), (factor, user + len(edges))), (nodes, nodes)), directed=False
        )
        if len(user) > nodes - parts:
            return self
        longest = int(np.bincount(part[: len(edges)]).max())
        return replace(self, rounds=min(longest, limits.ROUNDS), tolerance=None, damping=0.0)


# experiments/tuning.py measures these against their neighbours.
RULES = {
    "round-robin": Rule(32, 0.25, 0.25, 3),
    "flooding": Rule(32, 0.25, 0.25, 3),
    "central-mpa": Rule(32, 0.25, 0.25, 6),
    "central-ep": Rule(32, 0.25, 0.5, 0),
    "central-lmmse": Rule(1, None, 0.0),
}


class Progress:
    """Follows one block's beliefs until its rule says stop. `llrs` is then (tiles, K, log2 M, WIDTH)."""

    def __init__(self, rule: Rule, symbols: int, users: int, order: int, pool: Pool) -> None:
        self.rounds = 0
        self._rule, self._symbols, self._order = rule, symbols, (0,) * order
        self.llrs = pool.take(tiles.tile_count(symbols), users, order.bit_length() - 1)
        self._ones = pool.zeros(*self.llrs.shape[:-1])

    def finished(self, beliefs: Array) -> bool:
        self.rounds += 1
        last, tolerance = self.rounds >= self._rule.rounds, self._rule.tolerance
        if last or tolerance is not None:
            to_llrs(self._order, beliefs, self.llrs)
        if last or tolerance is None:
            return last
        counted = (np.arange(tiles.WIDTH)[None] <= (self._symbols - 1) % tiles.WIDTH).astype(np.float32)
        sums = np.empty((2, tiles.WIDTH), np.float32)
        compare(self.llrs, self._ones, counted, sums)
        moved, errors = sums.sum(axis=1).tolist()
        return self.rounds > 1 and bool(moved <= tolerance * errors + _NEGLIGIBLE * self.llrs.size)

    def bit_llrs(self) -> Array:
        """(T, K, log2 M)."""
        return tiles.by_symbol(self.llrs, self._symbols)

    def decisions(self) -> Array:
        """(T, K) symbols, each bit by its own LLR."""
        ones = (self.llrs < 0).view(np.uint8)
        symbols = ones[:, :, 0].copy()
        for bit in range(1, ones.shape[2]):
            symbols |= ones[:, :, bit] << bit
        return tiles.by_symbol(symbols, self._symbols)
