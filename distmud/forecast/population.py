"""A scenario's terminals and paths, from which the forecast draws any number of senders."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from distmud.allocation.clusters import clusters_of
from distmud.allocation.roles import Roles
from distmud.arrays import BoolArray, FloatArray, IntArray, offsets, ranges_at, ranks_within
from distmud.emulation.setup.schedule import guard_s
from distmud.errors import NothingInViewError
from distmud.isl.layouts import topology_of
from distmud.isl.topology import Topology
from distmud.radio.ground import place_name, places_of
from distmud.radio.offsets import FFT_STEP
from distmud.radio.streams import Stream, generator
from distmud.radio.world import World
from distmud.readers.terminal_file import Terminal
from distmud.scenario.nb_iot import CARRIER_HZ
from distmud.scenario.policies import fitted_exchange, most_terminals
from distmud.scenario.settings import Scenario, spacing_hz_of, terminal_count_key

SENDERS_FOR_A_RATE = 4000  # fewer are drawn several times, each time under a copy of the sky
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
    place: IntArray  # in its satellite's band
    is_own: BoolArray  # in NB-IoT, whether its satellite serves it
    turned_away: float = 0.0  # the share of those that asked


def with_enough_terminals(scenario: Scenario) -> Scenario:
    """For one instant. Too few terminals would repeat the same fades."""
    settings = scenario.terminals
    own = settings.count
    if settings.file:
        own = settings.take or min(sum(row.count for row in places_of(scenario)), _MOST_FROM_A_FILE)
    count = min(max(own, SENDERS_FOR_A_RATE), max(most_terminals(scenario), SENDERS_FOR_A_RATE))
    return scenario.with_values(
        {
            "run.detectors": [],
            "timeline.duration_s": 0,
            "nb_iot": {"terminals_per_tone": 1, "access": "granted", "replicas": 1},  # so that guard_s is bare
            terminal_count_key(scenario): count,
        }
    )


class Population:
    """One instant's terminals that are in view. It holds paths as `Senders` does, the one that it camps on first.

    Attributes:
        dimensions: over which a satellite's interference is spread.
        bandwidth_hz: that one carrier takes.
        spacing_hz: the noise bandwidth that the gains refer to.
        is_in_view: by terminal of the world.
        relative_gain: by path, against one straight up in free space.
        is_serving, serving: by path, whether its terminal camps there; and by terminal, on which satellite.
        hops: that a message takes between two satellites of one terminal, on average.
    """

    def __init__(self, world: World) -> None:
        scenario = world.scenario
        sky = next(world.skies())
        self._scenario = scenario
        self.satellites = int(scenario.satellites.count)
        self.positions_km = sky.positions_km
        self.guard_s = guard_s(scenario, sky)
        resources = world.codebook.shape[2]
        wraps = sky.alignment is not None and scenario.radio.adjacent_carriers == "loaded"
        self.dimensions = -(-resources // FFT_STEP) * FFT_STEP if wraps else resources
        self.bandwidth_hz = (sky.extent and sky.extent.occupied_band_hz) or self.dimensions * spacing_hz_of(scenario)

        if sky.cells and not (sky.extent and sky.extent.occupied_band_hz):
            self.bandwidth_hz = CARRIER_HZ
        self.spacing_hz = spacing_hz_of(scenario)

        paths = world.paths_before_grants(0) if sky.cells else sky.paths
        gain = np.abs(paths.channel[:, 0]) ** 2 if sky.cells else sky.path_gains(world.codebook).sum(axis=1)
        self.is_in_view = np.isin(np.arange(len(world.terminals)), paths.terminal[paths.is_high])
        if not self.is_in_view.any():
            raise NothingInViewError("No satellite can follow any terminal.")
        self.terminals = list(itertools.compress(world.terminals, self.is_in_view))
        camping_gain = np.abs(world.paths_to_camp_by(0).channel[:, 0]) ** 2
        best_first = np.lexsort((-camping_gain * paths.is_high, paths.terminal))
        kept = best_first[self.is_in_view[paths.terminal]]
        self.terminal = (self.is_in_view.cumsum() - 1)[paths.terminal[kept]]
        self.satellite = paths.satellite[kept]
        self.mean_gain = paths.mean_gain[kept]
        self.gain = gain[kept]
        self.is_high = paths.is_high[kept]
        self.altitude_km = world.altitude_km
        zenith_db = world.zenith_snr_db + world.ground.eirp_dbw - scenario.terminals.eirp_dbw
        self.relative_gain = self.gain / 10 ** (zenith_db[paths.terminal[kept]] / 10)
        self.hops = 1.0
        if fitted_exchange(scenario) == "network":
            self.hops = self._mean_hops(topology_of(sky, sky.present, (), scenario))
        self._starts = offsets(self.terminal, len(self.terminals))
        self.is_serving = np.zeros(len(kept), bool)
        self.is_serving[self._starts[:-1]] = True
        self.serving = self.satellite[self.is_serving]
        self._shuffled = generator(scenario.run.seed, Stream.POPULATION).permutation(len(self.terminals))
        self.cluster_numbers = functools.cache(self._cluster_numbers)

    def place_of(self, number: int) -> str:
        return self.place(self.terminals[number])

    def with_unseen(self, terminals: int) -> int:
        """How many a scenario needs, for so many to be seen."""
        return math.ceil(terminals / float(self.is_in_view.mean()))

    def place(self, terminal: Terminal) -> str:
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

    def senders(self, registered: float, activity: float) -> Senders:
        """The frames' counts are even quantiles of the binomial, since the fullest frames fail first."""
        expected = registered * activity
        copies = int(np.clip(SENDERS_FOR_A_RATE // expected, 1, _MOST_COPIES))
        deviations = ndtri((np.arange(copies) + 0.5) / copies)
        counts = np.round(expected + deviations * np.sqrt(expected * (1 - activity))).clip(1).astype(int)
        copy = np.arange(copies).repeat(counts)
        terminals = self._shuffled[np.arange(len(copy)) % len(self._shuffled)]
        paths = ranges_at(terminals, self._starts)
        sender = np.arange(len(terminals)).repeat(np.diff(self._starts)[terminals])
        satellite = self.satellite[paths] + copy[sender] * self.satellites
        return Senders(
            terminals,
            sender,
            satellite,
            self.mean_gain[paths],
            self.gain[paths],
            self.is_high[paths],
            copies,
            np.zeros(len(paths), np.int64),
            np.zeros(len(paths), bool),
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
