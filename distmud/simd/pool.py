"""Arrays for reuse. Touching fresh memory costs about as much as a round of detection in it."""

import math
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from distmud.arrays import Array
from distmud.simd import tiles
from distmud.stopwatch import uncounted

_SLAB_VECTORS = 2**25 // (4 * tiles.WIDTH)  # 32 MB
Shelves = defaultdict[tuple[int, ...], list[Array]]  # the free arrays, by shape


class Pool:
    """Lends arrays out, and takes them back."""

    def __init__(self, shelves: Shelves | None = None) -> None:
        self._free: Shelves = defaultdict(list) if shelves is None else shelves
        self._taken: dict[int, Array] = {}
        self._wholes: dict[int, Array] = {}  # by the part of each that `any_shape` gave out

    def lease(self) -> "Pool":
        """A pool on the same arrays, whose `give_all` returns only what was taken through it."""
        return Pool(self._free)

    def take(self, *shape: int) -> Array:
        """A float32 array of shape (*shape, WIDTH), with whatever it last held."""
        free = self._free[shape]
        array = free.pop() if free else _fresh(shape)
        self._taken[id(array)] = array
        return array

    def zeros(self, *shape: int) -> Array:
        array = self.take(*shape)
        array.fill(0)
        return array

    def any_shape(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
        """For shapes that change from frame to frame. It goes back with `give_all`."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        vectors = size // (4 * tiles.WIDTH) + 1
        step = 1 << max(vectors.bit_length() - 3, 0)  # four sizes to the octave
        whole = self.take(-(-vectors // step) * step)
        part = whole.reshape(-1).view(np.uint8)[:size].view(dtype).reshape(shape)
        self._wholes[id(part)] = whole
        return part

    def give_any(self, *arrays: Array) -> None:
        """Those of `any_shape`, sooner."""
        self.give(*(self._wholes.pop(id(array)) for array in arrays))

    @contextmanager
    def borrowed(self) -> Iterator[Self]:
        """All that is taken within the block goes back at its end."""
        before = self._taken
        self._taken = {}
        try:
            yield self
        finally:
            self.give_all()
            self._taken = before

    def give(self, *arrays: Array) -> None:
        for array in arrays:
            self._free[array.shape[:-1]].append(self._taken.pop(id(array)))

    @property
    def free_bytes(self) -> int:
        return sum(len(arrays) * arrays[0].nbytes for arrays in self._free.values() if arrays)

    def clear(self) -> None:
        """Let the free arrays go."""
        self._free.clear()

    def give_all(self) -> None:
        self.give(*reversed(self._taken.values()))


class _Slab(threading.local):
    """What is left of the last one. NumPy asks for huge pages for arrays this large, which are far quicker to touch."""

    def __init__(self) -> None:
        self.rest = tiles.empty(0)


_slab = _Slab()


def _fresh(shape: tuple[int, ...]) -> Array:
    """A real satellite sets its memory aside once, at start-up."""
    vectors = math.prod(shape)
    with uncounted():
        if not _SLAB_VECTORS // 1024 < vectors < _SLAB_VECTORS // 4:
            array = tiles.empty(*shape)
        else:
            if vectors > len(_slab.rest):
                _slab.rest = tiles.empty(_SLAB_VECTORS)
            array = _slab.rest[:vectors].reshape(*shape, tiles.WIDTH)
            _slab.rest = _slab.rest[vectors:]
        array.fill(0)
    return array
