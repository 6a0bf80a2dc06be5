"""The flooding schedule: all satellites work at once, and a hub sends each the sum of the others' evidence.

Every message replaces its predecessor and leaves out the receiver's own evidence, so a loss only leaves older LLRs.
"""

import numpy as np

from distmud.arrays import Array
from distmud.receivers.peer import Peer


class SpokePeer(Peer):
    def _begin(self) -> None:
        self._prior = self._pool.zeros(*self._belief_shape)
        self._turn()

    def _awaits(self, sender: int) -> bool:
        return sender == self.members[-1]

    def _receive(self, sender: int, llrs: Array | None, holds: bytes) -> None:
        if llrs is not None:
            self._prior.fill(0)
            self._detector.from_llrs(llrs, self._prior, self._prior)
            self._pool.give(llrs)
        self._turn()

    def _turn(self) -> None:
        beliefs, llrs = self._update(self._prior), self._pool.take(*self._llr_shape)
        if self._wire.kind == "bit":
            # Marginalising the bits before the prior comes off lets each bit profit from the other's prior.
            self._detector.to_llrs(beliefs, llrs)
            self._detector.from_llrs(llrs, self._prior, beliefs)
        else:
            beliefs -= self._prior
        self._detector.to_llrs(beliefs, llrs)
        self._write(self._round, self.members[-1], llrs)
        self._pool.give(beliefs, llrs)
        self._round += 1


class HubPeer(Peer):
    _first_number = 1  # its first messages open round 1

    def _begin(self) -> None:
        self._evidence = {spoke: self._pool.zeros(*self._belief_shape) for spoke in self.members[:-1]}
        self._turn(self._pool.zeros(*self._belief_shape))

    def _awaits(self, sender: int) -> bool:
        return sender in self._awaited

    def _receive(self, sender: int, llrs: Array | None, holds: bytes) -> None:
        self._awaited.remove(sender)
        if llrs is not None:
            evidence = self._evidence[sender]
            self._heard.append(sender)
            evidence.fill(0)
            self._detector.from_llrs(llrs, evidence, evidence)
            self._pool.give(llrs)
        if not self._awaited:
            self._close_round()

    def _turn(self, prior: Array) -> None:
        self._own = self._update(prior)
        self._own -= prior
        self._pool.give(prior)
        self._awaited, self._heard = set(self._evidence), list[int]()

    def _close_round(self) -> None:
        # Summing in a fixed order keeps the result independent of the order of arrival.
        prior, total = self._pool.zeros(*self._belief_shape), self._own
        for evidence in self._evidence.values():
            prior += evidence
        total += prior
        if self._finished(total, self._heard):
            self._pool.give(prior, total)
            return
        self._round += 1
        others, llrs = self._pool.take(*self._belief_shape), self._pool.take(*self._llr_shape)
        for spoke, evidence in self._evidence.items():
            self._detector.to_llrs(np.subtract(total, evidence, out=others), llrs)
            self._write(self._round, spoke, llrs)
        self._pool.give(total, others, llrs)
        self._turn(prior)
