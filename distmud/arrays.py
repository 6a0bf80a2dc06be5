"""Array types, and checks of the values that users pass in."""

import math
import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from distmud.errors import InputError

Array: TypeAlias = NDArray[Any]
BoolArray: TypeAlias = NDArray[np.bool_]
IntArray: TypeAlias = NDArray[np.int64]
FloatArray: TypeAlias = NDArray[np.float64]
Float32Array: TypeAlias = NDArray[np.float32]
ComplexArray: TypeAlias = NDArray[np.complexfloating[Any, Any]]


def finite_array(name: str, value: object, shape: str, *ranks: int) -> Array:
    """`value` as a non-empty, finite, numeric array with one of `ranks` axes. `shape` describes them."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be an array of shape {shape}: {error}") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers in shape {shape}, not {array.dtype} values.")
    if array.ndim not in ranks or array.size == 0:
        raise InputError(f"{name} must have shape {shape} with no empty axis, not {array.shape}.")
    finite = np.isfinite(array)
    if not finite.all():
        where = tuple(int(index) for index in np.unravel_index(finite.argmin(), array.shape))
        raise InputError(
            f"{name} must be finite, but holds {array[where]} at {where}. Replace or remove NaN and infinite values."
        )
    return array


def matching_array(value: object, users: int, satellites: int) -> BoolArray:
    array = finite_array("matching", value, "(users, satellites)", 2)
    if array.shape != (users, satellites):
        raise InputError(f"matching must have shape (users, satellites) = {(users, satellites)}, not {array.shape}.")
    if not ((array == 0) | (array == 1)).all():
        raise InputError("matching must hold only true and false, or 1 and 0. Round a relaxed one first.")
    return array.astype(bool)


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    number = real_number(name, value, low, high)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def real_number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        span = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {span}, not {value}.")
    return float(value)


def offsets(groups: Array, count: int) -> IntArray:
    """Where each of `count` groups starts once `groups` is sorted, and the end of the last."""
    return np.concatenate([[0], np.cumsum(np.bincount(groups, minlength=count))]).astype(np.int64)


def bit_array(name: str, value: object, length: int) -> Array:
    """Zeros and ones of shape (..., length), as uint8."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(0)
    if array.shape[-1:] != (length,) or array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be an array of bits of shape (..., {length}), not {array.dtype} {array.shape}.")
    if ((array != 0) & (array != 1)).any():
        raise InputError(f"{name} holds values other than 0 and 1. Give one bit in each entry.")
    return array.astype(np.uint8, copy=False)


def ranks_within(groups: IntArray, values: FloatArray) -> IntArray:
    """0 for the greatest value of each group, 1 for the next, and so on."""
    order = np.lexsort((-values, groups))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def pairs_within(groups: IntArray) -> tuple[IntArray, IntArray]:
    """The places of every two items of one group: the earlier ones, and the later ones."""
    order = np.argsort(groups, kind="stable")
    group_starts = np.searchsorted(groups[order], groups[order])
    earlier_counts = np.arange(len(order)) - group_starts
    return order[ranges(group_starts, earlier_counts)], np.repeat(order, earlier_counts)


def ranges_at(groups: IntArray, starts: IntArray) -> IntArray:
    """The places of these groups' items, where `starts` is as `offsets` gives it."""
    return ranges(starts[groups], starts[groups + 1] - starts[groups])


def ranges(firsts: IntArray, counts: IntArray) -> IntArray:
    """So many numbers from each of `firsts` on, one range after the other."""
    return np.asarray(np.repeat(firsts - counts.cumsum() + counts, counts) + np.arange(counts.sum()))
