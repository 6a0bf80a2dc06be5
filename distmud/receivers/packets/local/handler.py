"""The local exchange at one satellite. It waits for nobody: at each tick it works on whatever has come.

Ticks alternate. At one, followers detect and report. At the next, homes decode, and send priors and packets. A tick is
long enough for a message to arrive. A message that is lost or late only leaves older LLRs in use.
"""

import math
from dataclasses import dataclass
from enum import Enum, Flag, auto

import numpy as np

from distmud.arrays import BoolArray, ComplexArray, IntArray
from distmud.detection.packets.llrs import Llrs
from distmud.detection.packets.users import among
from distmud.receivers.interface import TickHandler
from distmud.receivers.packets.local.activity import ActivityDetector
from distmud.receivers.packets.local.roles import Follower, Home, Policy
from distmud.receivers.packets.local.update import LlrCodec, Rows, UpdateCodec, Updates
from distmud.receivers.parts import making
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.detector import MakeDetector
from distmud.receivers.parts.mailbox import agreed_for
from distmud.receivers.parts.neighbourhood import Neighbourhood
from distmud.receivers.parts.packets import trusted_packets
from distmud.receivers.parts.turbo_loop import WORTH_A_SEARCH
from distmud.receivers.port import Port
from distmud.receivers.view import Load, View
from distmud.scenario.settings import chooses_by_pilots

_QUIET_TICKS = 3  # with nothing to do, before it looks for more senders or stops its clock
_SEARCH_GROWTH = 2.0  # times as many packets cancelled as at its last search, for another while it is still busy
_FEWEST_FOR_A_SEARCH = 0.3  # of the terminals that it follows or has cancelled
_TICKS_BEFORE_REPORT = 7  # of its gains. Most packets are cancelled by then, and a later report delays the next plan
_SWEEPS_BEFORE_LOW_PATHS = 3
_SLOW = 0.7  # if this share of its terminals is still open a sweep later, it cancels the low paths too
_TICK_MARGIN = 1.02
_LEAST_TICK_S = 1e-6  # for a satellite with no links


class State(Enum):
    """What the next tick does."""

    DETECTING = auto()
    DECODING = auto()
    ASLEEP = auto()  # there is none until a message comes, and then whichever of the two that calls for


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

    def handler(self, port: Port, samples: ComplexArray) -> TickHandler:
        return LocalHandler(Baseband(self.view, port, samples, self.make_detector), self.neighbourhood, self.policy)


def local_station(view: View, index: int, policy: Policy) -> LocalStation:
    neighbourhood = Neighbourhood(view.roles_at(index), index)
    return LocalStation(view, neighbourhood, making.tracking_detector(view, [index]), policy)


def tick_of(view: View) -> float:
    """In seconds."""
    llr_bytes = view.coded_framing.n * view.scenario.isl.llr_bits / 8
    typical_senders = view.scenario.terminals.activity * view.terminals_per_home
    return max(_TICK_MARGIN * view.crossing_s(llr_bytes * (typical_senders + 1)), _LEAST_TICK_S)


class LocalHandler:
    """All changes of state are in `on_tick`."""

    def __init__(self, baseband: Baseband, neighbourhood: Neighbourhood, policy: Policy) -> None:
        view = baseband.view
        job = baseband.port.job
        agreed = agreed_for(baseband)
        llr_codec = LlrCodec(agreed, policy.coarse_width)
        self._baseband = baseband
        self._neighbourhood = neighbourhood
        self._reachable = set(job.members).intersection(neighbourhood.peers)
        self._targets = neighbourhood.targets[among(neighbourhood.targets, baseband.candidates)]
        acquisition = view.acquisition
        self._activity = ActivityDetector(baseband, neighbourhood, acquisition, self._targets) if acquisition else None
        self._announces = chooses_by_pilots(view.scenario)  # no plan then says who follows whom
        self._follower = Follower(baseband, neighbourhood, policy, llr_codec)
        self._home = Home(baseband, neighbourhood, policy, llr_codec, self._activity)
        self._codec = UpdateCodec(neighbourhood, agreed, llr_codec, job.block)
        self._updates = Updates()
        self._vouching: list[IntArray] = []  # pairs whose messages show that their terminals have sent
        self._cancelled_at_search = 0
        self._followed_before = 0  # at the last tick that detected
        baseband.loop.detector.put_off_low_paths()
        self._state = State.DETECTING
        self._due = Due.SWEEP
        self._quiet_ticks = 0
        self._last_tick = (
            view.scenario.demand.deadline_ms / 1e3 / job.tick_s if policy.asks and job.tick_s else math.inf
        )

    def start(self) -> None:
        if not self._activity:
            self._baseband.loop.detector.follow(self._targets)
            self.on_tick(0, [])
            return
        self._search()
        self._send()
        self._baseband.port.await_tick()

    def on_tick(self, number: int, mail: list[tuple[int, bytes]]) -> None:
        if number > self._last_tick:
            return
        self._read(mail)
        if self._state is State.ASLEEP:
            self._state = State.DECODING if Due.DECODING in self._due else State.DETECTING
            self._quiet_ticks = 0
        if self._state is State.DETECTING:
            has_worked = self._detect()
            self._state = State.DECODING
        else:
            has_worked = self._decode()
            has_worked |= self._search_again()
            self._state = State.DETECTING
        self._send()

        self._quiet_ticks = 0 if has_worked else self._quiet_ticks + 1
        has_unread = self._due & ~Due.SWEEP or (self._activity and self._activity.has_news)
        if (self._quiet_ticks < _QUIET_TICKS or has_unread) and number + 1 <= self._last_tick:
            self._baseband.port.await_tick()
        else:
            self._state = State.ASLEEP
            self._baseband.downlink.report_guesses()
        if number == _TICKS_BEFORE_REPORT or (number < _TICKS_BEFORE_REPORT and self._state is State.ASLEEP):
            self._baseband.report_gains()

    def _read(self, mail: list[tuple[int, bytes]]) -> None:
        if not mail:
            return
        updates, rejected = self._codec.read(mail)
        self._baseband.port.reject(rejected)
        for votes in updates.votes:
            if self._activity:
                self._activity.take_votes(votes)
        for wanted in updates.wanted:
            is_own = self._note_senders(wanted.pairs)
            self._home.is_following[wanted.pairs[is_own]] = True
            if not is_own.all():
                self._follower.take_requests(wanted.pairs[~is_own])
                self._due |= Due.REPORT
        for pairs, values in updates.llrs:
            is_own = self._note_senders(pairs)
            if is_own.any():
                self._home.take_reports(Rows(pairs[is_own], values[is_own]), self._updates)
                self._due |= Due.DECODING
            if not is_own.all():
                self._follower.priors.take(Rows(pairs[~is_own], values[~is_own]))
                self._due |= Due.SWEEP
        for pairs, values in updates.packets:
            users, rows = np.unique(self._neighbourhood.user[pairs], return_index=True)
            if self._activity:
                self._activity.take_hints(users, values[rows, 0])
            self._baseband.loop.detector.cancel(trusted_packets(users, values[rows, 1:]))
            self._follower.priors.forget(users)

    def _note_senders(self, pairs: IntArray) -> BoolArray:
        """Returns which of them are its own."""
        if self._activity:
            self._vouching.append(pairs)
        return np.asarray(self._neighbourhood.is_own[pairs])

    def _detect(self) -> bool:
        """False if there was nothing to do."""
        loop = self._baseband.loop
        self._follow_new_senders()
        followed = loop.detector.followed
        if loop.detector.sweeps >= _SWEEPS_BEFORE_LOW_PATHS and len(followed) >= _SLOW * self._followed_before:
            loop.detector.take_up_low_paths(followed)
        self._followed_before = len(followed)

        has_news = Due.SWEEP in self._due or loop.detector.behind
        sweeps = has_news and len(loop.detector.followed) > 0 and loop.detector.sweeps < loop.most_rounds
        if sweeps:
            loop.detect(*self._outside())
            self._due |= Due.DECODING
        if sweeps or Due.REPORT in self._due:
            self._follower.report(self._updates)
        self._due &= Due.DECODING
        return sweeps

    def _decode(self) -> bool:
        baseband = self._baseband
        has_news = Due.DECODING in self._due or self._home.has_more_to_ask
        self._due &= ~Due.DECODING
        if not has_news or baseband.decoder.rounds >= 2 * baseband.loop.most_rounds:
            return False
        if self._home.decode(self._updates):
            self._due |= Due.SWEEP | Due.DECODING
        return True

    def _outside(self) -> tuple[Llrs | None, Llrs | None]:
        """What other satellites say of its targets."""
        return self._follower.priors.total(), self._home.reports.total()

    def _open_targets(self) -> IntArray:
        """Neither followed nor decoded."""
        detector = self._baseband.loop.detector
        return self._targets[~among(self._targets, detector.followed) & ~among(self._targets, detector.cancelled)]

    def _follow_new_senders(self) -> None:
        if not self._activity or not (self._activity.has_news or self._vouching):
            return
        users = self._open_targets()
        vouched_for = self._neighbourhood.user[np.concatenate([users[:0], *self._vouching])]
        certain = users[among(users, np.sort(vouched_for))]
        self._vouching = []
        if len(chosen := self._activity.follow_senders(users, certain)):
            self._due |= Due.SWEEP
            if self._announces:
                self._follower.announce(chosen, self._updates)

    def _search_again(self) -> bool:
        """If enough has been cancelled since the last search. It drops terminals that it has followed in vain."""
        loop = self._baseband.loop
        cancelled = len(loop.detector.cancelled)
        found = cancelled + len(loop.detector.followed)
        is_busy = self._quiet_ticks < _QUIET_TICKS - 2
        is_early = is_busy and cancelled < _FEWEST_FOR_A_SEARCH * found
        growth = _SEARCH_GROWTH if is_busy else WORTH_A_SEARCH
        if not self._activity or is_early or cancelled <= growth * self._cancelled_at_search:
            return False
        self._search(loop.hopeless(*self._outside()))
        return True

    def _search(self, hopeless: IntArray | None = None) -> None:
        assert self._activity
        self._cancelled_at_search = len(self._baseband.loop.detector.cancelled)
        users = self._open_targets() if hopeless is None else np.union1d(self._open_targets(), hopeless)
        if len(users):
            self._updates.votes.append(self._activity.search(users))

    def _send(self) -> None:
        for peer, message, kind in self._codec.write(self._updates):
            if peer in self._reachable:
                self._baseband.port.send(peer, message, kind, expected=False)
        self._updates = Updates()
