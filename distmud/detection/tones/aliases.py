"""Which of a tone's aliases is its true frequency, by the data symbols."""

import numpy as np
from scipy.special import softmax

from distmud import operations
from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray
from distmud.radio.tone_layout import ToneLayout
from distmud.scenario.nb_iot import SYMBOLS_PER_SLOT, pilot_symbol

ALIASES = np.array([-1, 0, 1])  # times the pilots' rate
_FALSE_PEAKS = 0.02  # their share: other terminals have the same pilots
_TRUST = 0.5  # in the data symbols' log-likelihoods, since the interference is not Gaussian


def oscillator_scores(errors: Array, aliases: Array, chances: FloatArray, bounds: Array) -> FloatArray:
    """The log-likelihoods of these errors of a satellite's oscillator. Each tone lies within its bound of the true one.

    `aliases` and their `chances` are (tones, aliases), in the units of the errors.
    """
    is_within = np.abs(aliases[:, :, None] - errors) <= bounds[:, None, None]
    operations.count(is_within.size + len(aliases) * len(errors) * operations.PER_LOGARITHM)
    return np.asarray(np.log((chances[:, :, None] * is_within).sum(axis=1) + _FALSE_PEAKS).sum(axis=0))


def alias_chances(
    layout: ToneLayout, outputs: ComplexArray, pilots: ComplexArray, is_possible: BoolArray
) -> FloatArray:
    """Of the (tones, aliases) that are possible. The other arguments are those of `alias_likelihoods`."""
    likelihoods = _TRUST * alias_likelihoods(layout, outputs, pilots)
    return np.asarray(softmax(np.where(is_possible, likelihoods, -np.inf), axis=1))


def alias_likelihoods(layout: ToneLayout, outputs: ComplexArray, pilots: ComplexArray) -> Array:
    """The log-likelihoods of (tones, aliases, symbols) outputs, for (tones, slots) pilots."""
    frame = layout.frame
    by_slot = outputs.reshape(*outputs.shape[:2], frame.slots, SYMBOLS_PER_SLOT)
    on_pilots = by_slot[..., pilot_symbol(frame.spacing_hz)] * pilots[:, None].conj()
    likelihoods = np.zeros(outputs.shape[:2])
    for segment in layout.segments:
        slots = slice(segment.first_slot, segment.first_slot + segment.slots)
        own_outputs = by_slot[:, :, slots].reshape(*outputs.shape[:2], -1)
        likelihoods += _of_segment(own_outputs, on_pilots[..., slots], frame.bits_per_symbol)
    operations.count(outputs.size * 4 * operations.PER_LOGARITHM)
    return likelihoods


def _of_segment(outputs: ComplexArray, on_pilots: ComplexArray, bits_per_symbol: int) -> Array:
    """With the gains that the pilots give."""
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
    return np.asarray(sum(log_cosh(axis).sum(axis=-1) for axis in axes))


def log_cosh(values: Array) -> Array:
    """ln(2 cosh(values)), with no overflow."""
    size = np.abs(values)
    return np.asarray(size + np.log1p(np.exp(-2 * size)))
