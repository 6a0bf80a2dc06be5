"""A satellite's two parts in the local exchange. Each writes what it has to say into the tick's updates."""

from typing import NamedTuple

import numpy as np

from distmud import operations
from distmud.arrays import Array, BoolArray, IntArray, ranks_within
from distmud.detection.packets.llr_kernel import add_up
from distmud.detection.packets.llrs import Llrs, trusted_llrs
from distmud.detection.packets.users import among, places_of
from distmud.isl.report_kernel import USELESS
from distmud.receivers.packets.local.activity import ActivityDetector
from distmud.receivers.packets.local.update import LlrCodec, Rows, Updates, bare
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.coarse_llrs import qualities_of
from distmud.receivers.parts.neighbourhood import Neighbourhood
from distmud.scenario.settings import chooses_by_pilots


class Policy(NamedTuple):
    """How freely LLRs are sent. A *quality* is the mean of tanh²(LLR / 2), in 255ths."""

    coarse_width: int | None  # as `LlrCodec` takes it
    asks: bool  # whether a follower waits to be asked
    report_growth: float  # times the quality of its last report, before a follower sends another
    prior_step: int  # that a terminal's quality must rise by, before its home sends priors again
    tries_before_priors: int


# Tuned on the case of experiments/studies/budgets.py, for the BLER first and then the bytes.
ALWAYS = Policy(None, False, 1.04, 6, 1)
ON_DEMAND = Policy(2, True, 1.08, 10, 3)
_FIRST_HELPERS = 2  # that a home on demand asks, before it asks all
_ITERATIONS = 14  # of the decoder in a tick; a tick costs more than they do
_RESEND_AFTER = 2  # decodings: a report that still comes then shows that the packet was lost
_NEVER = 2**30


class Latest:
    """Each pair's latest LLRs. They stay as they were sent, which takes a sixth of the memory."""

    def __init__(self, neighbourhood: Neighbourhood, codec: LlrCodec) -> None:
        self._user = neighbourhood.user
        self._codec = codec
        self._held = Rows(np.empty(0, np.int64), np.empty((0, codec.size), np.uint8))
        self._total: Llrs | None = None  # while it still holds

    @property
    def users(self) -> IntArray:
        return np.unique(self._user[self._held.pairs])

    def take(self, new: Rows) -> None:
        if len(new.pairs):
            newest_first = np.concatenate([new.pairs[::-1], self._held.pairs])
            pairs, rows = np.unique(newest_first, return_index=True)
            self._held = Rows(pairs, np.concatenate([new.values[::-1], self._held.values])[rows])
            self._total = None

    def forget(self, users: IntArray) -> None:
        is_kept = ~among(self._user[self._held.pairs], users)
        if not is_kept.all():
            self._held = Rows(self._held.pairs[is_kept], self._held.values[is_kept])
            self._total = None

    def total(self) -> Llrs | None:
        """The sum for each terminal."""
        if self._total is None and len(self._held.pairs):
            terms = self._codec.decode(self._held.values)
            users, rows = np.unique(self._user[self._held.pairs], return_inverse=True)
            totals = np.zeros((len(users), *terms.shape[1:]), np.float32)
            add_up(terms, rows, totals, 1.0)
            operations.count(terms.size)
            self._total = trusted_llrs(users, totals)
        return self._total

    def subtract_from(self, llrs: Array, pairs: IntArray) -> None:
        """`llrs` has a row for each of these pairs."""
        rows = places_of(self._held.pairs, pairs)
        terms = self._codec.decode(self._held.values[rows >= 0])
        add_up(terms, rows[rows >= 0], llrs, -1.0)
        operations.count(terms.size)


class Follower:
    """It detects its targets, and reports each one's LLRs to its home whenever they have improved.

    Attributes:
        priors: from the homes.
    """

    def __init__(self, baseband: Baseband, neighbourhood: Neighbourhood, policy: Policy, codec: LlrCodec) -> None:
        self.priors = Latest(neighbourhood, codec)
        self._baseband = baseband
        self._policy = policy
        self._codec = codec
        self._to_homes = np.flatnonzero(neighbourhood.is_home & neighbourhood.is_shared)  # pairs
        self._users = neighbourhood.user[self._to_homes]
        self._is_asked = np.full(len(self._users), not policy.asks)
        self._reported = np.zeros(len(self._users))  # qualities

    def take_requests(self, pairs: IntArray) -> None:
        places = places_of(pairs, self._to_homes)
        self._is_asked[places[places >= 0]] = True

    def announce(self, users: IntArray, updates: Updates) -> None:
        """That it has chosen to follow these."""
        updates.wanted.append(bare(self._to_homes[among(self._users, users)]))

    def report(self, updates: Updates) -> None:
        llrs = self._baseband.loop.llrs
        if not len(llrs):
            return
        rows = places_of(self._users, llrs.users)
        is_open = (rows >= 0) & among(self._users, self._baseband.loop.detector.followed) & self._is_asked
        qualities = qualities_of(llrs, llrs.users)[rows]
        is_due = is_open & (qualities >= np.maximum(self._policy.report_growth * self._reported + 1, USELESS // 2))
        if is_due.any():
            self._reported[is_due] = qualities[is_due]
            reports = Rows(self._to_homes[is_due], self._codec.encode(llrs.values[rows[is_due]]))
            updates.llrs.append(self._codec.useful(reports))


class Home:
    """It decodes its own terminals from all their followers' LLRs, and sends back priors and packets.

    Attributes:
        is_following: by pair, whether the peer is known to follow one of this satellite's own terminals.
    """

    def __init__(
        self,
        baseband: Baseband,
        neighbourhood: Neighbourhood,
        policy: Policy,
        codec: LlrCodec,
        activity: ActivityDetector | None,
    ) -> None:
        self.reports = Latest(neighbourhood, codec)
        self.is_following: BoolArray = neighbourhood.follows & (not chooses_by_pilots(baseband.view.scenario))
        self._activity = activity
        self._baseband = baseband
        self._neighbourhood = neighbourhood
        self._policy = policy
        self._codec = codec
        self._own = neighbourhood.own[among(neighbourhood.own, baseband.candidates)]
        self._pairs = np.flatnonzero(neighbourhood.is_own & among(neighbourhood.user, self._own))
        self._users = neighbourhood.user[self._pairs]
        self._is_asked = np.zeros(len(self._pairs), bool)
        # These are by own terminal.
        self._tries = np.zeros(len(self._own), np.int64)
        self._prior_qualities = np.full(len(self._own), policy.prior_step)
        self._decoded_at = np.full(len(self._own), _NEVER)  # the decoder's round

    @property
    def has_more_to_ask(self) -> bool:
        pending = self._baseband.decoder.pending
        return len(pending) > 0 and self._tries[places_of(pending, self._own)].min() < self._policy.tries_before_priors

    def take_reports(self, reports: Rows, updates: Updates) -> None:
        places = places_of(self._neighbourhood.user[reports.pairs], self._own)
        pairs, values, places = (part[places >= 0] for part in (*reports, places))
        self.is_following[pairs] = True
        is_open = self._decoded_at[places] == _NEVER
        self.reports.take(Rows(pairs[is_open], values[is_open]))
        has_missed_it = self._baseband.decoder.rounds >= self._decoded_at[places] + _RESEND_AFTER
        if has_missed_it.any():
            self._send_packets(np.unique(pairs[has_missed_it]), updates)

    def decode(self, updates: Updates) -> bool:
        """One round. True if a packet has passed or grown surer."""
        baseband = self._baseband
        decoder = baseband.decoder
        followed = baseband.loop.detector.followed
        senders = np.union1d(followed[among(followed, self._own)], self.reports.users)
        if not among(senders, decoder.pending).all():
            decoder.start(senders)
        if not len(decoder.pending):
            return False
        passed = baseband.loop.decode(self.reports.total(), _ITERATIONS)
        if len(passed):
            baseband.downlink.deliver(passed)
            self._decoded_at[places_of(passed.users, self._own)] = decoder.rounds
            self.reports.forget(passed.users)
            self._send_packets(self._pairs[among(self._users, passed.users)], updates)
        if len(decoder.pending):
            self._ask_for_help(updates)
        return decoder.idle_rounds == 0

    def _send_packets(self, pairs: IntArray, updates: Updates) -> None:
        users = self._neighbourhood.user[pairs]
        packets = self._baseband.loop.detector.packets_of(np.unique(users))
        hints = self._activity.hints_for(packets.users) if self._activity else np.zeros(len(packets), np.uint8)
        rows = np.column_stack([hints, packets.payloads])
        updates.packets.append(Rows(pairs, rows[places_of(users, packets.users)]))

    def _ask_for_help(self, updates: Updates) -> None:
        """For the packets that have failed: ask followers for LLRs, and later give them priors."""
        policy = self._policy
        pending = self._baseband.decoder.pending
        places = places_of(pending, self._own)
        self._tries[places] += 1
        is_helper = self.is_following[self._pairs]
        if policy.asks:
            self._request(np.flatnonzero(is_helper & among(self._users, pending)), updates)

        posterior = self._baseband.decoder.posterior(pending)
        qualities = qualities_of(posterior, pending)
        has_grown = qualities >= self._prior_qualities[places] + policy.prior_step
        is_due = has_grown & (self._tries[places] >= policy.tries_before_priors)
        self._prior_qualities[places[is_due]] = qualities[is_due]
        pairs = self._pairs[is_helper & among(self._users, pending[is_due])]
        if len(pairs):
            priors = posterior.values[places_of(self._neighbourhood.user[pairs], pending)]
            self.reports.subtract_from(priors, pairs)
            updates.llrs.append(self._codec.useful(Rows(pairs, self._codec.encode(priors))))

    def _request(self, helpers: IntArray, updates: Updates) -> None:
        """The strongest few after a first try, and then all."""
        users = self._users[helpers]
        is_strong = ranks_within(users, self._neighbourhood.gain[self._pairs[helpers]].astype(float)) < _FIRST_HELPERS
        new = helpers[(is_strong | (self._tries[places_of(users, self._own)] > 1)) & ~self._is_asked[helpers]]
        self._is_asked[new] = True
        updates.wanted.append(bare(self._pairs[new]))
