"""`Detector`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distmud.arrays import Array, ComplexArray, IntArray, user_array
from distmud.coding.framing import Framing
from distmud.detection.packets.acquisition import Acquisition
from distmud.detection.packets.interface import Search, SoftDetector
from distmud.detection.packets.llrs import Llrs, require_shape, sum_of, unchecked
from distmud.errors import InputError
from distmud.receivers.parts.packets import Packets, require_size
from distmud.receivers.port import Port

_NOT_SEARCHED = -1


class Layout(NamedTuple):
    """The samples that a detector can take, and the terminals in them."""

    satellites: list[int]
    rows: int  # of one satellite: its REs, or one of time samples
    length: int
    users: int


class Detector:
    """One frame's multi-user detector. Its calls are the same whether the link is aligned or real.

    Terminals are given as rising arrays of their numbers. Those that it neither follows nor has cancelled are noise.

    Attributes:
        followed: the terminals that it detects.
        sweeps: how often it has done so.
    """

    def __init__(
        self, core: SoftDetector, acquisition: Acquisition | None, framing: Framing, layout: Layout, port: Port
    ) -> None:
        """`acquisition` is None where the senders and their frequencies are known."""
        self.followed: IntArray = np.empty(0, np.int64)
        self.sweeps = 0
        self.acquisition = acquisition
        self._core = core
        self._framing = framing
        self._layout = layout
        self._port = port
        self._has_row = np.zeros((len(layout.satellites), layout.rows), bool)
        self._is_followed = np.zeros(layout.users, bool)
        self._is_cancelled = np.zeros(layout.users, bool)
        self._bins = np.full(layout.users, _NOT_SEARCHED)
        self._payloads = np.zeros((layout.users, framing.payload_bytes), np.uint8)
        self._to_subtract: list[IntArray] = []

    @property
    def cancelled(self) -> IntArray:
        """The terminals whose packets it has been given."""
        return np.flatnonzero(self._is_cancelled)

    def add_samples(self, satellite: int, samples: ArrayLike) -> None:
        """Take a satellite's samples, as its `on_samples` got them."""
        given = np.asarray(samples)
        shape = self._layout.length, self._layout.rows
        if given.shape != shape or not np.isfinite(given).all():
            raise InputError(f"samples must be finite, and of shape {shape}, not {given.shape}.")
        self.add_rows(satellite, np.arange(shape[1]), given.T.astype(np.complex64))

    def search(self, users: ArrayLike) -> IntArray:
        """Activity detection: those of these terminals whose pilots it finds. It stops following them all."""
        candidates = self._uncancelled(users)
        return np.asarray(candidates[self.search_in_detail(candidates).active])

    def follow(self, users: ArrayLike) -> None:
        """Detect these terminals from now on, too."""
        new = self._uncancelled(users)
        new = new[~self._is_followed[new]]
        self._start(new)
        self._set_followed(new, True)

    def detect(self, *priors: Llrs | None) -> Llrs:
        """One sweep under the sum of these priors. Returns the extrinsic LLRs of the terminals that it follows."""
        for term in filter(None, priors):
            require_shape(term, self._framing.shape)
        self._subtract_packets()
        prior = sum_of(self.followed, self._framing.shape, *priors)
        extrinsic = self._core.sweep(self.followed, prior.values)
        self.sweeps += 1
        self._port.count_work(rounds=self.sweeps, hypotheses=self._core.hypotheses)
        return unchecked(self.followed, extrinsic)

    def cancel(self, packets: Packets) -> None:
        """Take packets out of the samples. The work is done only if there is another search or sweep."""
        require_size(packets, self._framing.payload_bytes)
        is_new = ~self._is_cancelled[self._in_range(packets.users)]
        users = packets.users[is_new]
        if not len(users):
            return
        self._start(users[~self._is_followed[users]])
        self._payloads[users] = packets.payloads[is_new]
        self._is_cancelled[users] = True
        self._set_followed(users, False)
        self._to_subtract.append(users)

    # The rest serves distmud's own receivers, and is not public.

    @property
    def behind(self) -> bool:
        """Whether packets have come since the last sweep."""
        return bool(self._to_subtract)

    def add_rows(self, satellite: int, rows: IntArray, samples: ComplexArray, scale: Array | None = None) -> None:
        """Take some of a satellite's (rows, length) samples. `scale` brings each row's noise to unit variance."""
        if satellite not in self._layout.satellites:
            raise InputError(f"This detector takes no samples of satellite {satellite}. Use joint_detector().")
        seat = self._layout.satellites.index(satellite)
        if self._has_row[seat, rows].any():
            raise InputError(f"This detector has the samples of satellite {satellite} already. Add them once.")
        self._has_row[seat, rows] = True
        self._core.add_samples(rows + seat * self._layout.rows, samples, scale)

    def search_in_detail(self, users: IntArray) -> Search:
        self._subtract_packets()
        search = self._core.search(users)
        self._bins[users] = search.bins
        self._set_followed(users, False)
        return search

    def follow_at(self, users: IntArray, bins: IntArray) -> None:
        """With the frequency bins that several satellites have found together."""
        self._bins[users] = bins
        self.follow(users)

    def packets_of(self, users: IntArray) -> Packets:
        """Those that it has been given."""
        known = users[self._is_cancelled[users]]
        return Packets(known, self._payloads[known])

    def _start(self, users: IntArray) -> None:
        if not len(users):
            return
        if self.acquisition is None:
            self._core.follow(users, None)
            return
        if len(unsearched := users[self._bins[users] == _NOT_SEARCHED]):
            self._bins[unsearched] = self._core.search(unsearched).bins
        self._core.follow(users, self._bins[users])

    def _subtract_packets(self) -> None:
        if self._to_subtract:
            users = np.concatenate(self._to_subtract)
            self._to_subtract.clear()
            self._core.cancel(users, self._framing.signs(users, self._payloads[users]))

    def _set_followed(self, users: IntArray, followed: bool) -> None:
        self._is_followed[users] = followed
        self.followed = self._is_followed.nonzero()[0]

    def _uncancelled(self, users: ArrayLike) -> IntArray:
        listed = self._in_range(user_array("users", users))
        return np.asarray(listed[~self._is_cancelled[listed]])

    def _in_range(self, users: IntArray) -> IntArray:
        if len(users) and not 0 <= users[0] <= users[-1] < self._layout.users:
            raise InputError(
                f"The terminals are numbered 0 to {self._layout.users - 1}, not {users[0]} to {users[-1]}."
            )
        return users


MakeDetector = Callable[[Port], Detector]
