"""Codebooks as text: a table of entries, a bare matrix, or AFF3CT's layout."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from distmud import limits
from distmud.arrays import Array
from distmud.errors import InputError, listing, warn
from distmud.readers.table import Record, parse_number, read_table, rows, warn_of_unused
from distmud.scenario.text import read_text

_SPELLINGS = {
    "user": ["user", "k", "layer", "terminal"],
    "resource": ["resource", "n", "subcarrier", "chip"],
    "symbol": ["symbol", "m", "codeword"],
    "re": ["re", "real", "repart", "realpart"],
    "im": ["im", "imag", "imaginary", "impart", "imagpart", "imaginarypart"],
}
_ADVICE = "Write values like 0.5-0.5i, or use the columns user,resource,symbol,re,im."


def read_codebook_text(path: Path) -> tuple[Array, str | None]:
    """The array, and the order of its axes if the file states it."""
    text = read_text(path)
    if (records := read_table(text, path, _SPELLINGS, ("user", "resource", "re"))) is not None:
        array = _from_entries(records, path)
        return array, "KMN" if array.ndim == 3 else "KN"
    if (book := _from_aff3ct(text, path)) is not None:
        return book, "KMN"
    return _from_grid(text, path), None


def _from_entries(records: Iterable[Record], path: Path) -> Array:
    entries: dict[tuple[int, ...], complex] = {}
    axes: tuple[str, ...] = ()
    unused: dict[str, None] = {}
    has_imaginary_part = False
    for record in records:
        unused |= dict.fromkeys(record.unused)
        if "im" not in record.cells and (named := [name for name in unused if "no header" not in name]):
            raise InputError(
                f"{path} has no column im, but has {listing(named)}. Rename the imaginary part to im, or remove the "
                "other columns if the values are real."
            )
        axes = axes or (("user", "symbol", "resource") if "symbol" in record.cells else ("user", "resource"))
        place = [record.number(axis) for axis in axes]
        if not all(index.is_integer() and 0 <= index <= limits.USERS for index in place):
            raise InputError(f"{record.place}: indices must be whole numbers from 0 to {limits.USERS:,}.")
        key = tuple(map(int, place))
        if key in entries:
            fix = f"If {listing(unused)} numbers the codewords, rename it to symbol." if unused else "Remove one."
            raise InputError(f"{record.place}: this {', '.join(axes)} stands twice. {fix}")
        has_imaginary_part |= "im" in record.cells
        imaginary = record.number("im") if "im" in record.cells else 0
        entries[key] = complex(record.number("re"), imaginary)
    if not entries:
        raise InputError(f"{path} has a header but no entries. Add a row for each.")
    warn_of_unused(unused, path)
    if not has_imaginary_part:
        warn(f"{path} has no column im, so its values are read as real. Add that column if they are complex.")
    indices = np.array(list(entries))
    # Users and symbols are all listed, so they show where counting starts; an idle resource need not be.
    first = np.minimum(indices.min(axis=0), 1)
    first[-1] = min(first[-1], first[0])
    indices -= first
    shape = tuple(int(size) for size in indices.max(axis=0) + 1)
    limits.require_at_most(f"The size of the codebook in {path}", math.prod(shape), limits.CHANNEL_ENTRIES, "")
    array = np.zeros(shape, complex)
    array[tuple(indices.T)] = list(entries.values())
    return array


def _from_aff3ct(text: str, path: Path) -> Array | None:
    """K, N and M, then a row of M real and imaginary pairs for each user and RE."""
    head = re.search(r"^\s*(\d{1,5})[ \t]+(\d{1,5})[ \t]+(\d{1,5})[ \t]*$", text[:1000], re.MULTILINE)
    if not head or re.search(r"^\s*[-+(]*\.?\d", text[: head.start()], re.MULTILINE):
        return None
    users, resources, order = map(int, head.groups())
    words = re.sub("#.*", "", text[head.end() :]).split()
    if len(words) != 2 * users * resources * order or not words:
        if path.suffix.lower() != ".cb":
            return None
        raise InputError(
            f"{path} announces {users} users, {resources} REs and {order} codewords, which take "
            f"{2 * users * resources * order:,} numbers, but it holds {len(words):,}. Restore it."
        )
    values = np.array([parse_number(word, f"A value in {path}") for word in words])
    return values.view(complex).reshape(users, resources, order).swapaxes(1, 2)


def _counts(cells: list[str]) -> bool:
    return len(cells) > 1 and any(cells == [str(n + first) for n in range(len(cells))] for first in (0, 1))


def _number(cell: str) -> complex | None:
    try:
        return complex(re.sub("[iI]", "j", cell.replace(",", ".").replace(" ", "")))
    except ValueError:
        return None


def _from_grid(text: str, path: Path) -> Array:
    """A bare matrix of real or complex numbers, as MATLAB, NumPy and pandas write it."""
    data = "".join(re.findall(r"^.*\d.*$", re.sub(r"^.*[a-df-hk-zA-DF-HK-Z][^\d\n]*$|#.*", "", text, flags=re.M), re.M))
    delimiter = next((mark for mark in ";\t|," if mark in data.strip()), " ")
    lines = [(number, cells) for number, cells in rows(text, delimiter, path) if not cells[0].startswith("#")]
    for _, cells in lines:
        while not cells[-1]:
            cells.pop()
    indexed = False
    while lines and not indexed and _is_header(lines[0][1], lines[1:]):
        number, cells = lines.pop(0)
        indexed = not cells[0] and bool(lines) and len(cells) == len(lines[0][1])
        warn(f"{path}, line {number}: taken as a title or header, not as values.")
    if not lines:
        raise InputError(f"{path} holds no codebook. {_ADVICE}")
    labels = [cells[0] for _, cells in lines]
    if indexed or all(_number(label) is None for label in labels) or _is_index(labels, [c[1:] for _, c in lines]):
        lines = [(number, cells[1:]) for number, cells in lines]
        warn(f"{path}: the first column is taken as an index, not as values.")
    grid = [[_number(cell) for cell in cells] for _, cells in lines]
    for (number, _), values in zip(lines, grid, strict=True):
        if None in values:
            raise InputError(f"{path}, line {number}: a value is not a number. {_ADVICE}")
        if len(values) != len(grid[0]):
            raise InputError(f"{path}, line {number}: {len(values)} values, not {len(grid[0])} as above. Mend it.")
    return np.array(grid)


def _is_index(labels: list[str], others: list[list[str]]) -> bool:
    """0, 1 could be values of a matrix of whole numbers, but not beside fractions, and 0, 1, 2 hardly anywhere."""
    return _counts(labels) and (len(labels) > 2 or any("." in cell for cells in others for cell in cells))


def _is_header(cells: list[str], below: list[tuple[int, list[str]]]) -> bool:
    others = [row for _, row in below[:2]]
    words = _number(cells[0]) is None and not re.match(r"[-+(]*\.?\d", cells[0])
    if words and (not cells[0] or _counts(cells[1:]) or any(_number(cell) is None for cell in cells[1:] or [""])):
        return True
    return _is_index(cells, others) or (words and all(_number(row[0]) is not None for row in others))
