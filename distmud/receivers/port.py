"""How a receiver acts on the world. It never waits: it reacts to an event, and its port notes what it did."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from distmud.arrays import Array
from distmud.receivers.view import Job
from distmud.simd.pool import Pool

UNNAMED = -1  # as a delivery's user: the ground knows it by its payload


class Send(NamedTuple):
    """A message, as the emulated links need to know it."""

    peer: int
    number: int  # counts a block's messages from this satellite to that peer
    kind: str
    size: int
    expected: bool  # the peer knows when it is due, and so can tell if it fails


class Delivery(NamedTuple):
    """Decisions on their way to the ground."""

    users: Array
    values: Array  # (T, users) symbols; or for a frame, (users, bytes) payloads
    outcome: Any = None  # for `detect`, whatever holds the LLRs
    final: bool = True  # or else a guess at packets that have not passed, which a later one replaces
    places: Array | None = None  # (users, 3): each sender's latitude and longitude, and the km that hold it at 95%


@dataclass(slots=True)
class Reaction:
    """What a receiver did on one event."""

    sends: list[Send] = field(default_factory=list)
    messages: list[bytes] = field(default_factory=list)  # these go straight to the peers, not to the coordinator
    deliveries: list[Delivery] = field(default_factory=list)
    timers: dict[int, float] = field(default_factory=dict)  # seconds, by the timer's number; infinite to cancel
    wants_tick: bool = False  # the next one, even if no message comes
    rejected: int = 0
    rounds: int = 0  # so far
    hypotheses: int = 0  # per symbol
    operations: int = 0  # multiply-adds
    paths: int = 0  # that it has searched for or followed, so far
    gain_report: bytes | None = None  # for the coordinator; it replaces any earlier one of this block
    cpu_seconds: float = 0.0


class Metered(Protocol):
    """A part that counts its own work, from the start of the block."""

    @property
    def operations(self) -> int: ...

    @property
    def paths(self) -> int: ...


class Port:
    """One satellite's outputs for one block.

    Attributes:
        pool: memory that is given back when the block is over.
        first_number: of its messages to each peer.
    """

    def __init__(self, job: Job, index: int, pool: Pool) -> None:
        self.job = job
        self.index = index
        self.members = job.members
        self.pool = pool.lease()
        self.first_number = 0
        self._reaction = Reaction()
        self._sent: dict[int, int] = {}
        self._meters: list[Metered] = []
        self._operations = 0  # that earlier reactions have reported
        self._callbacks: list[Callable[[], None]] = []

    def on_behalf_of(self, index: int) -> "Port":
        """For work that this satellite does in another's place. Its memory is this port's."""
        port = Port(self.job, index, Pool())
        port.pool = self.pool
        return port

    def send(self, peer: int, message: bytes, kind: str, *, expected: bool) -> None:
        count = self._sent.get(peer, 0)
        self._sent[peer] = count + 1
        self._reaction.messages.append(message)
        self._reaction.sends.append(Send(peer, self.first_number + count, kind, len(message), expected))

    def deliver(self, delivery: Delivery) -> None:
        self._reaction.deliveries.append(delivery)

    def reject(self, messages: int = 1) -> None:
        """Count those that could not be used."""
        self._reaction.rejected += messages

    def count_work(self, *, rounds: int = 0, hypotheses: int = 0) -> None:
        """`rounds` is the block's total so far, and the rest is new."""
        self._reaction.rounds = max(self._reaction.rounds, rounds)
        self._reaction.hypotheses += hypotheses

    def meter(self, part: Metered) -> None:
        self._meters.append(part)

    @property
    def has_worked(self) -> bool:
        """During this event."""
        return sum(part.operations for part in self._meters) > self._operations

    def report_gains(self, message: bytes) -> None:
        self._reaction.gain_report = message

    def new_timer(self, callback: Callable[[], None]) -> "Timer":
        self._callbacks.append(callback)
        return Timer(self, len(self._callbacks) - 1)

    def set_timer(self, number: int, seconds: float) -> None:
        self._reaction.timers[number] = seconds

    def await_tick(self) -> None:
        self._reaction.wants_tick = True

    def fire(self, number: int) -> None:
        self._callbacks[number]()

    def take_reaction(self) -> Reaction:
        reaction = self._reaction
        self._reaction = Reaction()
        reaction.operations = sum(part.operations for part in self._meters) - self._operations
        if reaction.operations:
            reaction.paths = sum(part.paths for part in self._meters)
            self._operations += reaction.operations
        return reaction

    def close(self) -> None:
        self.pool.give_all()
        self._callbacks.clear()
        self._meters.clear()


class Timer(NamedTuple):
    """In emulated time. Starting it again replaces the earlier start."""

    port: Port
    number: int

    def start(self, seconds: float) -> None:
        self.port.set_timer(self.number, seconds)

    def cancel(self) -> None:
        self.port.set_timer(self.number, math.inf)
