"""The round-robin schedule on frames: one running sum of LLRs goes round the satellites.

The sum names, for each satellite, the round whose evidence it holds. A satellite takes out exactly what it put in
during that round, rounding error included. So when a loss brings an older sum round, nothing counts twice.
"""

from enum import Enum, auto

import numpy as np

from distmud.arrays import IntArray
from distmud.isl.wire import StaleError, WireError
from distmud.receivers.packets.member import Member, as_exchange
from distmud.receivers.parts.decoder import PATIENCE
from distmud.receivers.parts.frame_handler import Role
from distmud.receivers.parts.messages import LlrExchange, Message


class State(Enum):
    """Of a ring's member."""

    AWAITING_SUM = auto()
    FINISHED = auto()


class RingMember(Role):
    """All changes of state are in `_take_turn`. The ring ends where a member has no reason to pass the sum on."""

    def __init__(self, member: Member) -> None:
        members = member.members
        self._member = member
        self._position = members.index(member.index)
        self._before = members[self._position - 1]
        self._after = members[(self._position + 1) % len(members)]
        self._state = State.AWAITING_SUM
        self._sum = member.no_llrs()
        self._rounds_held = bytes(len(members))
        self._idle_turns = 0
        self._contributions = {0: member.no_llrs()}  # what it put into the sum, by round

    def start(self) -> None:
        followed = self._member.loop.detector.followed
        if self._position == 0 and len(followed):
            self._take_turn(may_lack=followed)

    def on_message(self, sender: int, message: Message) -> None:
        if sender != self._before or self._state is State.FINISHED:
            raise StaleError
        arrived = as_exchange(message, len(self._member.members))
        own_round = arrived.rounds[self._position]
        if own_round not in self._contributions:
            raise WireError("The sum holds evidence that this satellite never gave.")

        # No later sum can hold an older round of ours.
        self._contributions = {number: llrs for number, llrs in self._contributions.items() if number >= own_round}
        self._sum = arrived.llrs
        self._rounds_held = arrived.rounds
        self._idle_turns = arrived.idle_turns
        self._member.loop.learn(arrived.packets)
        self._take_turn(may_lack=np.union1d(arrived.llrs.users, arrived.packets.users))

    def on_failure(self, sender: int) -> None:
        if sender == self._before and self._state is State.AWAITING_SUM:
            self._take_turn(may_lack=np.arange(len(self._member.homes)))

    def _take_turn(self, may_lack: IntArray) -> None:
        """`may_lack` are the terminals whose packets the next member may not have."""
        member = self._member
        if member.all_decoded:
            self._state = State.FINISHED
            return
        if member.out_of_rounds:
            return

        outside = self._sum - self._contributions[self._rounds_held[self._position]]
        surer = member.turn(outside)
        round_ = member.rounds
        self._idle_turns = 0 if surer or round_ == 1 else self._idle_turns + 1
        if member.all_decoded or self._idle_turns >= (PATIENCE - 1) * len(member.members):
            self._state = State.FINISHED
            member.call_again()
            return
        if member.out_of_rounds and member.index == member.members[-1]:
            member.call_again()
            return

        self._sum = member.loop.evidence(outside)
        self._rounds_held = (
            self._rounds_held[: self._position] + bytes([round_]) + self._rounds_held[self._position + 1 :]
        )
        # A packet goes round until it is about to return to its home.
        packets = member.loop.detector.packets_of(may_lack[member.homes[may_lack] != self._after])
        message = LlrExchange(self._sum, packets, self._idle_turns, self._rounds_held)
        member.mailbox.send(self._after, message, expected=True)
        self._contributions[round_] = self._sum - outside
