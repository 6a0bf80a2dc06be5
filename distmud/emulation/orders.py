"""What the coordinator and the stations hand each other. Only a parcel's `message` crosses an emulated ISL."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.detection.peer import Protocol

COORDINATOR = -1  # satellites have their indices as addresses, and the centralized detectors the next ones
JobId: TypeAlias = tuple[int, int]


class SatelliteView(NamedTuple):
    """All that a satellite is told of the world."""

    codebook: ComplexArray
    channel: ComplexArray  # (N, K), its own
    targets: BoolArray  # (K,)
    load_budget: int | None
    detectors: tuple[str, ...]
    sample_bits: int
    blocks: tuple[int, int]  # how many will be in flight, and their symbols


class CentralView(NamedTuple):
    codebook: ComplexArray
    channel: ComplexArray  # (N, K, J)
    method: str
    rounds: int | None
    sample_bits: int
    parts: tuple[tuple[int, ...], ...]  # the groups of satellites to expect, each with its host last
    block_symbols: int


class Duty(NamedTuple):
    """A station's answer to its view."""

    load: int
    demoted: int  # (RE, target) pairs that it soft-cancels to stay within its budget


class Job(NamedTuple):
    """One block, for one detector, in one connected part of the network."""

    id: JobId
    detector: str
    block: int
    symbols: int
    protocol: Protocol
    failing: frozenset[tuple[int, int, int]]  # the (round, sender, receiver) that the links will not deliver
    central: int | None  # the address of the centralized detector, which sits on the last member


class Start(NamedTuple):
    job: Job
    samples: ComplexArray | None  # (N, T), the receiver's own


class Parcel(NamedTuple):
    job: JobId
    round: int
    sender: int
    message: bytes | None  # None stands for the receiver's timeout


class Verdict(NamedTuple):
    job: JobId
    decisions: Array  # (T, K)
    rounds: int


Item: TypeAlias = Start | Parcel | Verdict
Outbox: TypeAlias = dict[int, list[Item]]


@dataclass
class Work:
    """What one job cost one station."""

    cpu_seconds: float = 0.0
    rejected: int = 0
    load: int = 0
    sent: dict[tuple[int, int, int], int] = field(default_factory=dict)  # the bytes of each real message


class Account(NamedTuple):
    work: dict[JobId, Work]
    peak_memory_mb: float


class Lost(Exception):
    """Stations that have died or stalled: {address: cause}. Empty if work has stopped for no known cause."""

    def __init__(self, causes: dict[int, str]) -> None:
        super().__init__(causes)
        self.causes = causes
