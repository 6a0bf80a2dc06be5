"""The channel decoder that a receiver of packets is handed."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from distmud.arrays import Array, BoolArray, IntArray, whole_number
from distmud.coding.framing import Framing
from distmud.detection.packets.llrs import Llrs, require_shape, sum_of, trusted_llrs, zero_llrs
from distmud.detection.packets.user_kernel import ABSENT
from distmud.detection.packets.users import among, places_of, user_array
from distmud.errors import InputError
from distmud.receivers.parts.packets import Packets, no_packets, trusted_packets
from distmud.simd.pool import Pool

PATIENCE = 3  # rounds in which no packet grows surer, before a loop stops
# Tuned for the least CPU at an unchanged BLER, at rate 1/2 near the threshold (experiments/studies/packets.py).
ITERATIONS = 5
_MOST_EXTRINSIC = 12.0
_PROGRESS = 0.98  # a packet grows surer if its uncertainty falls below this share of its least so far
_HOPELESS = 0.85  # above this uncertainty, it cannot
SecondCheck = Callable[[IntArray, Array, Array], BoolArray]  # of these users, payloads and LLRs


class _Batch:
    """The packets under way, and those that have left since the last came."""

    def __init__(self, framing: Framing, users: IntArray, pool: Pool) -> None:
        self.users = users
        self.core = framing.decoder(users, pool)
        self.is_pending = np.ones(len(users), bool)
        self.least_uncertainty = np.full(len(users), np.inf)
        self.idle_rounds = np.zeros(len(users), np.int64)  # since each last grew surer
        self.last_llrs: Llrs | None = None

    def admit(self, users: IntArray, bit_map_rows: IntArray) -> None:
        """`users` are all from now on. Those under way keep their state."""
        places = np.where(self.is_pending, places_of(self.users, users), ABSENT)
        earlier = self.least_uncertainty[self.is_pending], self.idle_rounds[self.is_pending]
        self.core.admit(bit_map_rows, places)
        self.least_uncertainty = np.full(len(users), np.inf)
        self.idle_rounds = np.zeros(len(users), np.int64)
        self.least_uncertainty[places[self.is_pending]], self.idle_rounds[places[self.is_pending]] = earlier
        self.users = users
        self.is_pending = np.ones(len(users), bool)


class Decoder:
    """The channel decoder of one frame. It keeps its messages from round to round, while the LLRs improve.

    Attributes:
        pending: the terminals whose packets it works on, rising.
        idle_rounds: since any of them last grew surer. Three or more mean that going on is of no use.
        rounds: how often it has run.
    """

    paths = 0

    def __init__(self, framing: Framing, users: int, pool: Pool) -> None:
        self.pending: IntArray = np.empty(0, np.int64)
        self.idle_rounds = 0
        self.rounds = 0
        self.operations = 0
        self._framing = framing
        self._users = users
        self._pool = pool
        self._batch: _Batch | None = None
        self._nothing = no_packets(framing.payload_bytes)
        self._earlier_guesses = self._nothing
        self._second_check: SecondCheck | None = None

    @property
    def extrinsic(self) -> Llrs:
        """What the code adds to the last LLRs: the detector's next prior. The next round overwrites it."""
        if self._batch is None:
            return zero_llrs(self.pending, self._framing.shape)
        values = self._batch.core.outcome.extrinsic
        return trusted_llrs(self._batch.users, values.reshape(len(values), *self._framing.shape))

    def start(self, users: ArrayLike) -> None:
        """Work on exactly these terminals' packets, from the beginning."""
        chosen = user_array("users", users)
        if len(chosen) and not 0 <= chosen[0] <= chosen[-1] < self._users:
            raise InputError(f"The terminals are numbered 0 to {self._users - 1}, not {chosen[0]} to {chosen[-1]}.")
        self._earlier_guesses = self.guesses()
        if self._batch:
            self._batch.core.close()
        self._batch = _Batch(self._framing, chosen, self._pool) if len(chosen) else None
        self.pending = chosen
        self.idle_rounds = 0

    def add(self, users: IntArray) -> None:
        """Work on these terminals' packets too. The others go on from where they are."""
        if self._batch is None:
            self.start(users)
        elif not among(users, self.pending).all():
            self.pending = np.union1d(self.pending, users)
            self._batch.admit(self.pending, self._framing.bit_map_rows(self.pending))
            self.idle_rounds = 0

    def decode(self, llrs: Llrs, iterations: int = ITERATIONS) -> Packets:
        """One round. Returns the packets that have passed their checks, and works on them no more."""
        require_shape(llrs, self._framing.shape)
        if iterations != ITERATIONS:
            iterations = whole_number("iterations", iterations, 1)
        batch = self._batch
        if batch is None or not len(self.pending):
            return self._nothing
        rows = places_of(batch.users, llrs.users)
        iterations, operations = self._framing.effort(iterations)
        batch.core.run(llrs.values, rows, iterations, _MOST_EXTRINSIC)
        batch.last_llrs = llrs
        self.rounds += 1
        self.operations += len(self.pending) * operations
        outcome = batch.core.outcome
        passing = (batch.is_pending & outcome.passed).nonzero()[0]
        if self._second_check and len(passing):
            payloads = self._framing.payloads(outcome.words[passing])
            outcome.passed[passing] = self._second_check(batch.users[passing], payloads, llrs.values[rows[passing]])
            passing = passing[outcome.passed[passing]]
        self._note_progress(batch, len(passing) > 0)
        if not len(passing):
            return self._nothing
        self._keep(batch, ~outcome.passed)
        return trusted_packets(batch.users[passing], self._framing.payloads(outcome.words[passing]))

    def drop(self, users: ArrayLike) -> None:
        """Work on these terminals no more."""
        if self._batch and len(self.pending):
            self._keep(self._batch, ~among(self._batch.users, user_array("users", users)))

    def guesses(self) -> Packets:
        """The hard decisions on all packets that it has tried in vain."""
        batch = self._batch
        if batch is None or batch.last_llrs is None or not len(self.pending):
            return self._earlier_guesses
        words = batch.core.outcome.words[batch.is_pending]
        return trusted_packets(self.pending, self._framing.payloads(words)) + self._earlier_guesses

    def check_also(self, second_check: SecondCheck) -> None:
        """From now on, a packet that passes its CRC must pass this too."""
        self._second_check = second_check

    def posterior(self, users: IntArray) -> Llrs:
        """All that was known of these terminals in the last round."""
        last_llrs = self._batch.last_llrs if self._batch else None
        return sum_of(users, self._framing.shape, last_llrs, self.extrinsic)

    def give_up(self, most_uncertainty: float) -> IntArray:
        """Drop the packets that are more uncertain than this, or have stopped growing surer. Returns their users."""
        batch = self._batch
        if batch is None:
            return self.pending
        is_stalled = (batch.core.outcome.uncertainty > most_uncertainty) | (batch.idle_rounds >= PATIENCE)
        stalled = batch.users[batch.is_pending & is_stalled]
        if len(stalled):
            self._earlier_guesses = self.guesses()
            self.drop(stalled)
        return np.asarray(stalled)

    def _note_progress(self, batch: _Batch, any_passed: bool) -> None:
        uncertainty = batch.core.outcome.uncertainty
        hopeful = batch.is_pending & (uncertainty < _HOPELESS)
        is_surer = uncertainty < _PROGRESS * batch.least_uncertainty
        batch.idle_rounds = np.where(is_surer, 0, batch.idle_rounds + 1)
        if any_passed or np.count_nonzero(hopeful & is_surer):
            self.idle_rounds = 0
        else:
            self.idle_rounds += 1 if np.count_nonzero(hopeful) else PATIENCE
        np.minimum(batch.least_uncertainty, uncertainty, out=batch.least_uncertainty)

    def _keep(self, batch: _Batch, wanted: np.ndarray) -> None:
        batch.is_pending &= wanted
        batch.core.keep(batch.is_pending)
        self.pending = batch.users[batch.is_pending]
