"""One satellite's part in the exchange of uncoded LLRs: what both schedules share."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from distmud.arrays import Array, ComplexArray
from distmud.detection.local import LocalDetector
from distmud.detection.stopping import Progress, Rule
from distmud.network.quantiser import Quantiser
from distmud.network.wire import Header, StaleError, Wire, WireError
from distmud.receivers.base import Delivery, Receiver
from distmud.simd import tiles
from distmud.simd.pool import Pool


@dataclass(frozen=True)
class Protocol:
    """What the satellites of a group have agreed on. They take turns in their order, and the last decides."""

    rule: Rule
    wire: Wire

    @classmethod
    def of(cls, rule: Rule, kind: str, bits: int, tally: int) -> "Protocol":
        return cls(rule, Wire(kind, Quantiser.for_llrs(bits), tally))


class Peer(Receiver):
    _pool: Pool

    def __init__(self, detector: LocalDetector, protocol: Protocol, pool: Pool) -> None:
        self._detector, self._rule, self._wire, self._pool = detector, protocol.rule, protocol.wire, pool
        self._round, self._done = 0, False
        users, order, symbols = len(self.codebook), len(detector.order), self._job.symbols
        self._belief_shape = tiles.tile_count(symbols), users, detector.width
        self._llr_shape = *self._belief_shape[:2], order - 1 if self._wire.kind == "symbol" else order.bit_length() - 1
        self._unheard = set(self.members[:-1])
        self._progress = Progress(self._rule, symbols, users, order, pool) if self.index == self.members[-1] else None

    def on_samples(self, samples: ComplexArray) -> None:
        self._state = self._detector.begin(samples.T, self._pool)
        self._begin()

    def on_message(self, sender: int, message: bytes) -> None:
        if self._done or not self._awaits(sender):
            self._reaction.rejected += 1
            return
        llrs = self._pool.take(*self._llr_shape)
        try:
            holds = self._wire.decode(message, Header(self._job.block, self._round, sender), llrs)
        except WireError as error:
            self._reaction.rejected += 1
            self._pool.give(llrs)
            if not isinstance(error, StaleError):  # it was the awaited message, so it counts as lost
                self._receive(sender, None, b"")
        else:
            self._receive(sender, llrs, holds)

    def on_timeout(self, sender: int | None) -> None:
        if sender is not None and not self._done and self._awaits(sender):
            self._receive(sender, None, b"")

    def _begin(self) -> None:
        """A satellite that can reach no other iterates alone."""
        prior = self._pool.zeros(*self._belief_shape)
        while not self._done:
            beliefs = self._update(prior)
            self._finished(beliefs)
            self._pool.give(beliefs)
            self._round += 1

    def _awaits(self, sender: int) -> bool:
        return False

    def _receive(self, sender: int, llrs: Array | None, holds: bytes) -> None:
        """`llrs` are from the pool, or None if the message failed."""

    def _update(self, prior: Array) -> Array:
        """The beliefs after this round's pass, in an array from the pool."""
        beliefs = self._pool.take(*self._belief_shape)
        self._detector.update(self._state, prior, beliefs, self._rule, self._round)
        self._reaction.hypotheses += self._detector.load
        return beliefs

    def _finished(self, beliefs: Array, heard: Iterable[int] = ()) -> bool:
        """`heard` are the peers of whom `beliefs` hold news since the last call."""
        if (progress := self._progress) is not None:
            self._unheard.difference_update(heard)
            news_from_all = not self._unheard
            self._unheard = self._unheard or set(self.members[:-1])
            if progress.finished(beliefs, news_from_all=news_from_all):
                self._done, self._reaction.rounds = True, progress.rounds
                self._reaction.deliveries.append(
                    Delivery(np.arange(len(self.codebook)), progress.decisions(), progress)
                )
        return self._done

    def _write(self, round_: int, peer: int, llrs: Array, holds: bytes = b"") -> None:
        self.send(peer, self._wire.encode(Header(self._job.block, round_, self.index), llrs, holds), "llrs")
