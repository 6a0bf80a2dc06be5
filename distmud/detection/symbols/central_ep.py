"""Expectation propagation on the real-valued model of all samples. Its first round is the LMMSE detector."""

from typing import NamedTuple

import numpy as np

from distmud import limits
from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray
from distmud.detection.symbols import ep_kernel
from distmud.detection.symbols.stopping import Progress, Rule
from distmud.radio.codebooks import symbol_bits
from distmud.simd import tiles
from distmud.simd.pool import Pool

_VARIANCE_FLOOR = 0.03
_FLOAT32_GAIN = 3e3  # above this SNR, a float32 factorisation loses the noise floor


Coordinates = tuple[ComplexArray, ComplexArray, FloatArray]


def real_coordinates(codebook: ComplexArray) -> Coordinates:
    """Write each codeword as centre + Σ_i basis_i · alphabet_i, with real, uncorrelated coordinates of unit variance.

    The axes follow the bits where they can, so that QPSK and QAM split into their I and Q parts.

    Returns:
        centre (K, N), basis (K, rank, N) and alphabet (K, rank, M).
    """
    users, order, _ = codebook.shape
    centre = codebook.mean(axis=1)
    # (K, M, M): the codewords' inner products. Its range holds the coordinates.
    spread = codebook - centre[:, None]
    inner = (spread @ spread.conj().swapaxes(1, 2)).real
    probes = np.concatenate([1 - 2 * symbol_bits(order).T, np.eye(order)])
    alphabet = np.zeros((users, order, order))
    rank = np.zeros(users, int)
    for probe in probes:
        candidate = probe @ inner
        for _ in range(2):  # twice, for rounding
            candidate -= np.einsum("kr,krm->km", np.einsum("krm,km->kr", alphabet, candidate), alphabet) / order
        length = np.linalg.norm(candidate, axis=1)
        new = length > 1e-7 * np.trace(inner, axis1=1, axis2=2)
        alphabet[new, rank[new]] = candidate[new] * np.sqrt(order) / length[new, None]
        rank += new
    alphabet = alphabet[:, : max(rank.max(), 1)]
    return centre, alphabet @ spread / order, alphabet


def require_linear_size(users: int, rank: int, resources: int, satellites: int) -> None:
    fix = "Leave central-ep and central-lmmse out, or use fewer users."
    limits.require_at_most("The linear detectors' number of real unknowns", users * rank, limits.LINEAR_UNKNOWNS, fix)
    entries = users * rank * resources * satellites
    limits.require_at_most("The size of the linear detectors' matrix", entries, limits.CHANNEL_ENTRIES, fix)


class TurboState(NamedTuple):
    """What `turn` keeps from one round to the next."""

    matched: Array
    sites: Array
    cavities: Array


class CentralEp:
    """All users from all samples. `tune` gives it a channel, before any `detect`."""

    def __init__(
        self, codebook: ComplexArray, edges: BoolArray, rule: Rule, coordinates: Coordinates | None = None
    ) -> None:
        self.load = 0
        self._rule = rule
        self._users = len(codebook)
        self._order = (0,) * codebook.shape[1]
        self._centre, self._basis, alphabet = coordinates or real_coordinates(codebook)
        self._rank = alphabet.shape[1]
        self._alphabet = alphabet.astype(np.float32).ravel()
        require_linear_size(self._users, self._rank, edges.shape[0], edges.shape[2])
        self._unknowns = -(-self._users * self._rank // ep_kernel.PANEL) * ep_kernel.PANEL
        # `tune` fills these in.
        self._dtype: type = np.float32
        self._offset: Array = np.empty(0)  # what the codewords' means add to the samples
        self._matching: Array = np.empty(0)  # Hᵀ
        self._bias: Array = np.empty(0)  # Hᵀ·offset
        self._gram: Array = np.empty(0)  # HᵀH
        self._first: tuple[Array, Array] | None = None  # a constant channel's first cavities: precisions and filter
        self._scratch: Array = np.empty(0)

    def tune(self, channel: ComplexArray) -> None:
        """Take the channel, (N, K, J) or (T, N, K, J), scaled to unit noise."""
        lead = channel.shape[:-3]
        resources, _, satellites = channel.shape[-3:]
        self._offset = np.einsum("...nkj,kn->...jn", channel, self._centre).reshape(*lead, -1)
        columns = np.zeros((*lead, self._unknowns, satellites * resources), complex)
        used = np.einsum("...nkj,krn->...krjn", channel, self._basis)
        columns[..., : self._users * self._rank, :] = used.reshape(*lead, -1, satellites * resources)
        matching = 2 * columns.view(float)  # each real sample has a noise variance of ½
        gram = matching @ matching.swapaxes(-1, -2) / 2
        self._dtype = np.float32 if gram.max() < _FLOAT32_GAIN else np.float64
        self._matching = matching.astype(self._dtype)
        self._scratch = tiles.empty(1, ep_kernel.scratch_size(self._unknowns), dtype=self._dtype)
        self._first = None
        if lead:
            self._gram = tiles.tiled(gram.reshape(len(gram), -1).T, self._dtype)
            return
        # All symbols share the first round's matrix, so it is inverted once.
        self._gram = gram.astype(self._dtype).ravel()
        covariance = np.linalg.inv(gram + np.eye(self._unknowns))
        variance = np.diag(covariance)
        self._first = (1 / variance - 1).clip(0), (covariance / variance[:, None]).astype(self._dtype)
        if self._rule.rounds == 1:
            matching = covariance / variance[:, None] @ matching
            self._matching = matching.astype(self._dtype)
        self._bias = (matching @ np.ascontiguousarray(self._offset).view(float))[:, None].astype(self._dtype)

    def detect(self, samples: ComplexArray, pool: Pool) -> Progress:
        """One block of (J, N, T) samples."""
        symbols = samples.shape[-1]
        matched = self._matched(samples.reshape(-1, symbols))
        count = tiles.tile_count(symbols)
        order = len(self._order)
        sites = pool.zeros(count, self._unknowns, 2)
        cavities = pool.take(count, self._unknowns, 2)
        sites[:, :, 0] = 1
        beliefs = pool.take(count, self._users, order)
        progress = Progress(self._rule, symbols, self._users, order, pool)
        arranged = tiles.tiled(matched, self._dtype)
        shape = (self._order, self._rank, self._alphabet)
        while True:
            if self._first and progress.rounds == 0:
                cavities[:, :, 0] = self._first[0][:, None]
                cavities[:, :, 1] = arranged if self._rule.rounds == 1 else tiles.tiled(self._first[1] @ matched)
            else:
                self._solve(arranged, sites, cavities)
            ep_kernel.weigh(*shape, cavities, beliefs)
            if progress.finished(beliefs):
                return progress
            ep_kernel.refine(*shape, cavities, beliefs, sites, self._rule.damping_in(progress.rounds), _VARIANCE_FLOOR)

    def begin(self, samples: ComplexArray) -> TurboState:
        """For `turn`: the matched filter's output, and the first sites and cavities."""
        matched = tiles.tiled(self._matched(samples.reshape(-1, samples.shape[-1])), self._dtype)
        sites, cavities = np.zeros((2, len(matched), self._unknowns, 2, tiles.WIDTH), np.float32)
        sites[:, :, 0] = 1
        return TurboState(matched, sites, cavities)

    def turn(self, state: TurboState, prior: Array, damping: float) -> Array:
        """One round under a prior on the symbols. From cavities of zero, that is LMMSE with soft cancellation."""
        matched, sites, cavities = state
        beliefs = np.empty_like(prior)
        shape = self._order, self._rank, self._alphabet
        ep_kernel.weigh(*shape, cavities, beliefs)
        ep_kernel.refine(*shape, cavities, beliefs + prior, sites, damping, _VARIANCE_FLOOR / 10)
        self._solve(matched, sites, cavities)
        ep_kernel.weigh(*shape, cavities, beliefs)
        return np.asarray(beliefs + prior)

    def _matched(self, samples: ComplexArray) -> Array:
        """(unknowns, T): Hᵀy, or for LMMSE on a constant channel the filter's output itself."""
        if self._first is None:
            flat = np.ascontiguousarray(samples.T - self._offset).view(float)
            return np.asarray(np.einsum("tum,tm->ut", self._matching, flat))
        parts: Array = np.empty((len(samples), 2, samples.shape[1]), self._dtype)
        parts[:, 0] = samples.real
        parts[:, 1] = samples.imag
        matched = self._matching @ parts.reshape(-1, samples.shape[1])
        matched -= self._bias
        return np.asarray(matched)

    def _solve(self, matched: Array, sites: Array, cavities: Array) -> None:
        result: Array = cavities.astype(self._dtype, copy=False)
        ep_kernel.solve(self._gram, matched, sites.astype(self._dtype, copy=False), result, self._scratch)
        if result is not cavities:
            cavities[...] = result
