"""The flooding schedule: all satellites work at once, and a hub sends each the sum of the others' evidence.

Every message replaces its predecessor and leaves out the receiver's own evidence, so a loss only leaves older LLRs.
"""

import numpy as np

from distmud.arrays import Array
from distmud.detection.belief_kernel import from_llrs, to_llrs
from distmud.detection.peer import Peer, Send


class SpokePeer(Peer):
    def begin(self) -> list[Send]:
        self._hub = self._protocol.members[-1]
        self._prior = self._pool.zeros(*self._belief_shape)
        return self._turn()

    def receive(self, round_: int, sender: int, message: bytes | None) -> list[Send]:
        if (round_, sender) != (self._round, self._hub):
            self.rejected += 1
            return []
        llrs = self._pool.take(*self._llr_shape)
        if self._read(sender, message, llrs) is not None:
            self._prior.fill(0)
            from_llrs(self._order, llrs, self._prior, self._prior)
        self._pool.give(llrs)
        return self._turn()

    def _turn(self) -> list[Send]:
        beliefs, llrs = self._sweep(self._prior), self._pool.take(*self._llr_shape)
        if self._protocol.kind == "bit":
            # Marginalising the bits before the prior comes off lets each bit profit from the other's prior.
            to_llrs(self._order, beliefs, llrs)
            from_llrs(self._order, llrs, self._prior, beliefs)
        else:
            beliefs -= self._prior
        to_llrs(self._order, beliefs, llrs)
        send = self._write(self._round, self._hub, llrs)
        self._pool.give(beliefs, llrs)
        self._round += 1
        return [send]


class HubPeer(Peer):
    def begin(self) -> list[Send]:
        self._evidence = {spoke: self._pool.zeros(*self._belief_shape) for spoke in self._protocol.members[:-1]}
        self._turn(self._pool.zeros(*self._belief_shape))
        return []

    def receive(self, round_: int, sender: int, message: bytes | None) -> list[Send]:
        if round_ != self._round or sender not in self._awaited:
            self.rejected += 1
            return []
        self._awaited.remove(sender)
        llrs, evidence = self._pool.take(*self._llr_shape), self._evidence[sender]
        if self._read(sender, message, llrs) is not None:
            self._heard.append(sender)
            evidence.fill(0)
            from_llrs(self._order, llrs, evidence, evidence)
        sends = [] if self._awaited else self._close_round(llrs)
        self._pool.give(llrs)
        return sends

    def _turn(self, prior: Array) -> None:
        self._own = self._sweep(prior)
        self._own -= prior
        self._pool.give(prior)
        self._awaited, self._heard = set(self._evidence), list[int]()

    def _close_round(self, llrs: Array) -> list[Send]:
        # Summing in a fixed order keeps the result independent of the order of arrival.
        prior, total = self._pool.zeros(*self._belief_shape), self._own
        for evidence in self._evidence.values():
            prior += evidence
        total += prior
        if self._finished(total, self._heard):
            self._pool.give(prior, total)
            return []
        self._round += 1
        sends, others = [], self._pool.take(*self._belief_shape)
        for spoke, evidence in self._evidence.items():
            to_llrs(self._order, np.subtract(total, evidence, out=others), llrs)
            sends.append(self._write(self._round, spoke, llrs))
        self._pool.give(total, others)
        self._turn(prior)
        return sends
