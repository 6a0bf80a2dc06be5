"""Signatures and SCMA codebooks from users' files."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from distmud import limits
from distmud.arrays import Array, finite_array
from distmud.errors import InputError
from distmud.scenario.array_file import arrange, is_array_file, pick, read_arrays
from distmud.scenario.table import Record, read_table, rows
from distmud.scenario.text import read_text

CODEBOOK_NAMES = ("codebook", "codebooks", "CB", "signatures", "signature", "S")
_SPELLINGS = {
    "user": ["user", "k", "layer", "terminal"],
    "resource": ["resource", "n", "subcarrier", "chip"],
    "symbol": ["symbol", "m", "codeword"],
    "re": ["re", "real"],
    "im": ["im", "imag", "imaginary"],
}


def read_codebook(path: Path) -> tuple[Array, str | None]:
    """A codebook or signatures, and the order of its axes if the file states it."""
    if is_array_file(path):
        array = pick(read_arrays(path), CODEBOOK_NAMES, path, or_only=True)
    else:
        text = read_text(path)
        records = read_table(text, path, _SPELLINGS, ("user", "resource", "re"))
        if records is not None:
            array = _from_entries(records, path)
            return array, "KMN" if array.ndim == 3 else "KN"
        array = _from_grid(text, path)
    shapes = "(users, codewords, resources) or (users, resources)"
    return finite_array(f"The codebook in {path}", array, shapes, 2, 3), None


def load_codebook(path: Path, axes: str | None, users: int) -> Array:
    """A scenario's (K, M, N) codebook or (K, N) signatures."""
    array, order = read_codebook(path)
    layout = "KMN" if array.ndim == 3 else "KN"
    if users not in array.shape:
        raise InputError(
            f"{path} has shape {array.shape}, but there are {users} terminals. Set terminals.count to match."
        )
    return arrange(array, f"the codebook in {path}", layout, order or axes, {"K": users}, "waveform.axes")


def _from_entries(records: Iterable[Record], path: Path) -> Array:
    entries: dict[tuple[int, ...], complex] = {}
    axes: tuple[str, ...] = ()
    for record in records:
        axes = axes or (("user", "symbol", "resource") if "symbol" in record.cells else ("user", "resource"))
        place = [record.number(axis) for axis in axes]
        if not all(index.is_integer() and 0 <= index <= limits.USERS for index in place):
            raise InputError(f"{record.place}: indices must be whole numbers from 0 to {limits.USERS:,}.")
        key = tuple(map(int, place))
        if key in entries:
            raise InputError(f"{record.place}: this {', '.join(axes)} stands twice. Remove one.")
        entries[key] = complex(record.number("re"), record.number("im") if "im" in record.cells else 0)
    if not entries:
        raise InputError(f"{path} has a header but no entries. Add a row for each.")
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


def _from_grid(text: str, path: Path) -> Array:
    """A bare matrix of real or complex numbers, as MATLAB's writematrix or numpy.savetxt gives it."""
    data = "".join(line for line in text.split("\n") if not re.search(r"[a-df-hk-zA-DF-HK-Z]", line))
    delimiter = next((mark for mark in ";\t|," if mark in data.strip()), " ")
    grid: list[list[complex]] = []
    for number, cells in rows(text, delimiter, path):
        while not cells[-1]:
            cells.pop()
        try:
            values = [complex(re.sub("[iI]", "j", cell.replace(",", ".").replace(" ", ""))) for cell in cells]
        except ValueError:
            if not grid and not re.match(r"[-+(]*\.?\d", cells[0]):
                continue  # a title or a header
            raise InputError(
                f"{path}, line {number}: a value is not a number. Write them like 0.5-0.5i, "
                "or use the columns user,resource,symbol,re,im."
            ) from None
        if grid and len(values) != len(grid[0]):
            raise InputError(f"{path}, line {number}: {len(values)} values, not {len(grid[0])} as above. Mend it.")
        grid.append(values)
    if not grid:
        raise InputError(f"{path} holds no codebook. Use the columns user,resource,symbol,re,im, or a bare matrix.")
    return np.array(grid)
