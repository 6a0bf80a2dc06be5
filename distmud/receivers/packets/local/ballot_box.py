"""The latest vote of each peer on each target that it follows too."""

import numpy as np

from distmud.arrays import Array, BoolArray, IntArray, offsets
from distmud.detection.packets import vote_kernel
from distmud.detection.packets.users import places_of
from distmud.detection.packets.vote_kernel import NO_SLOT, Ballots, Slots
from distmud.receivers.packets.local.update import Rows
from distmud.receivers.parts.neighbourhood import Neighbourhood


class BallotBox:
    """Terminals are given as their places among the `targets`."""

    def __init__(self, neighbourhood: Neighbourhood, targets: IntArray) -> None:
        places = places_of(neighbourhood.user, targets)
        self._pairs = np.flatnonzero(neighbourhood.is_shared & (places >= 0))
        self._places = places[self._pairs]
        self.has_voters = len(self._pairs) > 0
        count = len(self._pairs)
        by_target = np.argsort(self._places, kind="stable")
        slot_of_pair = np.full(len(places), NO_SLOT, np.int32)
        slot_of_pair[self._pairs[by_target]] = np.arange(count)
        self._slots = Slots(
            of_pair=slot_of_pair,
            starts=offsets(self._places, len(targets)),
            targets=self._places[by_target].astype(np.int32),
            voters=neighbourhood.peer[self._pairs[by_target]].astype(np.int32),
            has_voted=np.zeros(count, bool),
            levels=np.zeros(count, np.uint8),
            bins=np.zeros(count, np.int32),
        )

    def take(self, cast: Rows, has_news: BoolArray) -> None:
        """It marks their targets in `has_news`."""
        vote_kernel.store(cast.pairs, cast.values, self._slots, has_news)

    def ballots(self, places: IntArray) -> Ballots:
        most = len(self._pairs)
        starts = np.empty(len(places) + 1, np.int64)
        ballots = Ballots(starts, np.empty(most, np.int32), np.empty(most, np.uint8), np.empty(most, np.int32))
        count = vote_kernel.collect(places, self._slots, ballots)
        return Ballots(starts, ballots.voters[:count], ballots.levels[:count], ballots.bins[:count])

    def for_the_voters(self, places: IntArray, own_votes: Array) -> Rows:
        """This satellite's votes on these targets, for each peer that follows them too."""
        row_of_target = np.full(len(self._slots.starts), -1)
        row_of_target[places] = np.arange(len(places))
        rows = row_of_target[self._places]
        chosen = np.flatnonzero(rows >= 0)
        return Rows(self._pairs[chosen], own_votes.take(rows[chosen], axis=0))
