"""Joint activity detection: the satellites find out together who sent, and at what frequency.

No single satellite hears a weak terminal's pilots well enough. Each sends the hub its vote on every terminal: the
likeliest frequency, how likely that is against silence, and how likely the others are. A list comes back.
"""

from collections.abc import Callable

import numpy as np

from distmud.arrays import FloatArray, IntArray
from distmud.detection.packets.acquisition import Acquisition, mean_likelihood
from distmud.network.wire import StaleError
from distmud.receivers.parts.kit import Kit
from distmud.receivers.parts.mailbox import Mailbox
from distmud.receivers.parts.messages import Message, SenderList, Votes

# A vote's first byte picks one of each, as logarithms of likelihood ratios.
_PEAKS = np.r_[np.linspace(-1.4, 8, 24), np.geomspace(9, 60, 8)]
_FLOORS = np.linspace(-1.4, 0.7, 8)
_LOBE = 4.0  # bins from a peak to its first null
_BYTES_PER_VOTE = 3


class RollCall:
    """One satellite's part in it. `on_timeout` is called if a timer ends it.

    Attributes:
        senders: None until it is over. The detector then follows them.
    """

    def __init__(self, kit: Kit, mailbox: Mailbox, acquisition: Acquisition, on_timeout: Callable[[], None]) -> None:
        port = kit.port
        self.senders: IntArray | None = None
        self._kit = kit
        self._mailbox = mailbox
        self._acquisition = acquisition
        self._on_timeout = on_timeout
        self._hub = port.members[-1]
        self._is_hub = port.index == self._hub
        self._awaited = set(port.members[:-1]) if self._is_hub else {self._hub}
        self._own_likelihoods = kit.loop.detector.search_in_detail(kit.candidates).log_likelihoods
        self._votes: dict[int, FloatArray] = {}
        self._timer = port.new_timer(self._give_up)

    def start(self) -> None:
        """The votes and the list get half of the timeout each."""
        view = self._kit.view
        one_way_s = view.crossing_s(_BYTES_PER_VOTE * len(self._kit.candidates)) + view.scenario.isl.timeout_ms / 2e3
        if self._is_hub:
            self._timer.start(one_way_s)
        else:
            self._mailbox.send(self._hub, _vote(self._own_likelihoods))
            self._timer.start(2 * one_way_s)
        self._decide_if_complete()

    def on_message(self, sender: int, message: Message) -> None:
        if sender not in self._awaited:
            raise StaleError
        if isinstance(message, Votes) and self._is_hub:
            self._votes[sender] = _likelihoods_of(message, len(self._acquisition.bins))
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

    def _give_up(self) -> None:
        self._awaited.clear()
        self._decide_if_complete()
        self._on_timeout()

    def _decide_if_complete(self) -> None:
        """A member that has lost the list decides by its own vote."""
        if self._awaited:
            return
        total = sum((self._votes[member] for member in sorted(self._votes)), self._own_likelihoods)
        active, bins = self._acquisition.decide(total)
        listed = SenderList(self._kit.candidates[active], bins[active])
        if self._is_hub:
            for member in self._kit.port.members[:-1]:
                self._mailbox.send(member, listed)
        self._finish(listed)

    def _finish(self, listed: SenderList) -> None:
        self._timer.cancel()
        self._kit.loop.detector.follow_at(listed.senders, listed.bins)
        self.senders = listed.senders


def _vote(log_likelihoods: FloatArray) -> Votes:
    best = log_likelihoods.argmax(axis=1)
    near_peak = np.abs(np.arange(log_likelihoods.shape[1]) - best[:, None]) < _LOBE
    elsewhere = np.where(near_peak, _FLOORS[0], log_likelihoods)
    peaks = _nearest(_PEAKS, log_likelihoods.max(axis=1))
    floors = _nearest(_FLOORS, mean_likelihood(elsewhere))
    return Votes((peaks << 3 | floors).astype(np.uint8), best)


def _nearest(table: FloatArray, values: FloatArray) -> IntArray:
    return np.searchsorted((table[1:] + table[:-1]) / 2, values)


def _likelihoods_of(votes: Votes, bins: int) -> FloatArray:
    """(candidates, bins): a periodogram's main lobe above a flat floor."""
    peaks = _PEAKS[votes.levels >> 3, None]
    floors = _FLOORS[votes.levels & 7, None]
    lobe = np.sinc((np.arange(bins) - votes.bins[:, None]) / _LOBE) ** 2
    return np.asarray(floors + (peaks - floors) * lobe)
