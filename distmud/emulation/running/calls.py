"""What the coordinator and the satellites hand each other. Only a payload's `message` crosses an emulated ISL."""

from typing import NamedTuple, TypeAlias

from distmud.receivers.port import Reaction
from distmud.receivers.view import Job

COORDINATOR = -1  # satellites have their indices as addresses
OUT_OF_MEMORY = "out-of-memory"  # a cause of `Lost`
SAMPLES, MESSAGE, TIMEOUT, TIMER = range(4)

JobId: TypeAlias = tuple[int, int]


class Event(NamedTuple):
    """Samples, a message, its failure, or a timer."""

    kind: int
    sender: int = -1
    number: int = 0  # of the message, or of the timer


class Call(NamedTuple):
    """Events that are due at one satellite, in their order."""

    job: JobId
    events: list[Event]
    start: Job | None  # with a job's first event


class Payload(NamedTuple):
    """It goes straight to the peer, which keeps it unread until the coordinator says that it has arrived."""

    job: JobId
    sender: int
    number: int
    message: bytes


class Reply(NamedTuple):
    """A reaction to each event of a call, up to the first that sets a timer, which may fire before the next."""

    job: JobId
    satellite: int
    reactions: list[Reaction]


Item: TypeAlias = Call | Payload | Reply
Outbox: TypeAlias = dict[int, list[Item]]


class Account(NamedTuple):
    """What a satellite's process has spent."""

    process_seconds: float  # the whole process's CPU time since the last account
    setup_seconds: float  # that the receiver took to work out its tables for a new plan
    peak_memory_mb: float


class Lost(Exception):
    """Actors that have died or stalled: {address: cause}. Empty if work has stopped for no known cause."""

    def __init__(self, causes: dict[int, str]) -> None:
        super().__init__(causes)
        self.causes = causes
