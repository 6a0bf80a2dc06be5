"""A satellite: it runs every receiver's part, and measures the work."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distmud import stopwatch
from distmud.arrays import ComplexArray
from distmud.emulation.running.calls import MESSAGE, SAMPLES, TICK, TIMER, Event
from distmud.receivers.catalogue import architecture
from distmud.receivers.interface import Session, Station
from distmud.receivers.port import Reaction
from distmud.receivers.view import Job, Load, View
from distmud.registry import blamed_on_plugin
from distmud.simd.pool import Pool

Mailbag = dict[tuple[int, int, int], bytes]  # one job's messages, by sender, peer and number


class Satellite:
    """A plain object that never waits."""

    def __init__(self, index: int, pool: Pool) -> None:
        """The satellites of one process share a pool."""
        self.index = index
        self.setup_seconds: dict[str, float] = {}  # by receiver, until they are reported
        self._pool = pool
        self._stations: dict[str, Station] = {}
        self._sessions: dict[int, Session] = {}

    def prepare(self, name: str, view: View) -> Load:
        """Set a receiver up for a plan. A real satellite repeats that as the sky moves, so its time counts."""
        for array in (view.codebook, view.channel, view.matching):
            array.flags.writeable = False
        # The code and the pilots never change, so their tables do not count.
        view.framing(view.block_symbols)
        view.pilots(view.block_symbols)
        _ = view.spreading
        own_view = replace(view)  # no receiver may profit from what another has worked out

        self._stations.pop(name, None)
        began = stopwatch.thread_seconds()
        self._stations[name] = architecture(name, own_view).prepare(self.index)
        self.setup_seconds[name] = stopwatch.thread_seconds() - began
        return self._stations[name].load

    def react(
        self, key: int, events: list[Event], mailbag: Mailbag, start: Callable[[int], tuple[Job, ComplexArray]]
    ) -> list[Reaction]:
        """To each event, up to the first that sets a timer, which may fire before the next.

        `key` stands for the job, and `start` gives a satellite its own copy of that, with its samples.
        """
        reactions = []
        for event in events:
            if event.kind == SAMPLES:
                job, samples = start(self.index)
            else:
                job = self._sessions[key].job
            mail = self._mail(event, mailbag)
            with blamed_on_plugin(job.detector, f"on satellite {self.index}"):
                began = stopwatch.thread_seconds()
                if event.kind == SAMPLES:
                    self._sessions[key] = Session(self._stations[job.detector], job, self.index, samples, self._pool)
                reactions.append(_reaction(self._sessions[key], event, mail))
                reactions[-1].cpu_seconds = stopwatch.thread_seconds() - began
            if reactions[-1].timers:
                break
        return reactions

    def forget(self, key: int | None = None) -> None:
        """A job that is over, or all."""
        for over in list(self._sessions) if key is None else self._sessions.keys() & {key}:
            self._sessions.pop(over).close()

    def _mail(self, event: Event, mailbag: Mailbag) -> list[tuple[int, bytes]]:
        if event.kind == MESSAGE:
            return [(event.sender, mailbag.pop((event.sender, self.index, event.number)))]
        listed = np.frombuffer(event.mail, np.int64).reshape(-1, 2).tolist() if event.mail else []
        return [(sender, mailbag.pop((sender, self.index, number))) for sender, number in listed]


def _reaction(session: Session, event: Event, mail: list[tuple[int, bytes]]) -> Reaction:
    if event.kind == SAMPLES:
        return session.start()
    if event.kind == TICK:
        return session.on_tick(event.number, mail)
    if event.kind == MESSAGE:
        return session.on_message(*mail[0])
    if event.kind == TIMER:
        return session.on_timer(event.number)
    return session.on_failure(event.sender)
