"""Searches of one satellite's residual by probes. probe_kernel.py explains those."""

import functools
import math

import numpy as np
from scipy.special import gammainccinv

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray, pairs_within, ranks_within
from distmud.detection.tones import probe_kernel
from distmud.detection.tones.bank import Cells, FilterBank, steps_of
from distmud.detection.tones.detector import ToneDetector
from distmud.detection.tones.probe_kernel import SEARCHED_DEVIATIONS
from distmud.detection.tones.residual import scratch_for
from distmud.radio.tone_kernel import ODD_TURNS
from distmud.scenario.nb_iot import SYMBOLS_PER_SLOT

_FALSE_FINDS = 0.02  # for each search
_EXAMINED = 8  # of a scan's peaks
_SCANNED = _FIRST_LOOK = 0.62  # of the energy that a find needs, which a scan or a first look must show
_LEAST_AGREEMENT = -1.0


class Prober:
    """One tick's probes, for a detector of one branch. `llrs` and `rows` are by probe."""

    def __init__(self, detector: ToneDetector, rows: IntArray, llrs: Array) -> None:
        layout = detector.layout
        self._detector = detector
        self._layout = layout
        self._scratch = scratch_for(layout, 1)
        self._probes = layout.new_streams(len(rows))
        pilots = detector.tracks.pilots
        probe_kernel.write_probes(layout.grid, pilots, detector.pilot_rows[rows], llrs, self._scratch, self._probes)

    def near(self, sightings: Array) -> BoolArray:
        """Look for each of these SIGHTING within its deviations, and move it to its peak. True where that is a find."""
        grid = self._layout.grid
        frequencies = 1 + 2 * SEARCHED_DEVIATIONS * sightings["frequency_deviation"] / grid.cycle
        starts = 1 + 2 * sightings["start_deviation"] / grid.useful
        return self._examine(sightings, self._needed(3 * frequencies * starts))

    def anywhere(self, centres: Array, cells: Cells) -> tuple[IntArray, Array]:
        """The finds in these cells, each of which counts from one of these SIGHTING; with the centre of each."""
        layout = self._layout
        steps = steps_of(layout)
        starts, frequencies = centres["start"][cells.probe], centres["frequency"][cells.probe]
        absolute = cells._replace(start=starts + cells.start, frequency=frequencies + cells.frequency)
        peaks = self._bank.scan(self._rotated(centres), absolute)
        tries = 3 * np.bincount(cells.probe).clip(1) * steps.frequency / layout.grid.cycle
        needed = self._needed(tries)
        best = np.flatnonzero(peaks.energy > _SCANNED * needed[cells.probe])
        best = best[ranks_within(cells.probe[best], peaks.energy[best]) < _EXAMINED]
        best = best[np.argsort(-peaks.energy[best], kind="stable")]
        best = best[self._are_first(cells.probe[best], peaks.start[best], peaks.frequency[best])]

        which = cells.probe[best]
        sightings = centres[which]
        sightings["start"] = peaks.start[best]
        sightings["frequency"] = peaks.frequency[best]
        sightings["doppler_rate"] = cells.doppler_rate[best]
        sightings["start_deviation"] = steps.delay
        sightings["frequency_deviation"] = layout.grid.cycle / 5
        finds = np.flatnonzero(self._examine(sightings, needed[which]))
        finds = finds[self._are_first(which[finds], sightings["start"][finds], sightings["frequency"][finds])]
        return which[finds], sightings[finds]

    @functools.cached_property
    def _bank(self) -> FilterBank:
        return FilterBank(self._layout, self._detector.residual, 0)

    def _examine(self, sightings: Array, needed: FloatArray) -> BoolArray:
        """Each one's energy then counts from what a find needs."""
        detector = self._detector
        sightings["least_energy"] = _FIRST_LOOK * needed
        lines = detector.residual.lines[0]
        probe_kernel.examine(
            self._layout.grid, detector.rules.spare, lines, self._probes, sightings, self._scratch, detector.tracks.work
        )
        sightings["energy"] -= needed
        return np.asarray((sightings["energy"] > 0) & (sightings["agreement"] > _LEAST_AGREEMENT))

    def _needed(self, tries: FloatArray) -> FloatArray:
        """The energy that noise seldom gives in so many tries. Each segment adds an exponential variable."""
        return np.asarray(gammainccinv(len(self._layout.segments), _FALSE_FINDS / tries))

    def _are_first(self, searches: IntArray, starts: FloatArray, frequencies: FloatArray) -> BoolArray:
        """Whether each is apart from its search's earlier ones. A peak also shows a symbol rate away."""
        grid = self._layout.grid
        symbol_rate = SYMBOLS_PER_SLOT / self._layout.frame.slot_samples
        earlier, later = pairs_within(searches)
        apart = np.abs(frequencies[later] - frequencies[earlier])
        is_alike = np.minimum(apart, np.abs(apart - symbol_rate)) < 2 * grid.cycle
        is_alike &= np.abs(starts[later] - starts[earlier]) < grid.useful
        is_first = np.ones(len(searches), bool)
        is_first[later[is_alike]] = False
        return is_first

    def _rotated(self, centres: Array) -> ComplexArray:
        """(centres, symbols): their probes, with the phases that depend on no cell."""
        layout = self._layout
        grid = layout.grid
        place, lane = np.divmod(layout.items, layout.stream_shape[2])
        pauses = grid.by_lane["from_middle"][lane] * (grid.silence / grid.period) + grid.places["pause"][place]
        turns = grid.masks[ODD_TURNS, place, lane] - np.outer(centres["subcarrier"], pauses)
        turns += np.outer(centres["segment_rate"], grid.by_lane["bend"][lane])
        angles = (2 * math.pi * turns).astype(np.float32)
        real, imaginary = self._probes[centres["probe"]].reshape(len(centres), 2, -1)[..., layout.items].swapaxes(0, 1)
        return np.ascontiguousarray((real + 1j * imaginary) * (np.cos(angles) + 1j * np.sin(angles)), np.complex64)
