"""A satellite's part in `on-demand` for the other homes: it fills their orders, and hands them its packets."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distmud.allocation.request_kernel import MOST_WIDTH, PARTS
from distmud.arrays import Array, BoolArray, FloatArray
from distmud.network import report_kernel
from distmud.network.frame_wire import Kind, from_mask, to_array, to_mask
from distmud.network.wire import WireError
from distmud.receivers.framed import Framed, FrameReceiver

PRIOR_WIDTH = 2
_FIRST_GAIN, _GAIN_FALL = 1.0, 4.0  # the SINR that a packet must bring, by how long a home has been stuck
_MOST_RESENDS = 3
_FIRST_SWEEPS = 2


class Order(NamedTuple):
    users: Array
    widths: Array  # (users, PARTS)
    ticket: bytes  # which the report must show


def order_of(users: Array, widths: Array, number: int) -> Order:
    return Order(
        users, widths, (zlib.crc32(widths.tobytes(), zlib.crc32(users.tobytes(), number)) & 0xFFFF).to_bytes(2)
    )


class Standing(NamedTuple):
    """One satellite's part in the request that the plan implies for a frame's senders."""

    own: BoolArray
    offers: FloatArray  # (K, J), as predicted
    to_fill: dict[int, Order]  # by home
    to_await: dict[int, Order]  # by helper


class Helper(FrameReceiver):
    def __init__(self, way: Framed, standing: Callable[[bytes], Standing], planes: Array) -> None:
        super().__init__(way)
        self._standing_for, self._planes = standing, planes
        self._stuck: dict[int, tuple[Array, int]] = {}  # homes' users, and for how long
        self._told: dict[int, BoolArray] = {}  # the packets sent to each satellite
        self._resends: dict[int, int] = {}
        self._outside: Array | None = None  # other satellites' LLRs: reports for its own users, priors for the rest
        self._owed = 1 if self._view.knowledge else _FIRST_SWEEPS  # sweeps, before its LLRs are up to date

    def _begin(self) -> None:
        self._standing = self._standing_for(self.senders.tobytes())
        for home, order in self._standing.to_fill.items():
            if home in self.members:
                self._report(home, order)

    def _read(self, sender: int, kind: int, fields: list[bytes]) -> None:
        if kind == Kind.REQUEST:
            self._serve(sender, fields)
        elif kind == Kind.PRIORS:
            users, outside = to_mask(fields[0], len(self.senders)).nonzero()[0], self._open_outside()
            widths = np.full((len(users), PARTS), PRIOR_WIDTH, np.uint8)
            self._read_llrs(Order(users, widths, b""), fields[1:], np.arange(len(self.senders)), outside)
            self._owed = 2  # the second estimates from the soft symbols of the first
        elif kind == Kind.PACKETS:
            packets = self._unpacked(*fields)
            self._open_loop()
            self._learn(*packets)
        elif kind == Kind.RESEND:
            self._told[sender] = to_mask(fields[0], len(self.senders)).copy()
            self._spread()
        else:
            raise WireError("The message is of another protocol.")

    def _missed(self, sender: int | None) -> None:
        if sender is not None:
            self._gap(sender)

    def _gap(self, sender: int) -> None:
        if True:
            self._resends[sender] = self._resends.get(sender, 0) + 1
            if self._resends[sender] <= _MOST_RESENDS:
                self._post(sender, Kind.RESEND, from_mask(self._open_loop().known))

    def _open_outside(self) -> Array:
        if self._outside is None:
            self._outside = self._pool.zeros(*self._open_loop().framing.shape)
        return self._outside

    def _serve(self, home: int, fields: list[bytes]) -> None:
        (number, level), users = to_array(fields[0], 2).tolist(), to_mask(fields[1], len(self.senders)).nonzero()[0]
        asked = to_mask(fields[2], len(users))
        widths, nibbles = np.zeros((len(users), PARTS), np.uint8), to_array(fields[3], 2 * int(asked.sum()))
        widths[asked] = np.stack([nibbles >> 4, nibbles & 15], axis=1).reshape(-1, PARTS)
        if widths.max(initial=0) > MOST_WIDTH:
            raise WireError("The request asks for wider LLRs than there are.")
        self._report(home, order_of(users, widths, number))
        if level:
            self._stuck[home] = users, level
            self._spread()

    def _catch_up(self) -> None:
        for _ in range(max(self._owed, self._open_loop().behind)):
            self._sweep(self._outside)
        self._owed = 0

    def _report(self, home: int, order: Order) -> None:
        self._catch_up()
        self._post(home, Kind.REPORT, order.ticket, *self._written_llrs(self._loop.llrs, order))

    def _written_llrs(self, llrs: Array, order: Order) -> tuple[bytes, bytes]:
        qualities = np.empty(len(order.users), np.uint8)
        size = report_kernel.write(llrs, order.users, order.widths, qualities, self._planes)
        return qualities.tobytes(), self._planes[:size].tobytes()

    def _read_llrs(self, order: Order, fields: list[bytes], seats: Array, held: Array) -> Array:
        """Replace the LLRs that are `held`, within those from outside. Returns their qualities."""
        qualities, planes = to_array(fields[0], len(order.users)), np.frombuffer(fields[1], np.uint8)
        if not report_kernel.read(planes, order.users, seats, order.widths, qualities, held, self._open_outside()):
            raise WireError("The LLRs are not of the number that was agreed.")
        return qualities

    def _spread(self) -> None:
        """Send this home's packets to the satellites at which they stand in the way of a home that is stuck."""
        if not self._stuck or not len(known := (self._loop.known & self._standing.own).nonzero()[0]):
            return
        useful: Array = np.zeros((len(known), self._view.predictor.satellites), bool)
        for users, level in self._stuck.values():
            if len(users := users[self._loop.live[users]]):
                useful |= self._view.predictor.cancelling_gains(users, known) >= _FIRST_GAIN / _GAIN_FALL**level
        for peer in np.flatnonzero(useful.any(axis=0)).tolist():
            new = np.zeros(len(self.senders), bool)
            told = self._told.setdefault(peer, new.copy())
            new[known] = useful[:, peer] & ~told[known]
            if peer != self.index and peer in self.members and new.any():
                told |= new
                self._post(peer, Kind.PACKETS, *self._packets(new))
