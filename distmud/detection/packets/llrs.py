"""`Llrs`."""

import msgpack
import numpy as np
from numpy.typing import ArrayLike

from distmud import operations
from distmud.arrays import Float32Array, IntArray
from distmud.detection.packets.llr_kernel import add_rows
from distmud.detection.packets.users import places_of, user_array
from distmud.errors import InputError
from distmud.isl.frame_wire import fill
from distmud.isl.quantiser import Quantiser
from distmud.isl.wire import WireError

_WIDTHS = (1, 2, 3, 4, 5, 6, 8, 16, 32)


class Llrs:
    """Some terminals' bit LLRs in one frame, ln(P0/P1). A terminal that is absent counts as all zeros.

    `a + b` and `a - b` hold the terminals of `a`.

    Attributes:
        users: the terminals' numbers, rising.
        values: (users, log2 M, symbols). The last axis is padded beyond the frame's data symbols.
    """

    __slots__ = ("users", "values")

    def __init__(self, users: ArrayLike, values: ArrayLike) -> None:
        self.users: IntArray = user_array("The users of LLRs", users)
        self.values: Float32Array = np.array(values, np.float32, order="C")
        if self.values.ndim != 3 or len(self.values) != len(self.users):
            raise InputError(
                f"The LLRs of {len(self.users)} users need the shape (users, bits, symbols), not {self.values.shape}."
            )

    def __len__(self) -> int:
        return len(self.users)

    def __add__(self, other: "Llrs") -> "Llrs":
        return self._combined(other, 1.0)

    def __sub__(self, other: "Llrs") -> "Llrs":
        return self._combined(other, -1.0)

    def of(self, users: ArrayLike) -> "Llrs":
        """The LLRs of exactly these terminals, in arrays of their own."""
        wanted = user_array("users", users)
        rows = places_of(wanted, self.users)
        if (rows >= 0).all():
            return trusted_llrs(wanted, self.values.take(rows, axis=0))
        return zero_llrs(wanted, self.values.shape[1:]) + self

    def quantised(self, bits: int = 5) -> "Llrs":
        """What a reader would get of `pack(bits)`."""
        values = self.values.copy()
        _quantiser(bits).pack(values)
        return trusted_llrs(self.users, values)

    def pack(self, bits: int = 5) -> bytes:
        """A msgpack message, with each LLR rounded to so many bits. 16 and 32 are floats."""
        data = _quantiser(bits).pack(self.values.copy())
        return bytes(msgpack.packb([bits, *self.values.shape[1:], self.users.astype("<u4").tobytes(), data]))

    @classmethod
    def unpack(cls, message: bytes) -> "Llrs":
        """The reverse of `pack`. Raises InputError for any other message."""
        try:
            bits, planes, symbols, listed, data = msgpack.unpackb(message, max_array_len=5, max_map_len=0)
            users = np.frombuffer(listed, "<u4")
            sound = bits in _WIDTHS and symbols % 8 == 0 and len(users) * planes * symbols * bits == 8 * len(data)
            values = np.empty((len(users), planes, symbols) if sound else (), np.float32)
        except (ValueError, TypeError, msgpack.UnpackException):
            sound = False
        if not sound:
            raise WireError("The message is not one that Llrs.pack made.")
        fill(Quantiser.for_llrs(bits, coded=True), data, values)
        return cls(users, values)

    def _combined(self, other: "Llrs", sign: float) -> "Llrs":
        require_shape(other, self.values.shape[1:])
        operations.count(min(self.values.size, other.values.size))
        if self.users is other.users:
            return trusted_llrs(self.users, self.values + other.values if sign > 0 else self.values - other.values)
        values = self.values.copy()
        add_rows(self.users, values, other.users, other.values, sign, False)
        return trusted_llrs(self.users, values)


def _quantiser(bits: int) -> Quantiser:
    if bits not in _WIDTHS:
        raise InputError(f"LLRs cannot be packed at {bits!r} bits. Choose from {_WIDTHS}.")
    return Quantiser.for_llrs(bits, coded=True)


def trusted_llrs(users: IntArray, values: Float32Array) -> Llrs:
    """From arrays that are known to be sound. The checks would take as long as a small sum."""
    llrs = Llrs.__new__(Llrs)
    llrs.users = users
    llrs.values = values
    return llrs


def zero_llrs(users: IntArray, shape: tuple[int, ...]) -> Llrs:
    return trusted_llrs(users, np.zeros((len(users), *shape), np.float32))


def sum_of(users: IntArray, shape: tuple[int, ...], *terms: Llrs | None) -> Llrs:
    """For exactly these users, added up in the order given."""
    values = np.empty((len(users), *shape), np.float32)
    given = [term for term in terms if term is not None and len(term.users)]
    for place, term in enumerate(given):
        add_rows(users, values, term.users, term.values, 1.0, place == 0)
        operations.count(min(values.size, term.values.size) * (place > 0))
    if not given:
        values.fill(0)
    return trusted_llrs(users, values)


def require_shape(llrs: Llrs, shape: tuple[int, ...]) -> None:
    """The kernels trust it."""
    if not isinstance(llrs, Llrs) or llrs.values.shape[1:] != shape:
        found = llrs.values.shape if isinstance(llrs, Llrs) else type(llrs).__name__
        raise InputError(
            f"These must be distmud.Llrs with values of shape (users, {shape[0]}, {shape[1]}), not {found}."
        )
