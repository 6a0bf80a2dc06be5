"""`on-demand`: a home asks its helpers for coarse LLRs, and only while a packet of its own has not passed.

The first reports need no request, since the plan implies it. After a failure the home asks again: for more from the
helpers that offer most, if that is cheap enough; or else it says that it is stuck. Then the other homes send their
packets to wherever cancelling them helps it, and the helpers' offers rise. If that is not enough, it sends its helpers
priors too, so that they cancel softly and estimate better. Each request may cost more than the last.
"""

import functools

import numpy as np

from distmud.allocation.request_kernel import MOST_WIDTH
from distmud.allocation.requests import Request
from distmud.arrays import Array, BoolArray
from distmud.detection.graph import load_of
from distmud.network.topology import Part
from distmud.receivers.base import Receiver
from distmud.receivers.distributed import Hybrid
from distmud.receivers.framed import Framed
from distmud.receivers.fronts import gaussian_front
from distmud.receivers.helper import Order, Standing, order_of
from distmud.receivers.home import Home
from distmud.receivers.view import Job, Load
from distmud.simd.pool import Pool


class OnDemand(Framed, Hybrid):
    has_homes = True

    @property
    def needs_matching(self) -> bool:  # type: ignore[override]
        return self.view.scenario.demand.enumerate

    def check(self) -> None:
        if self.needs_matching or self.view.knowledge:
            super().check()

    def members(self, part: Part, block: int) -> tuple[int, ...]:
        return part.star

    def prepare(self, index: int, pool: Pool) -> Load:
        self.index, self.pool, view = index, pool, self.view
        enumerated = self._enumerated(index) & (self.needs_matching and view.knowledge is None)
        self.make_front = gaussian_front(view, [index], enumerated)
        self._standing = functools.lru_cache(4)(self._work_out)
        self._standing(np.ones(len(view.codebook), bool).tobytes())
        self._planes = np.empty(int(np.prod(view.framing().shape)) * MOST_WIDTH, np.uint8)
        self.rehearse(2)
        return Load(load_of(enumerated, view.codebook.shape[1]))

    def receiver(self, job: Job) -> Receiver:
        return Home._create(self.view, job, self.index, self, self._standing, self._planes)

    def _work_out(self, senders: bytes) -> Standing:
        assert self.view.homes is not None
        request: Request = self.view.predictor.first(self.view.homes, np.frombuffer(senders, bool))
        users, helpers = np.nonzero(request.widths.any(axis=2))
        homes = self.view.homes[users]

        def orders(mine: BoolArray, peers: Array) -> dict[int, Order]:
            own, widths, peers = users[mine], request.widths[users[mine], helpers[mine]], peers[mine]
            return {
                peer: order_of(own[peers == peer], widths[peers == peer], 0) for peer in sorted(set(peers.tolist()))
            }

        own = np.frombuffer(senders, bool) & (self.view.homes == self.index)
        return Standing(own, request.offers, orders(helpers == self.index, homes), orders(homes == self.index, helpers))
