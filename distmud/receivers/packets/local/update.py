"""The one message of the local exchange: all that a satellite has for one peer at one tick.

A tick's messages are written and read together, since array operations on each would cost more than detecting.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, IntArray
from distmud.detection.packets.llrs import trusted_llrs
from distmud.isl import frame_wire, mask_kernel
from distmud.isl.frame_wire import Kind
from distmud.isl.report_kernel import USELESS
from distmud.isl.wire import StaleError, WireError
from distmud.receivers.parts.coarse_llrs import CoarseLlrs, evenly_coarsened, evenly_restored
from distmud.receivers.parts.messages import Agreed
from distmud.receivers.parts.neighbourhood import Neighbourhood


class Rows(NamedTuple):
    """A row of bytes for each of some pairs, as `Neighbourhood` numbers them."""

    pairs: IntArray
    values: Array


@dataclass(slots=True)
class Updates:
    """For all peers, or from them.

    Attributes:
        wanted: rows of no bytes. A home on demand asks for these from now on. A follower says that it has chosen them.
        llrs: to a terminal's home they are evidence, and from it a prior.
        packets: each with a byte before it that hints at its frequency.
    """

    votes: list[Rows] = field(default_factory=list)
    wanted: list[Rows] = field(default_factory=list)
    llrs: list[Rows] = field(default_factory=list)
    packets: list[Rows] = field(default_factory=list)

    def parts(self) -> tuple[list[Rows], ...]:
        return self.votes, self.wanted, self.llrs, self.packets


_KINDS = "votes", "request", "llrs", "packets"  # of the parts
_LARGEST_FIRST = 2, 3, 0, 1
_LLRS = 2


def bare(pairs: IntArray) -> Rows:
    return Rows(pairs, np.empty((len(pairs), 0), np.uint8))


class LlrCodec:
    """A row of bytes for each terminal. With a `coarse_width`, the first is its quality, which scales the others."""

    def __init__(self, agreed: Agreed, coarse_width: int | None) -> None:
        self._agreed = agreed
        self._coarse_width = coarse_width
        self.float_type = f"<f{agreed.quantiser.bits // 8}" if agreed.quantiser.bits > 8 and not coarse_width else None
        count = math.prod(agreed.framing.shape)
        self.size = 1 + count * coarse_width // 8 if coarse_width else agreed.quantiser.size(count)

    def encode(self, llrs: Array) -> Array:
        """It may overwrite them."""
        if self._coarse_width is None:
            return np.frombuffer(self._agreed.quantiser.pack(llrs), np.uint8).reshape(len(llrs), self.size)
        coarse = evenly_coarsened(trusted_llrs(np.arange(len(llrs)), llrs), self._coarse_width)
        rows = np.zeros((len(llrs), self.size), np.uint8)
        rows[:, 0] = np.frombuffer(coarse.qualities, np.uint8)
        rows[rows[:, 0] >= USELESS, 1:] = np.frombuffer(coarse.planes, np.uint8).reshape(-1, self.size - 1)
        return rows

    def decode(self, rows: Array) -> Array:
        shape = self._agreed.framing.shape
        if self._coarse_width is None:
            llrs = np.empty((len(rows), *shape), np.float32)
            if len(rows):
                self._agreed.quantiser.unpack(rows.tobytes(), llrs)
            return llrs
        coarse = CoarseLlrs(rows[:, 0].tobytes(), rows[rows[:, 0] >= USELESS, 1:].tobytes())
        return evenly_restored(coarse, np.arange(len(rows)), self._coarse_width, shape).values

    def useful(self, rows: Rows) -> Rows:
        if self._coarse_width is None:
            return rows
        is_useful = rows.values[:, 0] >= USELESS
        return Rows(rows.pairs[is_useful], rows.values[is_useful])


class UpdateCodec:
    """Each part goes as a mask over the peer's pairs, and their rows. Both are empty if it has none."""

    def __init__(self, neighbourhood: Neighbourhood, agreed: Agreed, llrs: LlrCodec, frame: int) -> None:
        self._neighbourhood = neighbourhood
        self._frame = frame
        self._llrs = llrs
        self._row_sizes = vote_size(agreed.frequency_bins), 0, llrs.size, 1 + agreed.framing.payload_bytes
        self._places = {peer: place for place, peer in enumerate(neighbourhood.peers)}
        self._serial = 0
        self._latest = [0] * len(neighbourhood.peers)  # each peer's serial

        counts = np.diff(neighbourhood.starts)
        mask_starts = np.r_[0, np.cumsum(-(-counts // 8))]
        self._mask_starts: list[int] = mask_starts.tolist()
        self._spare_bits: list[int] = ((1 << -counts % 8) - 1).tolist()  # at the end of each mask
        self._first_bits = 8 * mask_starts[:-1] - neighbourhood.starts[:-1]

    def write(self, updates: Updates) -> Iterator[tuple[int, bytes, str]]:
        """Each peer's message, with what its bytes count as: its largest part."""
        self._serial += 1
        fields: dict[int, list[bytes]] = {}
        kinds: dict[int, str] = {}
        parts = updates.parts()
        for number in _LARGEST_FIRST:
            for place, mask, rows in self._by_peer(parts[number]):
                if place not in fields:
                    fields[place] = [b""] * (2 * len(parts))
                    kinds[place] = _KINDS[number]
                fields[place][2 * number : 2 * number + 2] = mask, rows
        for place in sorted(fields):
            message = frame_wire.pack(Kind.UPDATE, self._frame, self._serial, fields[place])
            yield self._neighbourhood.peers[place], message, kinds[place]

    def read(self, mail: list[tuple[int, bytes]]) -> tuple[Updates, int]:
        """With the number of messages that it has rejected."""
        opened = []
        for sender, message in mail:
            try:
                opened.append(self._open(sender, message))
            except WireError:
                continue
        updates = Updates()
        for number, part in enumerate(updates.parts()):
            given = [
                (place, fields[2 * number], fields[2 * number + 1]) for place, fields in opened if fields[2 * number]
            ]
            if given:
                part.append(self._joined(given, self._row_sizes[number]))
        return updates, len(mail) - len(opened)

    def _by_peer(self, part: list[Rows]) -> Iterator[tuple[int, bytes, bytes]]:
        if not part:
            return
        pairs, values = part[0]
        if len(part) > 1:
            pairs, firsts = np.unique(np.concatenate([rows.pairs for rows in part]), return_index=True)
            values = np.concatenate([rows.values for rows in part])[firsts]
        masks = np.zeros(self._mask_starts[-1], np.uint8)
        spans = np.empty((len(self._latest), 3), np.int64)
        count = mask_kernel.write(pairs, self._neighbourhood.peer, self._first_bits, masks, spans)
        mask_bytes = masks.tobytes()
        data = values.tobytes()
        row_size = values.shape[1]
        for place, first, end in spans[:count].tolist():
            mask = mask_bytes[self._mask_starts[place] : self._mask_starts[place + 1]]
            yield place, mask, data[first * row_size : end * row_size]

    def _open(self, sender: int, message: bytes) -> tuple[int, list[bytes]]:
        kind, serial, fields = frame_wire.unpack(message, self._frame)
        if kind != Kind.UPDATE or sender not in self._places:
            raise WireError("The message is of another protocol.")
        place = self._places[sender]
        if serial <= self._latest[place]:
            raise StaleError("The message is repeated, or a later one has overtaken it.")
        mask_size = self._mask_starts[place + 1] - self._mask_starts[place]
        for mask, rows, row_size in zip(fields[::2], fields[1::2], self._row_sizes, strict=True):
            if mask or rows:
                is_sound = len(mask) == mask_size and not mask[-1] & self._spare_bits[place]
                if not is_sound or len(rows) != int.from_bytes(mask).bit_count() * row_size:
                    raise WireError("A field is not of the agreed size.")
        if (
            self._llrs.float_type
            and not (np.abs(np.frombuffer(fields[2 * _LLRS + 1], self._llrs.float_type)) < np.inf).all()
        ):
            raise WireError("The message's values are not finite.")
        self._latest[place] = serial
        return place, fields

    def _joined(self, given: list[tuple[int, bytes, bytes]], row_size: int) -> Rows:
        places, masks, rows = zip(*given, strict=True)
        joined_masks = np.frombuffer(b"".join(masks), np.uint8)
        pairs = np.empty(8 * len(joined_masks), np.int64)
        count = mask_kernel.read(joined_masks, np.array(places), self._neighbourhood.starts, pairs)
        return Rows(pairs[:count], np.frombuffer(b"".join(rows), np.uint8).reshape(count, row_size))


def vote_size(bins: int) -> int:
    """A byte of likelihoods, and the bin."""
    return 1 + (bins > 1) + (bins > 256)
