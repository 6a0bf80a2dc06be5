"""Numeric arrays from .npy, .npz and MATLAB files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Mapping, Sequence
from itertools import permutations
from pathlib import Path
from typing import IO

import numpy as np

from distmud import limits
from distmud.arrays import Array
from distmud.errors import InputError, listing
from distmud.scenario.choices import plain
from distmud.scenario.text import size_within, unreadable

_MATLAB_NUMBERS = {"double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_AXIS_NAMES = {"T": "symbols", "N": "resources", "K": "users", "J": "satellites", "M": "codewords"}


def _kind(path: Path) -> str | None:
    size_within(path, limits.ARRAY_BYTES)
    try:
        with path.open("rb") as stream:
            head = stream.read(10)
    except OSError as error:
        raise unreadable(path, error) from None
    for mark, kind in ((b"\x93NUMPY", "npy"), (b"PK", "npz"), (b"MATLAB 7.3", "hdf5"), (b"MATLAB", "mat")):
        if head.startswith(mark):
            return kind
    return "mat" if path.suffix.lower() == ".mat" else None


def is_array_file(path: Path) -> bool:
    return _kind(path) is not None


def read_arrays(path: Path) -> dict[str, Array]:
    """Every numeric array in the file, by name."""
    kind = _kind(path)
    if kind is None:
        raise InputError(f"{path} is not a .npy, .npz or .mat file. Save it with numpy.savez or MATLAB's save.")
    try:
        arrays = {"npy": _npy, "npz": _npz, "mat": _mat, "hdf5": _hdf5}[kind](path)
    except InputError:
        raise
    except Exception as error:  # the parsers raise a dozen unrelated types for damaged input
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error}). Save it again.") from None
    if not arrays:
        raise InputError(
            f"{path} holds no plain numeric array. Pickled objects, cells and structs are not read: "
            "save the arrays themselves."
        )
    return arrays


def _require_room(path: Path, size: float) -> None:
    limits.require_at_most(f"The unpacked size of {path} in bytes", size, limits.ARRAY_BYTES, "Split it.")


def _one_npy(stream: IO[bytes], path: Path) -> Array | None:
    version = np.lib.format.read_magic(stream)
    read_header = np.lib.format.read_array_header_1_0 if version[0] == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.kind not in "biufc":
        return None
    _require_room(path, math.prod(shape) * dtype.itemsize)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _npy(path: Path) -> dict[str, Array]:
    with path.open("rb") as stream:
        array = _one_npy(stream, path)
    return {} if array is None else {path.stem: array}


def _npz(path: Path) -> dict[str, Array]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        members = [item for item in archive.infolist() if item.filename.endswith(".npy")]
        _require_room(path, sum(item.file_size for item in members))
        for item in members:
            with archive.open(item) as stream:
                if (array := _one_npy(stream, path)) is not None:
                    arrays[item.filename.removesuffix(".npy")] = array
    return arrays


def _mat(path: Path) -> dict[str, Array]:
    import scipy.io

    shapes = {name: shape for name, shape, kind in scipy.io.whosmat(path) if kind in _MATLAB_NUMBERS}
    _require_room(path, sum(16 * math.prod(shape) for shape in shapes.values()))
    loaded = scipy.io.loadmat(path, variable_names=list(shapes)) if shapes else {}
    return {name: np.asarray(loaded[name]) for name in shapes}


def _hdf5(path: Path) -> dict[str, Array]:
    import h5py

    with h5py.File(path, "r") as file:
        # Links and external storage could name other files; MATLAB writes neither.
        nodes = {name: file[name] for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)}
        numeric = {
            name: node
            for name, node in nodes.items()
            if isinstance(node, h5py.Dataset)
            and not (node.external or node.is_virtual)
            and np.bytes_(node.attrs.get("MATLAB_class", "")).decode() in _MATLAB_NUMBERS
        }
        _require_room(path, sum(16 * node.size for node in numeric.values()))
        stored = {name: np.asarray(node[()]).T for name, node in numeric.items()}
    return {name: a["real"] + 1j * a["imag"] if a.dtype.names else a for name, a in stored.items()}


def find(arrays: Mapping[str, Array], names: Sequence[str]) -> Array | None:
    """The array under the first of `names` that is present, in any letter case."""
    for name in names:
        for key, array in arrays.items():
            if plain(key) == plain(name):
                return array
    return None


def pick(arrays: Mapping[str, Array], names: Sequence[str], path: Path, *, or_only: bool = False) -> Array:
    array = find(arrays, names)
    if array is None and or_only and len(arrays) == 1:
        return next(iter(arrays.values()))
    if array is None:
        raise InputError(f"{path} has no array named {' or '.join(names)}; it has {listing(arrays)}. Rename one.")
    return array


def legend(axes: str) -> str:
    return ", ".join(f"{axis} {_AXIS_NAMES[axis]}" for axis in axes)


def arrange(array: Array, name: str, layout: str, order: str | None, sizes: Mapping[str, int], option: str) -> Array:
    """`array` with its axes in the order `layout`, such as "KMN".

    Args:
        order: the stored order, as the user gave it. Without it, exactly one order must fit `sizes`.
        option: how the user gives the order, for the messages.
    """
    if order:
        order = plain(order).upper()
        if sorted(order) != sorted(layout) or array.ndim > len(order):
            raise InputError(
                f"{option} is {order!r}, which does not describe {name} of shape {array.shape}. "
                f"Give the letters of {layout} in the stored order."
            )
        return _transposed(array, order, layout)
    fits = readings(array.shape, layout, sizes)
    if len(fits) == 1:
        return _transposed(array, fits[0], layout)
    if fits:
        raise InputError(
            f"The axes of {name}, of shape {array.shape}, could be {listing(fits)} "
            f"({legend(layout)}). Say which with {option}."
        )
    wanted = ", ".join(f"{axis}={size}" for axis, size in sizes.items() if axis in layout)
    raise InputError(
        f"{name} has shape {array.shape}, which is no order of {layout} ({legend(layout)})"
        f"{f' with {wanted}' if wanted else ''}. Check the array against the other sizes."
    )


def readings(shape: tuple[int, ...], layout: str, sizes: Mapping[str, int]) -> list[str]:
    """Each order of `layout` that fits `shape` and gives a different array."""
    if len(shape) > len(layout):
        return []
    found: dict[object, str] = {}
    padded = shape + (1,) * (len(layout) - len(shape))  # MATLAB drops trailing axes of length 1
    for order in map("".join, permutations(layout)):
        size = dict(zip(order, padded, strict=True))
        order_ok = size.get("M", 2) >= 2 and size.get("M", 2).bit_count() == 1
        # Only a missing satellite axis is taken for granted.
        if order_ok and order[len(shape) :] in ("", "J") and all(sizes.get(a, n) == n for a, n in size.items()):
            found.setdefault(tuple(axis for axis in order if size[axis] > 1), order)
    return list(found.values())


def _transposed(array: Array, order: str, layout: str) -> Array:
    padded = array.reshape(array.shape + (1,) * (len(order) - array.ndim))
    return padded.transpose([order.index(axis) for axis in layout])
