"""Soft detection of aligned terminals with known channels, on the kernels for the paper's symbols."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from distmud import operations
from distmud.arrays import Array, BoolArray, ComplexArray, IntArray
from distmud.detection.packets import llr_kernel
from distmud.detection.packets.acquisition import Guess
from distmud.detection.packets.interface import Measurements
from distmud.detection.symbols.factor_kernel import Step
from distmud.detection.symbols.stopping import Rule
from distmud.simd import tiles
from distmud.simd.pool import Pool

_TO_CANCEL = 6  # multiply-adds for each bit: a complex one on each of three REs, for two bits


@dataclass(frozen=True)
class LoopRule(Rule):
    """Messages start at zero and are never thrown away, and the decoder's priors keep them in check."""

    def step(self, round_: int, *, flooding: bool = False, all_users: bool = False) -> Step:
        return Step(False, self.damping_in(round_), np.inf, 1.0, flooding, all_users)


class FactorGraph(Protocol):
    """One way of passing messages over a frame's samples. LLRs and signs are (tiles, K, bits, WIDTH)."""

    hypotheses: int

    def add_samples(self, rows: IntArray, samples: ComplexArray, scale: Array | None, signs: Array) -> None: ...

    def cancel(self, users: IntArray, signs: Array) -> None: ...

    def rebuild(self, followed: BoolArray) -> None:
        """Called before a sweep whenever the samples or the users have changed."""

    def sweep(self, prior: Array, posterior: Array, round_: int) -> Array:
        """Write the posterior LLRs. Returns the prior that they hold."""


class AlignedDetector:
    """A `SoftDetector` on a factor graph. It converts the layouts, and notes when the graph is out of date."""

    operations = 0
    paths = 0

    def __init__(self, graph: FactorGraph, users: int, shape: tuple[int, int], pool: Pool) -> None:
        bits, symbols = shape
        tiled_shape = tiles.tile_count(symbols), users, bits
        self.hypotheses = 0
        self._graph = graph
        self._prior = pool.zeros(*tiled_shape)
        self._posterior = pool.take(*tiled_shape)
        self._signs = pool.take(*tiled_shape)
        self._built_for: IntArray | None = None
        self._sweeps_on_these_samples = 0

    def measurements(self) -> Measurements:
        """The channel is known."""
        return Measurements(np.empty(0, np.int64), np.empty((0, 0)), np.empty((0, 0)))

    def add_samples(self, rows: IntArray, samples: ComplexArray, scale: Array | None) -> None:
        self._graph.add_samples(rows, samples, scale, self._signs)
        self._built_for = None
        self._sweeps_on_these_samples = 0

    def search(self, users: IntArray, ratios: Array) -> None:
        """The senders are known, so there is nothing to learn."""
        ratios.fill(1)

    def follow(self, users: IntArray, guess: Guess | None) -> None:
        self._built_for = None

    def cancel(self, users: IntArray, signs: Array) -> None:
        llr_kernel.scatter(users, signs, self._signs)
        self._graph.cancel(users, self._signs)
        operations.count(_TO_CANCEL * signs.size)
        self._built_for = None

    def sweep(self, users: IntArray, prior: Array) -> Array:
        if self._built_for is None or len(self._built_for) != len(users):
            followed = np.zeros(self._prior.shape[1], bool)
            followed[users] = True
            self._graph.rebuild(followed)
            self._built_for = users
        llr_kernel.scatter(users, prior, self._prior)
        held = self._graph.sweep(self._prior, self._posterior, self._sweeps_on_these_samples)
        self._sweeps_on_these_samples += 1
        self.hypotheses = self._graph.hypotheses
        extrinsic = np.empty_like(prior)
        llr_kernel.gather_difference(users, self._posterior, held, extrinsic)
        return extrinsic
