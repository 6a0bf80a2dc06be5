"""What the coordinator and the hosts hand each other. Only a payload's `message` crosses an emulated ISL."""

from typing import NamedTuple

from distmud.arrays import FloatArray

COORDINATOR = -1  # satellites have their indices as addresses
OUT_OF_MEMORY = "out-of-memory"  # a cause of `Lost`
SAMPLES, MESSAGE, TIMEOUT, TIMER, TICK = range(5)
SEND_BYTES = 32  # of one message in an `Outcome`


class Event(NamedTuple):
    """Samples, a message, its failure, a timer, or a tick."""

    kind: int
    sender: int = -1
    number: int = 0  # of the message, the timer or the tick
    mail: bytes = b""  # at a tick: the sender and the number of each message, as int64


class Due(NamedTuple):
    """An event on the clock."""

    seconds: float
    serial: int
    member: int
    event: Event
    with_compute: FloatArray  # its time with compute counted, for each number of carriers


class Outcome(NamedTuple):
    """What every host must know of a reaction, to keep the same time."""

    cpu_seconds: float
    sends: bytes  # for each message, as int64: its peer, number and size, and whether it is expected
    timers: dict[int, float]
    wants_tick: bool
    gain_report: bytes | None


Payload = tuple[int, int, int, bytes]  # the sender, the peer, the number and the message


class Parcel(NamedTuple):
    """From one host to another, for one window. Both parts are by job."""

    outcomes: dict[int, dict[int, list[Outcome]]]  # and then by satellite
    payloads: dict[int, list[Payload]]


class Lost(Exception):
    """Actors that have died or stalled: {address: cause}. Empty if work has stopped for no known cause."""

    def __init__(self, causes: dict[int, str]) -> None:
        super().__init__(causes)
        self.causes = causes
