"""The factor graph on symbol weights, which takes any codebook. It builds its detector anew when users leave."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, IntArray
from distmud.coding.decoder import hard_symbols
from distmud.detection.packets.aligned import LoopRule
from distmud.detection.symbols import belief_kernel
from distmud.detection.symbols.central_ep import CentralEp, Coordinates
from distmud.detection.symbols.central_mpa import CentralMpa
from distmud.detection.symbols.graph import Graph, heard, stacked
from distmud.detection.symbols.local import LocalDetector
from distmud.simd import tiles
from distmud.simd.pool import Pool

_MOST_PRIOR = 15.0  # leaves room for the message within the range of the beliefs


class Model(NamedTuple):
    """What the plan says of the link."""

    codebook: ComplexArray
    channel: ComplexArray  # (N, K, J), or with symbols first
    rule: LoopRule


class Problem(NamedTuple):
    """What is left to detect, over unit noise."""

    channel: ComplexArray  # zero for users that are not followed, and for samples that have not arrived
    edges: BoolArray  # (N, K, J)
    samples: ComplexArray  # (J, N, T)
    followed: BoolArray


class Update(NamedTuple):
    """One round of a detector that is set up, and what it enumerates."""

    step: Callable[[Array, int], Array]  # from (tiles, K, M, WIDTH) priors and the round, to the beliefs
    hypotheses: int


class Method(Protocol):
    """A detector for one frame, which keeps what it has learned from one problem to the next."""

    def set_up(self, model: Model, problem: Problem) -> Update: ...


class SymbolGraph:
    """Keeps the samples, less the decoded users, and converts between bit LLRs and symbol weights."""

    def __init__(self, model: Model, method: Method, symbols: int, pool: Pool) -> None:
        resources, users, satellites = model.channel.shape[-3:]
        order = model.codebook.shape[1]
        self.hypotheses = 0
        self._model = model
        self._method = method
        self._samples = np.zeros((satellites, resources, symbols), np.complex64)
        self._scale = np.zeros((satellites, resources, 1), np.float32)
        self._order = (0,) * order
        self._zero = pool.zeros(tiles.tile_count(symbols), users, order)
        self._weights = pool.zeros(tiles.tile_count(symbols), users, order)
        self._update = Update(lambda prior, _: prior, 0)

    def add_samples(self, rows: IntArray, samples: ComplexArray, scale: Array | None, signs: Array) -> None:
        self._samples.reshape(-1, samples.shape[1])[rows] += samples
        self._scale.ravel()[rows] = 1 if scale is None else scale

    def cancel(self, users: IntArray, signs: Array) -> None:
        codebook, channel, _ = self._model
        sent = tiles.by_symbol(hard_symbols(signs[:, users]), self._samples.shape[2])
        for user, symbols in zip(users, sent.T, strict=True):
            resources = np.flatnonzero(codebook[user].any(axis=0))
            codewords = codebook[user][:, resources, None][symbols]
            self._samples[:, resources] -= (channel[..., resources, user, :] * codewords).T

    def rebuild(self, followed: BoolArray) -> None:
        model = self._model
        channel = model.channel * (self._scale.transpose(1, 2, 0) * followed[:, None])
        problem = Problem(channel, heard(model.codebook, channel), self._samples * self._scale, followed)
        self._update = self._method.set_up(model, problem)
        self.hypotheses = self._update.hypotheses

    def sweep(self, prior: Array, posterior: Array, round_: int) -> Array:
        limited = prior.clip(-_MOST_PRIOR, _MOST_PRIOR)
        belief_kernel.from_llrs(self._order, limited, self._zero, self._weights)
        belief_kernel.to_llrs(self._order, self._update.step(self._weights, round_), posterior)
        return np.asarray(limited)


class _KeptMessages:
    """The edges that stay in a new graph keep their messages."""

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None

    def move_to(self, graph: Graph, messages: Array) -> None:
        keys = graph.edge_resource * graph.users + graph.edge_user
        messages.fill(0)
        if self._last:
            old_keys, old_messages = self._last
            _, new, old = np.intersect1d(keys, old_keys, assume_unique=True, return_indices=True)
            messages[:, new] = old_messages[:, old]
        self._last = keys, messages


class GaussianMethod:
    """Enumerates the (J·N, K) `enumerated` edges, and takes the others as Gaussian."""

    def __init__(self, enumerated: BoolArray, all_users: bool) -> None:
        self._enumerated = enumerated
        self._all_users = all_users
        self._messages = _KeptMessages()

    def set_up(self, model: Model, problem: Problem) -> Update:
        edges = stacked(problem.edges)
        detector = LocalDetector(model.codebook, edges, edges & self._enumerated, all_users=self._all_users)
        detector.tune(stacked(problem.channel))
        state = detector.begin(problem.samples.reshape(len(edges), -1), Pool())
        self._messages.move_to(detector.graph, state.messages)

        def step(prior: Array, round_: int) -> Array:
            beliefs = np.empty_like(prior)
            detector.update(state, prior, beliefs, model.rule, round_)
            return beliefs

        return Update(step, detector.load)


class MpaMethod:
    """Enumerates all users on each RE."""

    def __init__(self) -> None:
        self._messages = _KeptMessages()
        self._evidence: Array | float = 0.0

    def set_up(self, model: Model, problem: Problem) -> Update:
        detector = CentralMpa(model.codebook, problem.edges, model.rule)
        detector.tune(problem.channel)
        flood, messages = detector.begin(problem.samples, Pool())
        self._messages.move_to(detector.graph, messages)

        def step(prior: Array, round_: int) -> Array:
            beliefs = prior + self._evidence
            flood(prior, beliefs, range(round_, round_ + 1))
            self._evidence = beliefs - prior
            return beliefs

        return Update(step, detector.load)


class EpMethod:
    """Expectation propagation. If `linear`, its own evidence never shapes its sites: the turbo LMMSE detector."""

    def __init__(self, coordinates: Coordinates, linear: bool, symbols: int) -> None:
        users, rank, _ = coordinates[2].shape
        self._coordinates = coordinates
        self._linear = linear
        self._rank = rank
        self._cavities = np.zeros((tiles.tile_count(symbols), users * rank, 2, tiles.WIDTH), np.float32)
        self._has_sites = False

    def set_up(self, model: Model, problem: Problem) -> Update:
        users = np.flatnonzero(problem.followed)
        unknowns = (users[:, None] * self._rank + np.arange(self._rank)).ravel()
        centre, basis, alphabet = self._coordinates
        coordinates = centre[users], basis[users], alphabet[users]
        detector = CentralEp(model.codebook[users], problem.edges[:, users], model.rule, coordinates)
        detector.tune(problem.channel[..., users, :])
        state = detector.begin(problem.samples)
        self._has_sites = False

        def step(prior: Array, round_: int) -> Array:
            cavities = state.cavities[:, : len(unknowns)]
            cavities[...] = self._cavities[:, unknowns]
            damping = model.rule.damping if self._has_sites and not self._linear else 0.0
            prior[:, users] = detector.turn(state, prior.take(users, axis=1), damping)
            self._has_sites = True
            if not self._linear:
                self._cavities[:, unknowns] = cavities
            return prior

        return Update(step, 0)
