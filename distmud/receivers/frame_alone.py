"""One satellite that decodes all it can by itself: `best-satellite`, and the heart of a centre."""

import numpy as np

from distmud.arrays import Array
from distmud.detection.graph import load_of
from distmud.detection.tracking import TrackingFront
from distmud.receivers.base import Receiver
from distmud.receivers.best_satellite import BestSatellite
from distmud.receivers.framed import Framed, FrameReceiver
from distmud.receivers.fronts import gaussian_front
from distmud.receivers.loop import PATIENCE
from distmud.receivers.view import Job, Load
from distmud.simd.pool import Pool

_SEARCHES = 3


class Lone(FrameReceiver):
    """Decodes all that it can."""

    def _solve(self, patience: int = PATIENCE) -> None:
        """Where it must find the senders itself, it searches again once the strong ones are cancelled."""
        loop, front = self._loop, self._loop.front
        if not (isinstance(front, TrackingFront) and front.tracker.knowledge.acquires) or self._calls_the_roll():
            self._iterate(patience=patience)
            return
        tried = np.full(len(self.senders), -np.inf)  # the bin at which each user has failed
        for _ in range(_SEARCHES):
            loop.cancel()
            users = (self.senders & ~loop.known).nonzero()[0]
            if not len(users):
                return
            found, bins = front.tracker.acquisition.decide(front.search(users))
            if not (found & (np.abs(bins - tried[users]) > 1)).any():
                return
            loop.live[users], loop.prior[:, users], tried[users[found]] = found, 0, bins[found]
            front.start(users[found], front.tracker.acquisition.bins[bins[found]])
            loop.adopt(loop.live)
            self._iterate()
            if not loop.known[users].any():
                return


class FrameBestSatellite(Framed, BestSatellite):
    """It decodes every user that it can, to cancel it, and delivers those that it hears best."""

    def prepare(self, index: int, pool: Pool) -> Load:
        self.index, self.pool, self.best = index, pool, self._best == index
        enumerated = self.enumerated(index) & (self.view.knowledge is None)
        self.make_front = gaussian_front(self.view, [index], enumerated)
        self.rehearse()
        return Load(load_of(enumerated, self.view.codebook.shape[1]))

    def receiver(self, job: Job) -> Receiver:
        return _Alone._create(self.view, job, self.index, self)


class AnySatellite(FrameBestSatellite):
    """Each satellite delivers whatever it decodes, and the ground drops the duplicates."""

    duplicates = True

    def enumerated(self, index: int):
        from distmud.detection.graph import within_budget

        view, edges = self.view, self.view.edges[:, :, index]
        budget = 1024 * len(edges) if view.budgets[index] is None else view.budgets[index]
        return within_budget(view.gains[:, :, index], edges & (view.knowledge is None), view.codebook.shape[1], budget)

    def prepare(self, index: int, pool: Pool) -> Load:
        self.index, self.pool, self.best = index, pool, self.view.edges[:, :, index].any(axis=0)
        enumerated = self.enumerated(index) & (self.view.knowledge is None)
        self.make_front = gaussian_front(self.view, [index], enumerated)
        self.rehearse()
        return Load(load_of(enumerated, self.view.codebook.shape[1]))


class _Alone(Lone):
    _way: FrameBestSatellite

    def _calls_the_roll(self) -> bool:
        return False

    def _mine(self, users: Array) -> Array:
        return users[self._way.best[users]]  # type: ignore[no-any-return]

    def _begin(self) -> None:
        if (self.senders & self._way.best).any():
            self._open_loop().adopt(self.senders)
            self._solve()
