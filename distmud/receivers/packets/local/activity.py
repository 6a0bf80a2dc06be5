"""Activity detection with no hub. Each follower of a terminal sends its vote to the others, and decides for itself."""

import numpy as np

from distmud.arrays import Array, BoolArray, IntArray
from distmud.detection.packets.acquisition import UNKNOWN, Acquisition, Tuning
from distmud.detection.packets.search_kernel import NO_EVIDENCE
from distmud.detection.packets.users import among, places_of
from distmud.receivers.parts import votes
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.messages import Votes
from distmud.receivers.parts.neighbourhood import Neighbourhood


class ActivityDetector:
    """It keeps the latest word of each voter on each of this satellite's targets.

    Attributes:
        has_news: whether there are votes that no decision has used.
    """

    def __init__(
        self, baseband: Baseband, neighbourhood: Neighbourhood, acquisition: Acquisition, targets: IntArray
    ) -> None:
        self.has_news = False
        self._baseband = baseband
        self._acquisition = acquisition
        self._targets = targets
        self._shared = {peer: own.shared for peer, own in neighbourhood.peers.items() if len(own.shared)}
        self._voters = [baseband.port.index, *self._shared]
        self._own_ratios = np.full((len(targets), acquisition.padded_bins), NO_EVIDENCE, np.float32)
        shape = len(self._voters), len(targets)
        self._has_voted = np.zeros(shape, bool)
        self._votes = Votes(np.zeros(shape, np.uint8), np.zeros(shape, np.int64))
        self._tuning: Tuning | None = None

    def search(self, users: IntArray) -> dict[int, tuple[IntArray, Votes]]:
        """Look for these targets. Returns the votes for each peer."""
        ratios = self._baseband.loop.detector.own_likelihood_ratios(users)
        self._own_ratios[places_of(users, self._targets)] = ratios
        self.has_news = True
        cast = votes.vote(ratios, self._acquisition.bins)
        for_peers = {peer: among(users, shared) for peer, shared in self._shared.items()}
        return {peer: (users[chosen], cast.of(chosen)) for peer, chosen in for_peers.items() if chosen.any()}

    def take_votes(self, peer: int, users: IntArray, cast: Votes) -> None:
        if peer not in self._shared:
            return
        branch = self._voters.index(peer)
        places = places_of(users, self._targets)
        is_target = places >= 0
        places = places[is_target]
        self._has_voted[branch, places] = True
        self._votes.levels[branch, places] = cast.levels[is_target]
        self._votes.bins[branch, places] = cast.bins[is_target]
        self.has_news = True

    def follow_senders(self, users: IntArray, is_certain: BoolArray) -> None:
        """Decide on these targets, and follow those that sent. Another satellite has found the certain ones."""
        view = self._baseband.view
        self.has_news = False
        columns = [view.column(voter) for voter in self._voters]
        rows = view.terminals.rows(users)
        with self._baseband.port.pool.borrowed():
            ratios = self._ratios(places_of(users, self._targets))
            found = self._acquisition.decide(ratios, rows, columns, self._tuning)
        if self._has_voted.any() and found.tuning.widths[0] != UNKNOWN:
            self._tuning = found.tuning

        sent = found.active | is_certain
        own = found.of(sent)._replace(tuning=Tuning(found.tuning.shifts[:1], found.tuning.widths[:1]))
        guess = self._acquisition.guess(own, rows[sent], columns[:1], together=len(columns) > 1)
        self._baseband.loop.detector.follow_from(users[sent], guess)

    def _ratios(self, places: IntArray) -> Array:
        ratios = self._baseband.port.pool.any_shape((len(self._voters), len(places), self._acquisition.padded_bins))
        ratios[0] = self._own_ratios[places]
        ratios[1:, :, 0] = NO_EVIDENCE
        branches, rows = np.nonzero(self._has_voted[:, places])
        cast = self._votes.of((branches, places[rows]))
        votes.write_ratios(cast, branches * len(places) + rows, ratios.reshape(-1, ratios.shape[2]))
        return ratios
