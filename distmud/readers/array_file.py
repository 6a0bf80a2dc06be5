"""Numeric arrays from .npy, .npz and MATLAB files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from distmud import limits
from distmud.arrays import Array
from distmud.errors import InputError, listing, plain
from distmud.readers.matlab_file import read_classic, read_hdf5, require_room
from distmud.scenario.text import size_within, unreadable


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
        arrays = {"npy": _npy, "npz": _npz, "mat": read_classic, "hdf5": read_hdf5}[kind](path)
    except InputError:
        raise
    except Exception as error:  # the parsers raise a dozen unrelated types for damaged input
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error}). Save it again.") from None
    if not arrays:
        raise InputError(
            f"{path} holds no numeric array. Pickled data, objects and cells of unequal shapes are not read: "
            "save the arrays themselves."
        )
    return arrays


def _one_npy(stream: IO[bytes], path: Path) -> Array | None:
    version = np.lib.format.read_magic(stream)
    read_header = np.lib.format.read_array_header_1_0 if version[0] == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.kind not in "biufc":
        return None
    require_room(path, math.prod(shape) * dtype.itemsize)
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
        require_room(path, sum(item.file_size for item in members))
        for item in members:
            with archive.open(item) as stream:
                if (array := _one_npy(stream, path)) is not None:
                    arrays[item.filename.removesuffix(".npy")] = array
    return arrays


def candidates(
    arrays: Mapping[str, Array], names: Sequence[str], path: Path, given: str | None, *, or_any: bool = False
) -> list[str]:
    """The variables that could be the array of these documented `names`: the one `given`, if the user named it."""
    if given is not None:
        if given not in arrays:
            raise InputError(
                f"{path} has no numeric array named {given!r}; it has {listing(arrays)}. Name one of those."
            )
        return [given]
    named = [key for key in arrays if plain(key.rpartition(".")[2]) in map(plain, names)]
    return named or (list(arrays) if or_any else [])


def choose_variable(
    arrays: Mapping[str, Array],
    found: Sequence[str],
    names: Sequence[str],
    path: Path,
    option: str,
    fits: Callable[[str], object] = lambda key: True,
) -> str:
    """Of those `found`, the one whose shape fits, and then whose name is exactly a documented one."""
    if not found:
        raise InputError(f"{path} has no array named {' or '.join(names)}; it has {listing(arrays)}. Use {option}.")
    fitting = [key for key in found if fits(key)] if len(found) > 1 else []
    left = fitting or list(found)
    left = [key for key in left if key == names[0]] or [key for key in left if key.rpartition(".")[2] in names] or left
    if not all(np.array_equal(arrays[key], arrays[left[0]]) for key in left[1:]):
        shapes = listing(f"{key} {arrays[key].shape}" for key in left)
        raise InputError(f"Several arrays in {path} could be the {names[0]}: {shapes}. Say which with {option}.")
    return left[0]
