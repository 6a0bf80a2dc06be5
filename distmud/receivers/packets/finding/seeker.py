"""A satellite as it looks for other cells' devices, by the probes that their homes send, and then takes them up.

A request stands until its home ends it. It is tried again whenever its probe has grown or the interference has fallen.
"""

from collections.abc import Callable

import numpy as np

from distmud.arrays import Array, FloatArray, IntArray
from distmud.detection.packets.users import places_of
from distmud.detection.places.regions import Region
from distmud.detection.tones import bank
from distmud.detection.tones.probes import Prober
from distmud.receivers.packets.finding.listener import Listener
from distmud.receivers.packets.finding.oscillator import Oscillator
from distmud.receivers.packets.local.path_news import Told, Word, joined, power_of
from distmud.receivers.packets.local.roles import Latest
from distmud.receivers.packets.local.update import Updates
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.coarse_llrs import qualities_of

# A *promise* is the energy that a request's correlation would have, if its path were as strong as the home expects.
# These are by word, from SEARCH to WATCH. A wider search is dear, and of use only if a first one has failed clearly.
_LEAST_PROMISES = np.array([14.0, 60.0, 3.0, 3.0])
_LEAST_PROMISES_WHEN_IDLE = np.array([14.0, 20.0, 3.0, 3.0])
_GROWTHS = np.array([1.6, 2.5, 1.6, 1.6])  # times the promise of its last try, for another
_GROWTHS_WHEN_IDLE = np.array([1.25, 1.8, 1.25, 1.25])
_AMPLE_PROMISE = 600.0  # a try that fails with so much is the last
_SURE_LLR = 20.0
FOREIGN_SHARE = 0.9  # of a path budget. The rest is kept for the cell's own senders that show late
_RETUNED = 0.6  # of the deviation of its oscillator that a home was last told, for that home to be told again


class Seeker:
    """`region_of` gives the region of a home's cell, and `most_searches` bounds the tries in such."""

    def __init__(
        self,
        baseband: Baseband,
        listener: Listener,
        oscillator: Oscillator,
        priors: Latest,
        region_of: Callable[[int], Region],
        most_searches: float,
    ) -> None:
        rows = len(listener.table.news)
        self._baseband = baseband
        self._listener = listener
        self._oscillator = oscillator
        self._priors = priors
        self._region_of = region_of
        self._searches_left = most_searches
        self._unread: list[Told] = []
        self._requests = joined([])
        self._tried_promises = np.empty(0)  # by request
        self._is_waiting = np.zeros(rows, bool)  # to be taken up
        self._is_taken_up = np.zeros(rows, bool)
        self._told_deviations_hz = np.full(len(listener.table.tracks.peers), np.inf)

    @property
    def has_news(self) -> bool:
        return bool(self._unread)

    def take(self, orders: Told) -> None:
        orders = orders.of(self._listener.table.tracks.row[orders.pairs] != self._listener.table.spare_row)
        if len(orders.pairs):
            self._unread.append(orders)

    def take_up(self) -> bool:
        """Follow and cancel as the homes have said. True if that has changed the samples or what it follows."""
        has_dropped = self._read_orders()
        table = self._listener.table
        detector = self._listener.detector
        waiting = np.flatnonzero(self._is_waiting)
        is_known = detector.is_cancelled[waiting]
        wanted = waiting[~is_known & (table.news["word"][waiting] == Word.FOLLOW)]
        followed = self._listener.affordable(wanted, FOREIGN_SHARE)
        rows = np.union1d(waiting[is_known], followed)
        self._listener.take_up(rows)
        self._is_waiting[rows] = False
        self._is_taken_up[rows] = True
        return has_dropped or len(rows) > 0

    def probe(self, level: float, is_busy: bool, updates: Updates) -> None:
        """Try the requests that are due. `level` is the residual's power."""
        if not len(self._requests.pairs):
            return
        rows = self._listener.table.tracks.row[self._requests.pairs]
        promises = self._promises(rows, level)
        word = self._requests.news["word"]
        least, growth = (_LEAST_PROMISES, _GROWTHS) if is_busy else (_LEAST_PROMISES_WHEN_IDLE, _GROWTHS_WHEN_IDLE)
        is_due = promises >= np.maximum(least[word], growth[word] * self._tried_promises)
        is_due &= self._tried_promises < _AMPLE_PROMISE

        windows = np.flatnonzero(is_due & (word >= Word.CHECK))
        searches = np.flatnonzero(is_due & (word < Word.CHECK))
        best_first = np.argsort(-promises[searches] / least[word[searches]], kind="stable")
        searches = searches[best_first[: int(min(self._searches_left, len(searches)))]]
        self._searches_left -= len(searches)
        if len(due := np.r_[windows, searches]):
            self._tried_promises[due] = promises[due]
            self._try(windows, searches, updates)

    def report(self, updates: Updates) -> None:
        """What it has measured of the paths that it has taken up, and its oscillator where a home waits for that."""
        table = self._listener.table
        rows = self._listener.measurer.due(np.flatnonzero(self._is_taken_up))
        if len(rows):
            self._tell(table.tracks.to_home[rows], self._listener.measured(rows), Word.MEASURED, updates)
        asking = self._requests.pairs
        is_behind = self._oscillator.deviation_hz < _RETUNED * self._told_deviations_hz[table.tracks.peer[asking]]
        if is_behind.any():
            _, firsts = np.unique(table.tracks.peer[asking[is_behind]], return_index=True)
            pairs, news = self._requests.of(is_behind).of(firsts)
            self._tell(pairs, news, Word.TUNING, updates)

    def _read_orders(self) -> bool:
        """True if it has dropped a track that it followed."""
        has_dropped = False
        for orders in self._unread:
            table = self._listener.table
            detector = self._listener.detector
            rows = table.tracks.row[orders.pairs]
            word = orders.news["word"]
            is_first = table.news["rnti"][rows] == 0
            is_path = (word == Word.FOLLOW) | (word == Word.CANCEL)
            self._listener.note(rows[is_first], orders.news[is_first])
            table.news[rows[is_path]] = orders.news[is_path]
            self._is_waiting[rows[is_path]] = True

            ended = np.unique(rows[(word == Word.DROP) | (word == Word.WATCH)])
            followed = ended[detector.is_followed[ended]]
            self._listener.drop(followed)
            has_dropped |= len(followed) > 0
            self._is_waiting[ended] = self._is_taken_up[ended] = False
            self._priors.forget(np.unique(rows[word == Word.DROP]))
            self._renew_requests(orders)
        self._unread.clear()
        return has_dropped

    def _renew_requests(self, orders: Told) -> None:
        word = orders.news["word"]
        self._keep(~np.isin(self._requests.pairs, orders.pairs[word >= Word.WATCH]))
        new = orders.of(word <= Word.WATCH)
        self._requests = joined([self._requests, new])
        self._tried_promises = np.r_[self._tried_promises, np.zeros(len(new.pairs))]

    def _keep(self, is_kept: Array) -> None:
        self._requests = self._requests.of(is_kept)
        self._tried_promises = self._tried_promises[is_kept]

    def _promises(self, rows: IntArray, level: float) -> FloatArray:
        detector = self._listener.detector
        core = self._listener.core
        qualities = detector.is_cancelled[rows].astype(float)
        priors = self._priors.total()
        if priors is not None:
            held = np.flatnonzero((places_of(rows, priors.users) >= 0) & (qualities == 0))
            distinct, which = np.unique(rows[held], return_inverse=True)
            qualities[held] = qualities_of(priors, distinct)[which] / 255
        return np.asarray(qualities * core.layout.grid.symbols * power_of(self._requests.news) / level)

    def _try(self, windows: IntArray, searches: IntArray, updates: Updates) -> None:
        """The arguments are places in the requests. A window that has been confirmed is closed."""
        table = self._listener.table
        core = self._listener.core
        tuner = self._listener.tuner
        pairs, news = self._requests.of(np.r_[windows, searches])
        rows = table.tracks.row[pairs]
        probed, probe_numbers = np.unique(rows, return_inverse=True)
        prober = Prober(core, probed, self._probe_llrs(probed))
        sightings = tuner.sightings(news, table.cell[rows])
        sightings["probe"] = probe_numbers

        hits = np.flatnonzero(prober.near(sightings[: len(windows)]))
        confirmed = tuner.found(sightings[hits], news[hits], table.cell[rows[hits]])
        self._tell(pairs[hits], confirmed, Word.CONFIRMED, updates)

        searched = slice(len(windows), None)
        cells = self._cells(rows[searched], news[searched])
        if len(cells.probe):
            which, finds = prober.anywhere(sightings[searched], cells)
            finders = which + len(windows)
            self._tell(
                pairs[finders], tuner.found(finds, news[finders], table.cell[rows[finders]]), Word.FOUND, updates
            )
        is_kept = np.ones(len(self._tried_promises), bool)
        is_kept[windows[hits]] = False
        self._keep(is_kept)

    def _cells(self, rows: IntArray, searches: Array) -> bank.Cells:
        parts = [np.empty((3, 0))]
        homes = self._listener.table.cell[rows].tolist()
        for home, patches in zip(homes, searches[["first_patch", "end_patch"]].tolist(), strict=True):
            region = self._region_of(home)
            parts.append(region.cells[:, slice(*region.patch.searchsorted(patches))])
        delay_s, doppler_hz, rate_hz_per_s = np.concatenate(parts, axis=1)
        probes = np.repeat(np.arange(len(rows)), [part.shape[1] for part in parts[1:]])
        rate_hz = self._listener.almanac.frame.rate_hz
        return bank.Cells(probes, delay_s * rate_hz, doppler_hz / rate_hz, rate_hz_per_s / rate_hz**2)

    def _probe_llrs(self, rows: IntArray) -> Array:
        framing = self._baseband.framing
        detector = self._listener.detector
        llrs = np.empty((len(rows), *framing.shape), np.float32)
        is_known = detector.is_cancelled[rows]
        if is_known.any():
            llrs[is_known] = _SURE_LLR * framing.signs(rows[is_known], detector.packets_of(rows[is_known]).payloads)
        if (priors := self._priors.total()) is not None:
            llrs[~is_known] = priors.values[places_of(rows[~is_known], priors.users)]
        return llrs

    def _tell(self, pairs: IntArray, news: Array, word: Word, updates: Updates) -> None:
        news["word"] = word
        updates.tell(pairs, self._oscillator.sign(news))
        self._told_deviations_hz[self._listener.table.tracks.peer[pairs]] = self._oscillator.deviation_hz
