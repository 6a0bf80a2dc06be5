"""The round-robin schedule: one running sum of LLRs goes round the satellites.

The sum names, for each satellite, the round whose evidence it holds. A satellite takes out exactly what it put in
during that round, rounding error included. So when a loss brings an older sum round, nothing counts twice.
"""

from collections.abc import Iterable

from distmud.arrays import Array
from distmud.receivers.peer import Peer


class RingPeer(Peer):
    def _begin(self) -> None:
        members = self.members
        self._seat = members.index(self.index)
        self._before, self._after = members[self._seat - 1], members[(self._seat + 1) % len(members)]
        # The last seat's message opens the next round.
        self._first_number = int(self._progress is not None)
        self._sum, self._holds = self._pool.zeros(*self._llr_shape), bytes(len(members))
        self._given: dict[int, Array] = {0: self._pool.zeros(*self._belief_shape)}
        if self._seat == 0:
            self._turn()

    def _awaits(self, sender: int) -> bool:
        return sender == self._before

    def _receive(self, sender: int, llrs: Array | None, holds: bytes) -> None:
        before = self._holds
        if llrs is not None:
            if holds[self._seat] in self._given:
                self._sum, llrs, self._holds = llrs, self._sum, holds
                # No later sum can hold an older round of ours.
                for older in [version for version in self._given if version < holds[self._seat]]:
                    self._pool.give(self._given.pop(older))
            else:
                self._reaction.rejected += 1
            self._pool.give(llrs)
        self._turn(member for member, old, new in zip(self.members, before, self._holds, strict=True) if new > old)

    def _turn(self, heard: Iterable[int] = ()) -> None:
        prior = self._pool.take(*self._belief_shape)
        self._detector.from_llrs(self._sum, self._given[self._holds[self._seat]], prior)
        beliefs = self._update(prior)
        if self._finished(beliefs, heard):
            self._pool.give(prior, beliefs)
            return
        self._round += 1
        self._holds = self._holds[: self._seat] + bytes([self._round]) + self._holds[self._seat + 1 :]
        self._detector.to_llrs(beliefs, self._sum)
        self._write(self._round - 1 + self._first_number, self._after, self._sum, self._holds)
        self._detector.from_llrs(self._sum, prior, beliefs)
        self._given[self._round] = beliefs
        self._pool.give(prior)
