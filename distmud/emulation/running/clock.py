"""One job in emulated time. Every host keeps its own copy, and all copies take the same outcomes in the same order."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distmud.arrays import FloatArray, IntArray
from distmud.emulation.running.agendas import Agenda, EventAgenda, TickAgenda
from distmud.emulation.running.calls import SAMPLES, SEND_BYTES, Due, Event, Outcome
from distmud.errors import RunError
from distmud.isl.timing import Network, new_messages
from distmud.receivers.view import Job

_EVENTS_PER_MEMBER = 5000
_TYPICAL_EVENTS = 20  # for each member
CARRIERS = 2 ** np.arange(11)  # latencies with compute are found for so many like carriers on the same payload


class Entry(NamedTuple):
    """A reaction, as the clock has booked it."""

    event: Event
    outcome: Outcome
    window: int
    order: int  # among all of the job's
    seconds: float
    done: FloatArray  # when its compute ends, for each of CARRIERS
    carried: IntArray  # the bytes that each of its messages has put on the links


class Clock:
    """`log` has each member's reactions."""

    def __init__(self, job: Job, network: Network, core_share: float = 1.0) -> None:
        # The carriers' frames end together. They share the processor and the links evenly, and none uses two cores.
        self._slowdown = np.maximum(CARRIERS / core_share, 1)
        self.job = job
        self.network = network
        self.log: dict[int, list[Entry]] = {member: [] for member in job.members}
        ready = np.full(len(CARRIERS), network.start_s)
        self._busy = dict.fromkeys(job.members, ready)
        starts = [
            Due(network.start_s, serial, member, Event(SAMPLES), ready) for serial, member in enumerate(job.members)
        ]
        shortest_link_s = min(network.topology.delays_s.values(), default=0.0)
        self._agenda: Agenda = TickAgenda(starts, job.tick_s) if job.tick_s else EventAgenda(starts, shortest_link_s)
        self._out: dict[int, list[Due]] = {}
        self._windows = 0
        self._events = 0

    @property
    def progress(self) -> float:
        """A guess at the share that is done, for a bar. It nears 1 however many events there are."""
        return self._events / (self._events + _TYPICAL_EVENTS * len(self.log))

    def due(self) -> dict[int, list[Event]]:
        """The next window's events, by satellite. Empty once the job is over."""
        self._out = {}
        for entry in self._agenda.window():
            self._out.setdefault(entry.member, []).append(entry)
        return {member: [entry.event for entry in entries] for member, entries in self._out.items()}

    def apply(self, outcomes: Mapping[int, list[Outcome]]) -> None:
        """Take the outcomes of all that was due. Events without one are due again."""
        answered: list[tuple[Due, Outcome]] = []
        for member, entries in self._out.items():
            answered += zip(entries, outcomes[member], strict=False)
            for entry in entries[len(outcomes[member]) :]:
                self._agenda.put_back(entry)
        answered.sort(key=lambda pair: pair[0][:2])
        reactions = [(entry, outcome, self._after_compute(entry, outcome)) for entry, outcome in answered]

        counts = [len(outcome.sends) // SEND_BYTES for _, outcome in answered]
        peer, number, size, expected = (
            np.frombuffer(b"".join(one.sends for _, one in answered), np.int64).reshape(-1, 4).T
        )
        source = np.arange(len(answered)).repeat(counts)
        times_s = np.array([entry.seconds for entry, _ in answered])
        messages = new_messages(
            number, np.array([entry.member for entry, _ in answered])[source], peer, size, times_s[source]
        )
        self.network.carry(self.job.block, messages, times_s[0])
        other_carriers_s = (CARRIERS - 1) * (
            messages["carried"][:, None] * 8e-6 / self.network.topology.settings.rate_mbps
        )
        under_way_s = (messages["then_s"] - messages["sent_s"])[:, None] + other_carriers_s
        with_compute = np.array([done for _, _, done in reactions])[source] + under_way_s
        self._agenda.follow(reactions, messages, with_compute, expected != 0)
        self._note(reactions, messages["carried"].copy(), counts)

    def replay(self, log: Mapping[int, list[Entry]]) -> bool:
        """Take the outcomes from another clock's log. False if some satellite meets other events here."""
        while due := self.due():
            outcomes: dict[int, list[Outcome]] = {member: [] for member in due}
            for member, events in due.items():
                for place, event in enumerate(events, len(self.log[member])):
                    if place == len(log[member]) or log[member][place].event != event:
                        return False
                    outcomes[member].append(log[member][place].outcome)
                    if log[member][place].outcome.timers:
                        break
            self.apply(outcomes)
        return all(len(self.log[member]) == len(log[member]) for member in log)

    def _after_compute(self, entry: Due, outcome: Outcome) -> FloatArray:
        begins = np.maximum(self._busy[entry.member], entry.with_compute)
        self._busy[entry.member] = begins + outcome.cpu_seconds * self._slowdown
        return self._busy[entry.member]

    def _note(self, reactions: list[tuple[Due, Outcome, FloatArray]], carried: IntArray, counts: list[int]) -> None:
        first = 0
        for (entry, outcome, done), count in zip(reactions, counts, strict=True):
            log = self.log[entry.member]
            log.append(
                Entry(
                    entry.event,
                    outcome,
                    self._windows,
                    self._events,
                    entry.seconds,
                    done,
                    carried[first : first + count],
                )
            )
            first += count
            self._events += 1
            if len(log) > _EVENTS_PER_MEMBER * len(self.log):
                raise RunError(
                    f"The receiver {self.job.detector!r} does not stop sending or setting timers. Make it stop."
                )
        self._windows += 1
