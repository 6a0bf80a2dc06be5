"""The multi-user detector that a receiver of packets is handed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray
from distmud.coding.framing import Framing
from distmud.detection.packets.acquisition import Acquisition, Found, Guess, Tuning
from distmud.detection.packets.interface import Measurements, SoftDetector
from distmud.detection.packets.llrs import Llrs, require_shape, sum_of, trusted_llrs
from distmud.detection.packets.users import Numbering, among, places_of, user_array
from distmud.errors import InputError
from distmud.receivers.parts.packets import Packets, require_size, trusted_packets
from distmud.receivers.port import Port

_OVERLAP = 2  # subcarriers to either side, beyond which a tone leaks 4% of its power


class Layout(NamedTuple):
    """The samples that a detector can take, and the terminals in them."""

    satellites: list[int]
    columns: list[int]  # theirs in the plan's arrays
    rows: int  # of one satellite: its REs, or one of time samples
    length: int
    terminals: Numbering
    muted: BoolArray | None = None  # by terminal: those that it follows, but gives no LLRs for
    is_told: BoolArray | None = None  # by terminal, if it can neither follow nor cancel one whose grant it lacks
    most_paths: int | None = None  # if it spends its budget by this frame's pilots
    is_low: BoolArray | None = None  # by terminal: too low to be followed at any of the satellites
    subcarriers: IntArray | None = None  # by terminal, where each takes only one, at a single satellite


class Detector:
    """One frame's multi-user detector. Its calls are the same whether the link is aligned or real.

    Terminals are given as rising arrays of their numbers. Those that it neither follows nor has cancelled are noise.

    Attributes:
        followed: the terminals that it detects.
        sweeps: how often it has done so.
        is_followed, is_cancelled: by row of its tables.
    """

    def __init__(
        self, core: SoftDetector, acquisition: Acquisition | None, framing: Framing, layout: Layout, port: Port
    ) -> None:
        """`acquisition` is None where the senders and their frequencies are known."""
        count = len(layout.terminals)
        self.followed: IntArray = np.empty(0, np.int64)
        self.sweeps = 0
        self.acquisition = acquisition
        self.layout = layout
        self.core = core
        self._framing = framing
        self._terminals = layout.terminals
        self._port = port
        self._has_samples = np.zeros((len(layout.satellites), layout.rows), bool)
        self.is_followed = np.zeros(count, bool)
        self.is_cancelled = np.zeros(count, bool)
        self._is_unstarted = np.zeros(count, bool)  # cancelled without having been followed
        self._was_followed = np.zeros(count, bool)
        self._is_untold = np.zeros(count, bool) if layout.is_told is None else ~layout.is_told
        self._last_search: tuple[IntArray, Found] | None = None
        self._tuning: Tuning | None = None
        self._payloads = np.zeros((count, framing.payload_bytes), np.uint8)
        self._to_subtract: list[IntArray] = []  # rows
        self._is_put_off = np.zeros(count, bool)  # left in the samples once they are cancelled, until that pays
        self._hints = np.full((2, count), np.nan)  # of frequencies at a single satellite: cycles, and their variance
        self._is_hint_of_path = np.zeros(count, bool)  # or else of its terminal's oscillator alone
        port.meter(core)

    @property
    def cancelled(self) -> IntArray:
        """The terminals whose packets it has been given."""
        return np.asarray(self._terminals.numbers[self.is_cancelled])

    def add_samples(self, satellite: int, samples: ArrayLike) -> None:
        """Take a satellite's samples, as its `on_samples` got them."""
        given = np.asarray(samples)
        shape = self.layout.length, self.layout.rows
        if given.shape != shape or not np.isfinite(given).all():
            raise InputError(f"samples must be finite, and of shape {shape}, not {given.shape}.")
        self.add_rows(satellite, np.arange(shape[1]), given.T.astype(np.complex64))

    def search(self, users: ArrayLike) -> IntArray:
        """Activity detection: those of these terminals whose pilots it finds. It stops following them all."""
        candidates = self._without(users, self.is_cancelled)
        if self.acquisition is None:
            self._set_followed(self._terminals.rows(candidates), False)
            return candidates
        found = self.find(candidates)
        return self.affordable(candidates[found.active], found.evidence[found.active])

    def follow(self, users: ArrayLike) -> None:
        """Detect these terminals from now on, too."""
        new = self._without(users, self.is_cancelled | self.is_followed)
        if self.acquisition is None or not len(new):
            self.follow_from(new, None)
            return
        searched, found = self._last_search or (new[:0], None)
        if found is None or not among(new, searched).all():
            searched = new
            found = self.find(new)
        columns = self.layout.columns
        of_new = found.of(places_of(new, searched))
        self.follow_from(
            new, self.acquisition.guess(of_new, self._terminals.rows(new), columns, together=len(columns) > 1)
        )

    def detect(self, *priors: Llrs | None) -> Llrs:
        """One sweep under the sum of these priors. Returns the extrinsic LLRs of the terminals that it follows."""
        for term in filter(None, priors):
            require_shape(term, self._framing.shape)
        self.subtract_packets()
        rows = self._terminals.rows(self.followed)
        prior = sum_of(self.followed, self._framing.shape, *priors)
        extrinsic = self.core.sweep(rows, prior.values)
        if self.layout.muted is not None:
            extrinsic[self.layout.muted[rows]] = 0
        self.sweeps += 1
        self._port.count_work(rounds=self.sweeps, hypotheses=self.core.hypotheses)
        return trusted_llrs(self.followed, extrinsic)

    def cancel(self, packets: Packets) -> None:
        """Take packets out of the samples. The work is done only if there is another search or sweep."""
        require_size(packets, self._framing.payload_bytes)
        rows = self._terminals.checked_rows(packets.users)
        is_new = ~(self.is_cancelled | self._is_untold)[rows]
        rows = rows[is_new]
        if not len(rows):
            return
        self._is_unstarted[rows] = ~self.is_followed[rows]
        self._payloads[rows] = packets.payloads[is_new]
        self.is_cancelled[rows] = True
        self._set_followed(rows, False)
        if len(rows := rows[~self._is_put_off[rows]]):
            self._to_subtract.append(rows)

    # The rest serves distmud's own receivers, and is not public.

    @property
    def behind(self) -> bool:
        """Whether packets have come since the last sweep."""
        return bool(self._to_subtract)

    def put_off_low_paths(self) -> None:
        """Cancelling them is most of the work, and at a light load clears little."""
        if self.layout.is_low is not None:
            self._is_put_off = self.layout.is_low.copy()

    def put_off_all(self) -> None:
        """No packet is subtracted until `take_up`."""
        self._is_put_off[:] = True

    def take_up(self, users: IntArray, guess: Guess) -> None:
        """Start anew from this guess: to subtract the packets that it has been given, and to follow the others."""
        rows = self._terminals.rows(users)
        self.core.follow(rows, guess)
        self._is_put_off[rows] = self._is_unstarted[rows] = False
        is_known = self.is_cancelled[rows]
        self._set_followed(rows[~is_known], True)
        if is_known.any():
            self._to_subtract.append(rows[is_known])

    def take_up_low_paths(self, users: IntArray) -> None:
        """Those that have been put off, and overlap these terminals."""
        is_due = self._is_put_off & self.is_cancelled
        if (subcarriers := self.layout.subcarriers) is not None and is_due.any():
            near = subcarriers[self._terminals.rows(users), None] + np.arange(-_OVERLAP, _OVERLAP + 1)
            is_due &= np.isin(subcarriers, near % (subcarriers.max() + 1))
        if len(users) and is_due.any():
            self._is_put_off &= ~is_due
            self._to_subtract.append(np.flatnonzero(is_due))

    def hint(self, users: IntArray, cycles: FloatArray, variances: FloatArray, *, is_of_path: bool = False) -> None:
        """Where to look for these if they are cancelled without having been followed. The surest hint holds."""
        rows = self._terminals.rows(users)
        is_surer = is_of_path | ~((self._hints[1, rows] <= variances) | self._is_hint_of_path[rows])
        self._is_hint_of_path[rows] |= is_of_path
        self._hints[:, rows[is_surer]] = cycles[is_surer], variances[is_surer]

    def add_rows(self, satellite: int, rows: IntArray, samples: ComplexArray, scale: Array | None = None) -> None:
        """Take some of a satellite's (rows, length) samples. `scale` brings each row's noise to unit variance."""
        if satellite not in self.layout.satellites:
            raise InputError(f"This detector takes no samples of satellite {satellite}. Use joint_detector().")
        branch = self.layout.satellites.index(satellite)
        if self._has_samples[branch, rows].any():
            raise InputError(f"This detector has the samples of satellite {satellite} already. Add them once.")
        self._has_samples[branch, rows] = True
        self._tuning = None
        self.core.add_samples(rows + branch * self.layout.rows, samples, scale)

    def likelihood_ratios(self, users: IntArray) -> Array:
        """Of these terminals' pilots, as `Acquisition` takes them. It stops following them."""
        assert self.acquisition is not None
        self.subtract_packets()
        rows = self._terminals.rows(users)
        ratios = np.empty((len(self.layout.satellites), len(users), self.acquisition.padded_bins), np.float32)
        self.core.search(rows, ratios)
        self._set_followed(rows, False)
        return ratios

    def own_likelihood_ratios(self, users: IntArray) -> Array:
        """Those of this satellite's samples."""
        return np.asarray(self.likelihood_ratios(users)[self.layout.satellites.index(self._port.index)])

    def for_all_branches(self, own: Guess, users: IntArray) -> Guess:
        """A guess for this satellite's paths, widened to those of any others whose samples may come."""
        satellites = self.layout.satellites
        blind = self._blind_guess(self._terminals.rows(users)) if len(satellites) > 1 else None
        if blind is None:
            return own
        own_variance = 2 * blind.own_variance
        own_variance[:, satellites.index(self._port.index)] = own.own_variance[:, 0]
        return Guess(own.cycles.repeat(len(satellites), axis=1), own.shared_variance, own_variance)

    def find(self, users: IntArray) -> Found:
        """A search, with all that it found."""
        assert self.acquisition is not None
        ratios = self.likelihood_ratios(users)
        rows = self._terminals.rows(users)
        in_network = len(self._terminals) < self._terminals.count
        found = self.acquisition.decide(ratios, rows, self.layout.columns, self._tuning, is_wide=in_network)
        found = self.acquisition.with_untuned(found, ratios)
        self._last_search = users, found
        self._tuning = found.tuning
        return found

    def affordable(self, users: IntArray, merits: FloatArray, share: float = 1.0) -> IntArray:
        """The best of these, for a `share` of its budget. One that it has followed in this frame costs no more."""
        if self.layout.most_paths is None:
            return users
        is_paid_for = self._was_followed[self._terminals.rows(users)]
        room = max(round(share * self.layout.most_paths) - int(self._was_followed.sum()), 0)
        best_first = np.argsort(np.where(is_paid_for, -np.inf, -merits), kind="stable")
        return np.asarray(users[np.sort(best_first[: int(is_paid_for.sum()) + room])])

    def follow_from(self, users: IntArray, guess: Guess | None) -> None:
        """Follow terminals that are neither followed nor cancelled, from a guess of their frequencies."""
        if len(users):
            rows = self._terminals.rows(users)
            self.core.follow(rows, guess)
            self._set_followed(rows, True)

    def drop(self, users: IntArray) -> None:
        """Follow these no more, and leave them in the samples."""
        self._set_followed(self._terminals.rows(users), False)

    def follow_blindly(self, users: IntArray) -> None:
        """Senders whose pilots are too faint here. Their priors will show their frequencies."""
        new = self._without(users, self.is_cancelled | self.is_followed)
        if len(new):
            self.follow_from(new, self._blind_guess(self._terminals.rows(new)))

    def packets_of(self, users: IntArray) -> Packets:
        """Those that it has been given."""
        rows = self._terminals.rows(users)
        is_known = self.is_cancelled[rows]
        return trusted_packets(users[is_known], self._payloads[rows[is_known]])

    def subtract_packets(self, only_for: BoolArray | None = None) -> None:
        """Now. With `only_for`, by terminal, the others wait."""
        if not self._to_subtract:
            return
        rows = np.concatenate(self._to_subtract)
        waiting = rows[:0] if only_for is None else rows[~only_for[rows]]
        rows = rows if only_for is None else rows[only_for[rows]]
        self._to_subtract = [waiting] if len(waiting) else []
        if len(unstarted := rows[self._is_unstarted[rows]]):
            self.core.follow(unstarted, self._blind_guess(unstarted))
        if len(rows):
            self.core.cancel(rows, self._framing.signs(self._terminals.numbers[rows], self._payloads[rows]))

    def measurements(self) -> Measurements:
        return self.core.measurements()

    def _blind_guess(self, rows: IntArray) -> Guess | None:
        if self.acquisition is None:
            return None
        guess = self.acquisition.blind_guess(rows, self.layout.columns)
        cycles, variances = self._hints[:, rows]
        has_hint = variances < guess.shared_variance
        guess.cycles[has_hint] = cycles[has_hint, None]
        guess.shared_variance[has_hint] = variances[has_hint]
        guess.own_variance[has_hint] = self.acquisition.path_variances(rows[has_hint], self.layout.columns)
        guess.own_variance[has_hint & self._is_hint_of_path[rows]] = 0
        return guess

    def _set_followed(self, rows: IntArray, followed: bool) -> None:
        self.is_followed[rows] = followed
        self._was_followed[rows] |= followed
        self.followed = self._terminals.numbers[self.is_followed]

    def _without(self, users: ArrayLike, excluded: BoolArray) -> IntArray:
        listed = user_array("users", users)
        return np.asarray(listed[~(excluded | self._is_untold)[self._terminals.checked_rows(listed)]])


MakeDetector = Callable[[Port], Detector]
