"""Jobs on several hosts at once, window by window, with no central clock.

Every host has a copy of each job's clock, and so knows whose satellites are due. Those hosts work, and send all others
the outcomes, with the messages for their satellites. Each then moves its own clocks on. All copies stay equal, however
the satellites are dealt out.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple, Protocol

import numpy as np

from distmud.arrays import ComplexArray
from distmud.emulation.running.calls import Event, Outcome, Parcel, Payload
from distmud.emulation.running.clock import Clock
from distmud.emulation.running.satellite import Mailbag, Satellite
from distmud.receivers.port import Reaction
from distmud.receivers.view import Job

_BATCH_SYMBOLS = 4096  # jobs start in batches of so many, a window apart, so that a ring has work for several hosts


class Peers(Protocol):
    """The other hosts."""

    def exchange(self, window: int, parcels: dict[int, Parcel], awaited: set[int]) -> list[Parcel]:
        """Send these by host, and wait for those of the `awaited` hosts. Raises `Lost` if the attempt is given up."""

    def turn(self) -> AbstractContextManager[None]:
        """At a core."""


class NoPeers:
    """For a host that has all satellites."""

    def exchange(self, window: int, parcels: dict[int, Parcel], awaited: set[int]) -> list[Parcel]:
        return []

    def turn(self) -> AbstractContextManager[None]:
        return nullcontext()


class Task(NamedTuple):
    """One go at a job."""

    clock: Clock
    start: Callable[[int], tuple[Job, ComplexArray]]  # for each satellite
    reactions: dict[int, list[Reaction]]  # of this host's satellites, as the clock's log lists them


class Lockstep:
    """One host's part. `host_of` has the number of each member's host, and `on_share` takes progress in symbols."""

    def __init__(
        self,
        number: int,
        satellites: Mapping[int, Satellite],
        host_of: Mapping[int, int],
        peers: Peers,
        on_share: Callable[[float], None],
    ) -> None:
        self._number = number
        self._satellites = satellites
        self._host_of = host_of
        self._others = set(host_of.values()) - {number}
        self._peers = peers
        self._on_share = on_share
        self._windows = itertools.count()

    @property
    def is_alone(self) -> bool:
        return not self._others

    @property
    def is_first(self) -> bool:
        """Whether it reports what all hosts know."""
        return all(self._number < other for other in self._others)

    def run(self, tasks: list[Task], *, counts: bool = True) -> None:
        """Until all are over. With `counts`, they count as progress."""
        waiting = list(enumerate(tasks))
        running: dict[int, Task] = {}
        mailbags: defaultdict[int, Mailbag] = defaultdict(dict)
        while waiting or running:
            started = 0
            while waiting and started < _BATCH_SYMBOLS:
                key, running[key] = waiting.pop(0)
                started += running[key].clock.job.symbols
            before = {key: task.clock.progress for key, task in running.items()}
            due = {key: task.clock.due() for key, task in running.items()}
            self._window(running, {key: events for key, events in due.items() if events}, mailbags)
            for key, events in due.items():
                job = running[key].clock.job
                share = (running[key].clock.progress if events else 1.0) - before[key]
                self._on_share(counts * share * job.symbols * len(job.members) / len(self._host_of))
                if not events:
                    del running[key]
                    mailbags.pop(key, None)
                    for satellite in self._satellites.values():
                        satellite.forget(key)

    def _window(
        self, tasks: dict[int, Task], due: dict[int, dict[int, list[Event]]], mailbags: defaultdict[int, Mailbag]
    ) -> None:
        working = {self._host_of[member] for events in due.values() for member in events}
        outcomes: dict[int, dict[int, list[Outcome]]] = {key: {} for key in due}
        parcels = {host: Parcel(outcomes, defaultdict(list)) for host in (self._number, *self._others)}
        if self._number in working:
            with self._peers.turn():
                for key, events in due.items():
                    for member in sorted(events.keys() & self._satellites.keys()):
                        reactions = self._satellites[member].react(key, events[member], mailbags[key], tasks[key].start)
                        tasks[key].reactions.setdefault(member, []).extend(reactions)
                        outcomes[key][member] = list(map(_outcome, reactions))
                        for payload in _payloads(member, reactions):
                            parcels[self._host_of[payload[1]]].payloads[key].append(payload)

        own = parcels.pop(self._number)
        received = self._peers.exchange(
            next(self._windows), parcels if self._number in working else {}, working - {self._number}
        )
        for key in due:
            for parcel in (own, *received):
                mailbags[key].update((payload[:3], payload[3]) for payload in parcel.payloads.get(key, ()))
            tasks[key].clock.apply(
                {member: one for parcel in (own, *received) for member, one in parcel.outcomes[key].items()}
            )


def _outcome(reaction: Reaction) -> Outcome:
    sends = np.array([(send.peer, send.number, send.size, send.expected) for send in reaction.sends], np.int64)
    return Outcome(reaction.cpu_seconds, sends.tobytes(), reaction.timers, reaction.wants_tick, reaction.gain_report)


def _payloads(member: int, reactions: list[Reaction]) -> list[Payload]:
    """The reactions keep neither them nor the decoders behind their deliveries."""
    payloads = []
    for reaction in reactions:
        payloads += [
            (member, send.peer, send.number, message)
            for send, message in zip(reaction.sends, reaction.messages, strict=True)
        ]
        reaction.messages = []
        reaction.deliveries = [delivery._replace(outcome=None) for delivery in reaction.deliveries]
    return payloads
