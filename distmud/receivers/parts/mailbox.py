"""A satellite's typed messages in and out, with their envelopes."""

import functools
from typing import NamedTuple

from distmud.detection.packets.acquisition import drift_bins
from distmud.network import frame_wire
from distmud.network.frame_wire import Kind, RowCodec
from distmud.network.quantiser import Quantiser
from distmud.network.wire import StaleError
from distmud.receivers.parts.kit import Kit
from distmud.receivers.parts.messages import Agreed, Message, read_message
from distmud.scenario.settings import coded

_row_codec = functools.cache(RowCodec)
_llr_quantiser = functools.cache(Quantiser.for_llrs)


class Envelope(NamedTuple):
    sender: int
    serial: int  # counts that sender's messages to this satellite, from 1
    message: Message


class Mailbox:
    def __init__(self, kit: Kit) -> None:
        view = kit.view
        symbols = kit.framing.symbols
        most_drift = view.knowledge.most_drift if view.knowledge else 0.0
        self.agreed = Agreed(
            users=len(view.codebook),
            framing=kit.framing,
            quantiser=_llr_quantiser(view.scenario.isl.llr_bits, coded=coded(view.scenario)),
            codec=_row_codec(view.scenario.isl.sample_bits),
            sample_shape=view.sample_shape(symbols),
            candidates=len(kit.candidates),
            frequency_bins=len(drift_bins(most_drift, symbols + len(view.pilots(symbols).places))) if most_drift else 1,
        )
        self._port = kit.port
        self._sent: dict[int, int] = {}
        self._latest: dict[int, int] = {}
        self._latest_of_kind: dict[tuple[int, Kind], int] = {}

    def send(self, peer: int, message: Message, *, expected: bool = False) -> None:
        """The peer learns of the loss of an `expected` message, as it would from a timer of its own."""
        serial = self._sent.get(peer, 0) + 1
        self._sent[peer] = serial
        data = frame_wire.pack(message.kind, self._port.job.block, serial, message.fields(self.agreed))
        self._port.send(peer, data, message.kind.name.lower(), expected=expected)

    def open(self, sender: int, data: bytes) -> Envelope:
        kind, serial, fields = frame_wire.unpack(data, self._port.job.block)
        return Envelope(sender, serial, read_message(kind, self.agreed, fields))

    def require_new(self, envelope: Envelope) -> None:
        if envelope.serial <= self._latest_of_kind.get((envelope.sender, envelope.message.kind), -1):
            raise StaleError("The message is repeated, or a later one has overtaken it.")

    def accept(self, envelope: Envelope) -> bool:
        """Note that it was used. True if an earlier message from its sender is missing."""
        sender, serial, message = envelope
        latest = self._latest.get(sender, 0)
        self._latest[sender] = max(serial, latest)
        self._latest_of_kind[sender, message.kind] = serial
        return serial > latest + 1
