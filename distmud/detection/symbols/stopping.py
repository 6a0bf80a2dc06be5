"""How many rounds a detector runs, and how much it damps them."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from distmud import limits
from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.coding.decoder import hard_symbols
from distmud.detection.symbols.belief_kernel import compare, to_llrs
from distmud.detection.symbols.factor_kernel import Step
from distmud.simd import tiles
from distmud.simd.pool import Pool

_NEGLIGIBLE = 1e-8  # a change of probability per bit that no BER could show
_MOST_LLR = np.float32(80)
_PATIENCE = 12  # rounds without news from every satellite, before a block is decided on what there is
_LATE = 9  # only overloaded systems need this many rounds, and their short cycles overstate LLRs


@dataclass(frozen=True)
class Rule:
    """When to stop, and how to damp.

    Attributes:
        rounds: the most rounds.
        damping: the share of its last message that an edge keeps, after the first `undamped` rounds.
        tolerances: by round, with the last for all later ones. A block has converged when a round moves its bits'
            probabilities by less than this share of the errors that they predict. A system that is slow to settle
            has further to go after each small step, so the shares fall. Empty: run all rounds.
    """

    rounds: int = 40
    damping: float = 0.0
    undamped: int = 1
    tolerances: tuple[float, ...] = ()

    def damping_in(self, round_: int) -> float:
        return float(self.damping) if round_ >= self.undamped else 0.0

    def step(self, round_: int, *, flooding: bool = False, all_users: bool = False) -> Step:
        growth = 3.0 if round_ else np.inf
        trust = 0.9 if round_ >= _LATE else 1.0
        return Step(round_ == 0, self.damping_in(round_), growth, trust, flooding, all_users)

    def overridden(self, rounds: int | None, damping: float | None) -> Self:
        rule = self if rounds is None else replace(self, rounds=rounds, tolerances=())
        if damping is None:
            return rule
        # Damped steps are small long before they end.
        tolerances = tuple(tolerance * (1 - damping) ** 2.5 for tolerance in rule.tolerances)
        return replace(rule, damping=damping, undamped=1, tolerances=tolerances)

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
        return replace(self, rounds=min(longest, limits.ROUNDS), tolerances=(), damping=0.0)


class Progress:
    """Follows one block's beliefs until its rule says stop. `llrs` is then (tiles, K, log2 M, WIDTH)."""

    def __init__(self, rule: Rule, symbols: int, users: int, order: int, pool: Pool) -> None:
        self.rounds = self._judged = self._silent_rounds = 0
        self._rule = rule
        self._symbols = symbols
        self._order = (0,) * order
        self.llrs = pool.take(tiles.tile_count(symbols), users, order.bit_length() - 1)
        self._ones = pool.zeros(*self.llrs.shape[:-1])
        self._last_tile = (np.arange(tiles.WIDTH)[None] <= (symbols - 1) % tiles.WIDTH).astype(np.float32)

    def next_rounds(self) -> range:
        """Those up to the next call of `finished`: one, or all if their number is fixed."""
        first = self.rounds
        if not self._rule.tolerances:
            self.rounds = max(self._rule.rounds - 1, first)
        return range(first, self.rounds + 1)

    def finished(self, beliefs: Array, *, news_from_all: bool = True) -> bool:
        """Beliefs that rest because messages were lost have not converged, so only news from all is judged."""
        self.rounds += 1
        self._silent_rounds = 0 if news_from_all else self._silent_rounds + 1
        adaptive = bool(self._rule.tolerances)
        last = self.rounds >= self._rule.rounds or (adaptive and self._silent_rounds >= _PATIENCE)
        if not (last or (adaptive and news_from_all)):
            return False
        if beliefs.shape == self.llrs.shape:
            beliefs.clip(-_MOST_LLR, _MOST_LLR, out=self.llrs)
        else:
            to_llrs(self._order, beliefs, self.llrs)
        if last:
            return True
        self._judged += 1
        sums = np.empty((2, tiles.WIDTH), np.float32)
        compare(self.llrs, self._ones, self._last_tile, sums)
        moved, errors = sums.sum(axis=1).tolist()
        tolerance = self._rule.tolerances[: self._judged][-1]
        return self._judged > 1 and bool(moved <= tolerance * errors + _NEGLIGIBLE * self.llrs.size)

    def bit_llrs(self) -> Array:
        """(T, K, log2 M)."""
        return tiles.by_symbol(self.llrs, self._symbols)

    def decisions(self) -> Array:
        """(T, K) symbols, each bit by its own LLR."""
        return tiles.by_symbol(hard_symbols(self.llrs), self._symbols)


class Detector(Protocol):
    """Detects all users from the samples of several satellites, on one processor."""

    load: int

    def tune(self, channel: ComplexArray) -> None:
        """Take the channel, (N, K, J) or (T, N, K, J), scaled to unit noise."""

    def detect(self, samples: ComplexArray, pool: Pool) -> Progress:
        """One block of (J, N, T) samples."""
