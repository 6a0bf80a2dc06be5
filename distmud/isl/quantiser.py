"""Arrays of LLRs or samples as packed bytes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distmud import operations
from distmud.arrays import Array
from distmud.isl import quantiser_kernel
from distmud.simd.tiles import OCTET

# By width: the step at zero and the largest LLR. experiments/studies/traffic.py measures what they cost.
_LLR_SCALES = {4: (0.7, 14.0), 5: (0.4, 20.0), 6: (0.2, 28.0), 8: (0.05, 48.0)}
_CODED_LLR_SCALES = {4: (0.7, 9.0), 5: (0.35, 12.0), 6: (0.2, 16.0), 8: (0.05, 32.0)}
# The uniform steps of least mean square error for a Gaussian of unit variance.
_SAMPLE_STEPS = {4: 0.3534, 5: 0.1933, 6: 0.1055, 8: 0.0309}
# Narrower codes cannot spare a level for zero, so theirs lie at odd multiples of half a step.
_NARROW_LLR_STEPS = {1: 3.0, 2: 2.4, 3: 1.3}
# For a Gaussian of unit variance: the step, and the mean square error (Max, 1960).
NARROW_STEPS = {1: (1.596, 0.3634), 2: (0.9957, 0.1188), 3: (0.5860, 0.03744), 4: (0.3352, 0.01154)}
_LARGEST_HALF = 6e4
_PER_VALUE = 2  # multiply-adds to scale and round one, or to restore it


@dataclass(frozen=True)
class Quantiser:
    """`bits` of 16 or 32 are floats; fewer are codes, where c stands for ±(base + step·c + growth·c²)."""

    bits: int
    step: float = 0.0
    growth: float = 0.0
    base: float = 0.0

    @classmethod
    def without_zero(cls, bits: int, step: float) -> Self:
        return cls(bits, step, 0.0, step / 2)

    @classmethod
    def for_llrs(cls, bits: int, *, coded: bool = False) -> Self:
        """Fine near zero, where an LLR decides; coarse where it is sure. A code works on smaller LLRs."""
        if bits in _NARROW_LLR_STEPS:
            return cls.without_zero(bits, _NARROW_LLR_STEPS[bits])
        if bits not in _LLR_SCALES:
            return cls(bits)
        step, largest = (_CODED_LLR_SCALES if coded else _LLR_SCALES)[bits]
        top = 2 ** (bits - 1) - 1
        return cls(bits, step, (largest - step * top) / top**2)

    @classmethod
    def for_samples(cls, bits: int) -> Self:
        """For real samples of unit variance."""
        return cls.without_zero(bits, NARROW_STEPS[bits][0]) if bits < 4 else cls(bits, _SAMPLE_STEPS.get(bits, 0.0))

    def size(self, values: int) -> int:
        return values * self.bits // 8

    def pack(self, values: Array, groups: int | None = None) -> bytes:
        """The bytes of float32 values, which are rounded in place to what the receiver will read.

        With `groups`, they are (tiles, ..., WIDTH), and that many octets of symbols go out, one after another.
        Otherwise they go in their own order.
        """
        operations.count(_PER_VALUE * values.size)
        tiled = _as_tiles(values, groups)
        if self.bits == 16:
            values[...] = values.clip(-_LARGEST_HALF, _LARGEST_HALF).astype(np.float16)
        if self.bits >= 16:
            by_octet = _by_octet(tiled)
            in_order = by_octet.reshape(by_octet.shape[0] * by_octet.shape[1], *by_octet.shape[2:])
            return in_order[:groups].astype(f"<f{self.bits // 8}", copy=False).tobytes()
        planes = np.empty((groups or 1, tiled.shape[1], self.bits), np.uint8)
        quantiser_kernel.pack(tiled, self.base, self.step, self.growth, planes)
        return planes.tobytes()

    def unpack(self, data: bytes, values: Array, groups: int | None = None) -> bool:
        """Fill `values` from as many bytes as `size` gives. False if they are not all numbers of sane size."""
        operations.count(_PER_VALUE * values.size)
        tiled = _as_tiles(values, groups)
        if self.bits < 16:
            planes = np.frombuffer(data, np.uint8).reshape(groups or 1, -1, self.bits)
            quantiser_kernel.unpack(planes, self.base, self.step, self.growth, tiled)
            return True
        floats = np.frombuffer(data, f"<f{self.bits // 8}")
        by_octet = _by_octet(tiled)
        padded = floats if floats.size == values.size else np.pad(floats, (0, values.size - floats.size))
        by_octet[...] = padded.reshape(by_octet.shape)
        return bool(float(floats.min()) > -1e15 and float(floats.max()) < 1e15)


def _as_tiles(values: Array, groups: int | None) -> Array:
    """A view of shape (tiles, items, lanes)."""
    if groups is None:
        return values.reshape(1, values.size // OCTET, OCTET)
    return values.reshape(len(values), -1, values.shape[-1])


def _by_octet(tiled: Array) -> Array:
    """A view of shape (tiles, octets in a tile, items, OCTET)."""
    tiles, items, lanes = tiled.shape
    return tiled.reshape(tiles, items, lanes // OCTET, OCTET).swapaxes(1, 2)
