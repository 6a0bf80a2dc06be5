"""LLRs across the border of a cluster, for the packets that its own samples do not decode."""

import numpy as np

from distmud.arrays import IntArray
from distmud.detection.packets.llrs import Llrs, sum_of, trusted_llrs
from distmud.detection.packets.users import among
from distmud.receivers.parts.coarse_llrs import qualities_of
from distmud.receivers.parts.turbo_loop import TurboLoop

# A *quality* is the mean of tanh²(LLR / 2), in 255ths.
_LEAST_QUALITY = 4
_GROWTH = 1.15  # times the quality of its last report on a terminal, before a centre sends another


class Border:
    """A centre's view of it. Only a detector's own LLRs cross, so no evidence comes back to be counted twice."""

    def __init__(self, loop: TurboLoop, shape: tuple[int, int]) -> None:
        self._loop = loop
        self._shape = shape
        self._received: dict[int, Llrs] = {}  # the latest on each terminal, by centre
        self._reported: dict[int, int] = {}  # qualities, by terminal

    def take(self, centre: int, llrs: Llrs) -> bool:
        """True if any are of use."""
        fresh = llrs.of(self._undecoded(llrs.users))
        earlier = self._received.get(centre, fresh)
        kept = earlier.of(np.setdiff1d(self._undecoded(earlier.users), fresh.users))
        self._received[centre] = sum_of(np.union1d(kept.users, fresh.users), self._shape, kept, fresh)
        return len(fresh) > 0

    def outside(self) -> Llrs | None:
        """The sum of the other clusters' evidence."""
        if not self._received:
            return None
        terms = [self._received[centre] for centre in sorted(self._received)]
        users = np.unique(np.concatenate([llrs.users for llrs in terms]))
        return sum_of(self._undecoded(users), self._shape, *terms)

    def news(self) -> Llrs:
        """Its own evidence, where that has grown since it was last asked."""
        llrs = self._loop.llrs
        qualities = qualities_of(llrs, llrs.users)
        before = np.array([self._reported.get(user, 0) for user in llrs.users.tolist()])
        has_grown = qualities >= np.maximum(_GROWTH * before + 1, _LEAST_QUALITY)
        is_due = has_grown & among(llrs.users, self._loop.detector.followed)
        self._reported.update(zip(llrs.users[is_due].tolist(), qualities[is_due].tolist(), strict=True))
        return trusted_llrs(llrs.users[is_due], llrs.values[is_due])

    def _undecoded(self, users: IntArray) -> IntArray:
        detector = self._loop.detector
        is_heard = among(users, detector.layout.terminals.numbers)
        return np.asarray(users[is_heard & ~among(users, detector.cancelled)])
