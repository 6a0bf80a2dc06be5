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
_GAP_TO_A_MARK = 8.0  # times the next smaller magnitude
_FEW_MARKS = 0.25
_ALIKE = 1.5
_FEWEST_UNKNOWN = 8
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


def typical_sizes(llrs: Array) -> FloatArray:
    """For (blocks, n) LLRs: each block's mean magnitude, without the bits that are erased or known.

    People mark a known bit with any large number. Such marks stand far above the rest, and are few or all alike.
    """
    sizes = np.abs(llrs, dtype=np.result_type(llrs, np.float32))
    sizes[np.isinf(sizes)] = 0
    sizes.sort(axis=1)
    count = sizes.shape[1]
    erased = (sizes == 0).sum(axis=1)
    first_mark = np.full(len(sizes), count)
    blocks, places = np.nonzero((sizes[:, 1:] / _GAP_TO_A_MARK > sizes[:, :-1]) & (sizes[:, :-1] > 0))
    above = places + 1
    are_few = count - above < _FEW_MARKS * (count - erased[blocks])
    are_alike = sizes[blocks, -1] / _ALIKE < sizes[blocks, above]
    is_mark = (are_few | are_alike) & (above - erased[blocks] >= _FEWEST_UNKNOWN)
    np.minimum.at(first_mark, blocks[is_mark], above[is_mark])
    totals = sizes.sum(axis=1, dtype=float, where=np.arange(count) < first_mark[:, None])
    return np.asarray(totals / np.maximum(first_mark - erased, 1))


def scale_against_threshold(llrs: Array, k: int, n: int) -> FloatArray:
    """For (blocks, n) LLRs: each block's mean magnitude, over that of true LLRs where this code begins to work.

    The scale matters only near that threshold.
    """
    means = typical_sizes(llrs)
    return np.where(means > 0, means / _magnitude_at_threshold(k, n), 1.0)


@functools.cache
def _magnitude_at_threshold(k: int, n: int) -> float:
    """The mean of a folded Gaussian of mean 2s and variance 4s."""
    sinr = needed_sinr(k, n)
    return float(np.sqrt(8 * sinr / np.pi) * np.exp(-sinr / 2) + 2 * sinr * erf(np.sqrt(sinr / 2)))
