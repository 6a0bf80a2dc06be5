"""One satellite's own work in the exchange of uncoded LLRs, whatever the schedule."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, ComplexArray
from distmud.detection.symbols.local import LocalDetector
from distmud.detection.symbols.stopping import Progress, Rule
from distmud.isl.wire import Header, StaleError, Wire, WireError
from distmud.receivers.port import Delivery, Port
from distmud.simd import tiles


class Agreement(NamedTuple):
    """What the satellites of a group have agreed on. They take turns in their order, and the last decides."""

    rule: Rule
    wire: Wire


class Arrival(NamedTuple):
    """An awaited message."""

    llrs: Array | None  # from the pool; None if the message failed
    rounds: bytes = b""  # of a running sum


class Peer:
    """Beliefs are (tiles, K, width, WIDTH) in the detector's own form, and LLRs the same in the wire's.

    Attributes:
        finished: whether it has decided the block. Only the last member does.
    """

    def __init__(self, detector: LocalDetector, agreement: Agreement, port: Port, samples: ComplexArray) -> None:
        users = detector.graph.users
        order = len(detector.order)
        tile_count = tiles.tile_count(port.job.symbols)
        llrs_per_symbol = order - 1 if agreement.wire.kind == "symbol" else order.bit_length() - 1
        self.detector = detector
        self.port = port
        self.pool = port.pool
        self.wire = agreement.wire
        self.belief_shape = tile_count, users, detector.width
        self.llr_shape = tile_count, users, llrs_per_symbol
        self.round = 0
        self.finished = False
        self.decides = port.index == port.members[-1]
        self._rule = agreement.rule
        self._state = detector.begin(samples, port.pool)
        self._unheard = set(port.members[:-1])
        self._progress = Progress(self._rule, port.job.symbols, users, order, port.pool) if self.decides else None

    def update(self, prior: Array) -> Array:
        """The beliefs after this round's pass, in an array from the pool."""
        beliefs = self.pool.take(*self.belief_shape)
        self.detector.update(self._state, prior, beliefs, self._rule, self.round)
        self.port.count_work(hypotheses=self.detector.load)
        return beliefs

    def decide_if_converged(self, beliefs: Array, heard: Iterable[int] = ()) -> None:
        """`heard` are the peers of whom `beliefs` hold news since the last call."""
        if self._progress is None:
            return
        self._unheard.difference_update(heard)
        news_from_all = not self._unheard
        if news_from_all:
            self._unheard = set(self.port.members[:-1])
        if self._progress.finished(beliefs, news_from_all=news_from_all):
            self.finished = True
            self.port.count_work(rounds=self._progress.rounds)
            self.port.deliver(Delivery(np.arange(self.belief_shape[1]), self._progress.decisions(), self._progress))

    def send(self, peer: int, round_: int, llrs: Array, rounds: bytes = b"") -> None:
        """`llrs` are rounded in place to what the peer will read."""
        message = self.wire.encode(
            Header(self.port.job.block, round_, self.port.index), llrs, rounds, self.port.job.symbols
        )
        self.port.send(peer, message, "llrs", expected=True)

    def read(self, sender: int, message: bytes, awaited: bool) -> Arrival | None:
        """None for a message to ignore. A damaged one was the awaited one, and so counts as failed."""
        if self.finished or not awaited:
            self.port.reject()
            return None
        llrs = self.pool.take(*self.llr_shape)
        try:
            header = Header(self.port.job.block, self.round, sender)
            return Arrival(llrs, self.wire.decode(message, header, llrs, self.port.job.symbols))
        except WireError as error:
            self.port.reject()
            self.pool.give(llrs)
            return None if isinstance(error, StaleError) else Arrival(None)


class Solitary:
    """A satellite that can reach no other iterates alone."""

    def __init__(self, peer: Peer) -> None:
        self._peer = peer

    def start(self) -> None:
        peer = self._peer
        prior = peer.pool.zeros(*peer.belief_shape)
        while not peer.finished:
            beliefs = peer.update(prior)
            peer.decide_if_converged(beliefs)
            peer.pool.give(beliefs)
            peer.round += 1

    def on_message(self, sender: int, message: bytes) -> None:
        self._peer.port.reject()

    def on_failure(self, sender: int) -> None:
        pass
