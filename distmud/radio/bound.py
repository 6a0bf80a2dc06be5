"""The error rate that a terminal's SNR predicts with no other terminal on the air."""

import numpy as np
from scipy.special import ndtr

from distmud.arrays import ComplexArray, FloatArray
from distmud.radio.codebooks import symbol_bits


def flip_distances(codebook: ComplexArray) -> FloatArray:
    """For each codeword and bit of the first user: the squared distance to the nearest that flips it, over Es."""
    words = codebook[np.abs(codebook).any(axis=(1, 2)).argmax()]
    words = words[:, words.any(axis=0)]
    distance, bits = (np.abs(words[:, None] - words) ** 2).sum(axis=2), symbol_bits(len(words)).T
    nearest = np.where(bits[:, :, None] != bits[:, None], distance, np.inf).min(axis=2)
    return np.asarray(nearest.ravel() * len(words) / max((np.abs(words) ** 2).sum(), 1e-30))


def predicted_ber(snr: FloatArray, codebook: ComplexArray) -> FloatArray:
    """The mean over the last axis, from nearest neighbours alone. That is exact for BPSK and QPSK."""
    distances, counts = np.unique(flip_distances(codebook).round(2), return_counts=True)
    return np.asarray(ndtr(-np.sqrt(snr[..., None] * distances / 2)).mean(axis=-2) @ counts / counts.sum())
