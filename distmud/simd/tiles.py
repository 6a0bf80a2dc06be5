"""The layout of kernel data: (tiles, ..., WIDTH), with consecutive symbols along the last axis."""

import ctypes
import math

import numpy as np
from numpy.typing import DTypeLike

from distmud.arrays import Array

WIDTH = 8  # also a part of the wire format
_ALIGNMENT = 64


def tile_count(symbols: int) -> int:
    return -(-symbols // WIDTH)


def padded(symbols: int) -> int:
    return tile_count(symbols) * WIDTH


def empty(*shape: int, dtype: DTypeLike = np.float32) -> Array:
    """An array of shape (*shape, WIDTH) in which no vector straddles a cache line."""
    size = math.prod(shape) * WIDTH * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _ALIGNMENT  # a fifth of the time of `raw.ctypes`
    return raw[start : start + size].view(dtype).reshape(*shape, WIDTH)


def vectors(array: Array) -> Array:
    """A view in which each vector is one item. NumPy copies those several times as fast as rows of WIDTH."""
    return array.view(f"V{WIDTH * array.itemsize}")


def tiled(array: Array, dtype: DTypeLike = np.float32) -> Array:
    """(..., symbols) as (tiles, ..., WIDTH). The last tile is padded with zeros."""
    *shape, symbols = array.shape
    whole, rest = divmod(symbols, WIDTH)
    result = empty(tile_count(symbols), *shape, dtype=dtype)
    source = array[..., : whole * WIDTH].reshape(*shape, whole, WIDTH)
    target = result[:whole]
    if source.dtype == result.dtype and source.strides[-1] == source.itemsize:
        source = vectors(source)
        target = vectors(target)
    target[...] = np.moveaxis(source, -2, 0)
    if rest:
        result[whole] = 0
        result[whole, ..., :rest] = array[..., whole * WIDTH :]
    return result


def by_symbol(array: Array, symbols: int) -> Array:
    """(tiles, ..., WIDTH) as (symbols, ...)."""
    return np.moveaxis(array, -1, 1).reshape(-1, *array.shape[1:-1])[:symbols]


def tiled_complex(array: Array) -> Array:
    """Complex (..., symbols) as float32 (tiles, ..., 2, WIDTH)."""
    return tiled(np.stack([array.real, array.imag], axis=-2))
