"""Random symbols, and what each satellite receives of them."""

import functools
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.radio.codebooks import symbol_bits
from distmud.radio.streams import Stream, generator
from distmud.scenario.settings import Scenario, is_network


class Transmission(NamedTuple):
    """One block of uncoded symbols."""

    sent: Array  # (T, K) symbols
    received: ComplexArray  # (J, N, T)
    interference_free: Array  # (T, K) bitwise MAP decisions on the same noise, with all other users removed


def unit_noise(stream: np.random.Generator, *shape: int) -> ComplexArray:
    parts = stream.standard_normal((*shape[:-1], 2 * shape[-1]), dtype=np.float32)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)


@functools.lru_cache(2)
def random_symbols(seed: int, block: int, order: int, symbols: int, users: int) -> Array:
    """(T, K). The satellites of one process share them."""
    return generator(seed, Stream.SYMBOLS, block).integers(order, size=(symbols, users), dtype=np.uint8)


def noise_at(scenario: Scenario, stream: Stream, block: int, satellite: int, shape: tuple[int, ...]) -> ComplexArray:
    """A site draws all its satellites' from one stream, and so repeats its stored results."""
    if is_network(scenario):
        return unit_noise(generator(scenario.run.seed, stream, block, satellite), *shape)
    return np.array(_noise_of_all(scenario.run.seed, stream, block, (scenario.satellites.count, *shape))[satellite])


@functools.lru_cache(2)
def _noise_of_all(seed: int, stream: Stream, block: int, shape: tuple[int, ...]) -> ComplexArray:
    return unit_noise(generator(seed, stream, block), *shape)


class Transmitter:
    """y[t,n,j] = Σ_k h[n,k,j] · codebook[k, x[t,k], n] + unit noise. Any block can be made again alone."""

    def __init__(self, codebook: ComplexArray, channel: ComplexArray, seed: int) -> None:
        self._seed = seed
        self._users, self._order, _ = codebook.shape
        self._ones = symbol_bits(self._order).T == 1
        occupied = (codebook != 0).any(axis=1).T
        # (N, degree): each RE's users, padded with users that are silent on it.
        self._on = np.argsort(~occupied, axis=1, kind="stable")[:, : max(1, occupied.sum(axis=1).max())]
        resources = np.arange(len(occupied))[:, None]
        self._points = codebook[self._on, :, resources].astype(np.complex64)  # (N, degree, M)
        self._channel = channel[resources, self._on].astype(np.complex64)  # (N, degree, J)

    def block(self, number: int, symbols: int) -> Transmission:
        sent = random_symbols(self._seed, number, self._order, symbols, self._users)
        received, llrs = self.carry(number, sent)
        return Transmission(sent, received, np.packbits(llrs < 0, axis=1, bitorder="little")[:, 0].T)

    def carry(self, number: int, sent: Array, senders: BoolArray | None = None) -> tuple[ComplexArray, Array]:
        """The (J, N, T) samples, and the (K, log2 M, T) LLRs that the same noise leaves to each user alone."""
        noise = unit_noise(
            generator(self._seed, Stream.NOISE, number), self._channel.shape[2], len(self._on), len(sent)
        )
        rows = self._order * np.arange(self._on.size).reshape(*self._on.shape, 1)
        points = self._points.ravel().take(rows + sent.T[self._on])
        if senders is not None:
            points *= senders[self._on][:, :, None]
        bound = self._alone(points, noise)
        noise += (self._channel.transpose(0, 2, 1) @ points).transpose(1, 0, 2)
        return noise, bound

    def _alone(self, points: ComplexArray, noise: ComplexArray) -> Array:
        power = (np.abs(self._channel) ** 2).sum(axis=2, keepdims=True)
        matched = self._channel.conj() @ noise.transpose(1, 0, 2) + power * points
        metric = np.zeros((self._users, self._order, noise.shape[2]), np.float32)
        for users, own, weight, sample in zip(self._on, self._points, power, matched, strict=True):
            metric[users] += ((2 * own.conj())[:, :, None] * sample[:, None]).real - (weight * np.abs(own) ** 2)[
                :, :, None
            ]
        likelihood = np.exp(np.maximum(metric - metric.max(axis=1, keepdims=True), -60))
        odds = [likelihood[:, ~ones].sum(axis=1) / likelihood[:, ones].sum(axis=1) for ones in self._ones]
        return np.asarray(np.log(np.stack(odds, axis=1)))
