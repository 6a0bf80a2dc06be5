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
from distmud.isl import frame_wire
from distmud.isl.frame_wire import Kind
from distmud.isl.report_kernel import USELESS
from distmud.isl.wire import StaleError, WireError
from distmud.receivers.packets.local import path_news
from distmud.receivers.packets.local.names import Names
from distmud.receivers.parts.coarse_llrs import CoarseLlrs, evenly_coarsened, evenly_restored
from distmud.receivers.parts.messages import Agreed


class Rows(NamedTuple):
    """A row of bytes for each of some pairs, as `Tracks` numbers them."""

    pairs: IntArray
    values: Array


@dataclass(slots=True)
class Updates:
    """For all peers, or from them.

    Attributes:
        wanted: rows of no bytes. A home on demand asks for these from now on. A follower says that it has chosen them.
        llrs: to a terminal's home they are evidence, and from it a prior.
        packets: each with a byte before it that hints at its frequency.
        paths: rows of `path_news.NEWS`.
    """

    votes: list[Rows] = field(default_factory=list)
    wanted: list[Rows] = field(default_factory=list)
    llrs: list[Rows] = field(default_factory=list)
    packets: list[Rows] = field(default_factory=list)
    paths: list[Rows] = field(default_factory=list)

    def parts(self) -> tuple[list[Rows], ...]:
        return self.votes, self.wanted, self.llrs, self.packets, self.paths

    def tell(self, pairs: IntArray, news: Array) -> None:
        if len(pairs):
            self.paths.append(Rows(pairs, path_news.as_bytes(news)))

    def told(self) -> path_news.Told:
        return path_news.joined([path_news.Told(pairs, path_news.as_news(rows)) for pairs, rows in self.paths])


_KINDS = "votes", "request", "llrs", "packets", "paths"  # of the parts
_LARGEST_FIRST = 2, 3, 4, 0, 1
_LLRS = 2
_PATHS = 4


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
    """Each part goes as the names of its pairs, and their rows. Both are empty if it has none."""

    def __init__(self, peers: list[int], names: Names, agreed: Agreed, llrs: LlrCodec, frame: int) -> None:
        self._peers = peers
        self._names = names
        self._frame = frame
        self._llrs = llrs
        packet_size = 1 + agreed.framing.payload_bytes
        self._row_sizes = vote_size(agreed.frequency_bins), 0, llrs.size, packet_size, path_news.NEWS.itemsize
        self._places = {peer: place for place, peer in enumerate(peers)}
        self._serial = 0
        self._latest = [0] * len(peers)  # each peer's serial

    def write(self, updates: Updates) -> Iterator[tuple[int, bytes, str]]:
        """Each peer's message, with what its bytes count as: its largest part."""
        self._serial += 1
        fields: dict[int, list[bytes]] = {}
        kinds: dict[int, str] = {}
        parts = updates.parts()
        for number in _LARGEST_FIRST:
            for place, names, rows in self._by_peer(parts[number]):
                if place not in fields:
                    fields[place] = [b""] * (2 * len(parts))
                    kinds[place] = _KINDS[number]
                fields[place][2 * number : 2 * number + 2] = names, rows
        for place in sorted(fields):
            if fields[place][2 * _PATHS]:
                message = frame_wire.pack(Kind.PATHS, self._frame, self._serial, fields[place])
            else:
                message = frame_wire.pack(Kind.UPDATE, self._frame, self._serial, fields[place][: 2 * _PATHS])
            yield self._peers[place], message, kinds[place]

    def read(self, mail: list[tuple[int, bytes]]) -> tuple[Updates, int]:
        """With the number of messages that it has rejected."""
        given: list[list[tuple[int, bytes, bytes]]] = [[] for _ in self._row_sizes]
        rejected = 0
        for sender, message in mail:
            try:
                place, parts = self._open(sender, message)
            except WireError:
                rejected += 1
                continue
            for number, names, rows in parts:
                given[number].append((place, names, rows))
        updates = Updates()
        for part, own, row_size in zip(updates.parts(), given, self._row_sizes, strict=True):
            if own:
                places, all_names, all_rows = map(list, zip(*own, strict=True))
                pairs = self._names.read(places, all_names)
                part.append(Rows(pairs, np.frombuffer(b"".join(all_rows), np.uint8).reshape(len(pairs), row_size)))
        return updates, rejected

    def _by_peer(self, part: list[Rows]) -> Iterator[tuple[int, bytes, bytes]]:
        if not part:
            return
        pairs, values = part[0] if len(part) == 1 else map(np.concatenate, zip(*part, strict=True))
        order = self._names.order(pairs)
        data = values.take(order, axis=0).tobytes()
        row_size = values.shape[1]
        for place, names, first, end in self._names.write(pairs[order]):
            yield place, names, data[first * row_size : end * row_size]

    def _open(self, sender: int, message: bytes) -> tuple[int, list[tuple[int, bytes, bytes]]]:
        """The sender's place, and the number, the names and the rows of each part that it has sent."""
        kind, serial, fields = frame_wire.unpack(message, self._frame)
        if kind not in (Kind.UPDATE, Kind.PATHS) or sender not in self._places:
            raise WireError("The message is of another protocol.")
        place = self._places[sender]
        if serial <= self._latest[place]:
            raise StaleError("The message is repeated, or a later one has overtaken it.")
        parts = []
        for number, row_size in enumerate(self._row_sizes[: len(fields) // 2]):
            names, rows = fields[2 * number], fields[2 * number + 1]
            if names or rows:
                if len(rows) != self._names.count(place, names) * row_size:
                    raise WireError("A field is not of the agreed size.")
                parts.append((number, names, rows))
        float_type = self._llrs.float_type
        if float_type and not np.isfinite(np.frombuffer(fields[2 * _LLRS + 1], float_type)).all():
            raise WireError("The message's values are not finite.")
        if kind == Kind.PATHS:
            path_news.require_sound(fields[-1])
        self._latest[place] = serial
        return place, parts


def vote_size(bins: int) -> int:
    """A byte of likelihoods, and the bin."""
    return 1 + (bins > 1) + (bins > 256)
