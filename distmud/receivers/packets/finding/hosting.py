"""A centre that stands in for the satellites of its cluster. Their messages to each other cross no link."""

import functools
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from distmud import operations
from distmud.arrays import ComplexArray
from distmud.isl import frame_wire
from distmud.isl.frame_wire import Kind, RowCodec
from distmud.isl.wire import StaleError, WireError
from distmud.receivers.interface import TickHandler
from distmud.receivers.packets.finding.station import BlindStation
from distmud.receivers.port import Port
from distmud.receivers.view import Job, Load, View

_ROUNDS_IN_A_TICK = 4  # where there are other centres to hear from
_MOST_ROUNDS = 1000
_ADDRESS = np.dtype([("sender", "<u2"), ("peer", "<u2"), ("size", "<u4")])
Letter = tuple[int, int, bytes]  # with its sender and its peer


class HostingStation:
    """`centre_of` names a satellite's centre for a job, and `station_of` makes the station that works for it."""

    load = Load()

    def __init__(
        self, view: View, centre_of: Callable[[int, Job], int], station_of: Callable[[int], BlindStation]
    ) -> None:
        self.view = view
        self.centre_of = centre_of
        self.station_of = functools.cache(station_of)
        self.codec = RowCodec(view.scenario.isl.sample_bits)

    def handler(self, port: Port, samples: ComplexArray) -> TickHandler:
        return _Host(self, port, samples)


class _Host:
    """It begins a satellite's work when that one's samples come. Any other satellite only forwards its own."""

    def __init__(self, station: HostingStation, port: Port, samples: ComplexArray) -> None:
        self._station = station
        self._port = port
        self._samples = samples
        self._centre_of = functools.cache(lambda member: station.centre_of(member, port.job))
        self._guests: dict[int, tuple[Port, TickHandler]] = {}
        self._mail: defaultdict[int, list[tuple[int, bytes]]] = defaultdict(list)
        self._awake: set[int] = set()
        self._outgoing: defaultdict[int, list[Letter]] = defaultdict(list)
        self._round = 0

    def start(self) -> None:
        port = self._port
        centre = self._centre_of(port.index)
        if centre == port.index:
            self._welcome(port.index, self._samples)
            self._close_tick()
        elif centre in port.members:
            fields = frame_wire.from_list(np.arange(1), 1), *self._station.codec.encode(self._samples)
            port.send(centre, frame_wire.pack(Kind.SAMPLES, port.job.block, 1, fields), "samples", expected=False)

    def on_tick(self, number: int, mail: list[tuple[int, bytes]]) -> None:
        for sender, message in mail:
            try:
                self._take(sender, message)
            except WireError:
                self._port.reject()
        for _ in range(_ROUNDS_IN_A_TICK if len(self._station.view.clusters) > 1 else _MOST_ROUNDS):
            due = {member: self._mail.pop(member, []) for member in self._due()}
            if not due:
                break
            self._round += 1
            self._awake.clear()
            for member, own_mail in due.items():
                self._guests[member][1].on_tick(self._round, own_mail)
                self._pass_on(member)
        self._close_tick()

    def _due(self) -> list[int]:
        return sorted(self._awake | (self._mail.keys() & self._guests.keys()))

    def _take(self, sender: int, message: bytes) -> None:
        kind, _, fields = frame_wire.unpack(message, self._port.job.block)
        if kind == Kind.RELAYED:
            for origin, peer, letter in _opened(*fields):
                self._mail[peer].append((origin, letter))
        elif kind == Kind.SAMPLES and sender not in self._guests and self._centre_of(sender) == self._port.index:
            samples, _ = self._station.codec.decode(fields[1], fields[2], *self._samples.shape)
            self._welcome(sender, samples)
        else:
            raise StaleError("The message is of another protocol, or repeated.")

    def _welcome(self, member: int, samples: ComplexArray) -> None:
        port = self._port.on_behalf_of(member)
        handler = self._station.station_of(member).handler(port, samples)
        self._guests[member] = port, handler
        handler.start()
        self._pass_on(member)

    def _pass_on(self, member: int) -> None:
        """What a guest has done counts as this centre's."""
        reaction = self._guests[member][0].take_reaction()
        operations.count(reaction.operations)
        self._port.count_work(rounds=reaction.rounds)
        self._port.reject(reaction.rejected)
        for delivery in reaction.deliveries:
            self._port.deliver(delivery)
        if reaction.wants_tick:
            self._awake.add(member)
        for send, message in zip(reaction.sends, reaction.messages, strict=True):
            if (centre := self._centre_of(send.peer)) == self._port.index:
                self._mail[send.peer].append((member, message))
            elif centre in self._port.members:
                self._outgoing[centre].append((member, send.peer, message))

    def _close_tick(self) -> None:
        for centre, letters in sorted(self._outgoing.items()):
            addresses = np.array([(sender, peer, len(letter)) for sender, peer, letter in letters], _ADDRESS)
            fields = addresses.tobytes(), b"".join(letter for _, _, letter in letters)
            message = frame_wire.pack(Kind.RELAYED, self._port.job.block, self._round, fields)
            self._port.send(centre, message, "relayed", expected=False)
        self._outgoing.clear()
        if self._due():
            self._port.await_tick()


def _opened(addresses: bytes, data: bytes) -> list[Letter]:
    if len(addresses) % _ADDRESS.itemsize:
        raise WireError("The list of relayed messages is cut short.")
    listed = np.frombuffer(addresses, _ADDRESS).tolist()
    if sum(size for _, _, size in listed) != len(data):
        raise WireError("The relayed messages are not of the listed sizes.")
    letters = []
    first = 0
    for sender, peer, size in listed:
        letters.append((sender, peer, data[first : first + size]))
        first += size
    return letters
