"""A home as it places its devices, and tells each peer what to do about them.

It asks its nearest peers to search, then others to check what one has found. Once a device is placed, all who can see
it are told its path. That is the allocation: a follower is any peer that stands high enough.
"""

import functools
import math

import numpy as np

from distmud.arrays import Array, BoolArray, IntArray
from distmud.detection.packets.llrs import Llrs
from distmud.detection.places.fit import Forecast
from distmud.detection.places.model import HOME
from distmud.detection.places.regions import Footprint
from distmud.receivers.packets.finding.candidates import NONE, Candidates, Finds
from distmud.receivers.packets.finding.listener import Listener
from distmud.receivers.packets.finding.oscillator import Oscillator
from distmud.receivers.packets.local.path_news import Told, Word, joined
from distmud.receivers.packets.local.places import PlaceReporter, forecast_news
from distmud.receivers.packets.local.roles import Home
from distmud.receivers.packets.local.update import Updates
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.coarse_llrs import qualities_of

_PATCHES = 70, 400  # that all peers search together: at first, and after
_PATIENCE = 4  # so many turns
_LEAST_QUALITY = 15  # of a probe: the mean of tanh²(LLR / 2), in 255ths
_PROBE_GROWTH = 1.25
_NEIGHBOUR_DB = -3.0  # a searcher's path against a typical one to the home, if it is there at all
_CHECKERS = 4  # of a candidate, for each find that it has
_FIRM_MARGIN, _FIRM_AGREEMENT = 4.0, 1.0  # of a find that its finder may follow before the device is placed
_NARROW, _NARROW_IF_DECODED = 1.5, 3.0  # cycles: the deviation within which a peer needs no search
_NARROW_DELAY = 0.12  # of a symbol
_TYPICAL_RANK = 0.7  # among its tracks' powers, since false ones are faint
_OWN_SHARE = 0.2
_NOTHING = 255  # as a word


class Locator:
    """Without `shares_llrs`, only decoded packets serve as probes, and no peer follows."""

    def __init__(
        self,
        baseband: Baseband,
        listener: Listener,
        home: Home,
        oscillator: Oscillator,
        footprint: Footprint,
        candidates: Candidates,
        *,
        shares_llrs: bool,
    ) -> None:
        almanac = listener.almanac
        table = listener.table
        peers = len(table.tracks.peers)
        self.candidates = candidates
        self._listener = listener
        self._home = home
        self._oscillator = oscillator
        self._footprint = footprint
        self._shares_llrs = shares_llrs
        self._reporter = PlaceReporter(baseband, table.own_room)
        self._unread: list[Told] = []
        self._peer_errors_hz = np.zeros(peers + 1)
        self._peer_variances = np.full(peers + 1, almanac.tolerances.satellite_hz**2 / 3)
        # By own row:
        self._turns_searched = np.zeros(table.own_room, np.int64)
        self._is_told_decoded = np.zeros(table.own_room, bool)
        # By own pair:
        self._said = np.full(table.own_room * peers, _NOTHING, np.uint8)
        self._said_of = np.zeros(table.own_room * peers, np.int16)  # the placed candidate that it rested on, plus 1
        self._probe_qualities = np.zeros(table.own_room * peers, np.uint8)
        self._is_checking = np.zeros(candidates.weights.shape, bool)

    @property
    def has_news(self) -> bool:
        is_waiting = (self._turns_searched > 0) & (self._turns_searched <= _PATIENCE) & (self.candidates.placed == NONE)
        return bool(self._unread) or bool(is_waiting.any())

    def take(self, reports: Told) -> None:
        if len(reports.pairs):
            self._unread.append(reports)

    def abandon(self, rows: IntArray, updates: Updates) -> None:
        pairs = self._listener.table.pairs_of(rows).ravel()
        pairs = pairs[self._said[pairs] != _NOTHING]
        self._say(Word.DROP, pairs, self._listener.table.news[self._listener.table.tracks.row[pairs]], updates)
        self.candidates.forget(rows)
        self._turns_searched[rows] = 0

    def locate(self, is_live: BoolArray, updates: Updates) -> bool:
        """One turn, for the tracks that are live. True if it has told a peer anything."""
        table = self._listener.table
        detector = self._listener.detector
        at_home = self._listener.measured(np.arange(table.own_count))
        is_decoded = detector.is_cancelled[: table.own_room]
        at_home["power_db"] = _unfaded_db(at_home["power_db"], is_live[: table.own_count])
        posterior = self._home.posterior()
        qualities = is_decoded * np.uint8(255)
        if self._shares_llrs:
            qualities[posterior.users] = qualities_of(posterior, posterior.users)
        has_reports = self._read_reports(is_live, at_home, updates)

        is_placed = self.candidates.placed != NONE
        if is_placed.any() and (has_reports or (is_placed & is_decoded & ~self._is_told_decoded).any()):
            self.candidates.refine(at_home)
            self._tell_paths(np.flatnonzero(is_placed), at_home, updates)
        self._ask_to_check(at_home, updates)
        has_a_probe = (qualities >= _LEAST_QUALITY) | (self._turns_searched > 0)
        self._ask_to_search(np.flatnonzero(is_live & has_a_probe & ~is_placed), at_home, updates)
        has_probes = self._shares_llrs and self._send_probes(posterior, qualities, updates)
        return has_probes or bool(updates.paths)

    def _read_reports(self, is_live: BoolArray, at_home: Array, updates: Updates) -> bool:
        if not self._unread:
            return False
        tracks = self._listener.table.tracks
        reports = joined(self._unread)
        self._unread.clear()
        peers = tracks.peer[reports.pairs]
        self._peer_errors_hz[peers] = reports.news["oscillator_hz"]
        self._peer_variances[peers] = reports.news["oscillator_deviation_hz"].astype(float) ** 2
        self._peer_errors_hz[HOME] = self._oscillator.error_hz
        self._peer_variances[HOME] = self._oscillator.deviation_hz**2
        self.candidates.fit.expect_oscillators(self._peer_errors_hz, self._peer_variances)

        pairs, news = reports.of(is_live[tracks.row[reports.pairs]] & (reports.news["word"] != Word.TUNING))
        if len(pairs):
            self._is_checking[self.candidates.row == NONE] = False
            self.candidates.take(Finds(tracks.row[pairs], tracks.peer[pairs], news), at_home)
            self._trust_finders(Told(pairs, news).saying(Word.FOUND, Word.CONFIRMED), updates)
        return True

    def _trust_finders(self, finds: Told, updates: Updates) -> None:
        """A device that only two satellites hear is never placed, but a firm find is worth following."""
        rows = self._listener.table.tracks.row[finds.pairs]
        is_firm = (finds.news["margin"] >= _FIRM_MARGIN) & (finds.news["agreement"] >= _FIRM_AGREEMENT)
        is_free = (self.candidates.placed[rows] == NONE) & self._is_asked(finds.pairs)
        finds = finds.of(is_firm & is_free)
        finds = finds.of(np.argsort(-finds.news["margin"].astype(float), kind="stable"))
        pairs, firsts = np.unique(finds.pairs, return_index=True)
        self._say(Word.FOLLOW, pairs, finds.news[firsts], updates)

    def _ask_to_search(self, rows: IntArray, at_home: Array, updates: Updates) -> None:
        """For these tracks, which are not placed: in the likeliest patches first."""
        self._turns_searched[rows] += 1
        table = self._listener.table
        for word, turn in ((Word.SEARCH, 1), (Word.WIDEN, _PATIENCE + 1)):
            due = rows[self._turns_searched[rows] == turn]
            if not len(due):
                continue
            firsts, ends = self._patch_bounds[word : word + 2]
            pairs = table.pairs_of(due)[:, ends > firsts].ravel()
            pairs = pairs[self._is_asked(pairs) | (self._said[pairs] == _NOTHING)]
            news = at_home[table.tracks.row[pairs]]
            news["first_patch"] = firsts[table.tracks.peer[pairs]]
            news["end_patch"] = ends[table.tracks.peer[pairs]]
            news["delay_s"] = 0
            news["power_db"] += _NEIGHBOUR_DB
            self._say(word, pairs, news, updates)

    @functools.cached_property
    def _patch_bounds(self) -> list[IntArray]:
        """By peer: where its first search begins, where that ends, and where its wider one ends."""
        return [self._footprint.shares(patches) for patches in (0, *_PATCHES)]

    def _ask_to_check(self, at_home: Array, updates: Updates) -> None:
        """For each candidate with a new find: the peers that would hear it best."""
        candidates = self.candidates
        new = np.flatnonzero(candidates.is_new & (candidates.row != NONE))
        new = new[candidates.placed[candidates.row[new]] == NONE]
        candidates.is_new[:] = False
        if not len(new):
            return
        rows = candidates.row[new]
        forecast = candidates.fit.forecast(new)
        pairs = self._listener.table.pairs_of(rows)
        has_found = candidates.weights[new] > 0
        is_free = self._is_high(forecast) & ~has_found & (self._said[pairs] != Word.FOLLOW)
        ranks = np.argsort(np.argsort(-forecast.paths.gain[:, :HOME] * is_free, axis=1, kind="stable"), axis=1)
        is_asked = is_free & (ranks < _CHECKERS * has_found.sum(axis=1, keepdims=True)) & ~self._is_checking[new]
        self._is_checking[new] |= is_asked
        self._say(Word.CHECK, pairs[is_asked], forecast_news(forecast, at_home[rows], *np.nonzero(is_asked)), updates)

    def _tell_paths(self, rows: IntArray, at_home: Array, updates: Updates) -> None:
        """Of these placed tracks, to each peer whose last word no longer holds."""
        almanac = self._listener.almanac
        table = self._listener.table
        detector = self._listener.detector
        tuner = self._listener.tuner
        placed = self.candidates.placed[rows]
        forecast = self.candidates.fit.forecast(placed)
        is_decoded = detector.is_cancelled[rows, None]
        self._is_told_decoded[rows] = is_decoded[:, 0]
        is_seen = forecast.paths.elevation_sine[:, :HOME] > math.sin(math.radians(almanac.horizon_deg))
        is_wanted = np.where(is_decoded, is_seen, self._is_high(forecast))
        widest_hz = tuner.cycle_hz * np.where(is_decoded, _NARROW_IF_DECODED, _NARROW)
        is_narrow = forecast.frequency_variance[:, :HOME] < widest_hz**2
        is_narrow &= forecast.delay_variance[:, :HOME] < (_NARROW_DELAY / almanac.frame.spacing_hz) ** 2

        pairs = table.pairs_of(rows)
        said = self._said[pairs]
        is_current = self._said_of[pairs] == placed[:, None] + 1
        has_path = ((said == Word.FOLLOW) | (said == Word.CANCEL)) & is_current
        has_found = (said == Word.FOLLOW) & (self.candidates.weights[placed] > 0)
        orders = {
            Word.FOLLOW: is_wanted & is_narrow & ~has_path & ~is_decoded,
            Word.CANCEL: is_wanted & is_narrow & ~has_path & is_decoded,
            Word.WATCH: is_wanted & ~is_narrow & ~has_path & ~has_found & ~((said == Word.WATCH) & is_current),
            Word.DROP: ~is_wanted & (said != _NOTHING) & (said != Word.DROP) & ~has_path & ~has_found,
        }
        for word, is_due in orders.items():
            if is_due.any():
                which, peers = np.nonzero(is_due)
                self._say(word, pairs[is_due], forecast_news(forecast, at_home[rows], which, peers), updates)
                self._said_of[pairs[is_due]] = placed[which] + 1
        table.tracks.gain[pairs] = forecast.paths.gain[:, :HOME]
        is_sure = is_decoded[:, 0]
        self._reporter.report(rows[is_sure], self.candidates.fit, placed[is_sure])

    def _send_probes(self, posterior: Llrs, qualities: Array, updates: Updates) -> bool:
        """Of the open tracks, to the peers that look for them or have just begun to follow."""
        table = self._listener.table
        pairs = table.pairs_of(posterior.users).ravel()
        sent = self._probe_qualities[pairs]
        is_new_follower = (self._said[pairs] == Word.FOLLOW) & (sent == 0)
        quality = qualities[table.tracks.row[pairs]]
        is_due = ((self._said[pairs] <= Word.WATCH) | is_new_follower) & (quality > _PROBE_GROWTH * sent)
        if not is_due.any():
            return False
        self._probe_qualities[pairs[is_due]] = quality[is_due]
        self._home.send_priors(pairs[is_due], posterior, updates)
        return True

    def _say(self, word: Word, pairs: IntArray, news: Array, updates: Updates) -> None:
        """A peer that is told anything gets the packet too, now or when it passes."""
        if not len(pairs):
            return
        table = self._listener.table
        detector = self._listener.detector
        tracks = table.tracks
        news["word"] = word
        updates.tell(pairs, news)
        self._said[pairs] = word
        self._home.is_following[pairs] = word == Word.FOLLOW
        lacking = np.unique(pairs[~tracks.cancels[pairs] & detector.is_cancelled[tracks.row[pairs]]])
        if word == Word.DROP:
            self._home.reports.forget_pairs(pairs)
            self._probe_qualities[pairs] = 0
        elif len(lacking):
            self._home.send_packets(lacking, updates)
        tracks.cancels[pairs] = word != Word.DROP

    def _is_asked(self, pairs: IntArray) -> BoolArray:
        return np.asarray(self._said[pairs] <= Word.CHECK)

    def _is_high(self, forecast: Forecast) -> BoolArray:
        least_sine = math.sin(math.radians(self._listener.almanac.min_elevation_deg))
        return np.asarray(forecast.paths.elevation_sine[:, :HOME] > least_sine)


def _unfaded_db(powers_db: Array, is_live: BoolArray) -> Array:
    """A device's fade at its home says little of its other paths, so the cell's typical power counts more."""
    if not is_live.any():
        return powers_db
    typical_db = float(np.sort(powers_db[is_live])[int(_TYPICAL_RANK * np.count_nonzero(is_live))])
    return np.asarray(typical_db + _OWN_SHARE * (powers_db - typical_db))
