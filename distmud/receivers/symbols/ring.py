"""The round-robin schedule: one running sum of LLRs goes round the satellites.

The sum names, for each satellite, the round whose evidence it holds. A satellite takes out exactly what it put in
during that round, rounding error included. So when a loss brings an older sum round, nothing counts twice.
"""

from collections.abc import Iterable

from distmud.arrays import Array
from distmud.receivers.symbols.peer import Peer


class RingMember:
    """It takes a turn whenever the sum arrives, or fails to."""

    def __init__(self, peer: Peer) -> None:
        members = peer.port.members
        self._peer = peer
        self._position = members.index(peer.port.index)
        self._before = members[self._position - 1]
        self._after = members[(self._position + 1) % len(members)]
        self._sum = peer.pool.zeros(*peer.llr_shape)
        self._rounds_held = bytes(len(members))
        self._contributions = {0: peer.pool.zeros(*peer.belief_shape)}  # what it put into the sum, by round
        peer.port.first_number = int(peer.decides)  # the last position's message opens the next round

    def start(self) -> None:
        if self._position == 0:
            self._turn()

    def on_message(self, sender: int, message: bytes) -> None:
        arrival = self._peer.read(sender, message, awaited=sender == self._before)
        if arrival is None:
            return
        rounds_before = self._rounds_held
        if arrival.llrs is not None:
            self._take_sum(arrival.llrs, arrival.rounds)
        changes = zip(self._peer.port.members, rounds_before, self._rounds_held, strict=True)
        self._turn(member for member, old, new in changes if new > old)

    def on_failure(self, sender: int) -> None:
        if sender == self._before and not self._peer.finished:
            self._turn()

    def _take_sum(self, llrs: Array, rounds: bytes) -> None:
        pool = self._peer.pool
        own_round = rounds[self._position]
        if own_round not in self._contributions:
            self._peer.port.reject()
            pool.give(llrs)
            return
        pool.give(self._sum)
        self._sum = llrs
        self._rounds_held = rounds
        # No later sum can hold an older round of ours.
        for older in [number for number in self._contributions if number < own_round]:
            pool.give(self._contributions.pop(older))

    def _turn(self, heard: Iterable[int] = ()) -> None:
        peer = self._peer
        detector = peer.detector
        prior = peer.pool.take(*peer.belief_shape)
        detector.from_llrs(self._sum, self._contributions[self._rounds_held[self._position]], prior)
        beliefs = peer.update(prior)
        peer.decide_if_converged(beliefs, heard)
        if peer.finished:
            peer.pool.give(prior, beliefs)
            return

        peer.round += 1
        self._rounds_held = (
            self._rounds_held[: self._position] + bytes([peer.round]) + self._rounds_held[self._position + 1 :]
        )
        detector.to_llrs(beliefs, self._sum)
        readers_round = peer.round if peer.decides else peer.round - 1
        peer.send(self._after, readers_round, self._sum, self._rounds_held)

        contribution = beliefs
        detector.from_llrs(self._sum, prior, contribution)
        self._contributions[peer.round] = contribution
        peer.pool.give(prior)
