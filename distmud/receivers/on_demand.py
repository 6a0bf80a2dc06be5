"""`on-demand`: a home asks its helpers for coarse LLRs, and only while a packet of its own has not passed.

The first reports need no request, since the plan implies it. After a failure the home asks again: for more from the
helpers that offer most, if that is cheap enough; or else it says that it is stuck. Then the other homes send their
packets to wherever cancelling them helps it, and the helpers' offers rise. Each request may cost more than the last.
"""

import functools
import zlib

import numpy as np

from distmud.allocation import request_kernel
from distmud.allocation.request_kernel import KEPT, MOST_WIDTH, PARTS
from distmud.allocation.requests import FIRST_PRICE, Request
from distmud.arrays import Array, BoolArray
from distmud.detection.graph import load_of
from distmud.network import report_kernel
from distmud.network.frame_wire import Kind, from_mask, to_array, to_mask
from distmud.network.report_kernel import SINR_OF, USELESS
from distmud.network.topology import Part
from distmud.network.wire import StaleError, WireError
from distmud.receivers.base import Receiver
from distmud.receivers.distributed import Hybrid
from distmud.receivers.framed import Framed, FrameReceiver
from distmud.receivers.fronts import gaussian_front
from distmud.receivers.loop import PATIENCE
from distmud.receivers.view import Job, Load
from distmud.simd.pool import Pool

Order = tuple[Array, Array, bytes]  # users, their widths (users, PARTS), and the ticket that a report must show

_PRICE_GROWTH = 1.5
_FIRST_GAIN, _GAIN_FALL, _LAST_LEVEL = 1.0, 4.0, 5  # the SINR that a packet must bring, by how long a home is stuck
_IDLE_REQUESTS, _MOST_REQUESTS, _MOST_RESENDS = 2, 60, 3
_FIRST_SWEEPS = 2


def _order(users: Array, widths: Array, number: int) -> Order:
    return users, widths, (zlib.crc32(widths.tobytes(), zlib.crc32(users.tobytes(), number)) & 0xFFFF).to_bytes(2)


class OnDemand(Framed, Hybrid):
    has_homes = True

    @property
    def needs_matching(self) -> bool:  # type: ignore[override]
        return self.view.scenario.demand.enumerate

    def check(self) -> None:
        if self.needs_matching or self.view.knowledge:
            super().check()

    def members(self, part: Part, block: int) -> tuple[int, ...]:
        return part.star

    def prepare(self, index: int, pool: Pool) -> Load:
        self.index, self.pool, view = index, pool, self.view
        assert view.homes is not None
        self.homes = view.homes
        enumerated = self._enumerated(index) & (self.needs_matching and view.knowledge is None)
        self.make_front = gaussian_front(view, [index], enumerated)
        self.first = functools.lru_cache(4)(self._first)
        self.first(np.ones(len(self.homes), bool).tobytes())
        self.planes = np.empty(int(np.prod(view.framing().shape)) * MOST_WIDTH, np.uint8)
        self.rehearse(1)
        return Load(load_of(enumerated, view.codebook.shape[1]))

    def receiver(self, job: Job) -> Receiver:
        return _Satellite._create(self.view, job, self.index, self)

    def _first(self, senders: bytes) -> tuple[Request, dict[int, Order], dict[int, Order]]:
        """The request, with this satellite's orders: to fill, by home, and to await, by helper."""
        request = self.view.predictor.first(self.homes, np.frombuffer(senders, bool))
        users, helpers = request.widths.any(axis=2).nonzero()
        homes = self.homes[users]
        giving, taking = helpers == self.index, homes == self.index

        def order(chosen: BoolArray, helper: int) -> Order:
            return _order(users[chosen], request.widths[users[chosen], helper], 0)

        to_fill = {home: order(giving & (homes == home), self.index) for home in sorted(set(homes[giving].tolist()))}
        return (
            request,
            to_fill,
            {one: order(taking & (helpers == one), one) for one in sorted(set(helpers[taking].tolist()))},
        )


class _Satellite(FrameReceiver):
    """Every satellite is a helper. One with users of its own is a home too."""

    _way: OnDemand

    def _begin(self) -> None:
        way = self._way
        self._first, to_fill, awaited = way.first(self.senders.tobytes())
        self._own = self.senders & (way.homes == self.index)
        self._stuck: dict[int, tuple[Array, int]] = {}  # other homes' users, and for how long
        self._told: dict[int, BoolArray] = {}  # the packets sent to each satellite
        self._resends: dict[int, int] = {}
        self._swept, self._working = False, bool(self._own.any())
        self._awaited = {helper: order for helper, order in awaited.items() if helper in self.members}
        self._outside: Array | None = None
        if self._working:
            self._open_home()
        for home, order in to_fill.items():
            if home in self.members:
                self._report(home, order)
        self._proceed()

    def _read(self, sender: int, kind: int, fields: list[bytes]) -> None:
        if kind == Kind.REPORT:
            self._take_report(sender, fields)
        elif kind == Kind.REQUEST:
            self._serve(sender, fields)
        elif kind == Kind.PACKETS:
            packets = self._unpacked(*fields)
            self._open_loop()
            if self._learn(*packets):
                self._swept, self._news, self._idle = False, True, 0
                self._proceed()
        elif kind == Kind.RESEND:
            self._told[sender] = to_mask(fields[0], len(self.senders)).copy()
            self._spread()
            self._give_up_on(sender)
        else:
            raise WireError("The message is of another protocol.")

    def _missed(self, sender: int | None) -> None:
        if sender is None:
            self._awaited.clear()
            if self._working:
                self._iterate(self._outside)
            self._working = False
            self._spread()
            return
        # It may have been a request, whose sender waits, or packets.
        self._resends[sender] = self._resends.get(sender, 0) + 1
        if self._resends[sender] <= _MOST_RESENDS:
            self._post(sender, Kind.RESEND, from_mask(self._open_loop().known))
        self._give_up_on(sender)

    # As a helper

    def _serve(self, home: int, fields: list[bytes]) -> None:
        (number, level), users = to_array(fields[0], 2).tolist(), to_mask(fields[1], len(self.senders)).nonzero()[0]
        asked = to_mask(fields[2], len(users))
        widths, nibbles = np.zeros((len(users), PARTS), np.uint8), to_array(fields[3], 2 * np.count_nonzero(asked))
        widths[asked] = np.stack([nibbles >> 4, nibbles & 15], axis=1).reshape(-1, PARTS)
        if widths.max(initial=0) > MOST_WIDTH:
            raise WireError("The request asks for wider LLRs than there are.")
        self._report(home, _order(users, widths, number))
        if level:
            self._stuck[home] = users, level
            self._spread()

    def _report(self, home: int, order: Order) -> None:
        loop, (users, widths, ticket) = self._open_loop(), order
        while not self._swept:
            loop.detect(self._outside)
            self._swept = loop.rounds >= _FIRST_SWEEPS
            self._reaction.rounds, self._reaction.hypotheses = loop.rounds, self._reaction.hypotheses + loop.front.load
        qualities, planes = np.empty(len(users), np.uint8), self._way.planes
        size = report_kernel.write(loop.llrs, users, widths, qualities, planes)
        self._post(home, Kind.REPORT, ticket, qualities.tobytes(), planes[:size].tobytes())

    def _spread(self) -> None:
        """Send this home's packets to the satellites at which they stand in the way of a home that is stuck."""
        if not (self._stuck or self._told) or not len(known := (self._loop.known & self._own).nonzero()[0]):
            return
        useful = np.zeros((len(known), self._view.predictor.satellites), bool)
        for users, level in self._stuck.values():
            if len(users := users[self._loop.live[users]]):
                useful |= self._view.predictor.cancelling_gains(users, known) >= _FIRST_GAIN / _GAIN_FALL**level
        for peer in useful.any(axis=0).nonzero()[0].tolist():
            told, new = self._told.setdefault(peer, np.zeros_like(self._own)), np.zeros_like(self._own)
            new[known] = useful[:, peer] & ~told[known]
            if peer != self.index and peer in self.members and new.any():
                told |= new
                self._post(peer, Kind.PACKETS, *self._packets(new))

    # As a home

    def _open_home(self) -> None:
        loop, count = self._open_loop(), self._first.offers.shape
        loop.adopt(self._own)
        self._outside, self._seats = self._pool.zeros(*loop.framing.shape), self._own.cumsum() - 1
        self._evidence: dict[int, Array] = {}
        self._offers, self._held = self._first.offers.copy(), np.zeros((*count, PARTS))
        self._requests = self._level = self._idle = 0
        self._news, self._promise = True, 0.0
        self.set_timer(self._view.scenario.demand.deadline_ms / 1e3)

    def _take_report(self, helper: int, fields: list[bytes]) -> None:
        if helper not in self._awaited or fields[0] != self._awaited[helper][2]:
            raise StaleError
        users, widths, _ = self._awaited[helper]
        qualities, planes = to_array(fields[1], len(users)), np.frombuffer(fields[2], np.uint8)
        if helper not in self._evidence:
            tiles, _, bits = self._loop.framing.shape
            self._evidence[helper] = self._pool.zeros(tiles, int(self._seats[-1]) + 1, bits)
        if not report_kernel.read(planes, users, self._seats, widths, qualities, self._evidence[helper], self._outside):
            raise WireError("The report is not of the size that was asked for.")
        self._offers[users, helper] = offers = SINR_OF[qualities] * (qualities >= USELESS)
        if len(planes):
            self._held[users, helper] = np.where(widths, KEPT[widths] * offers[:, None], self._held[users, helper])
            self._news = True
        self._give_up_on(helper)

    def _give_up_on(self, helper: int) -> None:
        if self._awaited.pop(helper, None):
            self._proceed()

    def _proceed(self) -> None:
        if self._awaited or not self._working:
            return
        loop = self._loop
        if self._news:
            self._iterate(self._outside, 1)
            self._news, self._swept = False, not loop.behind
        if len(loop.own) and not self._ask():
            self._iterate(self._outside, PATIENCE)
        if not len(loop.own):
            self._working = False
            self.set_timer(None)
        self._spread()

    def _ask(self) -> bool:
        """False if there is no more to be had, until new packets come."""
        loop, predictor = self._loop, self._view.predictor
        users, prices = loop.own[self._view.hopeful(self.members)[loop.own]], np.zeros(predictor.satellites)
        prices[list(self.members)] = predictor.hops[self.index, list(self.members)]
        qualities, local = np.empty(len(users), np.uint8), np.zeros(len(self._own))
        report_kernel.measure(loop.llrs, users, qualities)
        local[users], widths, costs = SINR_OF[qualities], np.zeros(self._held.shape, np.uint8), np.zeros(len(local))
        needs = predictor.needed, predictor.aim, FIRST_PRICE * _PRICE_GROWTH ** min(self._requests, 20)
        request_kernel.ask_again(users, local, self._offers, prices, self._held, needs, widths, costs)
        asked = widths[users].any(axis=2)
        stuck = not asked.any() or np.isinf(costs).sum() > len(users) // 2
        promise = float((self._offers[users] @ (prices > 0) + local[users]).sum() / max(len(users), 1))
        rising = asked.any() or promise > 1.02 * self._promise or self._level < _LAST_LEVEL
        self._idle, self._promise = 0 if rising else self._idle + 1, promise
        if self._idle >= _IDLE_REQUESTS or self._requests >= _MOST_REQUESTS or not len(users) or not prices.any():
            return False
        self._requests, self._level = self._requests + 1, min(self._level + stuck, _LAST_LEVEL)
        wanted, head = np.zeros_like(self._own), bytes([self._requests, self._level * stuck])
        wanted[users] = True
        for helper in (prices > 0 if stuck else asked.any(axis=0)).nonzero()[0].tolist():
            own = widths[users, helper]
            nibbles = own[asked[:, helper]].reshape(-1, 2)
            self._awaited[helper] = _order(users, own, self._requests)
            packed = (nibbles[:, 0] << 4 | nibbles[:, 1]).tobytes()
            self._post(helper, Kind.REQUEST, head, from_mask(wanted), from_mask(asked[:, helper]), packed)
        return True
