"""The factor graph for QPSK and BPSK signatures, on bit LLRs."""

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, IntArray
from distmud.detection.packets.aligned import LoopRule
from distmud.detection.symbols import bit_kernel
from distmud.detection.symbols.bit_kernel import LiveFactors
from distmud.detection.symbols.factor_kernel import State, Step
from distmud.detection.symbols.local import BitDetector
from distmud.simd.pool import Pool


class BitGraph:
    """The graph of the plan stays as it is, and a list says which of its edges are at work."""

    def __init__(self, detector: BitDetector, rule: LoopRule, tile_count: int, pool: Pool) -> None:
        graph = detector.graph
        self.hypotheses = 0
        self._detector = detector
        self._graph = graph
        self._rule = rule
        self._points = detector.points
        self._state = State(
            samples=pool.take(tile_count, len(graph.resources), 1, 2),
            messages=pool.take(tile_count, len(graph.edge_user), detector.width),
        )
        self._has_samples = np.zeros(len(graph.edge_user), bool)
        self._cancelled = np.zeros(graph.users, bool)
        self._factors = detector.factors
        self._has_messages = False

    def add_samples(self, rows: IntArray, samples: ComplexArray, scale: Array | None, signs: Array) -> None:
        graph = self._graph
        factors = graph.factor_of[rows]
        factor_weights = np.zeros(len(graph.resources) + 1, np.float32)  # the last is for rows that hear nobody
        factor_weights[factors] = 1 if scale is None else scale
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        parts.flags.writeable = False  # one form of the kernel serves all callers
        bit_kernel.arrange(parts, factors, factor_weights, self._state.samples)

        edge_weights = factor_weights[graph.edge_factor]
        new_edges = edge_weights > 0
        self._has_samples |= new_edges
        if scale is not None:
            self._points = self._points.copy()
            bit_kernel.rescale(self._points, edge_weights)
        if self._has_messages:
            self._state.messages[:, new_edges] = 0
        if self._cancelled.any():
            self._subtract(new_edges & self._cancelled[graph.edge_user], signs)

    def cancel(self, users: IntArray, signs: Array) -> None:
        chosen = np.zeros_like(self._cancelled)
        chosen[users] = True
        self._cancelled |= chosen
        self._subtract(self._has_samples & chosen[self._graph.edge_user], signs)

    def rebuild(self, followed: BoolArray) -> None:
        graph = self._graph
        edges = np.flatnonzero(self._has_samples & followed[graph.edge_user])
        start = edges.searchsorted(graph.start)
        targets = edges.searchsorted(graph.start[:-1] + graph.factors.targets) - start[:-1]
        self._factors = LiveFactors(start, targets, edges, graph.edge_user)
        if self._detector.load:
            self.hypotheses = int((len(self._detector.order) ** targets[targets > 0]).sum())

    def sweep(self, prior: Array, posterior: Array, round_: int) -> Array:
        detector = self._detector
        step = Step(not self._has_messages, self._rule.damping_in(round_), np.inf, 1.0, False, detector.all_users)
        self._has_messages = True
        bits = (0,) * detector.width
        bit_kernel.update_bits(bits, self._factors, self._points, self._state, prior, posterior, step, detector.scratch)
        return prior

    def _subtract(self, edges: BoolArray, signs: Array) -> None:
        graph = self._graph
        chosen = np.flatnonzero(edges)
        bit_kernel.cancel_bits(chosen, graph.edge_factor, graph.edge_user, self._points, signs, self._state.samples)
