"""A satellite's own work in an exchange of LLRs, whatever the schedule."""

import numpy as np

from distmud.detection.packets.llrs import Llrs, zero_llrs
from distmud.isl.wire import WireError
from distmud.receivers.parts.frame_handler import Frame
from distmud.receivers.parts.messages import LlrExchange, Message


class Member:
    """It detects all senders, and decodes those whose home it is.

    Attributes:
        homes: (K,). Without a code, the last member decides every terminal.
    """

    def __init__(self, frame: Frame) -> None:
        baseband = frame.baseband
        view = baseband.view
        self.index = baseband.port.index
        self.members = baseband.port.members
        self.mailbox = frame.mailbox
        self.downlink = baseband.downlink
        self.loop = baseband.loop
        self.homes = np.full(len(view.codebook), self.members[-1]) if view.homes is None else view.homes
        self.call_again = frame.call_again
        self._earlier_sweeps = baseband.loop.detector.sweeps
        self._shape = baseband.framing.shape
        self._has_home_in_reach = (self.homes[:, None] == self.members).any(axis=1)
        self.loop.detector.follow(frame.senders)
        self.loop.decoder.start(frame.senders[self.homes[frame.senders] == self.index])

    @property
    def all_decoded(self) -> bool:
        """As far as it knows, and of the terminals that can be."""
        return not self._has_home_in_reach[self.loop.detector.followed].any()

    @property
    def rounds(self) -> int:
        """Since the last roll call."""
        return self.loop.detector.sweeps - self._earlier_sweeps

    @property
    def out_of_rounds(self) -> bool:
        return self.rounds >= self.loop.most_rounds

    def no_llrs(self) -> Llrs:
        return zero_llrs(np.empty(0, np.int64), self._shape)

    def turn(self, outside: Llrs) -> bool:
        """One round under the others' LLRs. True if a packet of its own has grown surer."""
        had_work = len(self.loop.decoder.pending) > 0
        self.downlink.deliver(self.loop.round(outside))
        return had_work and self.loop.decoder.idle_rounds == 0


def as_exchange(message: Message, rounds: int) -> LlrExchange:
    """`rounds` is the length that its list of rounds must have."""
    if not isinstance(message, LlrExchange) or len(message.rounds) != rounds:
        raise WireError("The message is of another protocol.")
    return message
