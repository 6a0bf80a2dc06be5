"""Message passing with one factor per RE, which holds all satellites' evidence."""

import numpy as np

from distmud.arrays import BoolArray, ComplexArray
from distmud.detection.factor_kernel import State
from distmud.detection.graph import Graph, load_of, merged, require_enumerable
from distmud.detection.stopping import Progress, Rule
from distmud.simd import tiles
from distmud.simd.pool import Pool


def require_central_enumerable(edges: BoolArray, order: int) -> None:
    fix = "Leave central-mpa out (central-ep needs no enumeration), or use a smaller modulation or fewer users per RE."
    require_enumerable(merged(edges), order, "central-mpa", fix)


class CentralMpa:
    """A QR factorisation makes each factor triangular, so a hypothesis costs about the same for any J."""

    def __init__(self, codebook: ComplexArray, edges: BoolArray, rule: Rule) -> None:
        order, users = codebook.shape[1], merged(edges)
        require_central_enumerable(edges, order)
        self.load = load_of(users, order)
        self._codebook, self._rule = codebook, rule
        self._graph = Graph(users, users, order, rows=edges.shape[2])

    def tune(self, channel: ComplexArray) -> None:
        """Take the channel, (N, K, J) or (T, N, K, J), scaled to unit noise."""
        graph = self._graph
        place = np.arange(len(graph.edge_user)) - graph.start[graph.edge_factor]
        columns = np.zeros((*channel.shape[:-3], len(graph.resources), graph.degree, channel.shape[-1]), complex)
        columns[..., graph.edge_factor, place, :] = channel[..., graph.edge_resource, graph.edge_user, :]
        rotation, triangle = np.linalg.qr(columns.swapaxes(-1, -2))
        self._rotation = rotation.conj().swapaxes(-1, -2).astype(np.complex64)
        self._points = graph.points(self._codebook, triangle.swapaxes(-1, -2)[..., graph.edge_factor, place, :])

    def detect(self, samples: ComplexArray, pool: Pool) -> Progress:
        """One block of (J, N, T) samples."""
        graph, symbols, order = self._graph, samples.shape[-1], len(self._graph.order)
        used = samples[:, graph.resources].swapaxes(0, 1)
        rotated = (
            self._rotation @ used if self._rotation.ndim == 3 else np.einsum("tfrj,fjt->frt", self._rotation, used)
        )
        arranged = tiles.tiled_complex(rotated)
        prior, beliefs = (pool.zeros(len(arranged), graph.users, order) for _ in range(2))
        state = State(arranged, pool.take(len(arranged), len(graph.edge_user), order))
        progress = Progress(self._rule, symbols, graph.users, order, pool)
        while True:
            graph.update(self._points, state, prior, beliefs, self._rule.step(progress.rounds, flooding=True))
            if progress.finished(beliefs):
                return progress
