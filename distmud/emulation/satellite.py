"""A satellite: it runs every receiver's part, and measures the work."""

import resource
import sys
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from distmud import stopwatch
from distmud.emulation.calibration import calibrate
from distmud.emulation.calls import (
    COORDINATOR,
    MESSAGE,
    TIMER,
    Account,
    Call,
    Event,
    Item,
    JobId,
    Outbox,
    Payload,
    Reply,
)
from distmud.errors import RunError
from distmud.receivers.architecture import Architecture, architecture
from distmud.receivers.base import Reaction, Receiver
from distmud.receivers.view import Load, View
from distmud.registry import RECEIVERS, describe
from distmud.simd.pool import Pool


class Satellite:
    """A plain object that never waits, so the same code runs in an actor and in a loop."""

    def __init__(self, index: int) -> None:
        self.index, self._pool, self._since = index, Pool(), 0.0
        self._architectures: dict[str, Architecture] = {}
        self._setup_seconds: dict[str, float] = {}  # by receiver, until an account has reported them
        self._receivers: dict[JobId, Receiver] = {}
        self._payloads: dict[tuple[JobId, int, int], bytes] = {}
        self._calls: dict[JobId, Call] = {}  # those whose payloads are still on their way between the actors

    def prepare(self, view: View) -> dict[str, Load]:
        """Set every receiver up for a plan. A real satellite repeats that as the sky moves, so its time counts."""
        self.account("")
        for array in (view.codebook, view.channel, view.matching):
            array.flags.writeable = False
        # The code and the pilots never change, so their tables do not count.
        view.framing(view.blocks[1])
        view.pilots(view.blocks[1])
        loads = {}
        for name in view.scenario.run.detectors:
            own_view = replace(view)  # no receiver may profit from what another has worked out
            began = stopwatch.thread_seconds()
            way = self._architectures[name] = architecture(name, own_view)
            loads[name] = way.prepare(self.index, self._pool)
            self._setup_seconds[name] = stopwatch.thread_seconds() - began
        self._since = stopwatch.process_seconds()
        return loads

    def calibrate(self, view: View) -> tuple[float, float, float]:
        return calibrate(view, self.index)

    def handle(self, items: Iterable[Item]) -> Outbox:
        outbox: Outbox = defaultdict(list)
        for item in items:
            if isinstance(item, Payload):
                self._payloads[item[:3]] = item.message
            elif isinstance(item, Call) and (item.start or item.job in self._receivers):
                self._calls[item.job] = item
            call = self._calls.get(item.job)
            if call and all((call.job, *event[1:]) in self._payloads for event in call.events if event.kind == MESSAGE):
                self._answer(self._calls.pop(item.job), outbox)
        return outbox

    def forget(self, job: JobId) -> None:
        if receiver := self._receivers.pop(job, None):
            receiver._release()

    def account(self, detector: str) -> Account:
        """The jobs since the last account are over, and are forgotten."""
        for job in list(self._receivers):
            self.forget(job)
        for held in (self._payloads, self._calls):
            held.clear()
        self._pool.give_all()
        setup_seconds = self._setup_seconds.pop(detector, 0.0)
        now = stopwatch.process_seconds()
        process_seconds = now - self._since + setup_seconds
        self._since = now
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peak_mb = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
        return Account(process_seconds, setup_seconds, peak_mb)

    def _answer(self, call: Call, outbox: Outbox) -> None:
        reactions, name = [], (call.start[0] if call.start else self._receivers[call.job]._job).detector
        for event in call.events:
            began = stopwatch.thread_seconds()
            try:
                reaction = self._react(call, event)
            except Exception as error:
                if name in RECEIVERS.built_in:
                    raise
                raise RunError(f"The receiver {name!r} failed on satellite {self.index}: {describe(error)}.") from error
            reaction.cpu_seconds = stopwatch.thread_seconds() - began
            for send, message in zip(reaction.sends, reaction.messages, strict=True):
                outbox[send.peer].append(Payload(call.job, self.index, send.number, message))
            reaction.messages = []
            reaction.deliveries = [delivery._replace(outcome=None) for delivery in reaction.deliveries]
            reactions.append(reaction)
            if reaction.timers:
                break
        outbox[COORDINATOR].append(Reply(call.job, self.index, reactions))

    def _react(self, call: Call, event: Event) -> Reaction:
        if call.start:
            job, samples = call.start
            samples.flags.writeable = False  # the other receivers get the same array
            receiver = self._receivers[call.job] = self._architectures[job.detector].receiver(job)
            return receiver._react(receiver.on_samples, samples.T)
        receiver = self._receivers[call.job]
        if event.kind == MESSAGE:
            return receiver._react(receiver.on_message, event.sender, self._payloads.pop((call.job, *event[1:])))
        if event.kind == TIMER:
            return receiver._react(receiver._on_timer, event.number)
        return receiver._react(receiver.on_timeout, event.sender)
