"""What all our protocols for frames share: the roll call comes first, and only sound messages reach a role."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from distmud.arrays import ComplexArray, IntArray
from distmud.isl.wire import StaleError, WireError
from distmud.receivers.interface import Handler
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.detector import MakeDetector
from distmud.receivers.parts.mailbox import Envelope, Mailbox
from distmud.receivers.parts.messages import Message, Recall, SenderList, Votes
from distmud.receivers.parts.roll_call import Roll, RollCall
from distmud.receivers.parts.turbo_loop import SEARCHES, WORTH_A_SEARCH
from distmud.receivers.port import Port, Timer
from distmud.receivers.view import Load, View


class Frame(NamedTuple):
    """What a role is handed."""

    baseband: Baseband
    mailbox: Mailbox
    senders: IntArray  # as given, or as the roll call found them. With neither, all terminals
    deadline: Timer
    call_again: Callable[[], None]  # for the satellite that sees the protocol end. Every role may then be replaced


class Role:
    """A satellite's part in a protocol. It overrides the events that concern it."""

    def start(self) -> None:
        """The senders are known."""

    def on_message(self, sender: int, message: Message) -> None:
        """Raise WireError, before anything has changed, if the message must not be used."""
        raise StaleError

    def on_failure(self, sender: int) -> None:
        """A message from `sender` is damaged, or it was expected and is overdue."""

    def on_gap(self, sender: int) -> None:
        """The serial numbers show that a message from `sender` is missing."""

    def on_deadline(self) -> None:
        """`demand.deadline_ms` is over."""


@dataclass(frozen=True)
class FrameStation:
    """A satellite's set-up for one role."""

    view: View
    load: Load
    make_detector: MakeDetector
    make_role: Callable[[Frame], Role]
    joins_roll_call: bool = True
    has_deadline: bool = False
    most_rounds: int | None = None
    served: IntArray | None = None

    def handler(self, port: Port, samples: ComplexArray) -> Handler:
        baseband = Baseband(
            self.view, port, samples, self.make_detector, most_rounds=self.most_rounds, served=self.served
        )
        return FrameHandler(self, baseband)


class FrameHandler:
    """It is in the roll call until it has a role. The role's events wait until then."""

    def __init__(self, station: FrameStation, baseband: Baseband) -> None:
        self._station = station
        self._baseband = baseband
        self._mailbox = Mailbox(baseband)
        self._deadline = baseband.port.new_timer(self._on_deadline)
        self._roll_call: RollCall | None = None
        self._roll = Roll()
        self._packets_at_roll_call = 0
        self._role: Role | None = None
        self._held_back: list[Callable[[], None]] = []

    def start(self) -> None:
        view = self._baseband.view
        if self._station.has_deadline:
            self._deadline.start(view.scenario.demand.deadline_ms / 1e3)
        if self._station.joins_roll_call and view.acquisition:
            self._open_roll_call()
        else:
            self._begin(self._baseband.candidates)
        self._after_event()

    def on_message(self, sender: int, message: bytes) -> None:
        try:
            envelope = self._mailbox.open(sender, message)
        except WireError as error:
            self._reject(sender, error)
        else:
            self._dispatch(envelope)
        self._after_event()

    def on_failure(self, sender: int) -> None:
        self._for_role(lambda role: role.on_failure(sender))
        self._after_event()

    def _on_deadline(self) -> None:
        self._for_role(lambda role: role.on_deadline())
        self._after_event()

    def _dispatch(self, envelope: Envelope) -> None:
        sender, _, message = envelope
        if self._mailbox.phase < envelope.phase < SEARCHES and self._baseband.view.acquisition:
            if not isinstance(message, Recall | SenderList):  # a list shows that the recall was lost
                self._held_back.append(functools.partial(self._dispatch, envelope))
                return
            self._mailbox.phase = envelope.phase
            if isinstance(message, Recall):
                self._baseband.loop.learn(message.packets)
            self._open_roll_call()
            if isinstance(message, Recall):
                return
        reader = self._roll_call if isinstance(message, Votes | SenderList) else self._role
        if reader is None and self._roll_call:
            self._held_back.append(functools.partial(self._dispatch, envelope))
            return
        try:
            self._mailbox.require_new(envelope)
            if reader is None:
                raise StaleError("The roll call is over.")
            reader.on_message(sender, message)
        except WireError as error:
            self._reject(sender, error)
            return
        if self._mailbox.accept(envelope) and self._role:
            self._role.on_gap(sender)

    def _reject(self, sender: int, error: WireError) -> None:
        """A damaged message may have been the awaited one."""
        self._baseband.port.reject()
        if isinstance(error, StaleError) or (self._roll_call and self._roll_call.stop_awaiting(sender)):
            return
        self._for_role(lambda role: role.on_failure(sender))

    def _for_role(self, event: Callable[[Role], None]) -> None:
        if self._role:
            event(self._role)
        else:
            self._held_back.append(functools.partial(self._for_role, event))

    def _call_again(self) -> None:
        """Cancelled packets may have uncovered senders that were too faint."""
        baseband = self._baseband
        detector = baseband.loop.detector
        decoded = detector.cancelled
        is_worth_it = WORTH_A_SEARCH * self._packets_at_roll_call < len(decoded) < len(baseband.candidates)
        if not (is_worth_it and baseband.view.acquisition and self._mailbox.phase + 1 < SEARCHES):
            return
        self._mailbox.phase += 1
        for member in baseband.port.members:
            if member != baseband.port.index:
                self._mailbox.send(member, Recall(detector.packets_of(decoded)))
        self._open_roll_call()

    def _open_roll_call(self) -> None:
        acquisition = self._baseband.view.acquisition
        assert acquisition is not None
        if self._roll_call:
            self._roll_call.abandon()
        self._role = None
        self._packets_at_roll_call = len(self._baseband.loop.detector.cancelled)
        self._roll_call = RollCall(self._baseband, self._mailbox, acquisition, self._roll, self._after_event)
        self._roll_call.start()
        self._release_held_back()

    def _begin(self, senders: IntArray) -> None:
        self._roll_call = None
        self._role = self._station.make_role(
            Frame(self._baseband, self._mailbox, senders, self._deadline, self._call_again)
        )
        self._role.start()
        self._release_held_back()

    def _release_held_back(self) -> None:
        events = self._held_back
        self._held_back = []
        for event in events:
            event()

    def _after_event(self) -> None:
        while self._roll_call and self._roll_call.senders is not None:
            self._begin(self._roll_call.senders)
        self._baseband.downlink.report_guesses()
        if self._baseband.port.has_worked:
            self._baseband.report_gains()
