"""Soft-in, soft-out detection of one frame, for a loop with a decoder.

Samples come in rows: a satellite's REs, or its one row of time samples. LLRs are (tiles, users, bits, WIDTH).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.detection import bit_kernel
from distmud.detection.bit_kernel import LiveFactors
from distmud.detection.factor_kernel import State, Step
from distmud.detection.local import BitDetector
from distmud.detection.stopping import Rule
from distmud.simd.pool import Pool


@dataclass(frozen=True)
class LoopRule(Rule):
    """Messages start at zero and are never thrown away, and the decoder's priors keep them in check."""

    def step(self, round_: int, *, flooding: bool = False, all_users: bool = False) -> Step:
        return Step(False, self.damping_in(round_), np.inf, 1.0, flooding, all_users)


class Front(ABC):
    """Its owner keeps two arrays up to date, which it reads.

    Args:
        live: (K,), the users that sent and are not decoded.
        signs: like LLRs, ±1 for the bits of each user that is decoded.
    """

    load = 0  # hypotheses per symbol in the last sweep

    def __init__(self, live: BoolArray, signs: Array, rule: LoopRule) -> None:
        self._live, self._signs, self._rule = live, signs, rule
        self._decoded, self._stale, self._round = np.zeros_like(live), True, 0

    def add(self, rows: Array, samples: ComplexArray, scale: Array | None = None) -> None:
        """Take more samples, (rows, length). `scale` (rows,) brings their noise to unit variance."""
        self._add(rows, samples, scale)
        self._stale, self._round = True, 0

    def cancel(self, users: Array) -> None:
        self._decoded[users], self._stale = True, True
        self._cancel(users)

    def sweep(self, prior: Array, llrs: Array) -> None:
        """Write the live users' extrinsic LLRs."""
        self._sweep(prior, llrs)
        self._stale, self._round = False, self._round + 1

    @abstractmethod
    def _add(self, rows: Array, samples: ComplexArray, scale: Array | None) -> None: ...

    @abstractmethod
    def _cancel(self, users: Array) -> None: ...

    @abstractmethod
    def _sweep(self, prior: Array, llrs: Array) -> None: ...


MakeFront = Callable[[BoolArray, Array, int, Pool], Front]  # from live, signs, the symbols and a pool


class BitFront(Front):
    """For QPSK and BPSK signatures. The graph stays as it is, and a list says which edges are at work."""

    def __init__(
        self, detector: BitDetector, rule: LoopRule, live: BoolArray, signs: Array, symbols: int, pool: Pool
    ) -> None:
        super().__init__(live, signs, rule)
        self._detector, self._graph, self._points = detector, detector.graph, detector.points
        count, factors = len(signs), len(self._graph.resources)
        self._state = State(
            pool.take(count, factors, 1, 2), pool.take(count, len(self._graph.edge_user), detector.width)
        )
        self._present, self._swept = np.zeros(len(self._graph.edge_user), bool), False

    def _add(self, rows: Array, samples: ComplexArray, scale: Array | None) -> None:
        graph, factors = self._graph, self._graph.factor_of[rows]
        weights = np.zeros(len(graph.resources) + 1, np.float32)  # the last for rows that hear nobody
        weights[factors] = 1 if scale is None else scale
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        parts.flags.writeable = False  # one form of the kernel serves all callers
        bit_kernel.arrange(parts, factors, weights, self._state.samples)
        weights = weights[graph.edge_factor]
        self._present |= (new := weights > 0)
        if scale is not None:
            self._points = self._points.copy() if self._points is self._detector.points else self._points
            bit_kernel.rescale(self._points, weights)
        if self._swept:
            self._state.messages[:, new] = 0
        if self._decoded.any():
            self._subtract(new & self._decoded[graph.edge_user])

    def _cancel(self, users: Array) -> None:
        chosen = np.zeros_like(self._live)
        chosen[users] = True
        self._subtract(self._present & chosen[self._graph.edge_user])

    def _subtract(self, edges: BoolArray) -> None:
        graph = self._graph
        bit_kernel.cancel_bits(
            edges.nonzero()[0], graph.edge_factor, graph.edge_user, self._points, self._signs, self._state.samples
        )

    def _sweep(self, prior: Array, llrs: Array) -> None:
        graph, detector = self._graph, self._detector
        if self._stale:
            edges = (self._present & self._live[graph.edge_user]).nonzero()[0]
            start = edges.searchsorted(graph.start)
            targets = edges.searchsorted(graph.start[:-1] + graph.factors.targets) - start[:-1]
            self._factors = LiveFactors(start, targets, edges, graph.edge_user)
            self.load = detector.load and int((len(detector.order) ** targets[targets > 0]).sum())
        step = Step(not self._swept, self._rule.damping_in(self._round), np.inf, 1.0, False, detector.all_users)
        self._swept = True
        bit_kernel.update_bits(
            (0,) * detector.width, self._factors, self._points, self._state, prior, llrs, step, detector.scratch
        )
        llrs -= prior
