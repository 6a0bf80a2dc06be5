"""Message passing with one factor per RE, which holds all satellites' evidence."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray
from distmud.detection.symbols import table_kernel
from distmud.detection.symbols.factor_kernel import State
from distmud.detection.symbols.graph import Graph, load_of, merged, require_enumerable
from distmud.detection.symbols.stopping import Progress, Rule
from distmud.detection.symbols.table_kernel import Tables
from distmud.simd import tiles
from distmud.simd.pool import Pool

_MOST_TABULATED = 256
_MOST_TABULATED_IN_ALL = 8192  # hypotheses of one RE, and of one symbol
_MOST_PAIRWISE = 2**22

Update = Callable[[Array, Array, range], None]


def require_central_enumerable(edges: BoolArray, order: int) -> None:
    fix = "Leave central-mpa out (central-ep needs no enumeration), or use a smaller modulation or fewer users per RE."
    require_enumerable(merged(edges), order, "central-mpa", fix)


class CentralMpa:
    """Three ways to the same messages: the quickest that the channel and the memory allow is taken."""

    def __init__(self, codebook: ComplexArray, edges: BoolArray, rule: Rule) -> None:
        order = codebook.shape[1]
        users = merged(edges)
        require_central_enumerable(edges, order)
        self.load = load_of(users, order)
        self._codebook = codebook
        self._rule = rule
        self.graph = graph = Graph(users, users, order, rows=edges.shape[2])
        self._words = codebook[graph.edge_user, :, graph.edge_resource]
        self._small = graph.degree <= table_kernel.MOST_TABULATED_USERS and order**graph.degree <= _MOST_TABULATED
        self._small &= 0 < self.load <= _MOST_TABULATED_IN_ALL
        self._table = tiles.empty(0, self.load, dtype=np.float64)
        # `tune` fills in those that its way needs.
        self._pairwise: FloatArray | None = None
        self._gains: ComplexArray = np.empty(0, np.complex64)
        self._rotation: ComplexArray | None = None
        self._points: Array = np.empty(0, np.float32)

    def tune(self, channel: ComplexArray) -> None:
        graph = self.graph
        by_place = channel.reshape(*channel.shape[:-3], -1, channel.shape[-1])
        gains = by_place.take(graph.edge_resource * graph.users + graph.edge_user, axis=-2)
        self._pairwise = self._pairwise_table(gains) if gains.ndim == 2 and 0 < self.load <= _MOST_PAIRWISE else None
        if self._pairwise is not None or self._small:
            self._gains = np.ascontiguousarray(gains, np.complex64)
            return
        # A QR factorisation makes each factor triangular, so that a hypothesis costs about the same for any J.
        self._rotation = None
        if gains.shape[-1] > 1:
            place = np.arange(len(graph.edge_user)) - graph.start[graph.edge_factor]
            columns = np.zeros((*gains.shape[:-2], len(graph.resources), graph.degree, gains.shape[-1]), complex)
            columns[..., graph.edge_factor, place, :] = gains
            rotation, triangle = np.linalg.qr(columns.swapaxes(-1, -2))
            self._rotation = rotation.conj().swapaxes(-1, -2).astype(np.complex64)
            gains = triangle.swapaxes(-1, -2)[..., graph.edge_factor, place, :]
        self._points = graph.points(self._codebook, gains)

    def detect(self, samples: ComplexArray, pool: Pool) -> Progress:
        graph = self.graph
        symbols = samples.shape[-1]
        update, _ = self.begin(samples, pool)
        progress = Progress(self._rule, symbols, graph.users, len(graph.order), pool)
        shape = tiles.tile_count(symbols), graph.users, len(graph.order)
        prior = pool.zeros(*shape)
        beliefs = pool.zeros(*shape)
        while True:
            rounds = progress.next_rounds()
            update(prior, beliefs, rounds)
            if progress.finished(beliefs):
                return progress

    def begin(self, samples: ComplexArray, pool: Pool) -> tuple[Update, Array]:
        """For a block of (J, N, T) samples: what takes a prior and the last beliefs through some rounds, and
        the messages that it keeps."""
        graph = self.graph
        rule = self._rule
        used = samples[:, graph.resources].swapaxes(0, 1)
        messages = pool.zeros(tiles.tile_count(samples.shape[-1]), len(graph.edge_user), len(graph.order))
        if self._pairwise is None and not self._small:
            if (turn := self._rotation) is not None:
                used = turn @ used if turn.ndim == 3 else np.einsum("tfrj,fjt->frt", turn, used)
            state = State(tiles.tiled_complex(used), messages)

            def enumerate_(prior: Array, beliefs: Array, rounds: range) -> None:
                for round_ in rounds:
                    graph.update(self._points, state, prior, beliefs, rule.step(round_, flooding=True))

            return enumerate_, messages
        tables = self._likelihoods(used, pool) if self._pairwise is None else self._factorised(used, self._pairwise)
        size = table_kernel.scratch_size(len(graph.order), graph.degree) + 2 * self._words.size
        scratch = tiles.empty(1, size, dtype=np.float64)

        def flood(prior: Array, beliefs: Array, rounds: range) -> None:
            shares = np.array([1 - rule.damping_in(round_) for round_ in rounds])
            table_kernel.flood(graph.order, tables, messages, beliefs, shares, scratch)

        return flood, messages

    def _pairwise_table(self, gains: ComplexArray) -> FloatArray | None:
        """None if its range is more than float64 can hold."""
        tables = []
        for first, last in pairwise(self.graph.start.tolist()):
            points = (self._words[first:last, :, None] * gains[first:last, None]).astype(complex).view(float)
            costs = np.zeros(1)
            sums = np.zeros((1, points.shape[2]))
            for user, own in enumerate(points, 1):
                costs = (costs + 2 * own @ sums.T).ravel()
                sums = (own[:, None] + sums).reshape(len(costs), -1) if user < len(points) else sums
            if np.ptp(costs) > table_kernel.PAIRWISE_RANGE * np.log(2):
                return None
            tables.append(np.exp(costs.min() - costs))
        return np.concatenate(tables)

    def _factorised(self, used: ComplexArray, table: FloatArray) -> Tables:
        """The tables for a constant channel: its pairwise terms, and this block's matched filters."""
        graph = self.graph
        words = self._words.astype(np.complex64)[:, :, None]
        matched = self._gains.conj()[:, None] @ used[graph.edge_factor]
        energy = (np.abs(self._gains) ** 2).sum(axis=1)[:, None, None] * np.abs(words) ** 2
        unary = 2 * (words.real * matched.real + words.imag * matched.imag) - energy
        return Tables(graph.start, graph.edge_user, table, tiles.tiled(unary), table_kernel.PAIRWISE_FLOOR)

    def _likelihoods(self, used: ComplexArray, pool: Pool) -> Tables:
        """The tables of this block's own likelihoods."""
        graph = self.graph
        arranged = tiles.tiled_complex(used)
        gains = self._gains.view(np.float32)
        if len(self._table) != len(arranged):
            self._table = tiles.empty(len(arranged), self.load, dtype=np.float64)
        tables = Tables(
            graph.start, graph.edge_user, self._table, pool.zeros(1, *self._words.shape), table_kernel.PRIOR_FLOOR
        )
        gains = gains.ravel() if gains.ndim == 2 else tiles.tiled(gains.reshape(len(gains), -1).T)
        words = self._words.astype(np.complex64).view(np.float32).ravel()
        scratch = pool.take(1, 3 * _MOST_TABULATED)
        table_kernel.tabulate(graph.order, tables, words, gains, arranged, scratch)
        return tables
