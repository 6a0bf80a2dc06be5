"""`on-demand`: a home asks its helpers for coarse LLRs, and only while a packet of its own has not passed.

The first reports need no request, since the plan implies it. After a failure the home asks again: for more from the
helpers that offer most, if that is cheap enough; or else it says that it is stuck. Then the other homes send their
packets to wherever cancelling them helps it, and the helpers' offers rise. If that is not enough, it sends its helpers
priors too, so that they cancel softly and estimate better. Each request may cost more than the last.
"""

import functools

import numpy as np

from distmud.errors import InputError
from distmud.isl.wire import StaleError, WireError
from distmud.receivers.interface import Architecture, Station
from distmud.receivers.packets.helper import PacketSpreader, Reporter
from distmud.receivers.packets.home import Home
from distmud.receivers.packets.local.roles import ON_DEMAND
from distmud.receivers.packets.local.station import PlannedStation, tick_of
from distmud.receivers.packets.orders import FirstOrders, first_orders, order_of
from distmud.receivers.parts import making
from distmud.receivers.parts.frame_handler import Frame, FrameStation, Role
from distmud.receivers.parts.messages import DecodedPackets, LlrReport, LlrRequest, Message, Priors, ResendRequest
from distmud.receivers.symbols.distributed import enumerated_targets, require_enumerable_targets
from distmud.scenario.settings import coded


class OnDemand(Architecture):
    """It enumerates its targets only if the scenario asks for that."""

    has_homes = True
    tracks = True

    @property
    def needs_matching(self) -> bool:
        return self.view.scenario.demand.enumerate

    @property
    def keeps_to_targets(self) -> bool:
        return self.view.budgeted

    @property
    def schedule(self) -> str:
        return "local" if self.keeps_to_targets else "requests"

    @property
    def tick_s(self) -> float | None:
        return tick_of(self.view) if self.keeps_to_targets else None

    def check(self) -> None:
        if not coded(self.view.scenario):
            raise InputError("on-demand asks for help until a packet passes its checks, so it needs a code. Give one.")
        making.require_trackable(self.view)
        if self.needs_matching:
            require_enumerable_targets(self.view)

    def prepare(self, index: int) -> Station:
        view = self.view
        if self.keeps_to_targets:
            return PlannedStation(view, index, ON_DEMAND)
        enumerated = enumerated_targets(view, index) & self.needs_matching

        @functools.lru_cache(4)
        def orders_for(senders: bytes) -> FirstOrders:
            return first_orders(view, index, np.frombuffer(senders, np.int64))

        if view.scenario.terminals.activity == 1:
            orders_for(np.arange(len(view.codebook)).tobytes())
        return FrameStation(
            view,
            making.load_of_enumerating(view, enumerated),
            making.gaussian_detector(view, [index], enumerated),
            lambda frame: _Member(frame, orders_for(frame.senders.tobytes())),
            has_deadline=True,
        )


class _Member(Role):
    """Every satellite is a helper. It is a home too if any of the senders is its own."""

    def __init__(self, frame: Frame, first: FirstOrders) -> None:
        self._frame = frame
        self._to_fill = first.to_fill
        self._reporter = Reporter(frame)
        self._spreader = PacketSpreader(frame, self._reporter, first.own)
        self._home = Home(frame, first, self._reporter, self._spreader) if len(first.own) else None

    def start(self) -> None:
        for home, order in self._to_fill.items():
            if home in self._frame.baseband.port.members:
                self._reporter.report(home, order)
        if self._home:
            self._home.start()
        else:
            self._frame.deadline.cancel()

    def on_message(self, sender: int, message: Message) -> None:
        match message:
            case LlrRequest(number, stuck_level, users, widths):
                self._reporter.report(sender, order_of(users, widths, number))
                if stuck_level:
                    self._spreader.note_stuck(sender, users, stuck_level)
            case LlrReport():
                if not self._home:
                    raise StaleError
                self._home.on_report(sender, message)
            case Priors():
                self._reporter.take_priors(message)
            case DecodedPackets(packets):
                self._reporter.loop.learn(packets)
                if self._home:
                    self._home.on_packets()
            case ResendRequest():
                self._spreader.resend(sender, message)
            case _:
                raise WireError("The message is of another protocol.")

    def on_gap(self, sender: int) -> None:
        self._spreader.ask_to_resend(sender)

    def on_failure(self, sender: int) -> None:
        self._spreader.ask_to_resend(sender)
        if self._home:
            self._home.stop_awaiting(sender)

    def on_deadline(self) -> None:
        if self._home:
            self._home.on_deadline()
