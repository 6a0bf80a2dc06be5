"""`Packets`."""

import functools

import msgpack
import numpy as np
from numpy.typing import ArrayLike

from distmud.arrays import Array, IntArray
from distmud.detection.packets.users import among, user_array
from distmud.errors import InputError
from distmud.isl.wire import WireError


class Packets:
    """Some terminals' packets of one frame. `a + b` holds those of both.

    Attributes:
        users: the terminals' numbers, rising.
        payloads: (users, bytes), with the first bit on top.
    """

    __slots__ = ("payloads", "users")

    def __init__(self, users: ArrayLike, payloads: ArrayLike) -> None:
        self.users: IntArray = user_array("The users of packets", users)
        self.payloads: Array = np.asarray(payloads)
        if self.payloads.ndim != 2 or len(self.payloads) != len(self.users) or self.payloads.dtype != np.uint8:
            raise InputError(
                f"The payloads of {len(self.users)} packets must be uint8 of shape (users, bytes), not "
                f"{self.payloads.dtype} {self.payloads.shape}."
            )

    def __len__(self) -> int:
        return len(self.users)

    def __add__(self, other: "Packets") -> "Packets":
        if not len(self) or not len(other):
            return self if len(self) else other
        users, rows = np.unique(np.concatenate([self.users, other.users]), return_index=True)
        return trusted_packets(users, np.concatenate([self.payloads, other.payloads])[rows])

    def of(self, users: ArrayLike) -> "Packets":
        """Those that come from any of these terminals."""
        chosen = among(self.users, user_array("users", users))
        return trusted_packets(self.users[chosen], self.payloads[chosen])

    def pack(self) -> bytes:
        """A msgpack message. Each terminal's number goes as its step from the one before, which is mostly one byte."""
        steps = np.diff(self.users, prepend=0).tolist()
        return bytes(msgpack.packb([steps, self.payloads.shape[1], self.payloads.tobytes()]))

    @classmethod
    def unpack(cls, message: bytes) -> "Packets":
        """The reverse of `pack`. Raises InputError for any other message."""
        try:
            steps, size, data = msgpack.unpackb(message, max_map_len=0)
            return cls(np.cumsum(steps), np.frombuffer(data, np.uint8).reshape(len(steps), size))
        except (ValueError, TypeError, msgpack.UnpackException):
            raise WireError("The message is not one that Packets.pack made.") from None


def trusted_packets(users: IntArray, payloads: Array) -> Packets:
    """From arrays that are known to be sound."""
    packets = Packets.__new__(Packets)
    packets.users = users
    packets.payloads = payloads
    return packets


@functools.cache
def no_packets(payload_bytes: int) -> Packets:
    return trusted_packets(np.empty(0, np.int64), np.empty((0, payload_bytes), np.uint8))


def require_size(packets: Packets, payload_bytes: int) -> None:
    if not isinstance(packets, Packets) or packets.payloads.shape[1] != payload_bytes:
        raise InputError(f"These must be distmud.Packets, with payloads of {payload_bytes} bytes.")
