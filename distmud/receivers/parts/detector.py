"""`Detector`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distmud.arrays import Array, ComplexArray, IntArray
from distmud.coding.framing import Framing
from distmud.detection.packets.acquisition import Acquisition, Found, Guess, Tuning
from distmud.detection.packets.interface import SoftDetector
from distmud.detection.packets.llrs import Llrs, require_shape, sum_of, trusted_llrs
from distmud.detection.packets.users import among, places_of, user_array
from distmud.errors import InputError
from distmud.receivers.parts.packets import Packets, require_size
from distmud.receivers.port import Port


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
        self._is_unstarted = np.zeros(layout.users, bool)  # cancelled without having been followed
        self._last_search: tuple[IntArray, Found] | None = None
        self._tuning: Tuning | None = None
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
        if self.acquisition is None:
            self._set_followed(candidates, False)
            return candidates
        return np.asarray(candidates[self.find(candidates).active])

    def follow(self, users: ArrayLike) -> None:
        """Detect these terminals from now on, too."""
        new = self._uncancelled(users)
        new = new[~self._is_followed[new]]
        if self.acquisition is None or not len(new):
            self.follow_from(new, None)
            return
        searched, found = self._last_search or (new[:0], None)
        if found is None or not among(new, searched).all():
            searched, found = new, self.find(new)
        places = places_of(new, searched)
        of_new = Found(found.active[places], found.bins[places], found.widths[places], found.tuning)
        satellites = self._layout.satellites
        self.follow_from(new, self.acquisition.guess(of_new, new, satellites, together=len(satellites) > 1))

    def detect(self, *priors: Llrs | None) -> Llrs:
        """One sweep under the sum of these priors. Returns the extrinsic LLRs of the terminals that it follows."""
        for term in filter(None, priors):
            require_shape(term, self._framing.shape)
        self._subtract_packets()
        prior = sum_of(self.followed, self._framing.shape, *priors)
        extrinsic = self._core.sweep(self.followed, prior.values)
        self.sweeps += 1
        self._port.count_work(rounds=self.sweeps, hypotheses=self._core.hypotheses)
        return trusted_llrs(self.followed, extrinsic)

    def cancel(self, packets: Packets) -> None:
        """Take packets out of the samples. The work is done only if there is another search or sweep."""
        require_size(packets, self._framing.payload_bytes)
        is_new = ~self._is_cancelled[self._in_range(packets.users)]
        users = packets.users[is_new]
        if not len(users):
            return
        self._is_unstarted[users] = ~self._is_followed[users]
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
        self._tuning = None
        self._core.add_samples(rows + seat * self._layout.rows, samples, scale)

    def likelihood_ratios(self, users: IntArray) -> Array:
        """Of these terminals' pilots, as `Acquisition` takes them. It stops following them."""
        assert self.acquisition is not None
        self._subtract_packets()
        ratios = np.empty((len(self._layout.satellites), len(users), self.acquisition.padded_bins), np.float32)
        self._core.search(users, ratios)
        self._set_followed(users, False)
        return ratios

    def own_likelihood_ratios(self, users: IntArray) -> Array:
        """Those of this satellite's samples."""
        return np.asarray(self.likelihood_ratios(users)[self._layout.satellites.index(self._port.index)])

    def for_all_seats(self, own: Guess, users: IntArray) -> Guess:
        """A guess for this satellite's paths, widened to those of any others whose samples may come."""
        satellites = self._layout.satellites
        if len(satellites) == 1:
            return own
        assert self.acquisition is not None
        seat = satellites.index(self._port.index)
        own_variance = 2 * self.acquisition.blind_guess(users, satellites).own_variance
        own_variance[:, seat] = own.own_variance[:, 0]
        return Guess(own.cycles.repeat(len(satellites), axis=1), own.shared_variance, own_variance)

    def find(self, users: IntArray) -> Found:
        """A search, with all that it found."""
        assert self.acquisition is not None
        found = self.acquisition.decide(self.likelihood_ratios(users), users, self._layout.satellites, self._tuning)
        self._last_search = users, found
        self._tuning = found.tuning
        return found

    def follow_from(self, users: IntArray, guess: Guess | None) -> None:
        """Follow terminals that are neither followed nor cancelled, from a guess of their frequencies."""
        if len(users):
            self._core.follow(users, guess)
            self._set_followed(users, True)

    def packets_of(self, users: IntArray) -> Packets:
        """Those that it has been given."""
        known = users[self._is_cancelled[users]]
        return Packets(known, self._payloads[known])

    def _subtract_packets(self) -> None:
        if self._to_subtract:
            users = np.concatenate(self._to_subtract)
            self._to_subtract.clear()
            if len(unstarted := users[self._is_unstarted[users]]):
                self._core.follow(unstarted, self._blind_guess(unstarted))
            self._core.cancel(users, self._framing.signs(users, self._payloads[users]))

    def _blind_guess(self, users: IntArray) -> Guess | None:
        return self.acquisition.blind_guess(users, self._layout.satellites) if self.acquisition else None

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
