"""The latest vote of each peer on each target that it follows too."""

import numpy as np

from distmud.arrays import Array, BoolArray, IntArray, offsets
from distmud.detection.packets import vote_kernel
from distmud.detection.packets.vote_kernel import NO_SLOT, Ballots, Slots
from distmud.receivers.packets.local.update import Rows
from distmud.receivers.parts.tracks import Tracks


class BallotBox:
    """Tracks are given as their rows."""

    def __init__(self, tracks: Tracks, is_target: BoolArray) -> None:
        self._pairs = np.flatnonzero(tracks.follows & is_target[tracks.row])
        self._rows = tracks.row[self._pairs]
        self.has_voters = len(self._pairs) > 0
        count = len(self._pairs)
        by_target = np.argsort(self._rows, kind="stable")
        slot_of_pair = np.full(len(tracks.row), NO_SLOT, np.int32)
        slot_of_pair[self._pairs[by_target]] = np.arange(count)
        self._slots = Slots(
            of_pair=slot_of_pair,
            starts=offsets(self._rows, len(is_target)),
            targets=self._rows[by_target].astype(np.int32),
            voters=tracks.peer[self._pairs[by_target]].astype(np.int32),
            has_voted=np.zeros(count, bool),
            levels=np.zeros(count, np.uint8),
            bins=np.zeros(count, np.int32),
        )

    def take(self, cast: Rows, has_news: BoolArray) -> None:
        """It marks their targets in `has_news`."""
        vote_kernel.store(cast.pairs, cast.values, self._slots, has_news)

    def ballots(self, rows: IntArray) -> Ballots:
        most = len(self._pairs)
        starts = np.empty(len(rows) + 1, np.int64)
        ballots = Ballots(starts, np.empty(most, np.int32), np.empty(most, np.uint8), np.empty(most, np.int32))
        count = vote_kernel.collect(rows, self._slots, ballots)
        return Ballots(starts, ballots.voters[:count], ballots.levels[:count], ballots.bins[:count])

    def for_the_voters(self, rows: IntArray, own_votes: Array) -> Rows:
        """This satellite's votes on these targets, for each peer that follows them too."""
        vote_of_row = np.full(len(self._slots.starts), -1)
        vote_of_row[rows] = np.arange(len(rows))
        votes = vote_of_row[self._rows]
        chosen = np.flatnonzero(votes >= 0)
        return Rows(self._pairs[chosen], own_votes.take(votes[chosen], axis=0))
