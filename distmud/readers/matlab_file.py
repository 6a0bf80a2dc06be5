"""The numeric arrays of MATLAB files: plain, sparse, in a struct, or as a cell of equal shapes. Objects are skipped."""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from distmud import limits
from distmud.arrays import Array

_NUMBERS = {"double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_DEPTH = 3


def require_room(path: Path, size: float) -> None:
    limits.require_at_most(f"The unpacked size of {path} in bytes", size, limits.ARRAY_BYTES, "Split it.")


def read_classic(path: Path) -> dict[str, Array]:
    import scipy.io

    content: Any = io.BytesIO(path.read_bytes())
    # One variable at a time, since SciPy cannot list a file that holds an object.
    parts: Any = (
        scipy.io.matlab.varmats_from_mat(content) if scipy.io.matlab.matfile_version(content)[0] else [("", content)]
    )
    arrays: dict[str, Array] = {}
    for _, part in parts:
        try:
            listed = scipy.io.whosmat(part)
        except TypeError:
            continue
        for name, shape, kind in listed:
            if kind in (*_NUMBERS, "sparse", "cell", "struct") and not name.startswith("__"):
                require_room(path, sum(array.nbytes for array in arrays.values()) + 16 * math.prod(shape))
                arrays |= _numeric(name, scipy.io.loadmat(part, variable_names=[name], spmatrix=False)[name], path, 0)
    return arrays


def _numeric(name: str, value: Any, path: Path, depth: int) -> Iterator[tuple[str, Array]]:
    if hasattr(value, "toarray"):
        require_room(path, 16 * math.prod(value.shape))
        value = value.toarray()
    if type(value) is not np.ndarray or depth > _DEPTH:
        return
    if value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _numeric(f"{name}.{field}", value[field].item(), path, depth + 1)
    elif value.dtype.kind == "O":
        yield from _stacked(name, [dict(_numeric(name, cell, path, depth + 1)).get(name) for cell in value.ravel("F")])


def _stacked(name: str, cells: list[Any]) -> Iterator[tuple[str, Array]]:
    """The cells become a last axis, as cat(3, C{:}) makes them."""
    if cells and all(cell is not None and cell.shape == cells[0].shape for cell in cells):
        yield name, cells[0] if len(cells) == 1 else np.stack([cell.squeeze() for cell in cells], axis=-1)


def read_hdf5(path: Path) -> dict[str, Array]:
    import h5py

    size = 0

    def values(node: Any, shape: tuple[int, ...] = ()) -> Array:
        nonlocal size
        size += 16 * (node.size + math.prod(shape))
        require_room(path, size)
        stored = np.asarray(node[()]).T
        return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored

    def members(group: Any) -> dict[str, Any]:
        # Links and external storage could name other files; MATLAB writes neither.
        nodes = {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}
        return {name: node for name, node in nodes.items() if not name.startswith("#") and inside(node)}

    def inside(node: Any) -> bool:
        return not (isinstance(node, h5py.Dataset) and (node.external or node.is_virtual))

    def numeric(name: str, node: Any, depth: int) -> Iterator[tuple[str, Array]]:
        kind = np.bytes_(node.attrs.get("MATLAB_class", "")).decode()
        if depth > _DEPTH or not inside(node) or node.attrs.get("MATLAB_empty"):
            return
        if "MATLAB_sparse" in node.attrs and (parts := members(node)).keys() >= {"data", "ir", "jc"}:
            shape = int(node.attrs["MATLAB_sparse"]), parts["jc"].size - 1
            entries = values(parts["data"], shape)
            starts = values(parts["jc"]).astype(int)
            dense = np.zeros(shape, entries.dtype)
            dense[values(parts["ir"]), np.repeat(np.arange(shape[1]), np.diff(starts))] = entries
            yield name, dense
        elif isinstance(node, h5py.Group):
            for field, child in members(node).items() if kind == "struct" else ():
                yield from numeric(f"{name}.{field}", child, depth + 1)
        elif kind in _NUMBERS:
            yield name, values(node)
        elif kind == "cell":
            cells = (node.file[reference] for reference in values(node).ravel("F"))
            yield from _stacked(name, [dict(numeric(name, cell, depth + 1)).get(name) for cell in cells])

    with h5py.File(path, "r") as file:
        return {name: array for top, node in members(file).items() for name, array in numeric(top, node, 0)}
