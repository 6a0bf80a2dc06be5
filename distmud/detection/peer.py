"""One satellite's part in the detection of one block: what both schedules share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from distmud.arrays import Array, ComplexArray
from distmud.detection.satellite import LocalDetector
from distmud.detection.stopping import Progress, Rule
from distmud.network.quantiser import Quantiser
from distmud.network.wire import Header, Wire, WireError
from distmud.simd import tiles
from distmud.simd.pool import Pool


@dataclass(frozen=True)
class Protocol:
    """What the satellites of a group have agreed on.

    Attributes:
        members: in the order of their turns. The last one decides.
        kind: "bit" or "symbol" LLRs, of `bits` each.
    """

    members: tuple[int, ...]
    schedule: str
    rule: Rule
    kind: str = "symbol"
    bits: int = 32

    @property
    def wire(self) -> Wire:
        return Wire(
            self.kind, Quantiser.for_llrs(self.bits), len(self.members) if self.schedule == "round-robin" else 0
        )

    def llrs_per_user(self, order: int) -> int:
        return order - 1 if self.kind == "symbol" else order.bit_length() - 1


class Send(NamedTuple):
    round: int
    receiver: int
    message: bytes


class Peer(ABC):
    """Call `begin`, then `receive` for each message or timeout. The deciding peer ends with `outcome` set."""

    def __init__(
        self, detector: LocalDetector, protocol: Protocol, index: int, block: int, samples: ComplexArray, pool: Pool
    ) -> None:
        self.outcome: Progress | None = None
        self.rejected = 0
        self._detector, self._protocol, self._wire, self._pool = detector, protocol, protocol.wire, pool
        self._index, self._block, self._round = index, block, 0
        self._samples = detector.arrange(samples)
        graph, symbols = detector.graph, samples.shape[-1]
        self._order = graph.order
        self._belief_shape = tiles.tile_count(symbols), graph.users, len(graph.order)
        self._llr_shape = *self._belief_shape[:2], protocol.llrs_per_user(len(graph.order))
        self._messages = pool.take(tiles.tile_count(symbols), len(graph.edge_user), len(graph.order))
        self._unheard = set(protocol.members[:-1])
        decides = index == protocol.members[-1]
        self._progress = Progress(protocol.rule, symbols, graph.users, len(graph.order), pool) if decides else None

    @abstractmethod
    def begin(self) -> list[Send]: ...

    @abstractmethod
    def receive(self, round_: int, sender: int, message: bytes | None) -> list[Send]:
        """`message` is None if it was lost or late."""

    def _sweep(self, prior: Array) -> Array:
        """The beliefs after this round's pass, in an array from the pool."""
        beliefs = self._pool.take(*self._belief_shape)
        self._detector.sweep(self._samples, prior, self._messages, beliefs, self._protocol.rule, self._round)
        return beliefs

    def _finished(self, beliefs: Array, heard: Iterable[int] = ()) -> bool:
        """`heard` are the peers of whom `beliefs` hold news since the last call."""
        if self._progress is not None:
            self._unheard.difference_update(heard)
            news_from_all = not self._unheard
            self._unheard = self._unheard or set(self._protocol.members[:-1])
            if self._progress.finished(beliefs, news_from_all=news_from_all):
                self.outcome = self._progress
        return self.outcome is not None

    def _read(self, sender: int, message: bytes | None, llrs: Array) -> bytes | None:
        """Fill `llrs` and return the message's list of rounds, or None if there is nothing to use."""
        try:
            return (
                None if message is None else self._wire.decode(message, Header(self._block, self._round, sender), llrs)
            )
        except WireError:
            self.rejected += 1
            return None

    def _write(self, round_: int, receiver: int, llrs: Array, rounds: bytes = b"") -> Send:
        return Send(round_, receiver, self._wire.encode(Header(self._block, round_, self._index), llrs, rounds))


class LonePeer(Peer):
    """A satellite that can reach no other."""

    def begin(self) -> list[Send]:
        prior = self._pool.zeros(*self._belief_shape)
        while self.outcome is None:
            beliefs = self._sweep(prior)
            self._finished(beliefs)
            self._pool.give(beliefs)
            self._round += 1
        return []

    def receive(self, round_: int, sender: int, message: bytes | None) -> list[Send]:
        self.rejected += 1
        return []
