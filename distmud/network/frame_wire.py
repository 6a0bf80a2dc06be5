"""The messages about a frame: msgpack arrays of a kind, the frame, a serial number and byte strings."""

from enum import IntEnum

import msgpack
import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray
from distmud.network.quantiser import NARROW_STEPS, Quantiser
from distmud.network.wire import StaleError, WireError
from distmud.simd import tiles

_FRAMES = 2**16


class Kind(IntEnum):
    """docs/formats.md has the fields of each. Results count their bytes under these names."""

    SAMPLES = 0
    LLRS = 1
    REQUEST = 2
    REPORT = 3
    PACKETS = 4
    RESEND = 5
    VOTES = 6
    SENDERS = 7
    PRIORS = 8


_FIELDS = (3, 5, 4, 3, 2, 1, 1, 2, 3)
NAMES = tuple(kind.name.lower() for kind in Kind)


def pack(kind: int, frame: int, serial: int, fields: tuple[bytes, ...]) -> bytes:
    return bytes(msgpack.packb([int(kind), frame % _FRAMES, serial, *fields], buf_size=sum(map(len, fields)) + 64))


def unpack(message: bytes, frame: int) -> tuple[int, int, list[bytes]]:
    """The kind, the serial number and the fields."""
    try:
        kind, number, serial, *fields = msgpack.unpackb(message, max_array_len=8, max_map_len=0)
        sound = type(kind) is type(number) is type(serial) is int and kind >= 0 and len(fields) == _FIELDS[kind]
    except (ValueError, TypeError, IndexError, msgpack.UnpackException):
        sound = False
    if not sound or set(map(type, fields)) != {bytes}:
        raise WireError("The message is truncated, or foreign.")
    if number != frame % _FRAMES:
        raise StaleError("The message is about another frame.")
    return kind, serial, fields


def from_mask(mask: BoolArray) -> bytes:
    return np.packbits(mask).tobytes()


def to_mask(field: bytes, count: int) -> BoolArray:
    return np.unpackbits(to_array(field, -(-count // 8)), count=count).view(bool)


def to_array(field: bytes, size: int) -> Array:
    if len(field) != size:
        raise WireError(f"A field has {len(field):,} bytes, not {size:,}.")
    return np.frombuffer(field, np.uint8)


def fill(quantiser: Quantiser, field: bytes, values: Array) -> None:
    if len(field) != quantiser.size(values.size) or not quantiser.unpack(field, values):
        raise WireError("The message's values are not finite, or not of the agreed number.")


class RowCodec:
    """Rows of samples. Each goes with its own power, in half decibels, since senders come and go."""

    def __init__(self, bits: int) -> None:
        self._quantiser, self._exact = Quantiser.for_samples(bits), bits == 32
        # So coarse a quantiser also shrinks the signal, by its mean square error (Bussgang).
        self._shrink = 1 - NARROW_STEPS[bits][1] if bits < 4 else 1.0
        self._error = 1 / self._shrink - 1 if bits < 4 else self._quantiser.step**2 / 12

    def noise(self, power: FloatArray) -> FloatArray:
        """With that of quantising, for samples of this power."""
        return np.asarray(1 + power * self._error)

    def encode(self, samples: ComplexArray) -> tuple[bytes, bytes]:
        parts = np.ascontiguousarray(samples).view(np.float32)
        power = np.einsum("rt,rt->r", parts, parts) / samples.shape[1]
        levels = (20 * np.log10(power.clip(1, 10**12.7)) + 0.5).astype(np.uint8)
        return levels.tobytes(), self._quantiser.pack(tiles.tiled(parts / self._deviations(levels)))

    def decode(self, levels: bytes, data: bytes, rows: int, length: int) -> tuple[ComplexArray, Array]:
        """The samples, and the scale that brings their noise back to unit variance."""
        steps, values = to_array(levels, rows), tiles.empty(tiles.tile_count(2 * length), rows)
        fill(self._quantiser, data, values)
        flat = tiles.vectors(values)[:, :, 0].T.copy().view(np.float32)[:, : 2 * length]
        restored = flat * (self._deviations(steps) / np.float32(self._shrink))
        return restored.view(np.complex64), self.noise(10 ** (steps / 20)) ** -0.5

    def _deviations(self, levels: Array) -> Array:
        return np.ones((1, 1), np.float32) if self._exact else _DEVIATIONS[levels, None]


_DEVIATIONS = np.sqrt(10 ** (np.arange(256) / 20) / 2).astype(np.float32)
