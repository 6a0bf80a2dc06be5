"""The round-robin schedule: one running sum of LLRs goes round the satellites.

The sum names, for each satellite, the round whose evidence it holds. A satellite takes out exactly what it put in
during that round, rounding error included. So when a loss brings an older sum round, nothing counts twice.
"""

from collections.abc import Iterable

from distmud.arrays import Array
from distmud.detection.belief_kernel import from_llrs, to_llrs
from distmud.detection.peer import Peer, Send


class RingPeer(Peer):
    def begin(self) -> list[Send]:
        members = self._protocol.members
        self._seat = members.index(self._index)
        self._before, self._after = members[self._seat - 1], members[(self._seat + 1) % len(members)]
        self._sum, self._holds = self._pool.zeros(*self._llr_shape), bytes(len(members))
        self._given: dict[int, Array] = {0: self._pool.zeros(*self._belief_shape)}
        return self._turn() if self._seat == 0 else []

    def receive(self, round_: int, sender: int, message: bytes | None) -> list[Send]:
        if (round_, sender) != (self._round, self._before) or self.outcome:
            self.rejected += 1
            return []
        llrs = self._pool.take(*self._llr_shape)
        holds, before = self._read(sender, message, llrs), self._holds
        if holds is not None and holds[self._seat] in self._given:
            self._sum, llrs, self._holds = llrs, self._sum, holds
            # No later sum can hold an older round of ours.
            for older in [version for version in self._given if version < holds[self._seat]]:
                self._pool.give(self._given.pop(older))
        elif holds is not None:
            self.rejected += 1
        self._pool.give(llrs)
        news = zip(self._protocol.members, before, self._holds, strict=True)
        return self._turn(member for member, old, new in news if new > old)

    def _turn(self, heard: Iterable[int] = ()) -> list[Send]:
        prior = self._pool.take(*self._belief_shape)
        from_llrs(self._order, self._sum, self._given[self._holds[self._seat]], prior)
        beliefs = self._sweep(prior)
        if self._finished(beliefs, heard):
            self._pool.give(prior, beliefs)
            return []
        self._round += 1
        self._holds = self._holds[: self._seat] + bytes([self._round]) + self._holds[self._seat + 1 :]
        to_llrs(self._order, beliefs, self._sum)
        # The last seat's message opens the next round.
        send = self._write(self._round - (self._progress is None), self._after, self._sum, self._holds)
        from_llrs(self._order, self._sum, prior, beliefs)
        self._given[self._round] = beliefs
        self._pool.give(prior)
        return [send]
