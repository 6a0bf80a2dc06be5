"""The messages about a frame: msgpack arrays of a kind, the frame, a serial number and byte strings."""

from collections.abc import Sequence
from enum import IntEnum

import msgpack
import numpy as np

from distmud.arrays import Array, ComplexArray, FloatArray, IntArray
from distmud.isl import quantiser_kernel
from distmud.isl.quantiser import NARROW_STEPS, Quantiser
from distmud.isl.wire import StaleError, WireError
from distmud.simd import tiles

_FRAMES = 2**16


class Kind(IntEnum):
    """docs/messages.md has the fields of each. Results count their bytes under these names."""

    SAMPLES = 0
    LLRS = 1
    REQUEST = 2
    REPORT = 3
    PACKETS = 4
    RESEND = 5
    VOTES = 6
    SENDERS = 7
    PRIORS = 8
    ROWS = 9
    RECALL = 10
    UPDATE = 11
    SHARED = 12
    EVIDENCE = 13
    PATHS = 14
    RELAYED = 15


_FIELDS = (3, 5, 4, 3, 2, 1, 1, 2, 3, 1, 2, 8, 1, 3, 10, 2)


_KINDS = tuple(Kind)


def pack(kind: int, frame: int, serial: int, fields: Sequence[bytes]) -> bytes:
    return bytes(msgpack.packb([int(kind), frame % _FRAMES, serial, *fields], buf_size=sum(map(len, fields)) + 64))


def unpack(message: bytes, frame: int) -> tuple[Kind, int, list[bytes]]:
    """The kind, the serial number and the fields."""
    try:
        kind, number, serial, *fields = msgpack.unpackb(message, max_array_len=13, max_map_len=0)
        sound = type(kind) is type(number) is type(serial) is int and kind >= 0 and len(fields) == _FIELDS[kind]
    except (ValueError, TypeError, IndexError, msgpack.UnpackException):
        sound = False
    if not sound or set(map(type, fields)) != {bytes}:
        raise WireError("The message is truncated, or foreign.")
    if number != frame % _FRAMES:
        raise StaleError("The message is about another frame.")
    return _KINDS[kind], serial, fields


def from_list(chosen: IntArray, count: int) -> bytes:
    """A mask, with one bit for each of `count` terminals or rows."""
    mask = np.zeros(count, bool)
    mask[chosen] = True
    return np.packbits(mask).tobytes()


def to_list(field: bytes, count: int) -> IntArray:
    return np.unpackbits(to_array(field, -(-count // 8)), count=count).view(bool).nonzero()[0]


def to_array(field: bytes, size: int) -> Array:
    if len(field) != size:
        raise WireError(f"A field has {len(field):,} bytes, not {size:,}.")
    return np.frombuffer(field, np.uint8)


def fill(quantiser: Quantiser, field: bytes, values: Array) -> None:
    if len(field) != quantiser.size(values.size) or (field and not quantiser.unpack(field, values)):
        raise WireError("The message's values are not finite, or not of the agreed number.")


class RowCodec:
    """Rows of samples. Each goes with its own power, in half decibels, since senders come and go."""

    def __init__(self, bits: int) -> None:
        self._quantiser = Quantiser.for_samples(bits)
        powers = 10 ** (np.arange(256) / 20)
        # So coarse a quantiser also shrinks the signal, by its mean square error (Bussgang).
        shrink = 1 - NARROW_STEPS[bits][1] if bits < 4 else 1.0
        self._error = 1 / shrink - 1 if bits < 4 else self._quantiser.step**2 / 12
        self._deviations = np.sqrt(powers / 2) ** (bits < 32)  # float32 arrives bit for bit
        self._restored = (self._deviations / shrink).astype(np.float32)[:, None]
        self._scales = self.noise(powers) ** -0.5

    def noise(self, power: FloatArray) -> FloatArray:
        """With that of quantising, for samples of this power."""
        return np.asarray(1 + power * self._error)

    def encode(self, samples: ComplexArray) -> tuple[bytes, bytes]:
        rows, length = samples.shape
        parts = np.empty((rows, tiles.padded(2 * length)), np.float32)
        levels = np.empty(rows, np.uint8)
        parts[:, : 2 * length] = samples.view(np.float32)
        parts[:, 2 * length :] = 0
        quantiser_kernel.normalise(parts, length, self._deviations, levels)
        return levels.tobytes(), self._quantiser.pack(parts)

    def decode(self, levels: bytes, data: bytes, rows: int, length: int) -> tuple[ComplexArray, Array | None]:
        """The samples, and the scale that brings their noise back to unit variance."""
        steps = to_array(levels, rows)
        parts = np.empty((rows, tiles.padded(2 * length)), np.float32)
        fill(self._quantiser, data, parts)
        parts *= self._restored[steps]
        return parts.view(np.complex64)[:, :length], self._scales[steps] if self._error else None
