"""What the emulation needs of a way of working together.

An `Architecture` holds what the coordinator must know of it. For each plan, each satellite prepares a `Station`, and
for each block the station makes a `Handler`, which reacts to that block's events.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from distmud import operations
from distmud.arrays import BoolArray, ComplexArray, FloatArray
from distmud.detection.symbols.stopping import Detector
from distmud.errors import InputError
from distmud.isl.topology import Part
from distmud.receivers.port import Port, Reaction
from distmud.receivers.view import Job, Load, View
from distmud.simd.pool import Pool

PER_EDGE = 32  # multiply-adds of a Gaussian message, there and back
PER_HYPOTHESIS = 8


class Handler(Protocol):
    """It acts only through its port."""

    def start(self) -> None:
        """The block's samples are in."""

    def on_message(self, sender: int, message: bytes) -> None: ...

    def on_failure(self, sender: int) -> None:
        """A message that it expected is overdue."""


class TickHandler(Protocol):
    """It acts only at ticks, which are the same for all satellites: at one that it awaits, or that brings messages."""

    def start(self) -> None: ...

    def on_tick(self, number: int, mail: list[tuple[int, bytes]]) -> None:
        """`mail` has the messages that have arrived since it last acted, with their senders."""


class Station(Protocol):
    """One satellite's tables for one plan."""

    @property
    def load(self) -> Load: ...
    def handler(self, port: Port, samples: ComplexArray) -> Handler | TickHandler:
        """`samples` is (rows, length)."""


class Architecture(ABC):
    """One receiver under one plan."""

    has_homes = False
    tracks = False  # whether it can follow offsets and estimate channels
    all_users = True  # whether a satellite has LLRs for more than its targets
    hears_for_all_branches = True  # or else a local satellite knows only the terminals that it hears itself
    duplicates = False  # whether several satellites may deliver one packet

    def __init__(self, name: str, view: View) -> None:
        self.name = name
        self.view = view

    @abstractmethod
    def prepare(self, index: int) -> Station:
        """A satellite's tables for the plan."""

    @property
    def needs_matching(self) -> bool:
        return False

    @property
    def keeps_to_targets(self) -> bool:
        """Whether its satellites follow only what the matching gives them. It then pays to measure the gains."""
        return False

    def multiply_adds(self, member: int) -> int:
        """For each symbol and round on an aligned link, beside the hypotheses. A tracker counts its own."""
        return 0 if self.view.knowledge else PER_EDGE * int(self.view.edges[:, :, member].sum())

    @property
    def fixed_centre(self) -> bool:
        """Whether a job's last member does all the detecting, so that the result lists that one actor alone."""
        return False

    def check(self) -> None:
        """Refuse, before any process starts, what cannot be run."""
        if not self.tracks and self.view.knowledge is not None:
            raise InputError(
                f"{self.name} needs aligned terminals with known channels and senders. Choose run.detectors from "
                "hybrid, targets-only, on-demand, shared-packets, central-gmp and any-satellite, "
                f"or {aligning_keys(self.view)}."
            )

    @property
    def is_local(self) -> bool:
        """Whether a satellite needs to know only the terminals that it hears."""
        return self.keeps_to_targets

    @property
    def schedule(self) -> str | None:
        """How its satellites exchange LLRs, if they do."""
        return None

    def branches(self, index: int, neighbours_of: Callable[[int], list[int]]) -> tuple[int, ...]:
        """If it is local: the satellites whose samples this one may process, and so must know the paths of."""
        return (index,)

    def processor_of(self, index: int, job: Job) -> int | None:
        """Who looks for other cells' terminals in this satellite's samples, and so needs their grants."""
        return index

    @property
    def tick_s(self) -> float | None:
        """If its satellites act only at ticks, and read their messages then."""
        return None

    def members(self, part: Part, block: int) -> tuple[int, ...]:
        """The satellites of a part, in the order that this block needs."""
        return part.star

    def strength(self) -> FloatArray:
        """(K, J): of the parts of a split network, the one with the greatest sum decides a user's symbols."""
        return np.asarray(self.view.gains.sum(axis=0))

    def gaussian_edges(self) -> BoolArray | None:
        """The (N, K, J) edges that messages only approximate. None if lookalike users cannot make it overconfident."""
        return None

    def in_process(self) -> Detector:
        """The whole receiver of uncoded symbols as one detector, over perfect links."""
        raise InputError(f"detect cannot run {self.name!r}. Use distmud.run with engine='local'.")


def aligning_keys(view: View) -> str:
    """All the changes that would let a receiver of aligned symbols run."""
    settings = view.scenario.receiver
    changes = []
    if view.knowledge and view.knowledge.air:
        changes.append('receiver.offsets = "ignored"')
    if settings.channel != "known":
        changes.append('receiver.channel = "known"')
    if settings.activity != "known":
        changes.append('receiver.activity = "known"')
    return f"set {' and '.join(changes)}"


class Session:
    """One satellite's part in one block. Each event returns the reaction to it."""

    def __init__(self, station: Station, job: Job, index: int, samples: ComplexArray, pool: Pool) -> None:
        self.job = job
        self._port = Port(job, index, pool)
        self._handler: Any = station.handler(self._port, samples)

    def start(self) -> Reaction:
        return self._react(self._handler.start)

    def on_message(self, sender: int, message: bytes) -> Reaction:
        return self._react(self._handler.on_message, sender, message)

    def on_failure(self, sender: int) -> Reaction:
        return self._react(self._handler.on_failure, sender)

    def on_tick(self, number: int, mail: list[tuple[int, bytes]]) -> Reaction:
        return self._react(self._handler.on_tick, number, mail)

    def on_timer(self, number: int) -> Reaction:
        return self._react(self._port.fire, number)

    def _react(self, handle: Callable[..., None], *event: object) -> Reaction:
        before = operations.so_far()
        handle(*event)
        reaction = self._port.take_reaction()
        reaction.operations += operations.so_far() - before
        return reaction

    def close(self) -> None:
        """The block is over, and its memory can serve the next."""
        self._port.close()
