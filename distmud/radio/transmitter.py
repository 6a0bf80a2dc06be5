"""Random symbols, and what each satellite receives of them."""

import numpy as np

from distmud.arrays import Array, ComplexArray
from distmud.radio.streams import Stream, generator


class Transmitter:
    """y[t,n,j] = Σ_k h[n,k,j] · codebook[k, x[t,k], n] + unit noise. Any block can be made again alone."""

    def __init__(self, codebook: ComplexArray, channel: ComplexArray, seed: int) -> None:
        self._seed = seed
        self._users, self._order, _ = codebook.shape
        occupied = (codebook != 0).any(axis=1).T
        # (N, degree): each RE's users, padded with users that are silent on it.
        self._on = np.argsort(~occupied, axis=1, kind="stable")[:, : max(1, occupied.sum(axis=1).max())]
        resources = np.arange(len(occupied))[:, None]
        self._points = codebook[self._on, :, resources].astype(np.complex64)  # (N, degree, M)
        self._channel = channel[resources, self._on].astype(np.complex64)  # (N, degree, J)

    def symbols(self, block: int, count: int) -> Array:
        """(count, K) sent symbols."""
        stream = generator(self._seed, Stream.SYMBOLS, block)
        return stream.integers(self._order, size=(count, self._users), dtype=np.uint8)

    def received(self, block: int, count: int) -> ComplexArray:
        """(J, N, count) samples."""
        clean = self._channel.transpose(0, 2, 1) @ self._sent_points(self.symbols(block, count))
        samples = self._noise(block, count)
        samples += clean.transpose(1, 0, 2)
        return samples

    def interference_free(self, block: int, count: int) -> Array:
        """(count, K) bitwise MAP decisions on the same noise, with every other user removed by a genie."""
        matched = self._channel.conj() @ self._noise(block, count).transpose(1, 0, 2)
        power = (np.abs(self._channel) ** 2).sum(axis=2, keepdims=True)
        matched += power * self._sent_points(self.symbols(block, count))
        metric = np.zeros((self._users, self._order, count), np.float32)
        for users, points, weight, sample in zip(self._on, self._points, power, matched, strict=True):
            metric[users] += 2 * (points.conj()[:, :, None] * sample[:, None]).real
            metric[users] -= (weight * np.abs(points) ** 2)[:, :, None]
        likelihood = np.exp(np.maximum(metric - metric.max(axis=1, keepdims=True), -60))
        decisions = np.zeros((self._users, count), np.uint8)
        for bit in range(self._order.bit_length() - 1):
            ones = (np.arange(self._order) >> bit) & 1 == 1
            decisions |= (likelihood[:, ones].sum(axis=1) > likelihood[:, ~ones].sum(axis=1)).astype(
                np.uint8
            ) << bit
        return decisions.T

    def _sent_points(self, symbols: Array) -> ComplexArray:
        return np.take_along_axis(self._points, symbols.T[self._on], axis=2)

    def _noise(self, block: int, count: int) -> ComplexArray:
        shape = (self._channel.shape[2], len(self._on), 2 * count)
        noise = generator(self._seed, Stream.NOISE, block).standard_normal(shape, dtype=np.float32)
        noise *= np.float32(np.sqrt(0.5))
        return noise.view(np.complex64)
