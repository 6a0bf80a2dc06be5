"""The local exchange at one satellite. It waits for nobody: at each tick it works on whatever has come.

Ticks alternate. At one, followers detect and report. At the next, homes decode, and send priors and packets. A tick is
long enough for a message to arrive. A message that is lost or late only leaves older LLRs in use.
"""

import math
from collections.abc import Callable
from enum import Enum, Flag, auto

import numpy as np

from distmud.receivers.packets.local.finder import Finder, Tick
from distmud.receivers.packets.local.names import Names
from distmud.receivers.packets.local.roles import Follower, Home, Policy
from distmud.receivers.packets.local.update import LlrCodec, Rows, UpdateCodec, Updates
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.mailbox import agreed_for
from distmud.receivers.parts.packets import trusted_packets
from distmud.receivers.parts.tracks import Tracks

_QUIET_TICKS = 3  # with nothing to do, before it stops its clock
_TICKS_BEFORE_REPORT = 7  # of its gains. Most packets are cancelled by then, and a later report delays the next plan
MakeFinder = Callable[[Baseband, Tracks, Follower, Home], Finder]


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


class LocalHandler:
    """One satellite's frame in the local exchange. All changes of state are in `on_tick`."""

    def __init__(
        self, baseband: Baseband, tracks: Tracks, names: Names, policy: Policy, make_finder: MakeFinder
    ) -> None:
        job = baseband.port.job
        agreed = agreed_for(baseband)
        llr_codec = LlrCodec(agreed, policy.coarse_width)
        self._baseband = baseband
        self._tracks = tracks
        self._reachable = set(tracks.peers).intersection(job.members)
        self._follower = Follower(baseband, tracks, policy, llr_codec)
        self._home = Home(baseband, tracks, policy, llr_codec)
        self._finder = make_finder(baseband, tracks, self._follower, self._home)
        self._home.hints_for = self._finder.hints_for
        self._codec = UpdateCodec(tracks.peers, names, agreed, llr_codec, job.block)
        self._updates = Updates()
        self._state = State.DETECTING
        self._due = Due.SWEEP
        self._quiet_ticks = 0
        deadline_s = baseband.view.scenario.demand.deadline_ms / 1e3
        self._last_tick = deadline_s / job.tick_s if policy.asks and job.tick_s else math.inf

    def start(self) -> None:
        if self._finder.start(self._updates):
            self.on_tick(0, [])
        else:
            self._send()
            self._baseband.port.await_tick()

    def on_tick(self, number: int, mail: list[tuple[int, bytes]]) -> None:
        """Take the mail, search, detect or else decode and locate, and send."""
        if number > self._last_tick:
            return
        self._take(mail)
        if self._state is State.ASLEEP:
            self._state = State.DECODING if Due.DECODING in self._due else State.DETECTING
            self._quiet_ticks = 0
        tick = Tick(is_detecting=self._state is State.DETECTING, is_busy=self._quiet_ticks == 0)

        has_searched = self._finder.search(tick, self._updates)
        if has_searched and tick.is_detecting:
            self._due |= Due.SWEEP
        has_worked = self._detect() if tick.is_detecting else self._decode()
        has_located = not tick.is_detecting and self._finder.locate(self._updates)
        self._send()

        self._quiet_ticks = 0 if has_searched or has_worked or has_located else self._quiet_ticks + 1
        has_unread = self._due & ~Due.SWEEP or self._finder.has_news
        if (self._quiet_ticks < _QUIET_TICKS or has_unread) and number + 1 <= self._last_tick:
            self._state = State.DECODING if tick.is_detecting else State.DETECTING
            self._baseband.port.await_tick()
        else:
            self._state = State.ASLEEP
            self._baseband.downlink.report_guesses()
        if number == _TICKS_BEFORE_REPORT or (number < _TICKS_BEFORE_REPORT and self._state is State.ASLEEP):
            self._baseband.report_gains()

    def _take(self, messages: list[tuple[int, bytes]]) -> None:
        if not messages:
            return
        mail, rejected = self._codec.read(messages)
        self._baseband.port.reject(rejected)
        self._finder.take(mail)
        tracks = self._tracks
        for pairs, _ in mail.wanted:
            is_own = tracks.is_own[tracks.row[pairs]]
            self._home.is_following[pairs[is_own]] = True
            if not is_own.all():
                self._follower.take_requests(pairs[~is_own])
                self._due |= Due.REPORT
        for pairs, values in mail.llrs:
            is_own = tracks.is_own[tracks.row[pairs]]
            if is_own.any():
                self._home.take_reports(Rows(pairs[is_own], values[is_own]), self._updates)
                self._due |= Due.DECODING
            if not is_own.all():
                self._follower.priors.take(Rows(pairs[~is_own], values[~is_own]))
                self._due |= Due.SWEEP
        for pairs, values in mail.packets:
            rows, firsts = np.unique(tracks.row[pairs], return_index=True)
            self._baseband.loop.detector.cancel(trusted_packets(rows, values[firsts, 1:]))
            self._follower.priors.forget(rows)

    def _detect(self) -> bool:
        """False if there was nothing to do."""
        loop = self._baseband.loop
        has_news = Due.SWEEP in self._due or loop.detector.behind
        sweeps = has_news and len(loop.detector.followed) > 0 and loop.detector.sweeps < loop.most_rounds
        if sweeps:
            loop.detect(self._follower.priors.total(), self._home.reports.total())
            self._due |= Due.DECODING
        if sweeps or Due.REPORT in self._due:
            self._follower.report(self._updates)
        self._due &= Due.DECODING
        return sweeps

    def _decode(self) -> bool:
        """False if there was nothing to do."""
        baseband = self._baseband
        has_news = Due.DECODING in self._due or self._home.has_more_to_ask
        self._due &= ~Due.DECODING
        if not has_news or baseband.decoder.rounds >= 2 * baseband.loop.most_rounds:
            return False
        if self._home.decode(self._updates):
            self._due |= Due.SWEEP | Due.DECODING
        return True

    def _send(self) -> None:
        for peer, message, kind in self._codec.write(self._updates):
            if peer in self._reachable:
                self._baseband.port.send(peer, message, kind, expected=False)
        self._updates = Updates()
