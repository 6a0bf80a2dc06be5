"""A centre and the satellites that forward to it: all their samples, or those that it asks for."""

from enum import Enum, auto

import numpy as np

from distmud.arrays import IntArray
from distmud.detection.packets.users import among
from distmud.isl.wire import StaleError
from distmud.receivers.packets.border import Border
from distmud.receivers.packets.sample_plan import TAKES_ALL, SamplePlan
from distmud.receivers.parts.decoder import PATIENCE
from distmud.receivers.parts.frame_handler import Frame, Role
from distmud.receivers.parts.messages import ListedLlrs, ListedPackets, Message, SampleRequest, Samples
from distmud.receivers.parts.reply_timer import ReplyTimer
from distmud.receivers.parts.turbo_loop import MOST_ROUNDS

_MOST_REQUESTS = TAKES_ALL + 3  # a few more than it takes to ask for everything, in case of losses
_MOST_EAGER_ROUNDS = 4 * MOST_ROUNDS  # or else overloaded centres keep each other busy for hundreds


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
    """A centre that waits for its cluster's samples. It tries again while it gains, or other centres bring news.

    LLRs take far more bytes than packets, so it may keep them until it is stuck. Sending them at once saves work.
    """

    def __init__(self, frame: Frame, cluster: tuple[int, ...], wanted_by: dict[int, IntArray]) -> None:
        """`wanted_by` has the terminals that each other centre cancels."""
        port = frame.baseband.port
        self._frame = frame
        self._wanted_by = {peer: users for peer, users in wanted_by.items() if peer in port.members}
        self._awaited = {index for index in cluster if index != port.index and index in port.members}
        self._timer = port.new_timer(self._decode_and_share)
        self._try_is_due = False
        self._tries_are_short = len(frame.baseband.view.clusters) > 1
        self._border = Border(frame.baseband.loop, frame.baseband.framing.shape)
        self._stuck_timer = port.new_timer(self._share_llrs_if_stuck)

    def start(self) -> None:
        if not self._awaited:
            self._decode_and_share()

    def on_message(self, sender: int, message: Message) -> None:
        baseband = self._frame.baseband
        if isinstance(message, ListedPackets):
            packets = message.packets.of(baseband.view.terminals.numbers)
            is_news = ~among(packets.users, baseband.loop.detector.cancelled)
            baseband.loop.detector.cancel(packets)
            if is_news.any():
                self._try_again_soon()
        elif isinstance(message, ListedLlrs):
            if self._border.take(sender, message.llrs):
                self._try_again_soon()
        elif isinstance(message, Samples) and sender in self._awaited:
            if len(message.rows):
                baseband.loop.detector.add_rows(sender, message.rows, message.samples, message.scale)
            self._stop_awaiting(sender)
        else:
            raise StaleError

    def on_failure(self, sender: int) -> None:
        if sender in self._awaited:
            self._stop_awaiting(sender)

    def _stop_awaiting(self, member: int) -> None:
        self._awaited.remove(member)
        if not self._awaited:
            self._decode_and_share()

    def _try_again_soon(self) -> None:
        """Late enough for one try to serve a whole wave of messages."""
        baseband = self._frame.baseband
        is_eager = baseband.view.scenario.centre.shares == "llrs-always"
        has_given_up = is_eager and baseband.loop.detector.sweeps >= _MOST_EAGER_ROUNDS
        if not (self._try_is_due or self._awaited or has_given_up):
            self._try_is_due = True
            self._timer.start(baseband.view.crossing_s(0))

    def _decode_and_share(self) -> None:
        baseband = self._frame.baseband
        self._try_is_due = False
        packets = baseband.loop.decode_alone(self._frame.senders, outside=self._border.outside())
        baseband.downlink.deliver(packets)
        baseband.downlink.report_guesses()
        for peer, users in self._wanted_by.items():
            if len(of_use := packets.of(users)):
                self._frame.mailbox.send(peer, ListedPackets(of_use))
        if not (len(baseband.decoder.pending) and self._tries_are_short):
            return
        if baseband.decoder.idle_rounds == 0:
            self._try_again_soon()
        shares = baseband.view.scenario.centre.shares
        if shares == "llrs":
            self._stuck_timer.start(baseband.view.crossing_s(0))
        elif shares == "llrs-always":
            self._share_llrs()

    def _share_llrs_if_stuck(self) -> None:
        if not self._try_is_due:
            self._share_llrs()

    def _share_llrs(self) -> None:
        news = self._border.news()
        for peer, users in self._wanted_by.items():
            if len(of_use := news.users[among(news.users, users)]):
                self._frame.mailbox.send(peer, ListedLlrs(news.of(of_use)))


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
