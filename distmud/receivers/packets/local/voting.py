"""Activity detection with no hub. Each follower of a terminal sends its vote to the others, and decides for itself."""

import math

import numpy as np

from distmud import operations
from distmud.arrays import Array, BoolArray, IntArray
from distmud.detection.packets import vote_kernel
from distmud.detection.packets.acquisition import FOREIGN, LEAST_ODDS, SURE_SHIFT, Acquisition, Found, Guess, Tuning
from distmud.detection.packets.estimation_kernel import BINS_PER_CYCLE
from distmud.detection.packets.users import among
from distmud.detection.packets.vote_kernel import UNTUNED, Ballots, Verdicts
from distmud.receivers.packets.local.ballot_box import BallotBox
from distmud.receivers.packets.local.update import Rows, vote_size
from distmud.receivers.parts import votes
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.tracks import Tracks
from distmud.scenario.settings import chance_of_sending
from distmud.simd.tiles import WIDTH

_TUNING_PASSES = 2  # the voters that are tuned first make more terminals clear for the others
_NEED_OF_HIDDEN = 1.5  # the followers of a sender that is found late, against a mean one's
_LEAST_SHARE = 0.5  # of a budget that is spent at once, since nothing is uncovered until some packets pass
_WIDEST_FOR_HINTS = 0.8  # of a satellite's bound: how loosely a home may know its own oscillator
_DEVIATIONS_PER_SPREAD = 0.6  # of two such estimates together, with a margin
_NOT_FOUND = -1
_OWN_TUNING = Tuning(np.zeros(1, int), np.ones(1, int))


class ActivityDetector:
    """It keeps the latest word of each voter on each of this satellite's targets. Tracks are given as their rows."""

    def __init__(self, baseband: Baseband, tracks: Tracks, acquisition: Acquisition, is_target: BoolArray) -> None:
        self._baseband = baseband
        self._acquisition = acquisition
        self._is_target = is_target
        self._column = baseband.view.column(baseband.port.index)
        self._own_logs = baseband.port.pool.any_shape((int(is_target.sum()), acquisition.padded_bins))
        self._own_logs.fill(0)
        self._row_of_logs = is_target.cumsum() - 1
        self._has_news = np.zeros(len(is_target), bool)  # that no decision has used
        self._is_known_sender = np.zeros(len(is_target), bool)
        self._found_bins = np.full(len(is_target), _NOT_FOUND)
        self._box = BallotBox(tracks, is_target)
        self._shifts = np.full(len(tracks.peers), UNTUNED if acquisition.satellite_bins else 0)
        self._lobes = votes.lobes_for(acquisition.bins, int(acquisition.path_bins(np.zeros(1, int), [FOREIGN])[0, 0]))

    @property
    def has_news(self) -> bool:
        return bool(self._has_news.any())

    def search(self, rows: IntArray) -> Rows:
        """Look for these targets. Returns the votes for the peers."""
        acquisition = self._acquisition
        ratios = self._baseband.loop.detector.own_likelihood_ratios(rows)
        cast = votes.vote(ratios, acquisition.bins)
        if self._box.has_voters:
            acquisition.smear(ratios[None], rows, [self._column])
        self._own_logs[self._row_of_logs[rows]] = np.log(ratios, out=ratios)
        operations.count(len(rows) * acquisition.bins * operations.PER_LOGARITHM)
        self._has_news[rows] = True
        as_bytes = np.stack([cast.levels, cast.bins & 255, cast.bins >> 8], axis=1).astype(np.uint8)
        return self._box.for_the_voters(rows, as_bytes[:, : vote_size(acquisition.bins)])

    def take_votes(self, cast: Rows) -> None:
        self._box.take(cast, self._has_news)

    def follow_senders(self, is_open: BoolArray, is_certain: BoolArray) -> IntArray:
        """Decide on the open targets, and follow those that sent. Another satellite has found the certain ones."""
        acquisition = self._acquisition
        detector = self._baseband.loop.detector
        rows = np.flatnonzero(is_open & (self._has_news | is_certain))
        self._has_news[:] = False
        if not len(rows):
            return rows
        verdicts = self._decide(rows)
        is_found = verdicts.evidence + acquisition.odds > LEAST_ODDS
        has_sent = is_found | is_certain[rows]
        senders = rows[has_sent]
        self._is_known_sender[senders] = True
        chosen = detector.affordable(senders, verdicts.shares[has_sent], self._share_to_spend())

        if is_found.any():
            self._follow_found(rows, verdicts, is_found, chosen)
        detector.follow_blindly(chosen)
        return chosen

    def _share_to_spend(self) -> float:
        """The share of a path budget that may go to the senders that are known so far.

        The rest is kept for those that cancelling has yet to uncover. They are the weakest, and need most followers.
        """
        is_known = self._is_known_sender | (self._is_target & self._baseband.loop.detector.is_cancelled)
        expected = chance_of_sending(self._baseband.view.scenario) * int(self._is_target.sum())
        hidden_share = max(1 - int(is_known.sum()) / expected, 0)
        return max(1 - _NEED_OF_HIDDEN * hidden_share, _LEAST_SHARE)

    def _follow_found(self, rows: IntArray, verdicts: Verdicts, is_found: BoolArray, chosen: IntArray) -> None:
        """Those that the budget has no room for leave a hint, for when they are cancelled."""
        acquisition = self._acquisition
        detector = self._baseband.loop.detector
        senders = rows[is_found]
        self._found_bins[senders] = verdicts.bins[is_found]
        found = Found(is_found, verdicts.bins, verdicts.widths, _OWN_TUNING, verdicts.evidence).of(is_found)
        guess = acquisition.guess(found, senders, [self._column], together=self._box.has_voters)
        is_chosen = among(senders, chosen)
        if not is_chosen.all():
            detector.hint(senders[~is_chosen], guess.cycles[~is_chosen, 0], guess.shared_variance[~is_chosen])
        detector.follow_from(senders[is_chosen], Guess._make(part[is_chosen] for part in guess))

    def hints_for(self, rows: IntArray) -> Array:
        """A byte for each: its oscillator's error, or 0 if unknown. It spares a canceller most of its search."""
        acquisition = self._acquisition
        oscillator, spread = self._own_oscillator()
        bins = self._found_bins[rows]
        steps = np.round((bins - acquisition.middle - oscillator) / self._hint_step).clip(-127, 127)
        is_known = (bins != _NOT_FOUND) & (spread <= _WIDEST_FOR_HINTS * acquisition.satellite_bins)
        return np.asarray(np.where(is_known, steps + 128, 0).astype(np.uint8))

    def take_hints(self, rows: IntArray, hints: Array) -> None:
        """The home's oscillator is taken to be as well known as this satellite's."""
        oscillator, spread = self._own_oscillator()
        bins = (hints[hints > 0] - 128.0) * self._hint_step + oscillator
        deviation = math.hypot(spread * _DEVIATIONS_PER_SPREAD, self._hint_step, self._lobes.half)
        variances = np.full(len(bins), (deviation / BINS_PER_CYCLE) ** 2)
        self._baseband.loop.detector.hint(rows[hints > 0], bins / BINS_PER_CYCLE, variances)

    @property
    def _hint_step(self) -> float:
        return max(self._acquisition.middle / 127, 1)

    def _own_oscillator(self) -> tuple[float, int]:
        """In bins: the middle of where it can be, since every oscillator is within its bound; and how wide that is."""
        shifts = self._shifts[self._shifts != UNTUNED]
        lowest, highest = int(shifts.min(initial=0)), int(shifts.max(initial=0))
        return -(lowest + highest) / 2, max(2 * self._acquisition.satellite_bins - (highest - lowest), 0)

    def _decide(self, rows: IntArray) -> Verdicts:
        ballots = self._box.ballots(rows)
        verdicts = self._combined(rows, ballots)
        for _ in range(_TUNING_PASSES):
            if not self._tune(verdicts, ballots):
                break
            verdicts = self._combined(rows, ballots)
        return verdicts

    def _combined(self, rows: IntArray, ballots: Ballots) -> Verdicts:
        acquisition = self._acquisition
        oscillator, spread = self._own_oscillator()
        reach = acquisition.terminal_bins + spread / 2 + self._lobes.half
        first = min(max(math.floor(acquisition.middle + oscillator - reach), 0), acquisition.bins - 1)
        count = max(min(math.ceil(acquisition.middle + oscillator + reach) + 1, acquisition.bins) - first, 1)
        lobe = self._lobes.rises.shape[1]
        logs = np.zeros(acquisition.padded_bins + 2 * lobe, np.float32)
        verdicts = Verdicts(*np.empty((2, len(rows)), np.int64), *np.empty((3, len(rows))))
        of_logs = self._row_of_logs[rows]
        vote_kernel.combine(self._own_logs, of_logs, ballots, self._shifts, self._lobes, (first, count), logs, verdicts)
        operations.count(len(rows) * count * operations.PER_LOGARITHM + len(ballots.bins) * lobe)
        return verdicts

    def _tune(self, verdicts: Verdicts, ballots: Ballots) -> bool:
        """True if it has found any more voters' shifts."""
        acquisition = self._acquisition
        untuned = np.count_nonzero(self._shifts == UNTUNED)
        if not (self._shifts[ballots.voters] == UNTUNED).any():
            return False
        widest = 2 * acquisition.satellite_bins
        lobe = self._lobes.rises.shape[1]
        scores = np.zeros((len(self._shifts), 2 * (widest + lobe + WIDTH) + 1), np.float32)
        used = vote_kernel.score_shifts(
            verdicts, math.exp(min(acquisition.odds, 0)), ballots, self._shifts, self._lobes, scores
        )
        vote_kernel.choose_shifts(scores, widest, acquisition.satellite_bins + BINS_PER_CYCLE, SURE_SHIFT, self._shifts)
        operations.count((used * lobe + untuned * 2 * widest) * operations.PER_LOGARITHM)
        return bool(np.count_nonzero(self._shifts == UNTUNED) < untuned)
