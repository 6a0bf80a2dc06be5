"""A satellite's two parts in the local exchange. Each writes what it has to say into the tick's updates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distmud import operations
from distmud.arrays import Array, BoolArray, IntArray, ranks_within
from distmud.detection.packets.llr_kernel import add_up
from distmud.detection.packets.llrs import Llrs, sum_of, trusted_llrs
from distmud.detection.packets.users import among, places_of
from distmud.isl.report_kernel import USELESS
from distmud.receivers.packets.local.update import LlrCodec, Rows, Updates, bare
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.coarse_llrs import qualities_of
from distmud.receivers.parts.tracks import NO_PAIR, Tracks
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
_RESEND_AFTER = 2  # decodings: a report that still comes then shows that the packet was lost
_NEVER = 2**30


class Latest:
    """Each pair's latest LLRs. They stay as they were sent, which takes a sixth of the memory."""

    def __init__(self, tracks: Tracks, codec: LlrCodec) -> None:
        self._row = tracks.row
        self._codec = codec
        self._held = Rows(np.empty(0, np.int64), np.empty((0, codec.size), np.uint8))
        self._total: Llrs | None = None  # while it still holds

    @property
    def rows(self) -> IntArray:
        """The track of each that it holds."""
        return np.asarray(self._row[self._held.pairs])

    def take(self, new: Rows) -> None:
        if len(new.pairs):
            newest_first = np.concatenate([new.pairs[::-1], self._held.pairs])
            pairs, rows = np.unique(newest_first, return_index=True)
            self._held = Rows(pairs, np.concatenate([new.values[::-1], self._held.values])[rows])
            self._total = None

    def forget(self, rows: IntArray) -> None:
        self._keep(~among(self._row[self._held.pairs], rows))

    def forget_pairs(self, pairs: IntArray) -> None:
        self._keep(~np.isin(self._held.pairs, pairs))

    def _keep(self, is_kept: BoolArray) -> None:
        if not is_kept.all():
            self._held = Rows(self._held.pairs[is_kept], self._held.values[is_kept])
            self._total = None

    def total(self) -> Llrs | None:
        """The sum for each track."""
        if self._total is None and len(self._held.pairs):
            terms = self._codec.decode(self._held.values)
            users, rows = np.unique(self._row[self._held.pairs], return_inverse=True)
            totals = np.zeros((len(users), *terms.shape[1:]), np.float32)
            add_up(terms, rows, totals, 1.0)
            operations.count(terms.size)
            self._total = trusted_llrs(users, totals)
        return self._total

    def subtract_from(self, llrs: Array, pairs: IntArray) -> None:
        """`llrs` has a row for each of these pairs."""
        held = places_of(pairs, self._held.pairs)
        rows = np.flatnonzero(held >= 0)
        terms = self._codec.decode(self._held.values[held[rows]])
        add_up(terms, rows, llrs, -1.0)
        operations.count(terms.size)


class Follower:
    """A satellite as it detects its targets, and reports each one's LLRs to its home whenever they have improved.

    Attributes:
        priors: from the homes.
    """

    def __init__(self, baseband: Baseband, tracks: Tracks, policy: Policy, codec: LlrCodec) -> None:
        self.priors = Latest(tracks, codec)
        self._loop = baseband.loop
        self._tracks = tracks
        self._policy = policy
        self._codec = codec
        self._is_asked = np.full(len(tracks.to_home), not policy.asks)
        self._reported = np.zeros(len(tracks.to_home))  # qualities

    def take_requests(self, pairs: IntArray) -> None:
        self._is_asked[self._tracks.row[pairs]] = True

    def announce(self, rows: IntArray, updates: Updates) -> None:
        """That it has chosen to follow these."""
        pairs = self._tracks.to_home[rows]
        updates.wanted.append(bare(pairs[pairs != NO_PAIR]))

    def report(self, updates: Updates) -> None:
        llrs = self._loop.llrs
        rows = llrs.users
        pairs = self._tracks.to_home[rows]
        is_open = (pairs != NO_PAIR) & self._loop.detector.is_followed[rows] & self._is_asked[rows]
        if not is_open.any():
            return
        qualities = qualities_of(llrs, rows)
        is_due = is_open & (
            qualities >= np.maximum(self._policy.report_growth * self._reported[rows] + 1, USELESS // 2)
        )
        if is_due.any():
            self._reported[rows[is_due]] = qualities[is_due]
            updates.llrs.append(self._codec.useful(Rows(pairs[is_due], self._codec.encode(llrs.values[is_due]))))


class Home:
    """A satellite as it decodes its own tracks from all their followers' LLRs, and sends back priors and packets.

    Attributes:
        is_following: by pair, whether the peer is known to follow one of this satellite's own tracks.
        hints_for: gives the byte that goes with each packet.
        least_quality: of a track's evidence, before the decoder takes it. Far below its threshold a decoder fits the
            noise, and the detector then believes it.
    """

    def __init__(self, baseband: Baseband, tracks: Tracks, policy: Policy, codec: LlrCodec) -> None:
        self.reports = Latest(tracks, codec)
        self.is_following: BoolArray = tracks.follows & (not chooses_by_pilots(baseband.view.scenario))
        self.hints_for: Callable[[IntArray], Array] = lambda rows: np.zeros(len(rows), np.uint8)
        self.least_quality = 0.0
        self._baseband = baseband
        self._tracks = tracks
        self._policy = policy
        self._codec = codec
        self._open: IntArray = np.empty(0, np.int64)  # the rows that its last round left undecoded
        self._is_asked = np.zeros(len(tracks.row), bool)  # by pair
        self._tries = np.zeros(len(tracks.is_own), np.int64)
        self._prior_qualities = np.full(len(tracks.is_own), policy.prior_step)
        self._decoded_at = np.full(len(tracks.is_own), _NEVER)  # the decoder's round

    @property
    def has_more_to_ask(self) -> bool:
        return bool((self._tries[self._open] < self._policy.tries_before_priors).any())

    def take_reports(self, reports: Rows, updates: Updates) -> None:
        pairs, values = reports
        rows = self._tracks.row[pairs]
        self.is_following[pairs] = True
        is_open = (self._decoded_at[rows] == _NEVER) & self._baseband.is_candidate[rows]
        self.reports.take(Rows(pairs[is_open], values[is_open]))
        has_missed_it = self._baseband.decoder.rounds >= self._decoded_at[rows] + _RESEND_AFTER
        if has_missed_it.any():
            self.send_packets(pairs[has_missed_it], updates)

    def decode(self, updates: Updates) -> bool:
        """One round. True if a packet has passed or grown surer."""
        baseband = self._baseband
        decoder = baseband.decoder
        is_sent = self._tracks.is_own & baseband.loop.detector.is_followed
        is_sent[self.reports.rows] = True
        self._open = np.flatnonzero(is_sent)
        decoder.add(self._promising())
        has_decoded = len(decoder.pending) > 0
        passed = baseband.loop.decode(self.reports.total())
        if len(passed):
            baseband.downlink.deliver(passed)
            self._decoded_at[passed.users] = decoder.rounds
            self.reports.forget(passed.users)
            pairs = self._tracks.pairs_of(passed.users)
            self.send_packets(pairs[self._tracks.cancels[pairs]], updates)
        self._open = np.union1d(self._open[self._decoded_at[self._open] == _NEVER], decoder.pending)
        grown = self._ask_for_help(updates)
        return (has_decoded and decoder.idle_rounds == 0) or not among(grown, decoder.pending).all()

    def posterior(self) -> Llrs:
        """All that it knows of its open tracks."""
        baseband = self._baseband
        if len(self._open) == len(baseband.decoder.pending):
            return baseband.decoder.posterior(self._open)
        terms = baseband.loop.llrs, self.reports.total(), baseband.decoder.extrinsic
        return sum_of(self._open, baseband.framing.shape, *terms)

    def abandon(self, rows: IntArray) -> None:
        """These tracks were false. Later reports on them are ignored."""
        self._baseband.is_candidate[rows] = False
        self._baseband.decoder.drop(rows)
        self._open = np.setdiff1d(self._open, rows)
        self.reports.forget(rows)

    def send_packets(self, pairs: IntArray, updates: Updates) -> None:
        packets = self._baseband.loop.detector.packets_of(self._tracks.row[pairs])
        updates.packets.append(Rows(pairs, np.column_stack([self.hints_for(packets.users), packets.payloads])))

    def send_priors(self, pairs: IntArray, posterior: Llrs, updates: Updates) -> None:
        """All that is known of their tracks, but for each peer's own evidence."""
        if len(pairs):
            priors = posterior.values[places_of(self._tracks.row[pairs], posterior.users)]
            self.reports.subtract_from(priors, pairs)
            updates.llrs.append(self._codec.useful(Rows(pairs, self._codec.encode(priors))))

    def _promising(self) -> IntArray:
        if not self.least_quality:
            return self._open
        baseband = self._baseband
        evidence = sum_of(self._open, baseband.framing.shape, baseband.loop.llrs, self.reports.total())
        return np.asarray(self._open[qualities_of(evidence, self._open) >= self.least_quality])

    def _ask_for_help(self, updates: Updates) -> IntArray:
        """For the open tracks: ask followers for LLRs, and later give them priors. Returns those that have grown."""
        policy = self._policy
        rows = self._open
        if not len(rows):
            return rows
        self._tries[rows] += 1
        if policy.asks:
            self._request(self._helpers_of(rows), updates)

        posterior = self.posterior()
        qualities = qualities_of(posterior, rows)
        has_grown = qualities >= self._prior_qualities[rows] + policy.prior_step
        is_due = has_grown & (self._tries[rows] >= policy.tries_before_priors)
        if is_due.any():
            self._prior_qualities[rows[is_due]] = qualities[is_due]
            self.send_priors(self._helpers_of(rows[is_due]), posterior, updates)
        return np.asarray(rows[is_due])

    def _helpers_of(self, rows: IntArray) -> IntArray:
        pairs = self._tracks.pairs_of(rows)
        return np.asarray(pairs[self.is_following[pairs]])

    def _request(self, helpers: IntArray, updates: Updates) -> None:
        """The strongest few after a first try, and then all."""
        rows = self._tracks.row[helpers]
        is_strong = ranks_within(rows, self._tracks.gain[helpers].astype(float)) < _FIRST_HELPERS
        new = helpers[(is_strong | (self._tries[rows] > 1)) & ~self._is_asked[helpers]]
        self._is_asked[new] = True
        updates.wanted.append(bare(new))
