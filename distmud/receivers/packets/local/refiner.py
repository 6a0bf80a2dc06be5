"""Registered places that are too coarse to predict a frequency by. Followers measure, and the home fits the place.

All news here counts from the path that the register predicts, which both ends know.
"""

import math

import numpy as np

from distmud.arrays import Array, IntArray
from distmud.detection.packets.acquisition import Guess
from distmud.detection.places.fit import Measured, PlaceFit
from distmud.detection.places.model import HOME
from distmud.detection.tones.detector import ToneDetector
from distmud.receivers.packets.local.measurer import Measurer
from distmud.receivers.packets.local.path_news import NEWS, Told, Word, joined, variances_of
from distmud.receivers.packets.local.places import PlaceReporter, forecast_news
from distmud.receivers.packets.local.update import Updates
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.tracks import NO_PAIR, Tracks

_GATE = 18.0  # the χ² beyond which a measurement is of another peak
_NARROW = 1.0  # cycles: the deviation of a forecast from which it is worth telling
_LEAST_DEVIATION = 0.15
_ASTRAY = 0.4  # cycles from a forecast, beyond which a follower starts anew
_LEAST_KM = 0.01


class Refiner:
    """One satellite's part, as a follower and as a home. Its candidates are its own tracks, in order."""

    def __init__(self, baseband: Baseband, tracks: Tracks) -> None:
        view = baseband.view
        detector = baseband.loop.detector
        assert view.almanac is not None and view.registered is not None and isinstance(detector.core, ToneDetector)
        self._detector = detector
        self._core = detector.core
        self._tracks = tracks
        self._measurer = Measurer(detector.core)
        self._reporter = PlaceReporter(baseband, len(tracks.is_own))
        self._unread: list[Told] = []
        self._own_rows = np.flatnonzero(tracks.is_own)
        self._candidate = np.cumsum(tracks.is_own) - 1
        self._is_settled = np.zeros(len(tracks.row), bool)  # by pair: the peer has measured it, or has been told
        self._decoded = 0

        count = len(self._own_rows)
        model = view.almanac.model_of(baseband.port.index, tracks.peers)
        zeniths = view.registered[self._own_rows]
        deviation_km = max(view.scenario.terminals.position_error_m / 1e3 / math.sqrt(2), _LEAST_KM)
        self._registered = model.paths(zeniths)
        self._fit = PlaceFit(model, count)
        self._fit.start(np.arange(count), zeniths, deviation_km, np.zeros(count))

    @property
    def has_news(self) -> bool:
        return bool(self._unread)

    def take(self, told: Told) -> None:
        rows = self._tracks.row[told.pairs]
        is_own = self._tracks.is_own[rows]
        if len((reports := told.of(is_own).saying(Word.MEASURED)).pairs):
            self._unread.append(reports)
        forecasts = told.of(~is_own).saying(Word.FOLLOW)
        self._retune(self._tracks.row[forecasts.pairs], forecasts.news)

    def work(self, updates: Updates) -> bool:
        """Report what it has measured, fit its own devices' places, and tell their paths. True if it said anything."""
        rows = self._measurer.due(np.flatnonzero(self._tracks.to_home != NO_PAIR))
        news = self._measurer.news(rows)
        news["word"] = Word.MEASURED
        updates.tell(self._tracks.to_home[rows], news)

        decoded = self._own_rows[self._detector.is_cancelled[self._own_rows]]
        if self._unread or len(decoded) > self._decoded:
            self._decoded = len(decoded)
            self._refit()
            self._tell_paths(updates)
            self._reporter.report(decoded, self._fit, self._candidate[decoded])
        return bool(updates.paths)

    def _refit(self) -> None:
        tracks = self._tracks
        pairs, news = joined(self._unread)
        self._unread.clear()
        own_rows = self._measurer.due(self._own_rows)
        own_news = self._measurer.news(own_rows)
        news = np.concatenate([news, own_news], dtype=NEWS)
        at = (
            self._candidate[np.r_[tracks.row[pairs], own_rows]],
            np.r_[tracks.peer[pairs], np.full(len(own_rows), HOME)],
        )
        delay_s = self._registered.delay_s[at] + news["delay_s"]
        measured = Measured(delay_s, self._registered.doppler_hz[at] + news["frequency_hz"], *variances_of(news))
        measured.delay_variance[len(pairs) :] = np.inf  # all delays count from the home's

        everyone = np.arange(len(self._own_rows))
        fits = self._fit.forecast(everyone).misses(at, measured) < _GATE
        self._fit.measure((at[0][fits], at[1][fits]), Measured(*(part[fits] for part in measured)))
        self._is_settled[pairs[fits[: len(pairs)]]] = True
        self._fit.refine(everyone, np.ones(len(everyone), bool))

    def _tell_paths(self, updates: Updates) -> None:
        tracks = self._tracks
        forecast = self._fit.forecast(np.arange(len(self._own_rows)))
        pairs = tracks.own_pairs[~self._is_settled[tracks.own_pairs]]
        at = self._candidate[tracks.row[pairs]], tracks.peer[pairs]
        is_due = forecast.frequency_variance[at] < (_NARROW * self._measurer.cycle_hz) ** 2
        at = at[0][is_due], at[1][is_due]
        news = forecast_news(forecast, np.zeros(len(self._own_rows), NEWS), *at)
        news["word"] = Word.FOLLOW
        news["delay_s"] -= self._registered.delay_s[at]
        news["frequency_hz"] -= self._registered.doppler_hz[at]
        updates.tell(pairs[is_due], news)
        self._is_settled[pairs[is_due]] = True

    def _retune(self, rows: IntArray, news: Array) -> None:
        """Start anew where it has strayed from the forecast, or is still searching. The others keep it as a hint."""
        detector = self._detector
        cycles = news["frequency_hz"] / self._measurer.cycle_hz
        variances = (news["frequency_deviation_hz"].astype(float) / self._measurer.cycle_hz).clip(_LEAST_DEVIATION) ** 2
        detector.hint(rows, cycles, variances, is_of_path=True)
        state = self._core.estimates[rows, 0]
        is_astray = np.abs(state["cycles"] - cycles) > _ASTRAY + 2 * np.sqrt(variances)
        is_due = detector.is_followed[rows] & (is_astray | (self._measurer.precisions(rows) == 0))
        guess = Guess(cycles[is_due, None], variances[is_due], np.zeros((np.count_nonzero(is_due), 1)))
        detector.follow_from(rows[is_due], guess)
        self._measurer.restart(rows[is_due])
