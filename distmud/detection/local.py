"""One satellite's detector. It knows its own channel and samples, and nothing else."""

from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.detection.factor_kernel import State
from distmud.detection.graph import Graph, load_of, require_enumerable
from distmud.detection.stopping import Progress, Rule
from distmud.simd import tiles
from distmud.simd.pool import Pool


def require_local_enumerable(enumerated: BoolArray, order: int) -> None:
    require_enumerable(enumerated, order, "a satellite", "Give it fewer targets, or a load budget.")


class LocalDetector:
    """Enumerates the targets on each RE, and takes the other users as Gaussian, from their beliefs.

    With `all_users`, it sends messages to those other users too, from the same approximation.
    """

    def __init__(self, codebook: ComplexArray, edges: BoolArray, enumerated: BoolArray, *, all_users: bool) -> None:
        order = codebook.shape[1]
        require_local_enumerable(enumerated, order)
        self.load, self.order = load_of(enumerated, order), (0,) * order
        self._graph = Graph(edges if all_users else edges & enumerated.any(axis=1, keepdims=True), enumerated, order)
        self._codebook, self._all_users = codebook, all_users

    def tune(self, channel: ComplexArray) -> None:
        """Take the channel, (N, K) or (T, N, K), scaled to unit noise."""
        graph = self._graph
        self._points = graph.points(self._codebook, channel[..., graph.edge_resource, graph.edge_user, None])

    def iterate(self, samples: ComplexArray, rule: Rule, pool: Pool) -> Progress:
        """Detect a block of (N, T) samples with no help."""
        state, users, order = self.begin(samples, pool), len(self._codebook), len(self.order)
        prior, beliefs = (pool.zeros(len(state.samples), users, order) for _ in range(2))
        progress = Progress(rule, samples.shape[1], users, order, pool)
        while True:
            self.update(state, prior, beliefs, rule, progress.rounds)
            if progress.finished(beliefs):
                return progress

    def reserve(self, pool: Pool, blocks: int, tile_count: int) -> None:
        pool.reserve(blocks, tile_count, len(self._graph.edge_user), len(self.order))

    def begin(self, samples: ComplexArray, pool: Pool) -> State:
        """The state of a block of (N, T) samples."""
        arranged = tiles.tiled_complex(samples[self._graph.resources, None])
        return State(arranged, pool.take(len(arranged), len(self._graph.edge_user), len(self.order)))

    def update(self, state: State, prior: Array, beliefs: Array, rule: Rule, round_: int) -> None:
        """One pass over the factors. `beliefs` become `prior` plus the new messages."""
        self._graph.update(self._points, state, prior, beliefs, rule.step(round_, all_users=self._all_users))
