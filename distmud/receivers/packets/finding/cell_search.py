"""A cell finds its own senders by their pilots. They have corrected their timing and Doppler for it.

An *opening* is where one may have sent: a grant, or under contention any subcarrier in any occasion.
"""

import numpy as np

from distmud.arrays import Array, BoolArray, FloatArray, IntArray
from distmud.detection.tones.aliases import alias_chances
from distmud.detection.tones.detector import tones_of
from distmud.detection.tones.pilot_grid import Bounds, Peaks, PilotGrid
from distmud.radio.tone_layout import FREQUENCY
from distmud.receivers.almanac import OwnGrants
from distmud.receivers.packets.finding.listener import Listener
from distmud.receivers.packets.finding.oscillator import Oscillator
from distmud.receivers.packets.local.path_news import NEWS, decibels
from distmud.scenario.nb_iot import CARRIER_HZ

_FALSE_PEAKS = 0.01  # for each opening and search
_FALSE_PEAKS_OF_GRANTS = 0.05
_PEAKS_IN_A_SEARCH = 3  # of one opening
TYPICAL_RATE = 0.55  # of the steepest fall of a Doppler
_FADED = 6.0  # the SNR of all its pilots together, below which a track was noise
_ALIAS_LEAD = 3.0  # times the chance of the alias that it follows, for a track to move to another
_POSSIBLE = 0.02
_GHOST = 0.02  # of a decoded packet's power: a peak below that on its frequency is what cancelling has left


class CellSearch:
    """Its tracks take the table's own rows. With no `grants`, devices contend.

    Attributes:
        is_live: by own row, whether it is followed or decoded.
    """

    def __init__(
        self, listener: Listener, oscillator: Oscillator, grants: OwnGrants | None, steepest_hz_per_s: float
    ) -> None:
        almanac = listener.almanac
        table = listener.table
        core = listener.core
        tuner = listener.tuner
        frame = almanac.frame
        self.is_live = np.zeros(table.own_room, bool)
        self._listener = listener
        self._oscillator = oscillator
        self._has_grants = grants is not None
        self._openings = _openings(listener, grants)
        self._openings["segment_rate_hz_per_s"] = -TYPICAL_RATE * steepest_hz_per_s
        tones = tones_of(tuner.expected(self._openings, np.full(len(self._openings), table.index))[:, 0])
        own_sequence = almanac.pilots_of(np.array([table.index]))
        self._pilots = np.broadcast_to(own_sequence, (len(self._openings), frame.slots))

        self._pilot_rate_hz = frame.rate_hz / frame.slot_samples
        bounds = Bounds(
            delay=almanac.tolerances.timing_s * frame.rate_hz,
            frequency=min(oscillator.widest_hz, 0.4999 * self._pilot_rate_hz) / frame.rate_hz,
            doppler_rate=TYPICAL_RATE * steepest_hz_per_s / frame.rate_hz**2,
            is_in_segments=True,
            false_peaks=_FALSE_PEAKS_OF_GRANTS if self._has_grants else _FALSE_PEAKS,
        )
        self._grid = PilotGrid(core.layout, core.residual, 0, tones, self._pilots, bounds)
        most_aliases = int(oscillator.widest_hz / self._pilot_rate_hz + 0.5)
        self._shifts_hz = np.arange(-most_aliases, most_aliases + 1) * self._pilot_rate_hz
        self._opening = np.zeros(table.own_room, np.int64)
        self._aliases_hz, self._chances = np.zeros((2, table.own_room, len(self._shifts_hz)))

    def faded(self, is_placed: BoolArray) -> IntArray:
        """The rows whose pilots have gone with the interference, and that no peer has confirmed."""
        rows = self._open_rows()
        state = self._listener.core.estimates[rows, 0]
        snr = state["power"] * state["precision"] * self._listener.almanac.frame.slots
        return np.asarray(rows[(snr < _FADED) & (state["precision"] > 0) & ~is_placed[rows]])

    def mistuned(self) -> tuple[IntArray, Array]:
        """The rows that follow a wrong alias by what is known now, and the news of their right ones."""
        rows = self._open_rows()
        is_allowed = self._oscillator.allows(self._aliases_hz[rows]) > _POSSIBLE
        doubtful = rows[(is_allowed.sum(axis=1) > 1) & (self._chances[rows].max(axis=1, initial=0) < 1 - _POSSIBLE**2)]
        self._listener.core.release(doubtful)
        self._weigh_aliases(doubtful)
        odds = self._odds(rows)
        followed = self._followed_alias(rows)
        is_wrong = odds.max(axis=1, initial=0) > _ALIAS_LEAD * odds[np.arange(len(rows)), followed]
        rows = rows[is_wrong]
        news = self._listener.table.news[rows]
        news["frequency_hz"] = self._aliases_hz[rows, odds[is_wrong].argmax(axis=1)]
        return rows, news

    def move(self, old_rows: IntArray, news: Array) -> IntArray:
        """A new row for each, since peers may know the old one. Returns those."""
        rows = self._add(self._opening[old_rows], self._aliases_hz[old_rows], self._chances[old_rows])
        self._listener.note(rows, news[: len(rows)])
        return rows

    def search(self) -> IntArray:
        """Returns the rows of the senders that are new. It follows none of them yet."""
        table = self._listener.table
        openings = np.arange(len(self._openings))
        if self._has_grants:
            openings = np.setdiff1d(openings, self._opening[self._decoded_rows()])
        first_row = table.own_count
        for _ in range(_PEAKS_IN_A_SEARCH):
            if not len(openings):
                break
            peaks = self._grid.peaks(openings, taken=self._taken())
            is_new = peaks.is_clear & ~self._are_ghosts(openings, peaks)
            openings = openings[is_new]
            self._add_peaks(openings, Peaks._make(part[is_new] for part in peaks))

        rows = np.arange(first_row, table.own_count)
        self.tune()
        news = table.news[rows]
        news["frequency_hz"] = self._aliases_hz[rows, self._odds(rows).argmax(axis=1)]
        self._listener.note(rows, news)
        return rows

    def tune(self) -> None:
        """Estimate the oscillator again. A decoded packet leaves no doubt of its alias."""
        decoded = self._decoded_rows()
        self._chances[decoded] = np.eye(len(self._shifts_hz))[self._followed_alias(decoded)]
        witnesses = np.r_[np.flatnonzero(self.is_live), decoded]
        self._oscillator.estimate(self._aliases_hz[witnesses], self._chances[witnesses])

    def _add_peaks(self, openings: IntArray, peaks: Peaks) -> None:
        almanac = self._listener.almanac
        table = self._listener.table
        tuner = self._listener.tuner
        rate_hz = almanac.frame.rate_hz
        news = self._openings[openings]
        news["delay_s"] = peaks.delay / rate_hz
        news["delay_deviation_us"] = almanac.tolerances.timing_s * 1e6 / 2
        news["frequency_hz"] = peaks.frequency * rate_hz
        news["frequency_deviation_hz"] = tuner.cycle_hz / 4
        news["segment_rate_hz_per_s"] += peaks.doppler_rate * rate_hz**2
        news["power_db"] = decibels(peaks.amplitude**2)
        aliases_hz = peaks.frequency[:, None] * rate_hz + self._shifts_hz
        rows = self._add(openings, aliases_hz, np.ones(aliases_hz.shape))
        table.news[rows] = news[: len(rows)]
        self._weigh_aliases(rows)

    def _weigh_aliases(self, rows: IntArray) -> None:
        """By the data symbols of these tracks, which must be in the residual."""
        if len(self._shifts_hz) == 1 or not len(rows):
            return
        almanac = self._listener.almanac
        table = self._listener.table
        core = self._listener.core
        tuner = self._listener.tuner
        news = table.news[rows]
        aliases_hz = self._aliases_hz[rows]
        tones = tones_of(tuner.expected(news, table.cell[rows])).repeat(len(self._shifts_hz), axis=1)
        tones[..., FREQUENCY] += (aliases_hz - news["frequency_hz"][:, None]) / almanac.frame.rate_hz
        outputs = core.residual.matched(core.layout, tones, 0, pilots_only=False)
        is_possible = np.abs(aliases_hz) <= max(self._oscillator.widest_hz, self._pilot_rate_hz / 2) + tuner.cycle_hz
        self._chances[rows] = alias_chances(core.layout, outputs, self._pilots[self._opening[rows]], is_possible)

    def _add(self, openings: IntArray, aliases_hz: FloatArray, chances: FloatArray) -> IntArray:
        rows = self._listener.table.add_own(len(openings))
        self.is_live[rows] = True
        self._opening[rows] = openings[: len(rows)]
        self._aliases_hz[rows] = aliases_hz[: len(rows)]
        self._chances[rows] = chances[: len(rows)]
        return rows

    def _taken(self) -> FloatArray:
        """(openings, any): the frequencies of the tracks that are still in the samples, or NaN."""
        table = self._listener.table
        core = self._listener.core
        is_out = core.tracks.tracks["is_decoded"][: table.own_room]
        rows = np.flatnonzero(self.is_live & ~is_out)
        rows = rows[np.argsort(self._opening[rows], kind="stable")]
        openings = self._opening[rows]
        turns = np.arange(len(rows)) - np.searchsorted(openings, openings)
        taken = np.full((len(self._openings), turns.max(initial=0) + 1), np.nan)
        taken[openings, turns] = table.news["frequency_hz"][rows] / self._listener.almanac.frame.rate_hz
        return taken

    def _are_ghosts(self, openings: IntArray, peaks: Peaks) -> BoolArray:
        almanac = self._listener.almanac
        table = self._listener.table
        core = self._listener.core
        tuner = self._listener.tuner
        decoded = self._decoded_rows()
        apart_hz = peaks.frequency[:, None] * almanac.frame.rate_hz - table.news["frequency_hz"][decoded]
        apart_hz = (apart_hz + self._pilot_rate_hz / 2) % self._pilot_rate_hz - self._pilot_rate_hz / 2
        is_beneath = (openings[:, None] == self._opening[decoded]) & (np.abs(apart_hz) < 3 * tuner.cycle_hz)
        is_faint = peaks.amplitude[:, None] ** 2 < _GHOST * core.estimates["power"][decoded, 0]
        return np.asarray((is_beneath & is_faint).any(axis=1))

    def _odds(self, rows: IntArray) -> FloatArray:
        """(rows, aliases)."""
        return np.asarray((self._chances[rows] + 1e-3) * (self._oscillator.allows(self._aliases_hz[rows]) + 1e-3))

    def _followed_alias(self, rows: IntArray) -> IntArray:
        followed_hz = self._listener.table.news["frequency_hz"][rows, None]
        return np.asarray(np.abs(self._aliases_hz[rows] - followed_hz).argmin(axis=1))

    def _open_rows(self) -> IntArray:
        return np.flatnonzero(self.is_live & self._listener.detector.is_followed[: len(self.is_live)])

    def _decoded_rows(self) -> IntArray:
        return np.flatnonzero(self._listener.detector.is_cancelled[: len(self.is_live)])


def _openings(listener: Listener, grants: OwnGrants | None) -> Array:
    almanac = listener.almanac
    if grants is not None:
        openings = np.zeros(len(grants.rnti), NEWS)
        openings["rnti"], openings["subcarrier"], openings["slot"] = grants
        return openings
    subcarriers = CARRIER_HZ // almanac.frame.spacing_hz
    openings = np.zeros(almanac.occasions * subcarriers, NEWS)
    openings["occasion"], openings["subcarrier"] = np.divmod(np.arange(len(openings)), subcarriers)
    openings["rnti"] = almanac.identities.rnti[listener.table.index]
    return openings
