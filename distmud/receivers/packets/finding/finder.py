"""The finder of tracks that nobody lists. It searches its own cell, seeks for its peers, and locates its devices."""

import math

import numpy as np

from distmud.arrays import Array, IntArray
from distmud.receivers.packets.finding.candidates import NONE
from distmud.receivers.packets.finding.cell_search import CellSearch
from distmud.receivers.packets.finding.listener import Listener
from distmud.receivers.packets.finding.locator import Locator
from distmud.receivers.packets.finding.neighbour_search import NeighbourSearch
from distmud.receivers.packets.finding.seeker import FOREIGN_SHARE, Seeker
from distmud.receivers.packets.local.finder import Tick
from distmud.receivers.packets.local.path_news import Word
from distmud.receivers.packets.local.roles import Home
from distmud.receivers.packets.local.update import Updates

_FALL = 0.8  # of the residual's power at its last search of its own cell, for another
_FALL_WHEN_IDLE = 0.98
_FALL_FOR_NEIGHBOURS = 0.97  # the same, for a search of their cells


class BlindFinder:
    """A `Finder`. One that `cancels` nothing searches only once.

    A satellite with peers has `helpers`. One with `neighbours` searches their cells by itself too.
    """

    def __init__(
        self,
        listener: Listener,
        home: Home,
        cell: CellSearch,
        helpers: tuple[Seeker, Locator] | None,
        neighbours: NeighbourSearch | None,
        *,
        cancels: bool,
    ) -> None:
        self._listener = listener
        self._home = home
        self._cell = cell
        self._seeker = helpers[0] if helpers else None
        self._locator = helpers[1] if helpers else None
        self._neighbours = neighbours
        self._cancels = cancels
        self._level_at_scan = math.inf
        self._level_at_search = 0.0
        self._decoded_at_search = self._decoded_at_tuning = 0

    @property
    def has_news(self) -> bool:
        return bool(self._seeker and self._locator and (self._seeker.has_news or self._locator.has_news))

    def start(self, updates: Updates) -> bool:
        self._search_own_cell(self._listener.level())
        return True

    def take(self, mail: Updates) -> None:
        if self._seeker and self._locator and mail.paths:
            told = mail.told()
            tracks = self._listener.table.tracks
            is_own = tracks.is_own[tracks.row[told.pairs]]
            is_report = told.news["word"] >= Word.FOUND
            self._locator.take(told.of(is_own & is_report))
            self._seeker.take(told.of(~is_own & ~is_report))

    def search(self, tick: Tick, updates: Updates) -> bool:
        if not tick.is_detecting:
            return False
        has_taken_up = bool(self._seeker and self._seeker.take_up())
        self._listener.detector.subtract_packets()
        level = self._listener.level()
        has_new_senders = self._review_own_cell(level, tick.is_busy, updates)
        if not (tick.is_busy or has_new_senders):
            has_new_senders = self._search_neighbours(level)
        if self._seeker:
            self._seeker.probe(level, tick.is_busy, updates)
            self._seeker.report(updates)
        return has_taken_up or has_new_senders

    def locate(self, updates: Updates) -> bool:
        return bool(self._locator and self._locator.locate(self._cell.is_live, updates))

    def hints_for(self, rows: IntArray) -> Array:
        return np.zeros(len(rows), np.uint8)

    def _review_own_cell(self, level: float, is_busy: bool, updates: Updates) -> bool:
        """Mend or drop its false tracks, and look for more senders. True if it follows any new one."""
        cell = self._cell
        decoded = int(np.count_nonzero(self._listener.detector.is_cancelled[: len(cell.is_live)]))
        has_new = False
        has_fallen = level < (_FALL if is_busy else _FALL_WHEN_IDLE) * self._level_at_search
        if has_fallen or decoded > self._decoded_at_tuning:
            self._decoded_at_tuning = decoded
            cell.tune()
            mistuned, news = cell.mistuned()
            self._abandon(mistuned, updates)
            has_new = len(mistuned) > 0 and self._follow(cell.move(mistuned, news))

        if self._cancels and (has_fallen or (not is_busy and decoded > self._decoded_at_search)):
            is_placed = self._locator.candidates.placed != NONE if self._locator else np.zeros_like(cell.is_live)
            self._abandon(cell.faded(is_placed), updates)
            self._decoded_at_search = decoded
            has_new |= self._search_own_cell(level)
        return has_new

    def _search_own_cell(self, level: float) -> bool:
        self._level_at_search = level
        return self._follow(self._cell.search())

    def _search_neighbours(self, level: float) -> bool:
        """That is dear, so it waits until nothing else is left to do. True if it follows any new sender."""
        if not self._neighbours or level > _FALL_FOR_NEIGHBOURS * self._level_at_scan:
            return False
        self._level_at_scan = level
        listener = self._listener
        rows = self._neighbours.search()
        chosen = listener.affordable(rows, FOREIGN_SHARE)
        listener.take_up(chosen)
        return len(chosen) > 0

    def _follow(self, rows: IntArray) -> bool:
        """The strongest of these new tracks that the budget allows."""
        listener = self._listener
        chosen = listener.affordable(rows)
        self._cell.is_live[np.setdiff1d(rows, chosen)] = False
        listener.take_up(chosen)
        if not self._cancels:
            listener.detector.put_off_all()
        return len(chosen) > 0

    def _abandon(self, rows: IntArray, updates: Updates) -> None:
        if not len(rows):
            return
        self._cell.is_live[rows] = False
        self._listener.drop(rows)
        self._home.abandon(rows)
        if self._locator:
            self._locator.abandon(rows, updates)
