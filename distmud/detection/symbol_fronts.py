"""Fronts that work on symbol weights, and so take any codebook. They rebuild their detector when users leave."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.coding.packets import symbols_of_signs
from distmud.detection import belief_kernel
from distmud.detection.central_ep import CentralEp, Coordinates
from distmud.detection.central_mpa import CentralMpa
from distmud.detection.front import Front, LoopRule
from distmud.detection.graph import Graph, heard, stacked
from distmud.detection.local import LocalDetector
from distmud.simd import tiles
from distmud.simd.pool import Pool

_MOST_PRIOR = 15.0  # leaves room for the message within the range of the beliefs


class Model(NamedTuple):
    codebook: ComplexArray
    channel: ComplexArray  # (N, K, J), or with symbols first
    rule: LoopRule


class SymbolFront(Front):
    def __init__(self, model: Model, live: BoolArray, signs: Array, symbols: int, pool: Pool) -> None:
        super().__init__(live, signs, model.rule)
        self._codebook, self._channel = model.codebook, model.channel
        resources, users, satellites = model.channel.shape[-3:]
        self._samples = np.zeros((satellites, resources, symbols), np.complex64)
        self._scale = np.zeros((satellites, resources, 1), np.float32)
        self._order = (0,) * model.codebook.shape[1]
        self._zero, self._weights = (pool.zeros(len(signs), users, len(self._order)) for _ in range(2))
        self._old: tuple[Graph, Array] | None = None

    def _add(self, rows: Array, samples: ComplexArray, scale: Array | None) -> None:
        self._samples.reshape(-1, samples.shape[1])[rows] += samples
        self._scale.ravel()[rows] = 1 if scale is None else scale

    def _cancel(self, users: Array) -> None:
        sent = tiles.by_symbol(symbols_of_signs(self._signs[:, users]), self._samples.shape[2])
        for user, symbols in zip(users, sent.T, strict=True):
            own = np.flatnonzero(self._codebook[user].any(axis=0))
            self._samples[:, own] -= (self._channel[..., own, user, :] * self._codebook[user][:, own, None][symbols]).T

    def _sweep(self, prior: Array, llrs: Array) -> None:
        if self._stale:
            channel = self._channel * (self._scale.transpose(1, 2, 0) * self._live[:, None])
            self._rebuild(channel, heard(self._codebook, channel), self._samples * self._scale)
        limited = prior.clip(-_MOST_PRIOR, _MOST_PRIOR)
        belief_kernel.from_llrs(self._order, limited, self._zero, self._weights)
        belief_kernel.to_llrs(self._order, self._update(self._weights), llrs)
        llrs -= limited

    def _carry_over(self, graph: Graph, messages: Array) -> None:
        """The edges that stay keep their messages."""
        messages.fill(0)
        if self._old:
            keys = (one.edge_resource * one.users + one.edge_user for one in (graph, self._old[0]))
            _, new, old = np.intersect1d(next(keys), next(keys), assume_unique=True, return_indices=True)
            messages[:, new] = self._old[1][:, old]
        self._old = graph, messages

    @abstractmethod
    def _rebuild(self, channel: ComplexArray, edges: BoolArray, samples: ComplexArray) -> None: ...

    @abstractmethod
    def _update(self, prior: Array) -> Array:
        """The beliefs after one more round."""


class GaussianFront(SymbolFront):
    """`enumerated` is (J·N, K)."""

    def __init__(self, enumerated: BoolArray, all_users: bool, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._enumerated, self._all_users, self._beliefs = enumerated, all_users, self._zero.copy()

    def _rebuild(self, channel: ComplexArray, edges: BoolArray, samples: ComplexArray) -> None:
        rows = stacked(edges)
        self._detector = LocalDetector(self._codebook, rows, rows & self._enumerated, all_users=self._all_users)
        self._detector.tune(stacked(channel))
        self._state, self.load = self._detector.begin(samples.reshape(len(rows), -1), Pool()), self._detector.load
        self._carry_over(self._detector.graph, self._state.messages)

    def _update(self, prior: Array) -> Array:
        self._detector.update(self._state, prior, self._beliefs, self._rule, self._round)
        return self._beliefs


class MpaFront(SymbolFront):
    _evidence: Array | float = 0.0

    def _rebuild(self, channel: ComplexArray, edges: BoolArray, samples: ComplexArray) -> None:
        detector = CentralMpa(self._codebook, edges, self._rule)
        detector.tune(channel)
        self._pass, self.load = detector.begin(samples, Pool()), detector.load
        self._carry_over(detector.graph, detector.messages)

    def _update(self, prior: Array) -> Array:
        beliefs = prior + self._evidence
        self._pass(prior, beliefs, self._round)
        self._evidence = beliefs - prior
        return beliefs


class EpFront(SymbolFront):
    """If `linear`, its own evidence never shapes its sites: the turbo LMMSE detector."""

    def __init__(self, coordinates: Coordinates, linear: bool, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._coordinates, self._linear, self._rank = coordinates, linear, coordinates[2].shape[1]
        self._cavities = np.zeros((len(self._zero), len(self._live) * self._rank, 2, tiles.WIDTH), np.float32)

    def _rebuild(self, channel: ComplexArray, edges: BoolArray, samples: ComplexArray) -> None:
        self._users = users = np.flatnonzero(self._live)
        self._unknowns = (users[:, None] * self._rank + np.arange(self._rank)).ravel()
        centre, basis, alphabet = self._coordinates
        own = centre[users], basis[users], alphabet[users]
        self._detector = CentralEp(self._codebook[users], edges[:, users], self._rule, own)
        self._detector.tune(channel[..., users, :])
        self._state = self._detector.begin(samples)

    def _update(self, prior: Array) -> Array:
        cavities = self._state[2][:, : len(self._unknowns)]
        cavities[...] = self._cavities[:, self._unknowns]
        damping = 0.0 if self._stale or self._linear else self._rule.damping
        prior[:, self._users] = self._detector.turn(self._state, prior.take(self._users, axis=1), damping)
        if not self._linear:
            self._cavities[:, self._unknowns] = cavities
        return prior
