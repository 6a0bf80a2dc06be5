"""Arrays for reuse. Touching fresh memory costs about as much as a round of detection in it."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from distmud.arrays import Array
from distmud.simd import tiles
from distmud.stopwatch import uncounted


class Pool:
    def __init__(self) -> None:
        self._free: defaultdict[tuple[int, ...], list[Array]] = defaultdict(list)
        self._taken: dict[int, Array] = {}

    def lease(self) -> "Pool":
        """A pool on the same arrays, whose `give_all` returns only what was taken through it."""
        lease = Pool()
        lease._free = self._free
        return lease

    def take(self, *shape: int) -> Array:
        """A float32 array of shape (*shape, WIDTH), with whatever it last held."""
        free = self._free[shape]
        array = free.pop() if free else tiles.empty(*shape)
        self._taken[id(array)] = array
        return array

    def zeros(self, *shape: int) -> Array:
        array = self.take(*shape)
        array.fill(0)
        return array

    def reserve(self, count: int, *shape: int) -> None:
        """Have this many arrays ready, with their memory touched."""
        if len(self._free[shape]) < count:
            with uncounted():
                self.give(*[self.zeros(*shape) for _ in range(count)])

    @contextmanager
    def borrowed(self) -> Iterator[Self]:
        """All that is taken within the block goes back at its end."""
        before, self._taken = self._taken, {}
        try:
            yield self
        finally:
            self.give_all()
            self._taken = before

    def give(self, *arrays: Array) -> None:
        for array in arrays:
            self._free[array.shape[:-1]].append(self._taken.pop(id(array)))

    def give_all(self) -> None:
        self.give(*reversed(self._taken.values()))
