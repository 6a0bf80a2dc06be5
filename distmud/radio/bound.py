"""The error rates that the channel alone predicts: with no other terminal on the air, and from its capacity."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.special import ndtr

from distmud.arrays import ComplexArray, FloatArray, IntArray
from distmud.radio.codebooks import symbol_bits


def flip_distances(codebook: ComplexArray) -> FloatArray:
    """For each codeword and bit of the first user: the squared distance to the nearest that flips it, over Es."""
    words = codebook[np.abs(codebook).any(axis=(1, 2)).argmax()]
    words = words[:, words.any(axis=0)]
    distance = (np.abs(words[:, None] - words) ** 2).sum(axis=2)
    bits = symbol_bits(len(words)).T
    nearest = np.where(bits[:, :, None] != bits[:, None], distance, np.inf).min(axis=2)
    return np.asarray(nearest.ravel() * len(words) / max((np.abs(words) ** 2).sum(), 1e-30))


def predicted_ber(snr: FloatArray, codebook: ComplexArray) -> FloatArray:
    """The mean over the last axis, from nearest neighbours alone. That is exact for BPSK and QPSK."""
    distances, counts = np.unique(flip_distances(codebook).round(2), return_counts=True)
    return np.asarray(ndtr(-np.sqrt(snr[..., None] * distances / 2)).mean(axis=-2) @ counts / counts.sum())


def most_delivered(
    gains: ComplexArray,
    resources: IntArray,
    sender: IntArray,
    satellite: IntArray,
    bits_per_symbol: float,
    spread: bool,
    *,
    jointly: bool = True,
) -> int:
    """The most packets that any code and receiver deliver, for gains over unit noise on these (paths, W) resources.

    Each must fit its own capacity: log2(1 + SNR) if it `spread`s one symbol, or else the sum of that over its REs.
    All that get through must `jointly` fit Σ_n log2 det(I + H_n·H_nᴴ).
    """
    if not len(gains):
        return 0
    snr = np.zeros((sender.max() + 1, gains.shape[1]))
    np.add.at(snr, sender, np.abs(gains) ** 2)
    alone = np.log2(1 + (snr.sum(axis=1, keepdims=True) if spread else snr)).sum(axis=1) >= bits_per_symbol
    if not jointly:  # tones at any frequencies have no resources in common to sum over
        return int(alone.sum())

    together = 0.0
    paths, columns = np.nonzero(gains)
    on = resources[paths, columns]
    order = np.argsort(on, kind="stable")
    for entries in np.split(order, np.flatnonzero(np.diff(on[order])) + 1) if len(order) else ():
        own = paths[entries]
        _, rows = np.unique(sender[own], return_inverse=True)
        matrix = scipy.sparse.csr_array((gains[own, columns[entries]], (rows, satellite[own])))
        gram = (matrix.conj().T @ matrix).toarray()
        together += np.linalg.slogdet(gram + np.eye(len(gram)))[1] / np.log(2)
    return min(int(alone.sum()), int(together / bits_per_symbol))


_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
SINRS = np.geomspace(1e-4, 60, 400)


def over_llrs(function: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """For each of SINRS, the mean of a function of a zero's LLR, which has mean 2s and variance 4s."""
    return np.asarray(function(2 * SINRS[:, None] + 2 * np.sqrt(SINRS)[:, None] * _NODES) @ _WEIGHTS / _WEIGHTS.sum())


@functools.cache
def needed_sinr(k: int, n: int) -> float:
    """The SINR of a bit at which about one packet in fifteen fails: the capacity's, and a gap fitted to the decoder."""
    information = 1 - over_llrs(lambda llr: np.logaddexp(0, -llr)) / np.log(2)
    return float(np.interp(k / n, information, SINRS) * 10 ** (0.07 + 1.4 / k**0.5))


def predicted_bler(snr: FloatArray, codebook: ComplexArray, k: int, n: int) -> FloatArray:
    """The mean over the last axis, with a waterfall that is Gaussian in dB."""
    margin_db = 10 * np.log10(snr.clip(1e-9) * flip_distances(codebook).mean() / 2 / needed_sinr(k, n))
    return np.asarray(ndtr(-margin_db * k**0.5 / 8 - 1.5).mean(axis=-1))
