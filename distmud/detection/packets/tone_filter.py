"""The matched filter of many tones at once, for a search."""

import numpy as np

from distmud.arrays import Array, ComplexArray, FloatArray, IntArray
from distmud.detection.packets import tone_path_kernel
from distmud.radio.tone_kernel import ToneGrid
from distmud.radio.tones import tone_scratch


def matched(grid: ToneGrid, tones: FloatArray, places: IntArray, samples: Array) -> ComplexArray:
    """(..., places), for (..., 5) tones as `tone_rows` makes them, in one satellite's residual."""
    outputs = np.empty((*tones.shape[:-1], len(places)), np.complex64)
    rows = np.ascontiguousarray(tones.reshape(-1, tones.shape[-1]))
    carrier, stream = tone_scratch(grid)
    tone_path_kernel.match_symbols(
        grid, rows, places, samples, (carrier, stream, stream.copy()), outputs.reshape(len(rows), -1)
    )
    return outputs


def alias_likelihoods(
    outputs: ComplexArray, pilot_places: IntArray, pilots: ComplexArray, bits_per_symbol: int
) -> Array:
    """The log-likelihoods of one segment's (tones, aliases, symbols) outputs, with the gains that the pilots give."""
    on_pilots = outputs[..., pilot_places] * pilots[:, None].conj()
    gains = on_pilots.mean(axis=-1)
    powers = np.abs(gains) ** 2
    variances = on_pilots.var(axis=-1).mean(axis=1, keepdims=True) + 0.02 * powers.mean(axis=1, keepdims=True) + 1e-20
    return np.asarray(
        _data_likelihood(outputs, gains, variances, bits_per_symbol) - outputs.shape[-1] * powers / variances
    )


def _data_likelihood(outputs: ComplexArray, gains: ComplexArray, variances: FloatArray, bits_per_symbol: int) -> Array:
    """The log-likelihood of (..., symbols) outputs, whatever the data, but for a term that the gain's phase leaves be.

    The pilots alone cannot tell a frequency from one that is their own rate away. At the wrong one, the data symbols
    miss their constellation.
    """
    evidence = outputs * (np.sqrt(2) * gains.conj() / variances)[..., None].astype(np.complex64)
    axes = (evidence.real, evidence.imag) if bits_per_symbol == 2 else (evidence.real + evidence.imag,)
    return np.asarray(sum(_log_cosh(axis).sum(axis=-1) for axis in axes))


def _log_cosh(values: Array) -> Array:
    size = np.abs(values)
    return np.asarray(size + np.log1p(np.exp(-2 * size)))
