"""The flooding schedule on frames: all satellites work at once, and a hub sends each the sum of the others' evidence.

Every message replaces its predecessor and leaves out the reader's own evidence, so a loss only leaves older LLRs.
"""

from distmud.detection.packets.llrs import sum_of
from distmud.isl.wire import StaleError
from distmud.receivers.packets.member import Member, as_exchange
from distmud.receivers.parts.decoder import PATIENCE
from distmud.receivers.parts.frame_handler import Role
from distmud.receivers.parts.messages import LlrExchange, Message


class Spoke(Role):
    """It has one state: it answers whatever the hub sends."""

    def __init__(self, member: Member) -> None:
        self._member = member
        self._hub = member.members[-1]
        self._outside = member.no_llrs()
        self._undecoded_at_hub = member.loop.detector.followed

    def start(self) -> None:
        self._answer()

    def on_message(self, sender: int, message: Message) -> None:
        if sender != self._hub:
            raise StaleError
        arrived = as_exchange(message, 0)
        self._outside = arrived.llrs
        self._undecoded_at_hub = arrived.llrs.users
        self._member.loop.learn(arrived.packets)
        self._answer()

    def on_failure(self, sender: int) -> None:
        if sender == self._hub:
            self._answer()

    def _answer(self) -> None:
        loop = self._member.loop
        surer = self._member.turn(self._outside)
        packets = loop.detector.packets_of(self._undecoded_at_hub)
        self._member.mailbox.send(self._hub, LlrExchange(loop.evidence(), packets, int(not surer)), expected=True)


class Hub(Role):
    """It gathers the spokes' evidence, and has finished once it awaits none."""

    def __init__(self, member: Member) -> None:
        spokes = member.members[:-1]
        self._member = member
        self._evidence = dict.fromkeys(spokes, member.no_llrs())
        self._undecoded_at = dict.fromkeys(spokes, member.loop.detector.followed)
        self._awaited = set(spokes)
        self._idle_rounds = 0
        self._any_surer = False

    def on_message(self, sender: int, message: Message) -> None:
        if sender not in self._awaited:
            raise StaleError
        arrived = as_exchange(message, 0)
        self._evidence[sender] = arrived.llrs
        self._undecoded_at[sender] = arrived.llrs.users
        learned = self._member.loop.learn(arrived.packets)
        self._any_surer |= learned or arrived.idle_turns == 0
        self._stop_awaiting(sender)

    def on_failure(self, sender: int) -> None:
        if sender in self._awaited:
            self._stop_awaiting(sender)

    def _stop_awaiting(self, spoke: int) -> None:
        self._awaited.remove(spoke)
        if self._awaited:
            return
        if self._member.all_decoded:
            self._member.call_again()
        else:
            self._close_round()

    def _close_round(self) -> None:
        member = self._member
        loop = member.loop
        shape = loop.llrs.values.shape[1:]
        # Summing in a fixed order keeps the result independent of the order of arrival.
        outside = sum_of(loop.detector.followed, shape, *self._evidence.values())
        surer = member.turn(outside)
        self._idle_rounds = 0 if surer or self._any_surer else self._idle_rounds + 1
        self._any_surer = False
        if member.all_decoded or member.out_of_rounds or self._idle_rounds >= PATIENCE:
            member.call_again()
            return

        total = loop.evidence(outside)
        for spoke, evidence in self._evidence.items():
            packets = loop.detector.packets_of(self._undecoded_at[spoke])
            member.mailbox.send(spoke, LlrExchange(total - evidence, packets, 0), expected=True)
        self._awaited = set(self._evidence)
