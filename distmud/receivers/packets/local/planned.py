"""The finder of tracks that a plan lists. All that is left to find is who has sent, and at what frequency."""

import numpy as np

from distmud.arrays import Array, BoolArray, IntArray
from distmud.receivers.packets.local.finder import Tick
from distmud.receivers.packets.local.refiner import Refiner
from distmud.receivers.packets.local.roles import Follower, Home
from distmud.receivers.packets.local.update import Updates
from distmud.receivers.packets.local.voting import ActivityDetector
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.tracks import Tracks
from distmud.receivers.parts.turbo_loop import WORTH_A_SEARCH
from distmud.scenario.settings import chooses_by_pilots

_SEARCH_GROWTH = 2.0  # times as many packets cancelled as at its last search, for another while it is still busy
_FEWEST_FOR_A_SEARCH = 0.3  # of the terminals that it follows or has cancelled
_SWEEPS_BEFORE_LOW_PATHS = 3
_SLOW = 0.7  # if this share of its terminals is still open a sweep later, it cancels the low paths too


class PlannedFinder:
    """A `Finder`. Where the senders and their frequencies are known, it just follows its targets."""

    def __init__(self, baseband: Baseband, tracks: Tracks, follower: Follower, home: Home) -> None:
        acquisition = baseband.view.acquisition
        self._loop = baseband.loop
        self._tracks = tracks
        self._follower = follower
        self._home = home
        self._is_target = tracks.is_target & baseband.is_candidate
        self._activity = ActivityDetector(baseband, tracks, acquisition, self._is_target) if acquisition else None
        self._refiner = None if baseband.view.registered is None or not tracks.peers else Refiner(baseband, tracks)
        self._announces = chooses_by_pilots(baseband.view.scenario)  # no plan then says who follows whom
        self._is_vouched_for = np.zeros_like(self._is_target)  # a message about it shows that it has been sent
        self._cancelled_at_search = 0
        self._followed_before = 0  # at the last tick that detected
        self._loop.detector.put_off_low_paths()

    @property
    def has_news(self) -> bool:
        return any(part and part.has_news for part in (self._activity, self._refiner))

    def start(self, updates: Updates) -> bool:
        if self._activity:
            self._search(self._is_open(), updates)
        else:
            self._loop.detector.follow(np.flatnonzero(self._is_target))
        return not self._activity

    def take(self, mail: Updates) -> None:
        if self._refiner and mail.paths:
            self._refiner.take(mail.told())
        if not self._activity:
            return
        row = self._tracks.row
        for votes in mail.votes:
            self._activity.take_votes(votes)
        for pairs, _ in (*mail.wanted, *mail.llrs):
            self._is_vouched_for[row[pairs]] = True
        for pairs, values in mail.packets:
            self._activity.take_hints(row[pairs], values[:, 0])

    def search(self, tick: Tick, updates: Updates) -> bool:
        if not tick.is_detecting:
            return self._search_again(tick.is_busy, updates)
        has_followed_more = self._follow_new_senders(updates)
        detector = self._loop.detector
        followed = detector.followed
        if detector.sweeps >= _SWEEPS_BEFORE_LOW_PATHS and len(followed) >= _SLOW * self._followed_before:
            detector.take_up_low_paths(followed)
        self._followed_before = len(followed)
        return has_followed_more

    def locate(self, updates: Updates) -> bool:
        return bool(self._refiner and self._refiner.work(updates))

    def hints_for(self, rows: IntArray) -> Array:
        return self._activity.hints_for(rows) if self._activity else np.zeros(len(rows), np.uint8)

    def _is_open(self) -> BoolArray:
        """By row: the targets that are neither followed nor decoded."""
        detector = self._loop.detector
        return self._is_target & ~(detector.is_followed | detector.is_cancelled)

    def _follow_new_senders(self, updates: Updates) -> bool:
        if not self._activity:
            return False
        chosen = self._activity.follow_senders(self._is_open(), self._is_vouched_for)
        self._is_vouched_for[:] = False
        if len(chosen) and self._announces:
            self._follower.announce(chosen, updates)
        return len(chosen) > 0

    def _search_again(self, is_busy: bool, updates: Updates) -> bool:
        """If enough has been cancelled since the last search. It drops terminals that it has followed in vain."""
        cancelled = np.count_nonzero(self._loop.detector.is_cancelled)
        found = cancelled + len(self._loop.detector.followed)
        is_early = is_busy and cancelled < _FEWEST_FOR_A_SEARCH * found
        growth = _SEARCH_GROWTH if is_busy else WORTH_A_SEARCH
        if not self._activity or is_early or cancelled <= growth * self._cancelled_at_search:
            return False
        is_wanted = self._is_open()
        is_wanted[self._loop.hopeless(self._follower.priors.total(), self._home.reports.total())] = True
        self._search(is_wanted, updates)
        return True

    def _search(self, is_wanted: BoolArray, updates: Updates) -> None:
        assert self._activity
        self._cancelled_at_search = int(np.count_nonzero(self._loop.detector.is_cancelled))
        if is_wanted.any():
            updates.votes.append(self._activity.search(np.flatnonzero(is_wanted)))
