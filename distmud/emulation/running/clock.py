"""One job's events in emulated time: which are due next, and what the reactions to them bring about."""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from distmud.arrays import FloatArray
from distmud.emulation.running.calls import MESSAGE, SAMPLES, TIMEOUT, TIMER, Event
from distmud.errors import RunError
from distmud.isl.timing import Network
from distmud.receivers.port import Delivery, Reaction, Send
from distmud.receivers.view import Job

_EVENTS_PER_MEMBER = 5000
_TYPICAL_EVENTS = 150  # for each member of a network
CARRIERS = 2 ** np.arange(11)  # latencies with compute are found for so many like carriers on the same payload
Due = tuple[float, int, int, Event, FloatArray]  # when, a serial number, where, what, and when with compute counted


class Clock:
    """No message is quicker than the shortest link, so all events within that time of the first can go out at once."""

    def __init__(self, job: Job, network: Network, core_share: float = 1.0) -> None:
        # The carriers' frames end together. They share the processor and the links evenly, and none uses two cores.
        self._slowdown = np.maximum(CARRIERS / core_share, 1)
        self.job = job
        self.network = network
        self.log: dict[int, list[tuple[Event, Reaction]]] = {member: [] for member in job.members}
        self.deliveries: list[tuple[Delivery, float, FloatArray]] = []  # with its latency, without and with compute
        self.bytes_by_kind: Counter[str] = Counter()
        start = network.start_s
        self._serial = itertools.count()
        starts = np.full(len(CARRIERS), start)
        self._heap: list[Due] = [(start, next(self._serial), member, Event(SAMPLES), starts) for member in job.members]
        self._timers: dict[tuple[int, int], int] = {}  # each member's timers, with the serial that is in force
        self._busy = dict.fromkeys(job.members, starts)
        self._lookahead_s = min(network.topology.delays_s.values(), default=0.0)
        self._out: dict[int, list[Due]] = {}
        self._gain_reports: dict[int, tuple[float, bytes]] = {}  # each member's last, with its time
        self._held: dict[int, list[Due]] = {}  # messages that wait for their member's timer
        self._events = 0

    @property
    def progress(self) -> float:
        """A guess at the share that is done, for a bar. It nears 1 however many events there are."""
        return self._events / (self._events + _TYPICAL_EVENTS * len(self.log))

    def carry_gain_reports(self, host: int, number: int) -> list[tuple[float, bytes]]:
        """Once the job is over. Returns those that reach the coordinator's host, with their times."""
        arrived = []
        for member, (sent_s, report) in sorted(self._gain_reports.items()):
            if host in self.log:
                before = self.network.traffic.total
                then_s, arrives = self.network.carry((self.job.block, number, member, host), len(report), sent_s)
                self.bytes_by_kind["gains"] += self.network.traffic.total - before
                arrived += [(then_s, report)] * arrives
        return arrived

    def due(self) -> dict[int, list[Event]]:
        """The next events, by satellite. Empty once the job is over."""
        self._out = {}
        horizon = math.inf
        while self._heap and self._heap[0][0] <= horizon:
            _, serial, member, event, _ = self._heap[0]
            if self._out and (event.kind == SAMPLES) != (not self.log[next(iter(self._out))]):
                break  # samples travel alone
            entry = heapq.heappop(self._heap)
            if event.kind == MESSAGE and member in self._held:
                self._held[member].append(entry)
            elif event.kind != TIMER or self._timers.get((member, event.number)) == serial:
                horizon = min(horizon, entry[0] + self._lookahead_s)
                # In the order of their senders, which busy links do not change.
                held = sorted(self._held.pop(member, ()), key=lambda message: message[3])
                self._out.setdefault(member, []).extend([*((*entry[:3], *message[3:]) for message in held), entry])
        return {member: [entry[3] for entry in entries] for member, entries in self._out.items()}

    def apply(self, reactions: Mapping[int, list[Reaction]]) -> None:
        """Take the reactions to all that was due. Events without one are due again."""
        answered: list[tuple[Due, Reaction]] = []
        for member, entries in self._out.items():
            answered += zip(entries, reactions[member], strict=False)
            for entry in entries[len(reactions[member]) :]:
                heapq.heappush(self._heap, entry)
        for entry, reaction in sorted(answered, key=lambda pair: pair[0][:2]):
            self._follow(entry, reaction)

    def replay(self, log: Mapping[int, list[tuple[Event, Reaction]]]) -> bool:
        """Take the reactions from another clock's log. False if some satellite meets other events here."""
        while due := self.due():
            reactions: dict[int, list[Reaction]] = {member: [] for member in due}
            for member, events in due.items():
                for place, event in enumerate(events, len(self.log[member])):
                    if place == len(log[member]) or log[member][place][0] != event:
                        return False
                    reactions[member].append(reaction := log[member][place][1])
                    if reaction.timers:
                        break
            self.apply(reactions)
        return all(len(self.log[member]) == len(log[member]) for member in log)

    def _follow(self, entry: Due, reaction: Reaction) -> None:
        now, _, member, event, with_compute = entry
        network = self.network
        self.log[member].append((event, reaction))
        if len(self.log[member]) > _EVENTS_PER_MEMBER * len(self.log):
            raise RunError(f"The receiver {self.job.detector!r} does not stop sending or setting timers. Make it stop.")
        self._events += 1
        if reaction.holds_mail:
            self._held[member] = []
        if reaction.gain_report:
            self._gain_reports[member] = now, reaction.gain_report
        done = self._busy[member] = np.maximum(self._busy[member], with_compute) + reaction.cpu_seconds * self._slowdown
        self.deliveries += [
            (delivery, now - network.start_s, done - network.start_s) for delivery in reaction.deliveries
        ]
        for send in reaction.sends:
            self._carry(member, send, now, done)
        for number, seconds in reaction.timers.items():
            serial = self._timers[member, number] = next(self._serial)
            if seconds < math.inf:
                heapq.heappush(self._heap, (now + seconds, serial, member, Event(TIMER, number=number), done + seconds))

    def _carry(self, sender: int, send: Send, now: float, with_compute: FloatArray) -> None:
        network = self.network
        before = network.traffic.total
        then, arrives = network.carry((self.job.block, send.number, sender, send.peer), send.size, now)
        carried = network.traffic.total - before
        self.bytes_by_kind[send.kind] += carried
        if not (arrives or send.expected):
            return
        other_carriers_s = (CARRIERS - 1) * (carried * 8e-6 / network.topology.settings.rate_mbps)
        event = Event(MESSAGE if arrives else TIMEOUT, sender, send.number)
        arrival = with_compute + (then - now) + other_carriers_s
        heapq.heappush(self._heap, (then, next(self._serial), send.peer, event, arrival))
