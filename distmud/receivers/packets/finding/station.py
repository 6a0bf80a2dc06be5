"""A satellite's set-up for finding devices. All that it starts from is the almanac, and any grants of its own."""

import functools
import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from distmud.arrays import ComplexArray
from distmud.coding.framing import TrackFraming
from distmud.coding.npusch_framing import npusch_pilots
from distmud.detection.packets.users import Numbering
from distmud.detection.places.regions import NOWHERE, Footprint, Region
from distmud.detection.tones.bank import steps_of
from distmud.detection.tones.detector import ToneDetector
from distmud.detection.tones.residual import ToneResidual
from distmud.radio.tone_layout import layout_of
from distmud.receivers.interface import TickHandler
from distmud.receivers.packets.finding.candidates import Candidates
from distmud.receivers.packets.finding.cell_search import CellSearch
from distmud.receivers.packets.finding.finder import BlindFinder
from distmud.receivers.packets.finding.listener import Listener
from distmud.receivers.packets.finding.locator import Locator
from distmud.receivers.packets.finding.neighbour_search import NeighbourSearch
from distmud.receivers.packets.finding.oscillator import Oscillator
from distmud.receivers.packets.finding.seeker import Seeker
from distmud.receivers.packets.finding.table import OpenTable
from distmud.receivers.packets.finding.tuner import Tuner
from distmud.receivers.packets.local.handler import LocalHandler
from distmud.receivers.packets.local.measurer import Measurer
from distmud.receivers.packets.local.roles import ALWAYS, Follower, Home, Policy
from distmud.receivers.packets.local.station import ITERATIONS
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.detector import Detector, Layout
from distmud.receivers.parts.tracks import Tracks
from distmud.receivers.port import Port
from distmud.receivers.view import Load, View
from distmud.scenario.policies import overhears

_OWN_ROWS = 384  # for each occasion
_FOREIGN_ROWS_PER_PEER = 128  # the same
_MOST_FOREIGN_ROWS = 3000
_OVERHEARD_ROWS = 768  # for each occasion


class Cooperation(IntEnum):
    """Each does all that those before it do."""

    DECODES = 0
    CANCELS = 1
    SHARES_PACKETS = 2
    SHARES_LLRS = 3


class Manner(NamedTuple):
    """How a receiver works."""

    cooperation: Cooperation
    policy: Policy = ALWAYS
    overhears: bool = False  # it searches its neighbours' cells by their pilots, where the scenario lets it
    most_rounds: int = 100  # on links, so many take about half of the time that a device waits
    worth_decoding: float = 0.8  # times the code's rate: the quality of LLRs from which a packet may soon pass


class BlindStation:
    """`budget` caps both the tracks that it follows in a frame, and its searches for other cells."""

    load = Load()

    def __init__(self, view: View, index: int, manner: Manner, budget: int | None = None) -> None:
        assert view.almanac is not None
        self._view = view
        self._almanac = view.almanac
        self._index = index
        self._manner = manner
        self._budget = budget
        self._members = view.satellites
        self._layout = layout_of(view.almanac.frame)
        has_peers = manner.cooperation >= Cooperation.SHARES_PACKETS
        can_overhear = manner.overhears and overhears(view.scenario)
        neighbours = view.almanac.neighbours_of(index, self._members) if has_peers or can_overhear else []
        self._peers = neighbours if has_peers else []
        self._overheard = neighbours if can_overhear else []

    def handler(self, port: Port, samples: ComplexArray) -> TickHandler:
        occasions = self._almanac.occasions
        foreign_room = min(_FOREIGN_ROWS_PER_PEER * len(self._peers), _MOST_FOREIGN_ROWS) * occasions
        overheard_room = _OVERHEARD_ROWS * occasions if self._overheard else 0
        table = OpenTable(self._index, self._peers, _OWN_ROWS * occasions, foreign_room, overheard_room)
        core = self._core(len(table.news), port)
        baseband = Baseband(
            self._view,
            port,
            samples,
            functools.partial(self._detector, core, table.tracks),
            most_rounds=self._view.scenario.detection.rounds or self._manner.most_rounds,
            iterations=ITERATIONS,
            tracks=table.tracks,
        )
        measurer = Measurer(core)
        tuner = Tuner(self._almanac, self._index, measurer.cycle_hz)
        listener = Listener(self._almanac, table, baseband.loop.detector, core, tuner, measurer)
        make_finder = functools.partial(self._finder, listener)
        return LocalHandler(baseband, table.tracks, table, self._manner.policy, make_finder)

    def _core(self, rows: int, port: Port) -> ToneDetector:
        almanac = self._almanac
        pilots = npusch_pilots(almanac.frame.spacing_hz, almanac.frame.slots, np.zeros(rows, np.int64))
        residual = ToneResidual(almanac.occasions * almanac.occasion_length, self._layout.grid.period, 1, port.pool)
        cancels = self._manner.cooperation >= Cooperation.CANCELS
        return ToneDetector(
            self._layout, residual, pilots, port.pool, cancels_softly=cancels, occasions=almanac.occasions
        )

    def _detector(self, core: ToneDetector, tracks: Tracks, port: Port) -> Detector:
        rows = Numbering(len(tracks.format))
        layout = Layout([self._index], [self._index], 1, core.residual.length, rows, most_paths=self._budget)
        detector = Detector(core, None, TrackFraming(self._almanac.formats.framing, tracks.format), layout, port)
        detector.put_off_all()
        return detector

    def _finder(
        self, listener: Listener, baseband: Baseband, tracks: Tracks, follower: Follower, home: Home
    ) -> BlindFinder:
        almanac = self._almanac
        cooperation = self._manner.cooperation
        framing = almanac.formats.framing
        home.least_quality = self._manner.worth_decoding * 255 * framing.k / framing.n
        # Blind searches try the CRC on many hopeless words.
        baseband.decoder.check_also(lambda rows, payloads, llrs: framing.fits(tracks.format[rows], payloads, llrs))
        grants = None if self._view.own_grants is None else self._view.own_grants[self._index]
        oscillator = Oscillator(almanac.tolerances, float(almanac.carriers_hz[self._index]))
        cell = CellSearch(listener, oscillator, grants, almanac.steepest_hz_per_s(self._index))
        most_searches = math.inf if self._budget is None else self._budget
        region_of = functools.cache(self._region_of)
        helpers = None
        if self._peers:
            model = almanac.model_of(self._index, self._peers)
            footprint = Footprint(model, almanac.min_elevation_deg)
            steps = listener.tuner.cycle_hz, steps_of(self._layout).doppler_rate * almanac.frame.rate_hz**2
            candidates = Candidates(model, footprint, listener.table.own_room, steps)
            shares_llrs = cooperation >= Cooperation.SHARES_LLRS
            helpers = (
                Seeker(baseband, listener, oscillator, follower.priors, region_of, most_searches),
                Locator(baseband, listener, home, oscillator, footprint, candidates, shares_llrs=shares_llrs),
            )
        neighbours = None
        if self._overheard:
            neighbours = NeighbourSearch(listener, self._overheard, region_of, most_searches)
        return BlindFinder(listener, home, cell, helpers, neighbours, cancels=cooperation >= Cooperation.CANCELS)

    def _region_of(self, home: int) -> Region:
        """Where this satellite looks for that home's devices, if it is near enough to."""
        almanac = self._almanac
        peers = almanac.neighbours_of(home, self._members)
        footprint = Footprint(almanac.model_of(home, peers), almanac.min_elevation_deg)
        if self._index not in peers or peers.index(self._index) not in footprint.nearest:
            return NOWHERE
        delay, frequency, doppler_rate = steps_of(self._layout)
        rate_hz = almanac.frame.rate_hz
        return footprint.region(
            peers.index(self._index), delay / rate_hz, frequency * rate_hz, doppler_rate * rate_hz**2
        )
