"""The messages about a frame. Each packs itself into byte strings, and checks those that it is read from.

docs/messages.md has the layout. A message that cannot be used raises `WireError`.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from distmud.allocation.traffic.request_kernel import MOST_WIDTH, PARTS
from distmud.arrays import Array, BoolArray, ComplexArray, IntArray
from distmud.coding.framing import Framing
from distmud.detection.packets.llrs import Llrs, trusted_llrs
from distmud.isl.frame_wire import Kind, RowCodec, fill, from_list, to_array, to_list
from distmud.isl.quantiser import Quantiser
from distmud.isl.wire import WireError
from distmud.receivers.parts.coarse_llrs import CoarseLlrs, evenly_coarsened, evenly_restored
from distmud.receivers.parts.packets import Packets, trusted_packets

Fields = tuple[bytes, ...]
_BORDER_WIDTH = 3  # bits of an LLR between clusters


class Agreed(NamedTuple):
    """What both ends know, and so need not send."""

    users: int
    framing: Framing
    quantiser: Quantiser  # of LLRs
    codec: RowCodec  # of samples
    sample_shape: tuple[int, int]  # one satellite's rows, and their length
    frequency_bins: int


class Message(Protocol):
    """Each also has a classmethod `read`, which takes its fields in order."""

    kind: ClassVar[Kind]

    def fields(self, agreed: Agreed) -> Fields: ...


def _packet_fields(packets: Packets, agreed: Agreed) -> Fields:
    return from_list(packets.users, agreed.users), packets.payloads.tobytes()


def _read_packets(agreed: Agreed, mask: bytes, payloads: bytes) -> Packets:
    users = to_list(mask, agreed.users)
    size = agreed.framing.payload_bytes
    return trusted_packets(users, to_array(payloads, len(users) * size).reshape(-1, size))


def _bin_type(agreed: Agreed) -> np.dtype[np.unsignedinteger]:
    return np.dtype("u1" if agreed.frequency_bins <= 256 else "<u2")


def _bin_field(bins: IntArray, agreed: Agreed) -> bytes:
    return bins.astype(_bin_type(agreed)).tobytes() if agreed.frequency_bins > 1 else b""


def _read_bins(agreed: Agreed, field: bytes, count: int) -> IntArray:
    if agreed.frequency_bins == 1:
        to_array(field, 0)
        return np.zeros(count, np.int64)
    bins = to_array(field, count * _bin_type(agreed).itemsize).view(_bin_type(agreed))
    if bins.max(initial=0) >= agreed.frequency_bins:
        raise WireError("The message names a frequency that is not searched.")
    return bins.astype(np.int64)


@dataclass(slots=True)
class Samples:
    """Some of a satellite's rows. Once read, `scale` brings their noise and rounding error to unit variance."""

    kind: ClassVar = Kind.SAMPLES
    rows: IntArray
    samples: ComplexArray
    scale: Array | None = None

    def fields(self, agreed: Agreed) -> Fields:
        return from_list(self.rows, agreed.sample_shape[0]), *agreed.codec.encode(self.samples)

    @classmethod
    def read(cls, agreed: Agreed, mask: bytes, powers: bytes, values: bytes) -> Self:
        count, length = agreed.sample_shape
        rows = to_list(mask, count)
        return cls(rows, *agreed.codec.decode(powers, values, len(rows), length))


@dataclass(slots=True)
class SampleRequest:
    """The rows that a centre asks for."""

    kind: ClassVar = Kind.ROWS
    rows: IntArray

    def fields(self, agreed: Agreed) -> Fields:
        return (from_list(self.rows, agreed.sample_shape[0]),)

    @classmethod
    def read(cls, agreed: Agreed, mask: bytes) -> Self:
        return cls(to_list(mask, agreed.sample_shape[0]))


@dataclass(slots=True)
class LlrExchange:
    """The LLRs of the undecoded terminals, and the packets that the reader may lack.

    Packing rounds `llrs` in place, to what the reader will see.

    Attributes:
        idle_turns: since any packet grew surer.
        rounds: in a running sum, for each member, the round whose evidence it holds.
    """

    kind: ClassVar = Kind.LLRS
    llrs: Llrs
    packets: Packets
    idle_turns: int
    rounds: bytes = b""

    def fields(self, agreed: Agreed) -> Fields:
        head = self.idle_turns.to_bytes(2) + self.rounds
        values = agreed.quantiser.pack(self.llrs.values)
        return head, from_list(self.llrs.users, agreed.users), *_packet_fields(self.packets, agreed), values

    @classmethod
    def read(cls, agreed: Agreed, head: bytes, mask: bytes, packet_mask: bytes, payloads: bytes, data: bytes) -> Self:
        if len(head) < 2:
            raise WireError("The message has no count of idle turns.")
        users = to_list(mask, agreed.users)
        values = np.empty((len(users), *agreed.framing.shape), np.float32)
        fill(agreed.quantiser, data, values)
        packets = _read_packets(agreed, packet_mask, payloads)
        return cls(trusted_llrs(users, values), packets, int.from_bytes(head[:2]), head[2:])


@dataclass(slots=True)
class LlrRequest:
    """A home's request to one helper.

    Attributes:
        stuck_level: for how long the home has been stuck, or 0.
        users: all its undecoded terminals.
        widths: (users, PARTS), the bits for each LLR of each quarter packet; 0 for none.
    """

    kind: ClassVar = Kind.REQUEST
    number: int
    stuck_level: int
    users: IntArray
    widths: Array

    def fields(self, agreed: Agreed) -> Fields:
        asked = np.flatnonzero(self.widths.any(axis=1))
        pairs = self.widths[asked].reshape(-1, 2)
        nibbles = pairs[:, 0] << 4 | pairs[:, 1]
        head = bytes([self.number, self.stuck_level])
        return head, from_list(self.users, agreed.users), from_list(asked, len(self.users)), nibbles.tobytes()

    @classmethod
    def read(cls, agreed: Agreed, head: bytes, mask: bytes, asked_mask: bytes, packed_widths: bytes) -> Self:
        number, stuck_level = to_array(head, 2).tolist()
        users = to_list(mask, agreed.users)
        asked = to_list(asked_mask, len(users))
        nibbles = to_array(packed_widths, len(asked) * PARTS // 2)
        widths = np.zeros((len(users), PARTS), np.uint8)
        widths[asked] = np.stack([nibbles >> 4, nibbles & 15], axis=1).reshape(-1, PARTS)
        if widths.max(initial=0) > MOST_WIDTH:
            raise WireError("The request asks for wider LLRs than there are.")
        return cls(number, stuck_level, users, widths)


@dataclass(slots=True)
class LlrReport:
    """A helper's answer. `checksum` is that of the request, which also says how to read the LLRs."""

    kind: ClassVar = Kind.REPORT
    checksum: bytes
    llrs: CoarseLlrs

    def fields(self, agreed: Agreed) -> Fields:
        return self.checksum, self.llrs.qualities, self.llrs.planes

    @classmethod
    def read(cls, agreed: Agreed, checksum: bytes, qualities: bytes, planes: bytes) -> Self:
        return cls(to_array(checksum, 2).tobytes(), CoarseLlrs(qualities, planes))


@dataclass(slots=True)
class Priors:
    """What a home knows of some terminals, but for the reader's own evidence."""

    kind: ClassVar = Kind.PRIORS
    users: IntArray
    llrs: CoarseLlrs

    def fields(self, agreed: Agreed) -> Fields:
        return from_list(self.users, agreed.users), self.llrs.qualities, self.llrs.planes

    @classmethod
    def read(cls, agreed: Agreed, mask: bytes, qualities: bytes, planes: bytes) -> Self:
        return cls(to_list(mask, agreed.users), CoarseLlrs(qualities, planes))


@dataclass(slots=True)
class _MaskedPackets:
    """The layout of two kinds."""

    packets: Packets

    def fields(self, agreed: Agreed) -> Fields:
        return _packet_fields(self.packets, agreed)

    @classmethod
    def read(cls, agreed: Agreed, mask: bytes, payloads: bytes) -> Self:
        return cls(_read_packets(agreed, mask, payloads))


class DecodedPackets(_MaskedPackets):
    """For the reader to cancel."""

    kind: ClassVar = Kind.PACKETS


class Recall(_MaskedPackets):
    """Opens another roll call, once these packets are cancelled."""

    kind: ClassVar = Kind.RECALL


@dataclass(slots=True)
class ResendRequest:
    """From a satellite that has missed a message: the terminals whose packets it does have."""

    kind: ClassVar = Kind.RESEND
    known: IntArray

    def fields(self, agreed: Agreed) -> Fields:
        return (from_list(self.known, agreed.users),)

    @classmethod
    def read(cls, agreed: Agreed, mask: bytes) -> Self:
        return cls(to_list(mask, agreed.users))


@dataclass(slots=True)
class Votes:
    """For each candidate of a roll call, a byte of likelihoods and the likeliest frequency bin."""

    kind: ClassVar = Kind.VOTES
    levels: Array
    bins: IntArray

    def of(self, chosen: Array | tuple[Array, ...]) -> "Votes":
        return Votes(self.levels[chosen], self.bins[chosen])

    def spread_over(self, is_voted_on: BoolArray) -> "Votes":
        """With empty votes on the other candidates."""
        spread = Votes(np.zeros(len(is_voted_on), np.uint8), np.zeros(len(is_voted_on), np.int64))
        spread.levels[is_voted_on] = self.levels
        spread.bins[is_voted_on] = self.bins
        return spread

    def fields(self, agreed: Agreed) -> Fields:
        return (self.levels.tobytes() + _bin_field(self.bins, agreed),)

    @classmethod
    def read(cls, agreed: Agreed, votes: bytes) -> Self:
        count = len(votes) // (1 + _bin_type(agreed).itemsize * (agreed.frequency_bins > 1))
        return cls(to_array(votes[:count], count), _read_bins(agreed, votes[count:], count))


@dataclass(slots=True)
class SenderList:
    """The outcome of a roll call, for one satellite: at which bin it hears each sender, and how wide that peak is.

    Attributes:
        shift_width: that of the estimate of the reader's oscillator.
    """

    kind: ClassVar = Kind.SENDERS
    senders: IntArray
    bins: IntArray
    widths: IntArray
    shift_width: int

    def fields(self, agreed: Agreed) -> Fields:
        numbers = np.r_[self.bins, self.widths, self.shift_width].clip(0, agreed.frequency_bins - 1)
        return from_list(self.senders, agreed.users), _bin_field(numbers, agreed)

    @classmethod
    def read(cls, agreed: Agreed, mask: bytes, bins: bytes) -> Self:
        senders = to_list(mask, agreed.users)
        numbers = _read_bins(agreed, bins, 2 * len(senders) + 1)
        return cls(senders, numbers[: len(senders)], numbers[len(senders) : -1], int(numbers[-1]))


@dataclass(slots=True)
class ListedPackets:
    """For another centre to cancel. They carry their terminals' numbers, since no mask may span a network."""

    kind: ClassVar = Kind.SHARED
    packets: Packets

    def fields(self, agreed: Agreed) -> Fields:
        return (self.packets.pack(),)

    @classmethod
    def read(cls, agreed: Agreed, packed: bytes) -> Self:
        packets = Packets.unpack(packed)
        if packets.payloads.shape[1] != agreed.framing.payload_bytes:
            raise WireError("The packets are not of the agreed size.")
        return cls(packets)


@dataclass(slots=True)
class ListedLlrs:
    """One cluster's evidence on packets that it cannot decode, for another cluster that hears their senders."""

    kind: ClassVar = Kind.EVIDENCE
    llrs: Llrs

    def fields(self, agreed: Agreed) -> Fields:
        users = self.llrs.users
        return users.astype("<u4").tobytes(), *evenly_coarsened(self.llrs, _BORDER_WIDTH)

    @classmethod
    def read(cls, agreed: Agreed, numbers: bytes, qualities: bytes, planes: bytes) -> Self:
        users = to_array(numbers, 4 * len(qualities)).view("<u4").astype(np.int64)
        if (np.diff(users) <= 0).any():
            raise WireError("The terminals' numbers do not rise.")
        return cls(evenly_restored(CoarseLlrs(qualities, planes), users, _BORDER_WIDTH, agreed.framing.shape))


_TYPES = (
    Samples,
    SampleRequest,
    LlrExchange,
    LlrRequest,
    LlrReport,
    Priors,
    DecodedPackets,
    ResendRequest,
    Votes,
    SenderList,
    Recall,
    ListedPackets,
    ListedLlrs,
)
_READERS = {kind.kind: kind.read for kind in _TYPES}


def read_message(kind: Kind, agreed: Agreed, fields: list[bytes]) -> Message:
    if kind not in _READERS:
        raise WireError("The message is of another protocol.")
    message: Message = _READERS[kind](agreed, *fields)
    return message
