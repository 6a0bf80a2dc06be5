"""Joint activity detection: the satellites find out together who sent, and at what frequency.

No single satellite hears a weak terminal's pilots well enough. Each sends the hub its votes, and a list comes back.
"""

from collections.abc import Callable

import numpy as np

from distmud.arrays import IntArray
from distmud.detection.packets.acquisition import Acquisition, Found, Tuning
from distmud.detection.packets.search_kernel import NO_EVIDENCE
from distmud.detection.packets.users import among
from distmud.isl.wire import StaleError, WireError
from distmud.receivers.parts import votes
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.mailbox import Mailbox
from distmud.receivers.parts.messages import Message, SenderList, Votes

_BYTES_PER_VOTE = 3


class Roll:
    """What a frame's roll calls leave for the next."""

    def __init__(self) -> None:
        self.tuning: Tuning | None = None
        self.bins: dict[int, int] = {}  # at which each terminal has been listed

    def has_news(self, senders: IntArray, bins: IntArray) -> bool:
        """Whether any sender is new, or at another frequency. It remembers them."""
        listed = dict(zip(senders.tolist(), bins.tolist(), strict=True))
        is_new = any(user not in self.bins or abs(self.bins[user] - place) > 1 for user, place in listed.items())
        self.bins |= listed
        return is_new


class RollCall:
    """One satellite's part in it. `on_timeout` is called if a timer ends it.

    Attributes:
        senders: None until it is over. The detector then follows them.
    """

    def __init__(
        self, baseband: Baseband, mailbox: Mailbox, acquisition: Acquisition, roll: Roll, on_timeout: Callable[[], None]
    ) -> None:
        port = baseband.port
        detector = baseband.loop.detector
        self.senders: IntArray | None = None
        self._baseband = baseband
        self._mailbox = mailbox
        self._acquisition = acquisition
        self._roll = roll
        self._on_timeout = on_timeout
        self._hub = port.members[-1]
        self._is_hub = port.index == self._hub
        self._awaited = set(port.members[:-1]) if self._is_hub else {self._hub}
        self._is_open = ~among(baseband.candidates, detector.cancelled)
        self._own_ratios = detector.own_likelihood_ratios(baseband.candidates[self._is_open])
        self._votes: dict[int, Votes] = {}
        self._timer = port.new_timer(self._give_up)

    def start(self) -> None:
        """The votes and the list get half of the timeout each."""
        view = self._baseband.view
        one_way_s = (
            view.crossing_s(_BYTES_PER_VOTE * len(self._baseband.candidates)) + view.scenario.isl.timeout_ms / 2e3
        )
        if self._is_hub:
            self._timer.start(one_way_s)
        else:
            own = votes.vote(self._own_ratios, self._acquisition.bins)
            self._mailbox.send(self._hub, own.spread_over(self._is_open))
            self._timer.start(2 * one_way_s)
        self._decide_if_complete()

    def on_message(self, sender: int, message: Message) -> None:
        if sender not in self._awaited:
            raise StaleError
        if isinstance(message, Votes) and self._is_hub:
            if len(message.levels) != len(self._is_open):
                raise WireError("The votes are on other terminals.")
            self._votes[sender] = message.of(self._is_open)
            self.stop_awaiting(sender)
        elif isinstance(message, SenderList) and not self._is_hub:
            self._finish(message)
        else:
            raise StaleError

    def stop_awaiting(self, sender: int) -> bool:
        """False if that member was not awaited."""
        if sender not in self._awaited:
            return False
        self._awaited.remove(sender)
        self._decide_if_complete()
        return True

    def abandon(self) -> None:
        self._timer.cancel()

    def _give_up(self) -> None:
        self._awaited.clear()
        self._decide_if_complete()
        self._on_timeout()

    def _decide_if_complete(self) -> None:
        """A member that has lost the list decides by its own vote. The list is empty if it would bring nothing new."""
        if self._awaited:
            return
        port = self._baseband.port
        voters = list(port.members) if self._is_hub else [port.index]
        users = self._baseband.candidates[self._is_open]
        ratios = np.full((len(voters), *self._own_ratios.shape), NO_EVIDENCE, np.float32)
        ratios[-1] = self._own_ratios
        for voter, cast in self._votes.items():
            votes.write_ratios(cast, np.arange(len(users)), ratios[voters.index(voter)])
        found = self._acquisition.decide(ratios, users, voters, self._roll.tuning)
        self._roll.tuning = found.tuning

        listed = found.active & self._roll.has_news(users[found.active], found.bins[found.active])
        shifts, shift_widths = found.tuning
        for branch, voter in enumerate(voters):
            own = SenderList(
                users[listed], found.bins[listed] + shifts[branch], found.widths[listed], shift_widths[branch]
            )
            if voter == port.index:
                self._finish(own)
            else:
                self._mailbox.send(voter, own)

    def _finish(self, listed: SenderList) -> None:
        self._timer.cancel()
        port = self._baseband.port
        detector = self._baseband.loop.detector
        is_open = ~among(listed.senders, detector.cancelled)
        self.senders = listed.senders[is_open]
        tuning = Tuning(np.zeros(1, int), np.array([listed.shift_width]))
        found = Found(
            is_open[is_open], listed.bins[is_open], listed.widths[is_open], tuning, np.zeros(len(self.senders))
        )
        guess = self._acquisition.guess(found, self.senders, [port.index], together=len(port.members) > 1)
        detector.follow_from(self.senders, detector.for_all_branches(guess, self.senders))
