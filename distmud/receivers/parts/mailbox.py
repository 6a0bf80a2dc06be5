"""A satellite's typed messages in and out, with their envelopes."""

import functools
from typing import NamedTuple

from distmud.isl import frame_wire
from distmud.isl.frame_wire import Kind, RowCodec
from distmud.isl.quantiser import Quantiser
from distmud.isl.wire import StaleError
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.messages import Agreed, Message, read_message
from distmud.scenario.settings import coded

_SERIALS_PER_PHASE = 4096
_row_codec = functools.cache(RowCodec)
_llr_quantiser = functools.cache(Quantiser.for_llrs)


class Envelope(NamedTuple):
    """A message that has been read and checked."""

    sender: int
    serial: int  # counts that sender's messages to this satellite, from 1
    message: Message

    @property
    def phase(self) -> int:
        return self.serial // _SERIALS_PER_PHASE


def agreed_for(baseband: Baseband) -> Agreed:
    view = baseband.view
    return Agreed(
        users=view.terminals.count,
        framing=baseband.framing,
        quantiser=_llr_quantiser(view.scenario.isl.llr_bits, coded=coded(view.scenario)),
        codec=_row_codec(view.scenario.isl.sample_bits),
        sample_shape=view.sample_shape(baseband.framing.symbols),
        frequency_bins=view.acquisition.bins if view.acquisition else 1,
    )


class Mailbox:
    """Serial numbers reveal messages that are repeated, overtaken or missing.

    Attributes:
        phase: how many times the roll call has been opened again. The serial numbers tell it too.
    """

    def __init__(self, baseband: Baseband) -> None:
        self.agreed = agreed_for(baseband)
        self.phase = 0
        self._port = baseband.port
        self._sent: dict[int, int] = {}
        self._latest: dict[int, int] = {}
        self._latest_of_kind: dict[tuple[int, Kind], int] = {}

    def send(self, peer: int, message: Message, *, expected: bool = False) -> None:
        """The peer learns of the loss of an `expected` message, as it would from a timer of its own."""
        serial = max(self._sent.get(peer, 0), self.phase * _SERIALS_PER_PHASE) + 1
        self._sent[peer] = serial
        data = frame_wire.pack(message.kind, self._port.job.block, serial, message.fields(self.agreed))
        self._port.send(peer, data, message.kind.name.lower(), expected=expected)

    def open(self, sender: int, data: bytes) -> Envelope:
        kind, serial, fields = frame_wire.unpack(data, self._port.job.block)
        return Envelope(sender, serial, read_message(kind, self.agreed, fields))

    def require_new(self, envelope: Envelope) -> None:
        if envelope.phase < self.phase:
            raise StaleError("The message is from before the last roll call.")
        if envelope.serial <= self._latest_of_kind.get((envelope.sender, envelope.message.kind), -1):
            raise StaleError("The message is repeated, or a later one has overtaken it.")

    def accept(self, envelope: Envelope) -> bool:
        """Note that it was used. True if an earlier message from its sender is missing."""
        sender, serial, message = envelope
        latest = max(self._latest.get(sender, 0), envelope.phase * _SERIALS_PER_PHASE)
        self._latest[sender] = max(serial, latest)
        self._latest_of_kind[sender, message.kind] = serial
        return serial > latest + 1
