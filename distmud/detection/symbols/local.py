"""One satellite's detector. It knows its own channel and samples, and nothing else."""

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.detection.symbols import belief_kernel, bit_kernel
from distmud.detection.symbols.factor_kernel import State
from distmud.detection.symbols.graph import Graph, crowding, load_of, require_enumerable
from distmud.detection.symbols.stopping import Progress, Rule
from distmud.simd import tiles
from distmud.simd.pool import Pool

# Where the kernel on bits loses nothing (experiments/studies/tuning.py):
_LEAST_DEGREE = 4  # users on one sample
_MOST_CROWDING = {2: 0.4, 4: 0.4}  # users per sample in all, by order


def require_local_enumerable(enumerated: BoolArray, order: int) -> None:
    require_enumerable(enumerated, order, "a satellite", "Give it fewer targets, or a load budget.")


def on_axes(codebook: ComplexArray) -> bool:
    """Whether every codeword is ±a, or ±a ± ja, on each RE."""
    if codebook.shape[1] > 4:
        return False
    a, b = _axes(codebook)
    misfit = np.abs(codebook + codebook[:, ::-1]).max() + (np.abs(a * a + b * b).max() ** 0.5 * 0.05 if b.any() else 0)
    return bool(misfit < 2e-3 * np.abs(codebook).max()) and b.any() == (codebook.shape[1] == 4)


def _axes(codebook: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    return (codebook[:, 0] - codebook[:, 1]) / 2, (codebook[:, 0] - codebook[:, 2 % codebook.shape[1]]) / 2


def suits_bits(codebook: ComplexArray, edges: BoolArray) -> bool:
    """One variance per sample does as well as a covariance where many users share each, and samples are plentiful."""
    degrees = edges.sum(axis=1)
    crowded = _MOST_CROWDING.get(codebook.shape[1], 0)
    shared = degrees.sum() >= _LEAST_DEGREE * np.count_nonzero(degrees)
    return bool(shared and crowding(edges) < crowded) and on_axes(codebook)


def fits_bits(codebook: ComplexArray, enumerated: BoolArray) -> bool:
    """Whether the kernel on bit LLRs can enumerate that many targets on one RE."""
    return bool(enumerated.sum(axis=1).max() * (codebook.shape[1].bit_length() - 1) <= bit_kernel.MOST_BITS)


def local_detector(
    codebook: ComplexArray, edges: BoolArray, enumerated: BoolArray, *, all_users: bool, bits: bool
) -> "LocalDetector":
    """With `bits`, the one that works on bit LLRs, if it can enumerate that many targets."""
    kind = BitDetector if bits and fits_bits(codebook, enumerated) else LocalDetector
    return kind(codebook, edges, enumerated, all_users=all_users)


class LocalDetector:
    """Enumerates the targets on each RE, and takes the other users as Gaussian, from their beliefs.

    With `all_users`, it sends messages to those other users too, from the same approximation.
    """

    def __init__(self, codebook: ComplexArray, edges: BoolArray, enumerated: BoolArray, *, all_users: bool) -> None:
        order = codebook.shape[1]
        require_local_enumerable(enumerated, order)
        self.load = load_of(enumerated, order)
        self.order = (0,) * order
        self.graph = Graph(edges if all_users else edges & enumerated.any(axis=1, keepdims=True), enumerated, order)
        self._codebook = codebook
        self.all_users = all_users
        self.width = order  # of a user's beliefs
        self.points: Array = np.empty(0, np.float32)  # what each edge adds to its sample, once `tune` has the channel

    def to_llrs(self, beliefs: Array, llrs: Array) -> None:
        belief_kernel.to_llrs(self.order, beliefs, llrs)

    def from_llrs(self, llrs: Array, less: Array, beliefs: Array) -> None:
        belief_kernel.from_llrs(self.order, llrs, less, beliefs)

    def tune(self, channel: ComplexArray) -> None:
        """Take the channel, (N, K) or (T, N, K), scaled to unit noise."""
        graph = self.graph
        self.points = graph.points(self._codebook, channel[..., graph.edge_resource, graph.edge_user, None])

    def iterate(self, samples: ComplexArray, rule: Rule, pool: Pool) -> Progress:
        """Detect a block of (N, T) samples with no help."""
        state = self.begin(samples, pool)
        users = len(self._codebook)
        order = len(self.order)
        prior = pool.zeros(len(state.samples), users, self.width)
        beliefs = pool.zeros(len(state.samples), users, self.width)
        progress = Progress(rule, samples.shape[1], users, order, pool)
        while True:
            self.update(state, prior, beliefs, rule, progress.rounds)
            if progress.finished(beliefs):
                return progress

    def begin(self, samples: ComplexArray, pool: Pool) -> State:
        """The state of a block of (N, T) samples."""
        arranged = tiles.tiled_complex(samples[self.graph.resources, None])
        return State(arranged, pool.take(len(arranged), len(self.graph.edge_user), self.width))

    def update(self, state: State, prior: Array, beliefs: Array, rule: Rule, round_: int) -> None:
        """One pass over the factors. `beliefs` become `prior` plus the new messages."""
        self.graph.update(self.points, state, prior, beliefs, rule.step(round_, all_users=self.all_users))


class BitDetector(LocalDetector):
    """The same for QPSK and BPSK signatures, with bit LLRs as its beliefs."""

    def __init__(self, codebook: ComplexArray, edges: BoolArray, enumerated: BoolArray, *, all_users: bool) -> None:
        super().__init__(codebook, edges, enumerated, all_users=all_users)
        graph = self.graph
        self.width = codebook.shape[1].bit_length() - 1
        self._axes = np.stack(_axes(codebook), axis=2)[graph.edge_user, graph.edge_resource % codebook.shape[2]]
        self.factors = bit_kernel.LiveFactors(*graph.factors[:2], np.arange(len(graph.edge_user)), graph.edge_user)
        self.points = np.empty(0, np.float32)
        self.scratch = tiles.empty(1, bit_kernel.scratch_size(graph.degree))

    def to_llrs(self, beliefs: Array, llrs: Array) -> None:
        np.copyto(llrs, beliefs)

    def from_llrs(self, llrs: Array, less: Array, beliefs: Array) -> None:
        np.subtract(llrs, less, out=beliefs)

    def tune(self, channel: ComplexArray) -> None:
        axes = channel[..., self.graph.edge_resource, self.graph.edge_user, None] * self._axes
        points = np.empty((*axes.shape[:-1], bit_kernel.POINT), np.float32)
        points[..., :4] = np.ascontiguousarray(axes, complex).view(float)
        points[..., 4] = np.abs(axes[..., 0]) ** 2
        self.points = points.ravel() if axes.ndim == 2 else tiles.tiled(points.reshape(len(points), -1).T)

    def update(self, state: State, prior: Array, beliefs: Array, rule: Rule, round_: int) -> None:
        step = rule.step(round_, all_users=self.all_users)
        bit_kernel.update_bits((0,) * self.width, self.factors, self.points, state, prior, beliefs, step, self.scratch)
