"""The flooding schedule: all satellites work at once, and a hub sends each the sum of the others' evidence.

Every message replaces its predecessor and leaves out the receiver's own evidence, so a loss only leaves older LLRs.
"""

import numpy as np

from distmud.arrays import Array
from distmud.receivers.symbols.peer import Peer


def _replace_beliefs(peer: Peer, beliefs: Array, llrs: Array) -> None:
    """The LLRs go back to the pool."""
    beliefs.fill(0)
    peer.detector.from_llrs(llrs, beliefs, beliefs)
    peer.pool.give(llrs)


class Spoke:
    """It answers each of the hub's sums with its own new evidence."""

    def __init__(self, peer: Peer) -> None:
        self._peer = peer
        self._hub = peer.port.members[-1]
        self._prior = peer.pool.zeros(*peer.belief_shape)

    def start(self) -> None:
        self._turn()

    def on_message(self, sender: int, message: bytes) -> None:
        arrival = self._peer.read(sender, message, awaited=sender == self._hub)
        if arrival is None:
            return
        if arrival.llrs is not None:
            _replace_beliefs(self._peer, self._prior, arrival.llrs)
        self._turn()

    def on_failure(self, sender: int) -> None:
        if sender == self._hub:
            self._turn()

    def _turn(self) -> None:
        peer = self._peer
        beliefs = peer.update(self._prior)
        llrs = peer.pool.take(*peer.llr_shape)
        if peer.wire.kind == "bit":
            # Marginalising the bits before the prior comes off lets each bit profit from the other's prior.
            peer.detector.to_llrs(beliefs, llrs)
            peer.detector.from_llrs(llrs, self._prior, beliefs)
        else:
            beliefs -= self._prior
        peer.detector.to_llrs(beliefs, llrs)
        peer.send(self._hub, peer.round, llrs)
        peer.pool.give(beliefs, llrs)
        peer.round += 1


class Hub:
    """It closes a round once every spoke has answered or failed to."""

    def __init__(self, peer: Peer) -> None:
        spokes = peer.port.members[:-1]
        self._peer = peer
        self._evidence = {spoke: peer.pool.zeros(*peer.belief_shape) for spoke in spokes}
        self._own_evidence = peer.pool.zeros(*peer.belief_shape)
        self._awaited = set(spokes)
        self._heard: list[int] = []
        peer.port.first_number = 1  # its first messages open round 1

    def start(self) -> None:
        self._turn(self._peer.pool.zeros(*self._peer.belief_shape))

    def on_message(self, sender: int, message: bytes) -> None:
        arrival = self._peer.read(sender, message, awaited=sender in self._awaited)
        if arrival is None:
            return
        if arrival.llrs is not None:
            _replace_beliefs(self._peer, self._evidence[sender], arrival.llrs)
            self._heard.append(sender)
        self._stop_awaiting(sender)

    def on_failure(self, sender: int) -> None:
        if sender in self._awaited:
            self._stop_awaiting(sender)

    def _stop_awaiting(self, spoke: int) -> None:
        self._awaited.remove(spoke)
        if not self._awaited:
            self._close_round()

    def _turn(self, prior: Array) -> None:
        pool = self._peer.pool
        pool.give(self._own_evidence)
        self._own_evidence = self._peer.update(prior)
        self._own_evidence -= prior
        pool.give(prior)
        self._awaited = set(self._evidence)
        self._heard = []

    def _close_round(self) -> None:
        peer = self._peer
        # Summing in a fixed order keeps the result independent of the order of arrival.
        prior = peer.pool.zeros(*peer.belief_shape)
        for evidence in self._evidence.values():
            prior += evidence
        total = self._own_evidence
        total += prior
        peer.decide_if_converged(total, self._heard)
        if peer.finished:
            return

        peer.round += 1
        others = peer.pool.take(*peer.belief_shape)
        llrs = peer.pool.take(*peer.llr_shape)
        for spoke, evidence in self._evidence.items():
            np.subtract(total, evidence, out=others)
            peer.detector.to_llrs(others, llrs)
            peer.send(spoke, peer.round, llrs)
        peer.pool.give(others, llrs)
        self._turn(prior)
