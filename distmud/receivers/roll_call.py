"""The satellites find out together who sent, and at what frequency.

No single satellite hears a weak terminal's pilots well enough. Each sends the last member its vote on every terminal:
the likeliest frequency, how likely that is against silence, and how likely the others are. A list comes back.
"""

from typing import Any

import numpy as np

from distmud.arrays import Array, FloatArray
from distmud.detection.acquisition import Acquisition, mean_likelihood
from distmud.network.frame_wire import Kind, from_mask, to_array, to_mask
from distmud.network.wire import StaleError, WireError

# A vote's first byte picks one of each, as logarithms of likelihood ratios.
_PEAKS = np.r_[np.linspace(-1.4, 8, 24), np.geomspace(9, 60, 8)]
_FLOORS = np.linspace(-1.4, 0.7, 8)
_LOBE = 4.0  # bins from a peak to its first null


class RollCall:
    def __init__(self, receiver: Any) -> None:
        self._receiver, self._hub = receiver, receiver.members[-1]
        self._users = receiver.senders.nonzero()[0]
        self._awaited = set(receiver.members[:-1]) if receiver.index == self._hub else {self._hub}
        self._votes: dict[int, FloatArray] = {}

    def open(self) -> None:
        receiver = self._receiver
        front = receiver._open_loop().front
        self._acquisition: Acquisition = front.tracker.acquisition
        self._bins, self._logs = len(self._acquisition.bins), front.search(self._users)
        self._bin_type = np.dtype("u1" if self._bins <= 256 else "<u2")
        if receiver.index != self._hub:
            receiver._post(self._hub, Kind.VOTES, self._vote())
        one_way_s = receiver._view.crossing_s(3 * len(self._users)) + receiver._view.scenario.isl.timeout_ms / 2e3
        receiver._wait(one_way_s * (1 if receiver.index == self._hub else 2))
        self._close_if_complete()

    def read(self, sender: int, kind: int, fields: list[bytes]) -> None:
        if sender not in self._awaited or (kind == Kind.SENDERS) != (sender == self._hub):
            raise StaleError
        if kind == Kind.SENDERS:
            senders = to_mask(fields[0], len(self._receiver.senders))
            self._receiver._take_roll(senders, self._acquisition.bins[self._read_bins(fields[1], int(senders.sum()))])
            return
        count = len(self._users)
        levels, bins = to_array(fields[0][:count], count), self._read_bins(fields[0][count:], count)
        peaks, floors = _PEAKS[levels >> 3, None], _FLOORS[levels & 7, None]
        lobe = np.sinc((np.arange(self._bins) - bins[:, None]) / _LOBE) ** 2
        self._votes[sender] = floors + (peaks - floors) * lobe
        self.missed(sender)

    def missed(self, sender: int | None) -> bool:
        """Wait for this member no longer. False if it was not awaited."""
        if sender not in self._awaited:
            return False
        self._awaited.remove(sender)
        self._close_if_complete()
        return True

    def give_up(self) -> None:
        self._awaited.clear()
        self._close_if_complete()

    def _vote(self) -> bytes:
        best = self._logs.argmax(axis=1)
        elsewhere = np.where(np.abs(np.arange(self._bins) - best[:, None]) < _LOBE, _FLOORS[0], self._logs)
        peaks, floors = (
            np.searchsorted((table[1:] + table[:-1]) / 2, values)
            for table, values in ((_PEAKS, self._logs.max(axis=1)), (_FLOORS, mean_likelihood(elsewhere)))
        )
        return bytes((peaks << 3 | floors).astype(np.uint8).tobytes() + self._written_bins(best))

    def _close_if_complete(self) -> None:
        """A member that has lost the list decides by its own vote."""
        if self._awaited:
            return
        receiver = self._receiver
        found, bins = self._acquisition.decide(sum((self._votes[member] for member in sorted(self._votes)), self._logs))
        senders = np.zeros_like(receiver.senders)
        senders[self._users[found]] = True
        for member in receiver.members[:-1] if receiver.index == self._hub else ():
            receiver._post(member, Kind.SENDERS, from_mask(senders), self._written_bins(bins[found]))
        receiver._take_roll(senders, self._acquisition.bins[bins[found]])

    def _written_bins(self, bins: Array) -> bytes:
        return bytes(bins.astype(self._bin_type).tobytes()) if self._bins > 1 else b""

    def _read_bins(self, field: bytes, count: int) -> Array:
        bins = to_array(field, count * self._bin_type.itemsize * (self._bins > 1)).view(self._bin_type)
        if bins.max(initial=0) >= self._bins:
            raise WireError("The message names a frequency that is not searched.")
        return bins if self._bins > 1 else np.zeros(count, int)
