"""A satellite: it runs every receiver's part, and measures the work."""

import resource
import sys
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from distmud import stopwatch
from distmud.arrays import ComplexArray
from distmud.emulation.planning.calibration import Costs, calibrate
from distmud.emulation.running.calls import (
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
from distmud.emulation.setup.received_signal import ReceivedSignal
from distmud.receivers.catalogue import architecture
from distmud.receivers.interface import Session, Station
from distmud.receivers.port import Reaction
from distmud.receivers.view import Job, Load, View
from distmud.registry import blamed_on_plugin
from distmud.simd.pool import Pool

_MOST_KEPT_BYTES = 200 * 2**20
_MB_PER_UNIT_OF_RSS = 1e-6 if sys.platform == "darwin" else 1024e-6


class Satellite:
    """A plain object that never waits, so the same code runs in an actor and in a loop."""

    def __init__(self, index: int, pool: Pool) -> None:
        """The satellites of one process share a pool."""
        self.index = index
        self._pool = pool
        self._last_account_s = 0.0
        self._signal: ReceivedSignal | None = None
        self._samples: dict[int, ComplexArray] = {}  # by block, for all receivers of one attempt at a segment
        self._attempt = -1
        self._stations: dict[str, Station] = {}
        self._setup_seconds: dict[str, float] = {}  # by receiver, until an account has reported them
        self._sessions: dict[JobId, Session] = {}
        self._payloads: dict[tuple[JobId, int, int], bytes] = {}  # by job, sender and number
        self._calls: dict[JobId, Call] = {}  # those whose payloads are still on their way between the actors

    def listen(self, signal: ReceivedSignal) -> None:
        self._signal = signal
        self._samples.clear()

    def prepare(self, name: str, view: View) -> Load:
        """Set a receiver up for a plan. A real satellite repeats that as the sky moves, so its time counts."""
        self._forget_all()
        for array in (view.codebook, view.channel, view.matching):
            array.flags.writeable = False
        # The code and the pilots never change, so their tables do not count.
        view.framing(view.block_symbols)
        view.pilots(view.block_symbols)
        _ = view.spreading
        own_view = replace(view)  # no receiver may profit from what another has worked out
        began = stopwatch.thread_seconds()
        self._stations[name] = architecture(name, own_view).prepare(self.index)
        self._setup_seconds[name] = stopwatch.thread_seconds() - began
        self._last_account_s = stopwatch.process_seconds()
        return self._stations[name].load

    def calibrate(self, view: View) -> Costs:
        return calibrate(view, self.index)

    def handle(self, items: Iterable[Item]) -> Outbox:
        """A call is answered once all the messages that it announces are here."""
        outbox: Outbox = defaultdict(list)
        for item in items:
            if isinstance(item, Payload):
                self._payloads[item.job, item.sender, item.number] = item.message
            elif isinstance(item, Call) and (item.start or item.job in self._sessions):
                self._calls[item.job] = item
            call = self._calls.get(item.job)
            if call and self._has_payloads(call):
                self._answer(self._calls.pop(item.job), outbox)
        return outbox

    def forget(self, job: JobId) -> None:
        if session := self._sessions.pop(job, None):
            session.close()

    def account(self, detector: str) -> Account:
        """The jobs since the last account are over, and are forgotten."""
        self._forget_all()
        if self._pool.free_bytes > _MOST_KEPT_BYTES:  # the next receiver needs the memory for arrays of other shapes
            self._pool.clear()
        setup_seconds = self._setup_seconds.pop(detector, 0.0)
        now = stopwatch.process_seconds()
        process_seconds = now - self._last_account_s + setup_seconds
        self._last_account_s = now
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MB_PER_UNIT_OF_RSS
        return Account(process_seconds, setup_seconds, peak_mb)

    def _forget_all(self) -> None:
        for job in list(self._sessions):
            self.forget(job)
        self._payloads.clear()
        self._calls.clear()

    def _has_payloads(self, call: Call) -> bool:
        messages = (event for event in call.events if event.kind == MESSAGE)
        return all((call.job, event.sender, event.number) in self._payloads for event in messages)

    def _answer(self, call: Call, outbox: Outbox) -> None:
        job = call.start or self._sessions[call.job].job
        reactions = []
        for event in call.events:
            with blamed_on_plugin(job.detector, f"on satellite {self.index}"):
                began = stopwatch.thread_seconds()
                reaction = self._react(call, event)
                reaction.cpu_seconds = stopwatch.thread_seconds() - began
            for send, message in zip(reaction.sends, reaction.messages, strict=True):
                outbox[send.peer].append(Payload(call.job, self.index, send.number, message))
            reaction.messages = []
            reaction.deliveries = [delivery._replace(outcome=None) for delivery in reaction.deliveries]
            reactions.append(reaction)
            if reaction.timers:
                break
        outbox[COORDINATOR].append(Reply(call.job, self.index, reactions))

    def _samples_of(self, attempt: int, job: Job) -> ComplexArray:
        assert self._signal is not None
        if attempt != self._attempt:
            self._attempt = attempt
            self._samples.clear()
        if job.block not in self._samples:
            with stopwatch.uncounted():
                self._samples[job.block] = self._signal.samples(job.block, job.symbols)
            self._samples[job.block].flags.writeable = False  # the other receivers get the same array
        return self._samples[job.block]

    def _react(self, call: Call, event: Event) -> Reaction:
        if call.start:
            job = call.start
            samples = self._samples_of(call.job[0], job)
            self._sessions[call.job] = Session(self._stations[job.detector], job, self.index, samples, self._pool)
            return self._sessions[call.job].start()
        session = self._sessions[call.job]
        if event.kind == MESSAGE:
            return session.on_message(event.sender, self._payloads.pop((call.job, event.sender, event.number)))
        if event.kind == TIMER:
            return session.on_timer(event.number)
        return session.on_failure(event.sender)
