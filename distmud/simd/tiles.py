"""The layout of kernel data: (tiles, ..., WIDTH), with consecutive symbols along the last axis."""

import ctypes
import math

import numpy as np
from numpy.typing import DTypeLike

from distmud.arrays import Array
from distmud.simd.width import lanes

WIDTH = lanes()
OCTET = 8  # messages group their values by this many, whatever the width
_ALIGNMENT = 64


def tile_count(symbols: int, width: int = WIDTH) -> int:
    return -(-symbols // width)


def padded(symbols: int) -> int:
    """To whole octets."""
    return tile_count(symbols, OCTET) * OCTET


def empty(*shape: int, dtype: DTypeLike = np.float32, width: int = WIDTH) -> Array:
    """An array of shape (*shape, WIDTH) in which no vector straddles a cache line."""
    size = math.prod(shape) * width * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _ALIGNMENT  # a fifth of the time of `raw.ctypes`
    return raw[start : start + size].view(dtype).reshape(*shape, width)


def vectors(array: Array) -> Array:
    """A view in which each vector is one item. NumPy copies those several times as fast as rows of WIDTH."""
    return array.view(f"V{array.shape[-1] * array.itemsize}")


def tiled(array: Array, dtype: DTypeLike = np.float32, width: int = WIDTH) -> Array:
    """(..., symbols) as (tiles, ..., WIDTH). The last tile is padded with zeros."""
    *shape, symbols = array.shape
    whole, rest = divmod(symbols, width)
    result = empty(tile_count(symbols, width), *shape, dtype=dtype, width=width)
    source = array[..., : whole * width].reshape(*shape, whole, width)
    target = result[:whole]
    if source.dtype == result.dtype and source.strides[-1] == source.itemsize:
        source = vectors(source)
        target = vectors(target)
    target[...] = source.transpose(len(shape), *range(len(shape)), -1)
    if rest:
        result[whole] = 0
        result[whole, ..., :rest] = array[..., whole * width :]
    return result


def by_symbol(array: Array, symbols: int) -> Array:
    """(tiles, ..., WIDTH) as (symbols, ...)."""
    return array.transpose(0, -1, *range(1, array.ndim - 1)).reshape(-1, *array.shape[1:-1])[:symbols]


def tiled_complex(array: Array) -> Array:
    """Complex (..., symbols) as float32 (tiles, ..., 2, WIDTH)."""
    return tiled(np.stack([array.real, array.imag], axis=-2))
