"""Which of a job's events are due next. All of one *window* can be handled at once, since none can affect another."""

import heapq
import itertools
import math
from collections import defaultdict
from typing import Protocol

import numpy as np

from distmud.arrays import Array, BoolArray, FloatArray
from distmud.emulation.running.calls import MESSAGE, SEND_BYTES, TICK, TIMEOUT, TIMER, Due, Event, Outcome


class Agenda(Protocol):
    """It starts with every member's samples."""

    def window(self) -> list[Due]:
        """In the order of time. Empty once the job is over."""

    def put_back(self, entry: Due) -> None:
        """One that came after a reaction that set a timer, which may fire first."""

    def follow(
        self,
        reactions: list[tuple[Due, Outcome, FloatArray]],
        messages: Array,
        with_compute: FloatArray,
        is_expected: BoolArray,
    ) -> None:
        """Each reaction comes with when its compute ends. The others are by message, in the reactions' order."""


class EventAgenda:
    """No message is quicker than the shortest link, so a window is as long as that."""

    def __init__(self, starts: list[Due], lookahead_s: float) -> None:
        self._starts = starts
        self._lookahead_s = lookahead_s
        self._heap: list[Due] = []
        self._serial = itertools.count(len(starts))
        self._timers: dict[tuple[int, int], int] = {}  # each member's timers, with the serial that is in force

    def window(self) -> list[Due]:
        entries, self._starts = self._starts, []
        horizon = -math.inf if entries else math.inf
        while self._heap and self._heap[0].seconds <= horizon:
            entry = heapq.heappop(self._heap)
            if entry.event.kind != TIMER or self._timers.get((entry.member, entry.event.number)) == entry.serial:
                horizon = min(horizon, entry.seconds + self._lookahead_s)
                entries.append(entry)
        return entries

    def put_back(self, entry: Due) -> None:
        heapq.heappush(self._heap, entry)

    def follow(
        self,
        reactions: list[tuple[Due, Outcome, FloatArray]],
        messages: Array,
        with_compute: FloatArray,
        is_expected: BoolArray,
    ) -> None:
        fates = zip(messages.tolist(), with_compute, is_expected.tolist(), strict=True)
        for entry, outcome, done in reactions:
            for message, arrival, expected in itertools.islice(fates, len(outcome.sends) // SEND_BYTES):
                number, sender, peer, _, _, then_s, arrives, _ = message
                if arrives or expected:
                    event = Event(MESSAGE if arrives else TIMEOUT, sender, number)
                    self.put_back(Due(then_s, next(self._serial), peer, event, arrival))
            for number, seconds in outcome.timers.items():
                serial = self._timers[entry.member, number] = next(self._serial)
                if seconds < math.inf:
                    self.put_back(
                        Due(entry.seconds + seconds, serial, entry.member, Event(TIMER, number=number), done + seconds)
                    )


class TickAgenda:
    """A window is a tick. A member acts at one that it awaits, or that has mail for it."""

    def __init__(self, starts: list[Due], tick_s: float) -> None:
        self._starts = starts
        self._start_s = starts[0].seconds
        self._tick_s = tick_s
        self._tick = 0
        self._awake: dict[int, FloatArray] = {}  # with the time of their next tick, with compute
        self._mail: defaultdict[int, list[tuple[Array, FloatArray]]] = defaultdict(list)  # by tick

    def window(self) -> list[Due]:
        entries, self._starts = self._starts, []
        if entries or not (self._awake or self._mail):
            return entries
        self._tick = self._tick + 1 if self._awake else min(self._mail)
        now_s = self._start_s + self._tick * self._tick_s
        mail = self._sorted_mail()
        for member in sorted(mail.keys() | self._awake.keys()):
            listed, arrival = mail.get(member, (b"", now_s))
            with_compute = np.maximum(arrival, self._awake.get(member, now_s))
            entries.append(Due(now_s, member, member, Event(TICK, number=self._tick, mail=listed), with_compute))
        self._awake = {}
        return entries

    def put_back(self, entry: Due) -> None:
        raise AssertionError("A member has one event in each window.")

    def follow(
        self,
        reactions: list[tuple[Due, Outcome, FloatArray]],
        messages: Array,
        with_compute: FloatArray,
        is_expected: BoolArray,
    ) -> None:
        self._awake = {entry.member: done + self._tick_s for entry, outcome, done in reactions if outcome.wants_tick}
        ticks = np.maximum(np.ceil((messages["then_s"] - self._start_s) / self._tick_s), self._tick + 1)
        for tick in np.unique(ticks[messages["arrives"]]).tolist():
            chosen = messages["arrives"] & (ticks == tick)
            self._mail[int(tick)].append((messages[chosen], with_compute[chosen]))

    def _sorted_mail(self) -> dict[int, tuple[bytes, FloatArray]]:
        """By member, with when its last message arrives, with compute. It is in the order of the senders."""
        if self._tick not in self._mail:
            return {}
        messages, with_compute = map(np.concatenate, zip(*self._mail.pop(self._tick), strict=True))
        order = np.lexsort((messages["number"], messages["sender"], messages["receiver"]))
        listed = np.stack([messages["sender"][order], messages["number"][order]], axis=1)
        members, firsts = np.unique(messages["receiver"][order], return_index=True)
        last_arrivals = np.maximum.reduceat(with_compute[order], firsts)
        spans = itertools.pairwise([*firsts.tolist(), len(order)])
        return {
            member: (listed[first:end].tobytes(), arrival)
            for member, (first, end), arrival in zip(members.tolist(), spans, last_arrivals, strict=True)
        }
