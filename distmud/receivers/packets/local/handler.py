"""The local exchange at one satellite. It waits for nobody: at each tick it works on whatever has come.

Ticks alternate. At one, followers detect and report. At the next, homes decode, and send priors and packets. A tick is
long enough for a message to arrive. A message that is lost or late only leaves older LLRs in use.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from enum import Enum, Flag, auto

import numpy as np

from distmud.arrays import Array, ComplexArray, IntArray
from distmud.detection.packets.llrs import Llrs
from distmud.detection.packets.users import among
from distmud.isl import frame_wire
from distmud.isl.frame_wire import Kind
from distmud.isl.wire import StaleError, WireError
from distmud.receivers.interface import Handler
from distmud.receivers.packets.local.activity import ActivityDetector
from distmud.receivers.packets.local.roles import Follower, Home, Policy, Updates, stacked
from distmud.receivers.packets.local.update import Update, UpdateCodec
from distmud.receivers.parts import making
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.detector import MakeDetector
from distmud.receivers.parts.mailbox import agreed_for
from distmud.receivers.parts.neighbourhood import Neighbourhood
from distmud.receivers.parts.packets import trusted_packets
from distmud.receivers.parts.turbo_loop import WORTH_A_SEARCH
from distmud.receivers.port import Port
from distmud.receivers.view import Load, View

_QUIET_TICKS = 3  # with nothing to do, before it looks for more senders or stops its clock
_SEARCH_GROWTH = 2.0  # times as many packets cancelled as at its last search, for another while it is still busy
_FEWEST_FOR_A_SEARCH = 0.3  # of the terminals that it follows or has cancelled
_TICKS_BEFORE_REPORT = 7  # of its gains. Most packets are cancelled by then, and a later report delays the next plan
_TICK_MARGIN = 1.02
_LEAST_TICK_S = 1e-6  # for a satellite with no links


class State(Enum):
    """What the next tick does."""

    DETECTING = auto()
    DECODING = auto()
    ASLEEP = auto()  # there is none, until a message comes
    WAKING = auto()  # whichever of the two the messages call for


class Due(Flag):
    """The work that its news calls for."""

    NOTHING = 0
    SWEEP = auto()
    REPORT = auto()
    DECODING = auto()


@dataclass(frozen=True)
class LocalStation:
    """A satellite's set-up for the local exchange."""

    view: View
    neighbourhood: Neighbourhood
    make_detector: MakeDetector
    policy: Policy
    load = Load()

    def handler(self, port: Port, samples: ComplexArray) -> Handler:
        return LocalHandler(Baseband(self.view, port, samples, self.make_detector), self.neighbourhood, self.policy)


def local_station(view: View, index: int, policy: Policy) -> LocalStation:
    assert view.roles is not None
    return LocalStation(view, Neighbourhood(view.roles, index), making.tracking_detector(view, [index]), policy)


class LocalHandler:
    """All changes of state are in `_tick`, but for waking up."""

    def __init__(self, baseband: Baseband, neighbourhood: Neighbourhood, policy: Policy) -> None:
        view = baseband.view
        self._baseband = baseband
        self._peers = {peer: own for peer, own in neighbourhood.peers.items() if peer in baseband.port.members}
        self._own = set(neighbourhood.own.tolist())
        self._targets = neighbourhood.targets[among(neighbourhood.targets, baseband.candidates)]
        self._activity = (
            ActivityDetector(baseband, neighbourhood, view.acquisition, self._targets) if view.acquisition else None
        )
        self._follower = Follower(baseband, neighbourhood, policy)
        self._home = Home(baseband, neighbourhood, policy)
        self._codec = UpdateCodec(agreed_for(baseband), policy.coarse_width)
        self._updates: Updates = defaultdict(Update)
        self._inbox: list[tuple[int, bytes]] = []
        self._serial = 0
        self._latest: dict[int, int] = {}  # each peer's serial
        self._packets: dict[int, Array] = {}  # that have come since the last tick
        self._vouched_for: set[int] = set()  # terminals that a peer's message shows to have sent
        self._cancelled_at_search = 0
        self._due = Due.SWEEP
        self._quiet_ticks = 0
        self._state = State.DETECTING
        self._timer = baseband.port.new_timer(self._tick)
        llr_bytes = math.prod(baseband.framing.shape) * view.scenario.isl.llr_bits / 8
        typical_senders = view.scenario.terminals.activity * view.terminals_per_home
        self._tick_s = max(_TICK_MARGIN * view.crossing_s(llr_bytes * (typical_senders + 1)), _LEAST_TICK_S)
        self._ticks = 0
        self._most_ticks = view.scenario.demand.deadline_ms / 1e3 / self._tick_s if policy.asks else math.inf

    def start(self) -> None:
        if self._activity is None:
            self._baseband.loop.detector.follow(self._targets)
            self._tick()
            return
        self._search()
        self._send()
        self._await_tick(self._tick_s)

    def on_message(self, sender: int, message: bytes) -> None:
        self._inbox.append((sender, message))
        if self._state is State.ASLEEP and self._ticks < self._most_ticks:
            self._state = State.WAKING
            self._quiet_ticks = 0
            self._await_tick(self._tick_s / 2)

    def on_failure(self, sender: int) -> None:
        """It expects no message."""

    def _await_tick(self, seconds: float) -> None:
        self._timer.start(seconds)
        self._baseband.port.hold_mail()

    def _read(self, sender: int, message: bytes) -> None:
        try:
            update = self._open(sender, message)
        except WireError:
            self._baseband.port.reject()
            return
        if update.votes and self._activity:
            self._activity.take_votes(sender, *update.votes)
        for user, llrs in update.llrs.items():
            if user in self._own:
                self._home.take_report(sender, user, llrs, self._updates)
                self._due |= Due.DECODING
            else:
                self._follower.priors[user] = llrs
                self._due |= Due.SWEEP
        if update.wanted:
            self._follower.asked.update(update.wanted)
            self._due |= Due.REPORT
        self._vouched_for.update(update.llrs, update.wanted)
        self._packets |= update.packets

    def _open(self, sender: int, message: bytes) -> Update:
        kind, serial, fields = frame_wire.unpack(message, self._baseband.port.job.block)
        if kind != Kind.UPDATE or sender not in self._peers:
            raise WireError("The message is of another protocol.")
        if serial <= self._latest.get(sender, 0):
            raise StaleError("The message is repeated, or a later one has overtaken it.")
        update = self._codec.read(fields, self._peers[sender].common)
        self._latest[sender] = serial
        return update

    def _tick(self) -> None:
        for sender, message in self._inbox:
            self._read(sender, message)
        self._inbox.clear()
        if self._state is State.DETECTING or (self._state is State.WAKING and Due.DECODING not in self._due):
            has_worked = self._detect()
            self._state = State.DECODING
        else:
            has_worked = self._decode()
            has_worked |= self._search_again()
            self._state = State.DETECTING
        self._send()
        self._ticks += 1
        if self._ticks == _TICKS_BEFORE_REPORT:
            self._baseband.report_gains()

        self._quiet_ticks = 0 if has_worked else self._quiet_ticks + 1
        has_unread = self._packets or self._due & ~Due.SWEEP or (self._activity and self._activity.has_news)
        if (self._quiet_ticks < _QUIET_TICKS or has_unread) and self._ticks + 2 <= self._most_ticks:
            self._await_tick(self._tick_s)
            return
        self._state = State.ASLEEP
        self._baseband.downlink.report_guesses()
        if self._ticks < _TICKS_BEFORE_REPORT:
            self._baseband.report_gains()

    def _detect(self) -> bool:
        """False if there was nothing to do."""
        loop = self._baseband.loop
        self._cancel_packets()
        self._follow_new_senders()
        has_news = Due.SWEEP in self._due or loop.detector.behind
        sweeps = has_news and len(loop.detector.followed) > 0 and loop.detector.sweeps < loop.most_rounds
        if sweeps:
            loop.detect(self._outside())
            self._due |= Due.DECODING
        if sweeps or Due.REPORT in self._due:
            self._follower.report(self._updates)
        self._due &= Due.DECODING
        return sweeps

    def _decode(self) -> bool:
        has_news = Due.DECODING in self._due or self._home.has_more_to_ask
        self._due &= ~Due.DECODING
        if not has_news or self._baseband.decoder.rounds >= 2 * self._baseband.loop.most_rounds:
            return False
        if self._home.decode(self._updates):
            self._due |= Due.SWEEP | Due.DECODING
        return True

    def _outside(self) -> Llrs:
        """What other satellites say of its targets."""
        return stacked(self._follower.priors | self._home.outside(), self._baseband.framing.shape)

    def _cancel_packets(self) -> None:
        if self._packets:
            users = np.array(sorted(self._packets))
            self._baseband.loop.detector.cancel(
                trusted_packets(users, np.array([self._packets[user] for user in users]))
            )
            self._follower.forget(users)
            self._packets.clear()

    def _open_targets(self) -> IntArray:
        """Neither followed nor decoded."""
        detector = self._baseband.loop.detector
        return self._targets[~among(self._targets, detector.followed) & ~among(self._targets, detector.cancelled)]

    def _follow_new_senders(self) -> None:
        if self._activity is None or not (self._activity.has_news or self._vouched_for):
            return
        detector = self._baseband.loop.detector
        users = self._open_targets()
        is_certain = among(users, np.array(sorted(self._vouched_for), np.int64))
        self._vouched_for.clear()
        followed_before = len(detector.followed)
        if self._activity.has_news or is_certain.any():
            self._activity.follow_senders(users, is_certain)
        if len(detector.followed) > followed_before:
            self._due |= Due.SWEEP

    def _search_again(self) -> bool:
        """If enough has been cancelled since the last search. It drops terminals that it has followed in vain."""
        loop = self._baseband.loop
        self._cancel_packets()
        cancelled = len(loop.detector.cancelled)
        found = cancelled + len(loop.detector.followed)
        is_busy = self._quiet_ticks < _QUIET_TICKS - 2
        is_early = is_busy and cancelled < _FEWEST_FOR_A_SEARCH * found
        growth = _SEARCH_GROWTH if is_busy else WORTH_A_SEARCH
        if self._activity is None or is_early or cancelled <= growth * self._cancelled_at_search:
            return False
        self._search(loop.hopeless(self._outside()))
        return True

    def _search(self, hopeless: IntArray | None = None) -> None:
        assert self._activity is not None
        self._cancelled_at_search = len(self._baseband.loop.detector.cancelled)
        users = self._open_targets() if hopeless is None else np.union1d(self._open_targets(), hopeless)
        if len(users):
            for peer, votes in self._activity.search(users).items():
                self._updates[peer].votes = votes

    def _send(self) -> None:
        port = self._baseband.port
        self._serial += 1
        for peer, update in self._updates.items():
            if peer in self._peers:
                fields = self._codec.fields(update, self._peers[peer].common)
                message = frame_wire.pack(Kind.UPDATE, port.job.block, self._serial, fields)
                port.send(peer, message, update.kind, expected=False)
        self._updates.clear()
