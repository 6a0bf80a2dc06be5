"""A scenario's terminals and paths, from which the forecast draws any number of senders."""

import functools
import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from distmud.allocation.clusters import clusters_of
from distmud.allocation.roles import Roles
from distmud.arrays import BoolArray, FloatArray, IntArray, offsets, ranges_at, ranks_within
from distmud.emulation.preflight import Preflight
from distmud.errors import InputError
from distmud.network.topology import Topology
from distmud.radio.area import area_km2
from distmud.radio.codebooks import energies, occupied
from distmud.radio.ground import place_name, places_of
from distmud.radio.network_world import NetworkSky
from distmud.radio.offsets import FFT_STEP
from distmud.radio.orbits import Constellation
from distmud.radio.streams import Stream, generator
from distmud.radio.visibility import is_seen
from distmud.readers.terminal_file import Terminal
from distmud.scenario.settings import Scenario, is_network, terminal_count_key

_SENDERS_FOR_A_RATE = 4000  # fewer are drawn several times, each time under a copy of the sky
_MOST_COPIES = 100
_MOST_FROM_A_FILE = 20_000
_BAND_DEG = 10
_PATHS_FOR_HOPS = 2000


class Senders(NamedTuple):
    """Some frames' senders, by path. Each frame has its own copy of the satellites."""

    terminals: IntArray  # by sender: which of the population it is
    sender: IntArray
    satellite: IntArray
    mean_gain: FloatArray
    gain: FloatArray
    is_high: BoolArray
    copies: int


def _enough_terminals(scenario: Scenario) -> int:
    """Too few would repeat the same fades. A network that has enough keeps its own."""
    settings = scenario.terminals
    if not is_network(scenario):
        return _SENDERS_FOR_A_RATE
    own = settings.count
    if settings.file:
        own = settings.take or min(sum(row.count for row in places_of(scenario)), _MOST_FROM_A_FILE)
    return max(own, _SENDERS_FOR_A_RATE)


class Population:
    """It holds paths as `Senders` does. Terminals that no satellite sees are left out, for every receiver alike.

    Attributes:
        dimensions: over which a satellite's interference is spread.
        bandwidth_hz: that one carrier takes.
        seen_share: of the scenario's terminals.
        unseen_places: with the share of each one's terminals that no satellite sees.
        area_km2: of the ground that is seen.
        hops: that a message takes between two satellites of one terminal, on average.
    """

    def __init__(self, scenario: Scenario, constellation: Constellation | None = None) -> None:
        sky_alone = {"run.detectors": [], "timeline.duration_s": 0}
        enough = {terminal_count_key(scenario): _enough_terminals(scenario)}
        preflight = Preflight(scenario.with_values(sky_alone | enough), constellation)
        sky = preflight.first
        world = preflight.world
        codebook = world.codebook
        self._scenario = scenario
        self.satellites = int(preflight.scenario.satellites.count)
        self.guard_s = preflight.schedule.guard_s
        resources = codebook.shape[2]
        wraps = sky.alignment is not None and scenario.radio.adjacent_carriers == "loaded"
        self.dimensions = -(-resources // FFT_STEP) * FFT_STEP if wraps else resources
        self.bandwidth_hz = self.dimensions * scenario.radio.bandwidth_hz
        if isinstance(sky, NetworkSky):
            terminal, satellite, mean_gain, channel, is_high = sky.paths
            shares = energies(codebook)[occupied(codebook)[terminal], terminal[:, None]]
            gain = (np.abs(channel) ** 2 * shares).sum(axis=1)
            self.bandwidth_hz = sky.occupied_band_hz or self.bandwidth_hz
        else:
            terminal, satellite = np.nonzero(sky.mean_gain)
            mean_gain = sky.mean_gain[terminal, satellite]
            gain = sky.gains(codebook).sum(axis=0)[terminal, satellite]
            is_high = sky.is_high[terminal, satellite]

        is_in_view = np.isin(np.arange(len(world.terminals)), terminal[is_high])
        least_deg = scenario.satellites.min_elevation_deg
        if not is_in_view.any():
            raise InputError(
                f"No satellite is above {least_deg:g}° for any terminal. Check their places, or the orbits."
            )
        self.seen_share = float(is_in_view.mean())
        self.unseen_places = _shares_by_place([self._place(one) for one in world.terminals], ~is_in_view)
        self.area_km2 = area_km2(
            scenario, world.most_latitude_deg, lambda zeniths: is_seen(zeniths, sky.positions_km, least_deg)
        )
        self.terminals = list(itertools.compress(world.terminals, is_in_view))
        kept = is_in_view[terminal]
        self.terminal = (is_in_view.cumsum() - 1)[terminal[kept]]
        self.satellite = satellite[kept]
        self.mean_gain = mean_gain[kept]
        self.gain = gain[kept]
        self.is_high = is_high[kept]

        self.hops = self._mean_hops(preflight.first_setting.topology()) if is_network(scenario) else 1.0
        self._starts = offsets(self.terminal, len(self.terminals))
        self._shuffled = generator(scenario.run.seed, Stream.POPULATION).permutation(len(self.terminals))
        self.cluster_numbers = functools.cache(self._cluster_numbers)

    def place_of(self, number: int) -> str:
        return self._place(self.terminals[number])

    def with_unseen(self, terminals: int) -> int:
        """How many a scenario needs, for so many to be seen."""
        return math.ceil(terminals / self.seen_share)

    def _place(self, terminal: Terminal) -> str:
        """A file's row, or else a band of latitude."""
        if self._scenario.terminals.file:
            return place_name(terminal)
        south_deg = math.floor(terminal.latitude_deg / _BAND_DEG) * _BAND_DEG
        return f"latitudes {south_deg}° to {south_deg + _BAND_DEG}°"

    def _mean_hops(self, topology: Topology) -> float:
        is_best = ranks_within(self.terminal, self.mean_gain * self.is_high) == 0
        others = np.flatnonzero(self.is_high & ~is_best)
        some = others[:: len(others) // _PATHS_FOR_HOPS + 1]
        ends = zip(self.satellite[some].tolist(), self.satellite[is_best][self.terminal[some]].tolist(), strict=True)
        routes = topology.routes(0.0)
        return max(float(np.mean([len(routes.hops(*pair)) for pair in ends] or [1])), 1.0)

    def senders(self, registered: int, activity: float) -> Senders:
        """The frames' counts are even quantiles of the binomial, since the fullest frames fail first."""
        expected = registered * activity
        copies = int(np.clip(_SENDERS_FOR_A_RATE // expected, 1, _MOST_COPIES))
        deviations = ndtri((np.arange(copies) + 0.5) / copies)
        counts = np.round(expected + deviations * np.sqrt(expected * (1 - activity))).clip(1).astype(int)
        copy = np.arange(copies).repeat(counts)
        terminals = self._shuffled[np.arange(len(copy)) % len(self._shuffled)]
        paths = ranges_at(terminals, self._starts)
        sender = np.arange(len(terminals)).repeat(np.diff(self._starts)[terminals])
        satellite = self.satellite[paths] + copy[sender] * self.satellites
        return Senders(
            terminals, sender, satellite, self.mean_gain[paths], self.gain[paths], self.is_high[paths], copies
        )

    def _cluster_numbers(self, size: int | None) -> IntArray:
        """By satellite."""
        numbers = np.zeros(self.satellites, np.int64)
        if size:
            unused = np.zeros(len(self.terminal), bool)
            roles = Roles(self.terminal, self.satellite, self.mean_gain, unused, unused, self.satellite)
            for number, cluster in enumerate(clusters_of(roles.of(self.is_high), tuple(range(self.satellites)), size)):
                numbers[list(cluster)] = number
        return numbers


def _shares_by_place(places: list[str], is_counted: BoolArray) -> dict[str, float]:
    """The places with most of the counted terminals come first."""
    totals = Counter(places)
    counted = Counter(itertools.compress(places, is_counted))
    return {place: count / totals[place] for place, count in counted.most_common()}
