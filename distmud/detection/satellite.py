"""One satellite's detector. It knows its own channel and samples, and nothing else."""

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.detection.graph import Graph, load_of, require_enumerable, within_budget
from distmud.detection.stopping import Rule
from distmud.radio.codebooks import energies
from distmud.simd import tiles


def enumerated_edges(
    codebook: ComplexArray, channel: ComplexArray, edges: BoolArray, targets: BoolArray, budget: float | None
) -> BoolArray:
    """(N, K): the targets on each RE that a satellite can afford. The others are soft-cancelled."""
    return within_budget(np.abs(channel) ** 2 * energies(codebook), edges & targets, codebook.shape[1], budget)


def require_local_enumerable(enumerated: BoolArray, order: int) -> None:
    require_enumerable(enumerated, order, "a satellite", "Give it fewer targets, or a load budget.")


class LocalDetector:
    """Enumerates the targets on each RE, and takes the other users as Gaussian, from their beliefs.

    `hybrid` sends messages to those other users too, from the same approximation.
    """

    def __init__(self, edges: BoolArray, enumerated: BoolArray, order: int, *, hybrid: bool) -> None:
        require_local_enumerable(enumerated, order)
        self.load = load_of(enumerated, order)
        self.graph = Graph(edges if hybrid else edges & enumerated.any(axis=1, keepdims=True), enumerated, order)
        self._hybrid = hybrid

    def tune(self, codebook: ComplexArray, channel: ComplexArray) -> None:
        """Take the channel, (N, K) or (T, N, K), scaled to unit noise."""
        self._points = self.graph.points(codebook, channel[..., self.graph.edge_resource, self.graph.edge_user, None])

    def arrange(self, samples: ComplexArray) -> Array:
        """(N, T) samples in the kernel's layout."""
        return tiles.tiled_complex(samples[self.graph.resources, None])

    def sweep(self, samples: Array, prior: Array, messages: Array, beliefs: Array, rule: Rule, round_: int) -> None:
        self.graph.sweep(self._points, samples, prior, messages, beliefs, rule, round_, gaussian_messages=self._hybrid)
