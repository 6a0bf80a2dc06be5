"""Where each of a home's devices may be. A find gives two *candidates*, mirror images, and further finds decide.

No find is trusted alone: a track is *placed* once several satellites agree on one candidate, and on no other.
"""

from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, FloatArray, IntArray, ranks_within
from distmud.detection.places.fit import Measured, PlaceFit
from distmud.detection.places.model import FREQUENCY, HOME, Model
from distmud.detection.places.regions import Footprint
from distmud.radio.geometry import EARTH_RADIUS_KM
from distmud.receivers.packets.local.path_news import Word, news_at, variances_of

NONE = -1
_PER_TRACK = 4  # room, on average
_ANYWHERE_KM = 500.0
_GATE = 18.0  # the χ² of a delay and a frequency, within which they belong to a candidate
_MISFIT = 10.0  # the χ² that a candidate may have, and
_MISFIT_PER_FIND = 4.0
_RATE_GATE = 2.0  # steps of a search's Doppler rates
_SAME_PLACE_KM = 20.0
_FOUNDING_ROUNDS = 3
# A find weighs about its log-likelihood, but so little at most that no single one places a track.
_LEAST_WEIGHT, _MOST_WEIGHT, _WEIGHT_OF_MEASURED = 1.5, 6.0, 3.0
_PLACED = 9.0
_LEAD = 2.0
_DRIFT = 0.15  # cycles, by which a wrong Doppler rate moves a search's frequency


class Finds(NamedTuple):
    """Peers' news, with the row and the peer of each."""

    rows: IntArray
    peers: IntArray
    news: Array

    def of(self, chosen: Array) -> "Finds":
        return Finds(self.rows[chosen], self.peers[chosen], news_at(self.news, chosen))


class Candidates:
    """Of one home's tracks.

    Attributes:
        row: by candidate, its track, or NONE if it is free.
        weights: (candidates, peers), of the finds that it rests on.
        placed: by track, its candidate or NONE.
        is_new: by candidate, whether it has gained a find since its owner last cleared this.
    """

    def __init__(self, model: Model, footprint: Footprint, tracks: int, steps: tuple[float, float]) -> None:
        """`steps` are a search's: a cycle in Hz, and that of the Doppler rate."""
        room = _PER_TRACK * tracks
        self.fit = PlaceFit(model, room)
        self.row = np.full(room, NONE)
        self.weights = np.zeros((room, len(model.satellites.position_km) - 1), np.float32)
        self.placed = np.full(tracks, NONE)
        self.is_new = np.zeros(room, bool)
        self._footprint = footprint
        self._cycle_hz, self._rate_step_hz_per_s = steps

    def scores(self, candidates: IntArray) -> FloatArray:
        return np.asarray(self.weights[candidates].sum(axis=1), float)

    def forget(self, rows: IntArray) -> None:
        self.row[np.isin(self.row, rows)] = NONE
        self.placed[rows] = NONE

    def take(self, finds: Finds, at_home: Array) -> None:
        """`at_home` has the home's own news of each track."""
        left = finds
        for _ in range(_FOUNDING_ROUNDS):
            left = left.of(~self._join(left) & (left.news["word"] == Word.FOUND))
            if not len(left.rows):
                break
            is_strongest = ranks_within(left.rows, left.news["margin"].astype(float)) == 0
            self._found(left.of(is_strongest), at_home)
            left = left.of(~is_strongest)
        self._choose(np.unique(finds.rows))

    def refine(self, at_home: Array) -> None:
        """Fit all placed ones again, together with the peers' oscillators."""
        rows = np.flatnonzero(self.placed != NONE)
        self._measure_at_home(self.placed[rows], at_home[rows])
        self.fit.refine(self.placed[rows], np.ones(len(rows), bool))

    def _join(self, finds: Finds) -> BoolArray:
        """Give each find to the candidates that it fits. True where there is one."""
        has_joined = np.zeros(len(finds.rows), bool)
        live = np.flatnonzero(np.isin(self.row, finds.rows))
        if not len(live):
            return has_joined
        forecast = self.fit.forecast(live)
        which, column = np.nonzero(finds.rows[:, None] == self.row[live])
        at = column, finds.peers[which]
        news = finds.news[which]
        misses = forecast.misses(at, Measured(news["delay_s"], news["frequency_hz"], *self._variances(news)))
        fits = np.flatnonzero(misses < _GATE)
        fits = fits[np.argsort(-misses[fits], kind="stable")]  # the closest is written last
        has_joined[which[fits]] = True
        candidates = live[column[fits]]
        self._measure(candidates, finds.of(which[fits]))
        unsettled = np.unique(candidates[self.placed[self.row[candidates]] != candidates])
        self._settle(unsettled)
        return has_joined

    def _found(self, finds: Finds, at_home: Array) -> None:
        """Two candidates for each."""
        free = np.flatnonzero(self.row == NONE)
        finds = finds.of(np.arange(min(len(finds.rows), len(free) // 2)))
        if not len(finds.rows):
            return
        doppler_hz = finds.news["frequency_hz"] - at_home["frequency_hz"][finds.rows]
        zeniths = self._footprint.seeds(finds.peers, finds.news["delay_s"], doppler_hz).reshape(-1, 3)
        finds = finds.of(np.arange(len(finds.rows)).repeat(2))
        candidates = free[: len(finds.rows)]
        self.row[candidates] = finds.rows
        self.weights[candidates] = 0
        self.fit.start(candidates, zeniths, _ANYWHERE_KM, at_home["frequency_hz"][finds.rows])
        self._measure_at_home(candidates, at_home[finds.rows])
        self._measure(candidates, finds)
        misfits = self.fit.settle(candidates)

        paths = self.fit.model.paths(self.fit.zeniths[candidates])
        at = np.arange(len(candidates)), finds.peers
        rate_errors = np.abs(paths.doppler_rate_hz_per_s[at] - finds.news["doppler_rate_hz_per_s"])
        is_seen = (paths.elevation_sine[at] > 0) & (paths.elevation_sine[:, HOME] > 0)
        is_sound = is_seen & (misfits < _MISFIT) & (rate_errors < _RATE_GATE * self._rate_step_hz_per_s)
        is_sound[1::2] &= ~(is_sound[::2] & self._are_together(candidates[::2], candidates[1::2]))
        self.row[candidates[~is_sound]] = NONE

    def _settle(self, candidates: IntArray) -> None:
        """Where the finds disagree, the lightest goes."""
        for _ in range(3):
            if not len(candidates):
                return
            finds = np.count_nonzero(self.weights[candidates], axis=1)
            candidates = candidates[(self.fit.settle(candidates) > _MISFIT + _MISFIT_PER_FIND * finds) & (finds > 1)]
            weights = self.weights[candidates]
            lightest = np.where(weights > 0, weights, np.inf).argmin(axis=1)
            self.weights[candidates, lightest] = 0
            self.fit.delay_variance[candidates, lightest] = self.fit.frequency_variance[candidates, lightest] = np.inf
        self.row[candidates[self.placed[self.row[candidates]] != candidates]] = NONE

    def _choose(self, rows: IntArray) -> None:
        """A placed track keeps its candidate until another leads."""
        live = np.flatnonzero(np.isin(self.row, rows))
        scores = self.scores(live)
        is_best = ranks_within(self.row[live], scores + 1e-3 * (self.placed[self.row[live]] == live)) == 0
        best = np.full(len(self.placed), NONE)
        best[self.row[live[is_best]]] = live[is_best]
        is_twin = ~is_best & self._are_together(live, best[self.row[live]])
        rivals = np.zeros(len(self.placed))
        np.maximum.at(rivals, self.row[live], scores * ~(is_best | is_twin))
        self.row[live[is_twin & (self.placed[self.row[live]] != live)]] = NONE

        winners = live[is_best & (scores >= np.maximum(_PLACED, rivals[self.row[live]] + _LEAD))]
        self.placed[self.row[winners]] = winners

    def _are_together(self, first: IntArray, second: IntArray) -> BoolArray:
        apart = np.linalg.norm(self.fit.zeniths[first] - self.fit.zeniths[second], axis=1)
        return np.asarray(apart * EARTH_RADIUS_KM < _SAME_PLACE_KM)

    def _measure(self, candidates: IntArray, finds: Finds) -> None:
        news = finds.news
        at = candidates, finds.peers
        self.fit.measure(at, Measured(news["delay_s"], news["frequency_hz"], *self._variances(news)))

        by_margin = (news["margin"] + _LEAST_WEIGHT).clip(max=_MOST_WEIGHT)
        weights = np.where(news["word"] == Word.MEASURED, _WEIGHT_OF_MEASURED, by_margin)
        self.is_new[candidates[self.weights[at] == 0]] = True
        self.weights[at] = np.maximum(self.weights[at], weights)

    def _measure_at_home(self, candidates: IntArray, news: Array) -> None:
        deviation_hz = news["frequency_deviation_hz"].astype(float).clip(max=self._cycle_hz)
        self.fit.unknowns[candidates, FREQUENCY] = news["frequency_hz"]
        self.fit.frequency_hz[candidates, HOME] = news["frequency_hz"]
        self.fit.frequency_variance[candidates, HOME] = deviation_hz**2

    def _variances(self, news: Array) -> tuple[FloatArray, FloatArray]:
        delay_variance, frequency_variance = variances_of(news)
        drift_hz = _DRIFT * self._cycle_hz * (news["word"] == Word.FOUND)
        return delay_variance, frequency_variance + drift_hz**2
