"""The messages that cross an ISL: a msgpack array of plain values and packed bytes. docs/messages.md has the layout."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

import msgpack

from distmud.arrays import Array
from distmud.errors import InputError
from distmud.isl.quantiser import Quantiser
from distmud.simd.tiles import OCTET, tile_count

MARK = "dmud"
VERSION = 1

_HEADER = struct.Struct("<QHH")


class WireError(InputError):
    """A message that must not be used."""


class StaleError(WireError):
    """A sound message of another block or round: a late or repeated one."""


class Header(NamedTuple):
    """It tells a late or repeated message from the awaited one."""

    block: int
    round: int
    sender: int


def _groups(values: Array, symbols: int | None) -> int:
    return tile_count(symbols or len(values) * values.shape[-1], OCTET)


@dataclass(frozen=True)
class Wire:
    """The format that two ends have agreed on.

    Attributes:
        kind: "bit" or "symbol" LLRs, or "samples".
        tally: the length of a running sum's list of the rounds that it holds; else 0.
    """

    kind: str
    quantiser: Quantiser
    tally: int = 0

    def encode(self, header: Header, values: Array, rounds: bytes = b"", symbols: int | None = None) -> bytes:
        """The message for tiled `values`, which are rounded in place to what the receiver will read.

        `symbols` leaves out the whole octets of padding after so many.
        """
        return self._framed(header, rounds, self.quantiser.pack(values, _groups(values, symbols)))

    def size(self, values: int) -> int:
        return len(self._framed(Header(0, 0, 0), bytes(self.tally), bytes(self.quantiser.size(values))))

    def decode(self, message: bytes, header: Header, values: Array, symbols: int | None = None) -> bytes:
        """Fill `values` from the message that `header` announces, and return its list of rounds."""
        groups = _groups(values, symbols)
        size = self.quantiser.size(groups * values[0].size // values.shape[-1] * OCTET)
        if len(message) > size + self.tally + 64:
            raise WireError(f"The message has {len(message):,} bytes, too many for {values.size:,} values.")
        try:
            fields = msgpack.unpackb(message, max_array_len=8, max_map_len=0)
        except (ValueError, msgpack.UnpackException) as error:
            raise WireError(f"The message is truncated, or is not msgpack: {error!r}.") from None
        expected = self._leading(header)
        if not isinstance(fields, list) or fields[:-2] != expected:
            stale = isinstance(fields, list) and fields[:-3] == expected[:-1]
            raise (StaleError if stale else WireError)(f"The message is foreign: it does not start with {expected}.")
        rounds, data = fields[-2:]
        if not (type(rounds) is type(data) is bytes and (len(rounds), len(data)) == (self.tally, size)):
            raise WireError("The message's arrays are not of the agreed sizes.")
        if not self.quantiser.unpack(data, values, groups):
            raise WireError("The message holds values that are not finite.")
        return rounds

    def _leading(self, header: Header) -> list[object]:
        return [MARK, VERSION, self.kind, self.quantiser.bits, _HEADER.pack(*header)]

    def _framed(self, header: Header, rounds: bytes, data: bytes) -> bytes:
        return bytes(msgpack.packb([*self._leading(header), rounds, data], buf_size=len(data) + len(rounds) + 64))
