"""A centre and the satellites that forward to it: all their samples, or those that it asks for."""

from enum import Enum, auto

import numpy as np

from distmud.arrays import IntArray
from distmud.isl.wire import StaleError
from distmud.receivers.packets.sample_plan import TAKES_ALL, SamplePlan
from distmud.receivers.parts.decoder import PATIENCE
from distmud.receivers.parts.frame_handler import Frame, Role
from distmud.receivers.parts.messages import Message, SampleRequest, Samples
from distmud.receivers.parts.reply_timer import ReplyTimer

_MOST_REQUESTS = TAKES_ALL + 3  # a few more than it takes to ask for everything, in case of losses


class Forwarder(Role):
    """With no `plan`, it sends everything."""

    def __init__(self, frame: Frame, plan: SamplePlan | None, centre: int) -> None:
        self._frame = frame
        self._plan = plan
        self._centre = centre

    def start(self) -> None:
        baseband = self._frame.baseband
        count = len(baseband.samples)
        if self._plan is None:
            self._forward(np.arange(count))
            return
        first = self._plan.first_rows(baseband.port.members, self._centre, self._frame.senders)
        if len(rows := np.flatnonzero(first[:count, baseband.port.index])):
            self._forward(rows)

    def on_message(self, sender: int, message: Message) -> None:
        if sender != self._centre or not isinstance(message, SampleRequest):
            raise StaleError
        self._forward(message.rows)

    def _forward(self, rows: IntArray) -> None:
        message = Samples(rows, self._frame.baseband.samples[rows])
        self._frame.mailbox.send(self._centre, message, expected=self._plan is None)


class Centre(Role):
    """It waits for every other satellite's samples, and then decodes all that it can."""

    def __init__(self, frame: Frame) -> None:
        self._baseband = frame.baseband
        self._senders = frame.senders
        self._awaited = set(frame.baseband.port.members[:-1])

    def start(self) -> None:
        self._decode_if_complete()

    def on_message(self, sender: int, message: Message) -> None:
        if sender not in self._awaited or not isinstance(message, Samples):
            raise StaleError
        if len(message.rows):
            self._baseband.loop.detector.add_rows(sender, message.rows, message.samples, message.scale)
        self.on_failure(sender)

    def on_failure(self, sender: int) -> None:
        if sender in self._awaited:
            self._awaited.remove(sender)
            self._decode_if_complete()

    def _decode_if_complete(self) -> None:
        if not self._awaited:
            self._baseband.downlink.deliver(self._baseband.loop.decode_alone(self._senders))


class State(Enum):
    """Of a centre that asks."""

    AWAITING_SAMPLES = auto()
    FINISHED = auto()


class AskingCentre(Role):
    """It decodes what it has, and asks for more until all packets pass. All changes of state are in `_proceed`."""

    def __init__(self, frame: Frame, plan: SamplePlan) -> None:
        baseband = frame.baseband
        self._frame = frame
        self._loop = baseband.loop
        self._plan = plan
        self._state = State.AWAITING_SAMPLES
        self._requests_sent = 0
        self._present = np.zeros(baseband.view.edges.shape[::2], bool)  # (N, J)
        self._present[:, baseband.port.index] = True
        first = plan.first_rows(baseband.port.members, baseband.port.index, frame.senders)
        self._awaited = {member for member in baseband.port.members[:-1] if first[:, member].any()}
        self._timer = ReplyTimer(baseband, self._on_overdue)

    def start(self) -> None:
        self._loop.detector.follow(self._frame.senders)
        self._loop.decoder.start(self._frame.senders)
        self._start_timer()
        self._proceed()

    def on_message(self, sender: int, message: Message) -> None:
        if not isinstance(message, Samples) or sender not in self._awaited or self._present[message.rows, sender].any():
            self._timer.note_late_answer()
            raise StaleError
        if len(message.rows):
            self._loop.detector.add_rows(sender, message.rows, message.samples, message.scale)
            in_time_domain = len(self._frame.baseband.samples) == 1
            self._present[slice(None) if in_time_domain else message.rows, sender] = True
        self.on_failure(sender)

    def on_failure(self, sender: int) -> None:
        if sender in self._awaited:
            self._awaited.remove(sender)
            self._proceed()

    def on_deadline(self) -> None:
        self._awaited.clear()
        self._proceed(may_ask=False)

    def _on_overdue(self) -> None:
        self._awaited.clear()
        self._proceed()

    def _proceed(self, may_ask: bool = True) -> None:
        if self._awaited or self._state is State.FINISHED:
            return
        downlink = self._frame.baseband.downlink
        if may_ask and self._requests_sent < _MOST_REQUESTS:
            downlink.deliver(self._loop.iterate(patience=1))
            if len(self._loop.decoder.pending) and self._ask():
                return
        downlink.deliver(self._loop.iterate(patience=PATIENCE))
        self._state = State.FINISHED
        self._frame.deadline.cancel()
        self._timer.cancel()

    def _ask(self) -> bool:
        """False if there is nothing of use left to ask for."""
        baseband = self._frame.baseband
        self._requests_sent += 1
        undecoded = self._loop.detector.followed
        wanted = self._plan.more_rows(
            baseband.port.members, baseband.port.index, undecoded, self._present, self._requests_sent
        )
        new = wanted & ~self._present
        for member in np.flatnonzero(new.any(axis=0)).tolist():
            self._frame.mailbox.send(member, SampleRequest(np.flatnonzero(new[: len(baseband.samples), member])))
            self._awaited.add(member)
        self._start_timer()
        return bool(self._awaited)

    def _start_timer(self) -> None:
        baseband = self._frame.baseband
        size = baseband.samples.size * 2 * baseband.view.scenario.isl.sample_bits / 8
        self._timer.start(baseband.view.crossing_s(0) + baseband.view.crossing_s(size))
