"""A scenario's terminals and paths, from which the forecast draws any number of senders."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from distmud.allocation.clusters import clusters_of
from distmud.allocation.roles import Roles
from distmud.arrays import FloatArray, IntArray, offsets, ranges_at
from distmud.emulation.preflight import Preflight
from distmud.radio.codebooks import energies, occupied
from distmud.radio.ground import area_km2
from distmud.radio.network_world import NetworkSky
from distmud.radio.offsets import FFT_STEP
from distmud.radio.orbits import Constellation
from distmud.radio.streams import Stream, generator
from distmud.scenario.settings import Scenario, is_network, terminal_count_key

_SENDERS_FOR_A_RATE = 4000  # fewer are drawn several times, each time under a copy of the sky
_MOST_COPIES = 100


class Senders(NamedTuple):
    """Some frames' senders, by path. Each frame has its own copy of the satellites."""

    terminals: IntArray  # by sender: which of the population it is
    sender: IntArray
    satellite: IntArray
    mean_gain: FloatArray
    gain: FloatArray
    copies: int


def _with_enough_terminals(scenario: Scenario, constellation: Constellation | None) -> Preflight:
    """Too few would repeat the same fades. A network that has enough keeps its own."""
    sky_alone = scenario.with_values({"run.detectors": [], "timeline.duration_s": 0})
    if is_network(scenario):
        own = Preflight(sky_alone, constellation)
        if len(own.world.terminals) >= _SENDERS_FOR_A_RATE:
            return own
        constellation = own.world.constellation
    return Preflight(sky_alone.with_values({terminal_count_key(scenario): _SENDERS_FOR_A_RATE}), constellation)


class Population:
    """It holds paths as `Senders` does.

    Attributes:
        dimensions: over which a satellite's interference is spread.
    """

    def __init__(self, scenario: Scenario, constellation: Constellation | None = None) -> None:
        preflight = _with_enough_terminals(scenario, constellation)
        sky = preflight.first
        codebook = preflight.world.codebook
        self.terminals = preflight.world.terminals
        self.satellites = int(preflight.scenario.satellites.count)
        self.guard_s = preflight.schedule.guard_s
        resources = codebook.shape[2]
        wraps = sky.alignment is not None and scenario.radio.adjacent_carriers == "loaded"
        self.dimensions = -(-resources // FFT_STEP) * FFT_STEP if wraps else resources
        self.area_km2 = sky.area_km2 if isinstance(sky, NetworkSky) else area_km2(scenario)
        if isinstance(sky, NetworkSky):
            self.terminal, self.satellite, self.mean_gain, channel = sky.paths
            shares = energies(codebook)[occupied(codebook)[self.terminal], self.terminal[:, None]]
            self.gain = (np.abs(channel) ** 2 * shares).sum(axis=1)
        else:
            self.terminal, self.satellite = np.nonzero(sky.mean_gain)
            self.mean_gain = sky.mean_gain[self.terminal, self.satellite]
            self.gain = sky.gains(codebook).sum(axis=0)[self.terminal, self.satellite]
        self._starts = offsets(self.terminal, len(self.terminals))
        self._shuffled = generator(scenario.run.seed, Stream.POPULATION).permutation(len(self.terminals))
        self.cluster_numbers = functools.cache(self._cluster_numbers)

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
        return Senders(terminals, sender, satellite, self.mean_gain[paths], self.gain[paths], copies)

    def _cluster_numbers(self, size: int | None) -> IntArray:
        """By satellite."""
        numbers = np.zeros(self.satellites, np.int64)
        if size:
            unused = np.zeros(len(self.terminal), bool)
            roles = Roles(self.terminal, self.satellite, self.mean_gain, unused, unused, self.satellite)
            for number, cluster in enumerate(clusters_of(roles, tuple(range(self.satellites)), size)):
                numbers[list(cluster)] = number
        return numbers
