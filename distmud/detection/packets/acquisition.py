"""Who sent, and at what frequency: a periodogram of each user's pilots, as a likelihood ratio against silence."""

import math

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray
from distmud.coding.pilots import Pilots

_BINS_PER_CYCLE = 4  # of phase over the frame
_BLOCKED = 0.25  # the chance that a path is far weaker than expected
_LEAST_ODDS = 1.0  # a false alarm costs bytes and work, and a sender this faint would seldom be decoded


def drift_bins(most_drift: float, symbols: int) -> FloatArray:
    steps = math.ceil(most_drift * symbols / (2 * np.pi) * _BINS_PER_CYCLE)
    return np.linspace(-most_drift, most_drift, 2 * steps + 1)


class Acquisition:
    """`gains` is (users, satellites, D): the expected amplitudes, with the signatures' phases."""

    def __init__(
        self, pilots: Pilots, gains: ComplexArray, correlation: FloatArray, most_drift: float, activity: float | None
    ) -> None:
        symbols = len(pilots.places) + len(pilots.data_places)
        self.bins = drift_bins(most_drift, symbols)
        self._gains = gains
        self._correlation = correlation
        self.precision = (symbols / 2.0) ** 2 * (most_drift > 0)  # a guess is good to a third of a cycle
        self._pilots = pilots.values.conj().astype(np.complex64)
        self._tones = np.exp(-1j * pilots.places[:, None] * self.bins).astype(np.complex64)
        self._odds = math.inf if activity is None or activity == 1 else math.log(activity / (1 - activity))

    def likelihoods(self, users: Array, matched: ComplexArray, power: FloatArray, present: BoolArray) -> FloatArray:
        """(users, bins). A path's gains are taken as Gaussian, and its satellites as independent."""
        gains = self._gains[users]
        count = len(self._tones)
        deviation = np.sqrt(power.clip(1) * count).reshape(gains.shape)
        spectra = ((matched * self._pilots[users, None]).reshape(-1, count) @ self._tones).reshape(
            *gains.shape, len(self.bins)
        )
        spectra *= (np.exp(-1j * np.angle(gains)) / deviation).astype(np.complex64)[..., None]
        size = np.abs(gains) * present.reshape(gains.shape) * count / deviation
        unit = np.eye(gains.shape[2])
        covariance = unit + size[..., None] * self._correlation[users, None] * size[..., None, :]
        parts = spectra.view(np.float32)
        form = (((unit - np.linalg.inv(covariance)).astype(np.float32) @ parts) * parts).sum(axis=2)
        logs = (
            form[..., ::2]
            + form[..., 1::2]
            + (math.log(1 / _BLOCKED - 1) - np.linalg.slogdet(covariance)[1])[..., None].astype(np.float32)
        )
        return np.asarray((logs.clip(0) + np.log1p(np.exp(-np.abs(logs))) + math.log(_BLOCKED)).sum(axis=1), float)

    def decide(self, logs: FloatArray) -> tuple[BoolArray, Array]:
        """Who is taken to have sent, and each one's likeliest bin."""
        return mean_likelihood(logs) + self._odds > _LEAST_ODDS, logs.argmax(axis=1)


def mean_likelihood(logs: FloatArray) -> FloatArray:
    """Over the last axis, as a logarithm."""
    best = logs.max(axis=-1)
    return np.asarray(best + np.log(np.exp(logs - best[..., None]).mean(axis=-1)))
