"""A satellite finds its neighbours' contending devices with no help, so that it can decode and cancel them too.

It knows each cell's pilots and scrambler from the almanac, and from the orbits where that cell's devices would arrive.
"""

import math
from collections.abc import Callable

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray, ranks_within
from distmud.coding.npusch_framing import Identities
from distmud.detection.places.regions import Region
from distmud.detection.tones.bank import FilterBank, steps_of, time_step
from distmud.detection.tones.peak_fit import Fitted, PeakFit
from distmud.detection.tones.pilot_scan import Window, scan_pilots
from distmud.detection.tones.probe_kernel import SIGHTING
from distmud.radio.tone_layout import DOPPLER_RATE, FREQUENCY, START
from distmud.receivers.packets.finding.cell_search import TYPICAL_RATE
from distmud.receivers.packets.finding.listener import Listener
from distmud.receivers.packets.local.path_news import NEWS
from distmud.scenario.nb_iot import CARRIER_HZ, tone_hz

_PATCHES = 150  # of each cell, the likeliest
_LEAST_AGREEMENT = -1.0  # below 0, since a short packet repeats no bit
_SAME_FREQUENCY = 0.05  # of the tones' spacing, and
_SAME_START = 0.5  # of a symbol: two tracks of one cell that are closer in both are one
_SEARCHES_IN_A_WINDOW = 5  # a window is about as much work as so many searches by a probe


class NeighbourSearch:
    """`region_of` gives the region of a neighbour's cell, and `most_searches` is what a budget allows."""

    def __init__(
        self, listener: Listener, cells: list[int], region_of: Callable[[int], Region], most_searches: float
    ) -> None:
        almanac = listener.almanac
        self._listener = listener
        self._windows_left = most_searches / _SEARCHES_IN_A_WINDOW
        regions = {cell: region_of(cell) for cell in cells}
        near = [cell for cell in cells if len(regions[cell].patch)]
        assert almanac.motions is not None
        positions_km = almanac.motions.position_km
        # A budget may reach only the nearest.
        near.sort(key=lambda cell: math.dist(positions_km[cell], positions_km[listener.table.index]))

        # A cell has a window in each occasion.
        self._cells = np.array(near, np.int64).repeat(almanac.occasions)
        self._openings = np.zeros(len(self._cells), NEWS)
        self._openings["occasion"] = np.tile(np.arange(almanac.occasions), len(near))
        self._openings["rnti"] = almanac.identities.rnti[self._cells]
        self._openings["segment_rate_hz_per_s"] = [
            -TYPICAL_RATE * almanac.steepest_hz_per_s(cell) for cell in self._cells.tolist()
        ]
        origins = listener.tuner.sightings(self._openings, self._cells)
        pilots = almanac.pilots_of(self._cells)
        self._windows = [
            self._window(regions[cell], own_pilots, origin)
            for cell, own_pilots, origin in zip(self._cells.tolist(), pilots, origins, strict=True)
        ]

    def search(self) -> IntArray:
        """Returns the rows of the senders that are new. It follows none of them yet."""
        core = self._listener.core
        windows = self._windows[: int(min(self._windows_left, len(self._windows)))]
        self._windows_left -= len(windows)
        if not windows:
            return np.empty(0, np.int64)
        peaks = scan_pilots(core.layout, FilterBank(core.layout, core.residual, 0), windows)
        if not len(peaks.window):
            return np.empty(0, np.int64)

        cells = self._cells[peaks.window]
        fitted = self._fit(peaks.tones, cells)
        is_best = ranks_within(peaks.device, fitted.agreement) == 0
        chosen = np.flatnonzero(is_best & (fitted.agreement > _LEAST_AGREEMENT))
        cells = cells[chosen]
        fitted = Fitted._make(part[chosen] for part in fitted)
        news = self._news(fitted, self._openings[peaks.window[chosen]], cells)
        is_new = self._are_new(news, cells)
        rows = self._listener.table.add_overheard(cells[is_new])
        self._listener.note(rows, news[is_new][: len(rows)])
        return rows

    def _window(self, region: Region, pilots: ComplexArray, origin: np.void) -> Window:
        """The starts of the region's likeliest patches, each with the Doppler rates that go with it."""
        almanac = self._listener.almanac
        layout = self._listener.core.layout
        rate_hz = almanac.frame.rate_hz
        delay_s, _, rate_hz_per_s = region.cells[:, region.patch < _PATCHES]
        step = time_step(layout)
        reach = steps_of(layout).delay / 2
        middles = origin["start"] + delay_s * rate_hz
        first_times = np.round((middles - reach) / step)
        times = np.r_[first_times, first_times + 1]
        rates = np.tile(rate_hz_per_s / rate_hz**2, 2)
        distinct, which = np.unique(times, return_inverse=True)
        least_rates = np.full(len(distinct), np.inf)
        most_rates = np.full(len(distinct), -np.inf)
        np.minimum.at(least_rates, which, rates)
        np.maximum.at(most_rates, which, rates)
        return Window(pilots, float(origin["segment_rate"]), distinct * step, least_rates, most_rates)

    def _fit(self, tones: FloatArray, cells: IntArray) -> Fitted:
        almanac = self._listener.almanac
        core = self._listener.core
        identities = Identities(*(part[cells] for part in almanac.identities))
        scramblers = almanac.formats.numbers_of(identities).clip(0)
        fit = PeakFit(core.layout, core.residual, almanac.pilots_of(cells))
        return fit.fit(tones, lambda peaks, llrs: almanac.formats.framing.combined(scramblers[peaks], llrs))

    def _news(self, fitted: Fitted, openings: Array, cells: IntArray) -> Array:
        """A device's phase stands still between slots, so its subcarrier shows as a slip within them."""
        layout = self._listener.core.layout
        frame = layout.frame
        pilot_rate = 1 / frame.slot_samples
        subcarriers = np.arange(CARRIER_HZ // frame.spacing_hz)
        slips = tone_hz(frame.spacing_hz, subcarriers) / frame.rate_hz * layout.grid.silence / layout.grid.period
        misses = (slips - fitted.slip[:, None] + pilot_rate / 2) % pilot_rate - pilot_rate / 2
        closest = np.abs(misses).argmin(axis=1)

        sightings = np.zeros(len(cells), SIGHTING)
        sightings["start"] = fitted.tones[:, START]
        sightings["frequency"] = fitted.tones[:, FREQUENCY] + fitted.slip + misses[np.arange(len(cells)), closest]
        sightings["doppler_rate"] = fitted.tones[:, DOPPLER_RATE]
        sightings["start_deviation"] = time_step(layout) / 4
        sightings["frequency_deviation"] = layout.grid.cycle / 8
        sightings["power"] = fitted.power
        openings["subcarrier"] = closest
        return self._listener.tuner.found(sightings, openings, cells)

    def _are_new(self, news: Array, cells: IntArray) -> BoolArray:
        """What cancelling leaves of a track can show as a peak again."""
        table = self._listener.table
        tuner = self._listener.tuner
        useful = self._listener.core.layout.grid.useful
        found = tuner.sightings(news, cells)
        rows = table.overheard_rows
        known = tuner.sightings(table.news[rows], table.cell[rows])
        is_same = cells[:, None] == table.cell[rows]
        is_same &= np.abs(found["start"][:, None] - known["start"]) < _SAME_START * useful
        is_same &= np.abs(found["frequency"][:, None] - known["frequency"]) < _SAME_FREQUENCY / useful
        return np.asarray(~is_same.any(axis=1))
