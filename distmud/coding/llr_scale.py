"""LLRs of unknown scale. The check rule takes them at their word, so a demapper's arbitrary units would mislead it."""

import functools

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf

from distmud.arrays import Array, FloatArray, finite_array
from distmud.errors import InputError
from distmud.radio.bound import needed_sinr

_WRAPPED_MINUS_ONE = 255
_ENOUGH_TO_TELL = 20_000  # LLRs, for their moments to give the scale to a few percent
_TRUE_ENOUGH = 0.85, 1.2  # scales that cost under 0.1 dB


def checked_llrs(llrs: ArrayLike, shape: tuple[int, ...]) -> Array:
    """`shape` is that of one block."""
    wanted = f"(..., {', '.join(map(str, shape))})"
    given = np.asarray(llrs) if isinstance(llrs, np.ndarray) else finite_array("llrs", llrs, wanted, 1, 2, 3, 4)
    if given.dtype.kind not in "fiu" or given.shape[-len(shape) :] != shape or np.isnan(given.max(initial=0)):
        raise InputError(f"llrs must be real numbers of shape {wanted}, not {given.dtype} {given.shape}, and no NaN.")
    _require_llrs(given)
    return given


def _require_llrs(values: Array) -> None:
    """Refuse what can only be bits. Real LLRs nearly always hold a negative one, so this seldom reads them twice."""
    if values.dtype.kind == "u":
        raise InputError(
            f"llrs are {values.dtype}, which holds no negative value. They look like bits, or like 1 - 2 * bits after "
            "it has wrapped. Pass 1.0 - 2.0 * bits, or signed LLRs."
        )
    if not values.size or values.min() < 0:
        return
    low, high = float(values.min()), float(values.max())
    two_valued = ((values == low) | (values == high)).all()
    if two_valued and ((low, high) == (0, 1) or (low > 0 and np.isclose(high / low, _WRAPPED_MINUS_ONE))):
        raise InputError(
            f"llrs hold only {low:g} and {high:g}. They look like bits, or like 1 - 2 * bits after it has wrapped in "
            "uint8. Pass 1.0 - 2.0 * bits, or LLRs that are negative for a one."
        )


def look_true(llrs: Array) -> bool:
    """Whether these are plainly the true LLRs of a Gaussian channel, whose variance is twice their mean."""
    if llrs.size < _ENOUGH_TO_TELL:
        return False
    squares = np.square(llrs.clip(-1e4, 1e4), dtype=float)
    second = squares.mean()
    fourth = np.square(squares).mean()
    mean = max((3 * second**2 - fourth) / 2, 0) ** 0.25
    variance = second - mean**2
    return bool(_TRUE_ENOUGH[0] * 2 * mean < variance < _TRUE_ENOUGH[1] * 2 * mean)


def scale_against_threshold(llrs: Array, k: int, n: int) -> FloatArray:
    """For (blocks, n) LLRs: each block's mean magnitude, over that of true LLRs where this code begins to work.

    The scale matters only near that threshold. Erased and certain bits say nothing of it.
    """
    sizes = np.abs(llrs, dtype=float)
    telling = (sizes > 0) & (sizes < np.inf)
    means = np.where(telling, sizes, 0).sum(axis=1) / np.maximum(telling.sum(axis=1), 1)
    return np.where(means > 0, means / _magnitude_at_threshold(k, n), 1.0)


@functools.cache
def _magnitude_at_threshold(k: int, n: int) -> float:
    """The mean of a folded Gaussian of mean 2s and variance 4s."""
    sinr = needed_sinr(k, n)
    return float(np.sqrt(8 * sinr / np.pi) * np.exp(-sinr / 2) + 2 * sinr * erf(np.sqrt(sinr / 2)))
