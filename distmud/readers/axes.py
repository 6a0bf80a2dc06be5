"""The ways in which a stored array's axes can be read."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from distmud import limits
from distmud.arrays import Array
from distmud.errors import InputError, listing, plain, warn

_NAMES = {"T": "symbols", "N": "resources", "K": "users", "J": "satellites", "M": "codewords"}


class Reading(NamedTuple):
    """A stored array with its axes named, and turned to our order."""

    order: str  # as stored
    layout: str  # of `array`
    array: Array

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.layout, self.array.shape, strict=True))

    def agrees(self, sizes: Mapping[str, int]) -> bool:
        return all(sizes.get(axis, size) == size for axis, size in self.sizes.items())

    def describe(self, name: str) -> str:
        sizes = ", ".join(f"{axis} = {size:,} {_NAMES[axis]}" for axis, size in self.sizes.items())
        return f"{name} in the order {self.order}: {sizes}"


def legend(axes: str) -> str:
    return ", ".join(f"{axis} {_NAMES[axis]}" for axis in axes)


def readings(array: Array, layouts: Sequence[str], order: str | None, name: str, option: str) -> list[Reading]:
    """Each reading that gives a different array, or the one in the `order` that the user gave with `option`."""
    if order:
        return [_as_given(array, layouts, plain(order).upper(), name, option)]
    found: dict[object, Reading] = {}
    for layout in layouts:
        # Only a missing satellite axis is taken for granted.
        for letters in [layout] if array.ndim == len(layout) else [layout.replace("J", "")]:
            for stored in map("".join, permutations(letters)) if array.ndim == len(letters) else ():
                reading = _turned(array, stored, layout)
                if _is_order(reading.sizes.get("M", 2)):
                    found.setdefault(tuple(axis for axis in stored if reading.sizes[axis] > 1), reading)
    return list(found.values())


def _is_order(codewords: int) -> bool:
    return 2 <= codewords <= limits.ORDER and codewords.bit_count() == 1


def _as_given(array: Array, layouts: Sequence[str], order: str, name: str, option: str) -> Reading:
    stored = order if len(order) == array.ndim else order.replace("J", "")
    for layout in layouts:
        if sorted(order) in (sorted(layout), sorted(layout.replace("J", ""))) and len(stored) >= array.ndim:
            return _turned(array, stored, layout)
    raise InputError(
        f"{option} is {order!r}, which does not describe {name} of shape {array.shape}. "
        f"Give the letters of {' or '.join(layouts)} in the stored order."
    )


def _turned(array: Array, stored: str, layout: str) -> Reading:
    whole = stored + "".join(axis for axis in layout if axis not in stored)
    padded = array.reshape(array.shape + (1,) * (len(whole) - array.ndim))
    return Reading(stored, layout, padded.transpose([whole.index(axis) for axis in layout]))


def codebook_readings(array: Array, order: str | None, name: str, option: str) -> list[Reading]:
    """A matrix is signatures, or a codebook with two of its axes along one. The first letter then counts fastest."""
    if array.ndim == 2 and len(plain(order or "")) != 2:
        stacked = [one for one in _unstacked(array) if not order or one.order == plain(order).upper()]
        if stacked or not order:
            is_signatures = not (order or (stacked and _same_gaps_for_all(array)))
            return (readings(array, ["KN"], None, name, option) if is_signatures else []) + stacked
    return readings(array, ["KN", "KMN"][array.ndim > 2 :], order, name, option)


def _same_gaps_for_all(matrix: Array) -> bool:
    """Whole rows or columns of zeros, and no others. As signatures they would be idle REs or silent users."""
    used = matrix != 0
    whole_lines = (used == used.any(axis=1, keepdims=True) & used.any(axis=0)).all()
    return bool(whole_lines and used.mean() <= 2 / 3)


def _unstacked(matrix: Array) -> Iterator[Reading]:
    for order, book in (*_with_resources_alone(matrix), *_with_codewords_alone(matrix)):
        if not equal_codewords(book) and ((book != 0) == (book[:, :1] != 0)).all():
            yield Reading(order, "KMN", book)


def _with_resources_alone(matrix: Array) -> Iterator[tuple[str, Array]]:
    """(N, M·K) and its transpose, as (K, M, N)."""
    for rows, orders in ((matrix, ("NMK", "NKM")), (matrix.T, ("MKN", "KMN"))):
        for size in filter(_is_order, range(min(rows.shape[1], limits.ORDER + 1))):
            if rows.shape[1] % size == 0:
                yield orders[0], rows.reshape(len(rows), -1, size).transpose(1, 2, 0)
                yield orders[1], rows.reshape(len(rows), size, -1).T


def _with_codewords_alone(matrix: Array) -> Iterator[tuple[str, Array]]:
    """(K·N, M), in which each user's REs stand together, and its transpose, as (K, M, N).

    Any matrix could be cut up so. It counts only if it is sparse, and then in the cuts that give all users equally
    many REs, and load the REs most evenly.
    """
    for rows, order in ((matrix, "NKM"), (matrix.T, "MNK")):
        if not _is_order(rows.shape[1]) or rows.any(axis=1).all():
            continue
        sizes = [size for size in range(2, min(len(rows) // 2, limits.RESOURCES) + 1) if len(rows) % size == 0]
        cuts = [rows.reshape(-1, size, rows.shape[1]).swapaxes(1, 2) for size in sizes]
        regular = [book for book in cuts if np.ptp(book.any(axis=1).sum(axis=1)) == 0]
        unevenness = [np.ptp(book.any(axis=1).sum(axis=0)) for book in regular]
        yield from (
            (order, book) for book, uneven in zip(regular, unevenness, strict=True) if uneven == min(unevenness)
        )


def equal_codewords(codebook: Array) -> list[int]:
    """The users of a (K, M, N) codebook who have two equal ones. A silent user does not count."""
    return [
        user for user, words in enumerate(codebook) if words.any() and len(np.unique(words + 0, axis=0)) < len(words)
    ]


def plausible(fitting: Sequence[Reading]) -> list[Reading]:
    """Of a codebook's readings that fit the sizes, those that the codewords themselves allow."""
    signatures = [one for one in fitting if one.layout == "KN"]
    return signatures or [one for one in fitting if not equal_codewords(one.array)] or list(fitting)


def warn_of_equal_codewords(reading: Reading, name: str, option: str) -> None:
    if reading.layout == "KMN" and (users := equal_codewords(reading.array)):
        warn(
            f"Read as {reading.order}, {name} gives these users equal codewords, which no detector can tell apart: "
            f"{listing(users)}. Check the file, and {option}."
        )
