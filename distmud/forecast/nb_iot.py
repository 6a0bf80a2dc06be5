"""Standard NB-IoT under the same satellites: single tones on a perfect schedule. It is calculated, not emulated."""

import math
from typing import NamedTuple

import numpy as np

from distmud.arrays import FloatArray, IntArray
from distmud.forecast.downlink import Downlink, subframes_of
from distmud.forecast.link_adaptation import MODES, Mode, effort_at
from distmud.forecast.population import Population
from distmud.scenario.nb_iot import CARRIER_HZ, SLOTS_PER_UNIT, slot_s
from distmud.scenario.settings import Scenario

_REUSE_FACTORS = (1, 2, 3, 4, 5, 7, 9, 12, 16)
_ROUNDS = 4  # airtimes and interference depend on each other


class Carried(NamedTuple):
    """What all satellites deliver on one uplink carrier, and how."""

    packets_per_s: float
    reuse_factor: int
    downlink_subframes_per_s: float  # of a cell
    airtime_s: FloatArray  # by terminal


class NbIot:
    """On one 180 kHz carrier. Each terminal uses the satellite that it camps on, and those share the load evenly.

    The narrow tones are never worse here: they take as much of the carrier for a packet, and give 6 dB more SNR.
    """

    def __init__(
        self,
        population: Population,
        scenario: Scenario,
        bler: float,
        spacing_hz: int = 3750,
        *,
        downlink: Downlink | None = None,
        downlink_carriers: int | None = None,
        modes: tuple[Mode, ...] = MODES,
    ) -> None:
        self.spacing_hz = spacing_hz
        self._population = population
        self._bler = bler
        self._payload_bits = scenario.coding.payload_bits
        self._downlink = downlink
        self._most_subframes = subframes_of(downlink_carriers) if downlink_carriers else math.inf
        least_error_rate = min(mode.error_rate for mode in modes)
        self._modes = [mode for mode in modes if mode.error_rate <= max(bler, least_error_rate)]
        self._tones = CARRIER_HZ / spacing_hz * len(np.unique(population.serving))  # of all cells
        self._snr = population.gain * population.spacing_hz / spacing_hz  # by path, with all power on one tone

    def ceiling(self) -> Carried:
        """What the carrier would deliver if no satellite heard another's terminals."""
        return self._best(np.zeros(self._population.satellites), 1)

    def with_reuse(self) -> Carried:
        """What it delivers at the best reuse factor."""
        return max(map(self._reusing, _REUSE_FACTORS), key=lambda carried: carried.packets_per_s)

    def _reusing(self, factor: int) -> Carried:
        interference = np.zeros(self._population.satellites)
        colours = None
        for _ in range(_ROUNDS):
            coupling = self._coupling(self._best(interference, factor).airtime_s)
            colours = _colours(coupling, factor) if colours is None else colours
            interference = (coupling * (colours[:, None] == colours)).sum(axis=1)
        return self._best(interference, factor)

    def _coupling(self, airtime_s: FloatArray) -> FloatArray:
        """[j, i]: the mean power at satellite j of whichever terminal is sending on a tone of satellite i."""
        population = self._population
        count = population.satellites
        serving = population.serving
        share = airtime_s / np.bincount(serving, airtime_s, count).clip(1e-12)[serving]
        power = self._snr * share[population.terminal] * ~population.is_serving
        pairs = population.satellite * count + serving[population.terminal]
        return np.bincount(pairs, power, count * count).reshape(count, count).astype(float)

    def _best(self, interference: FloatArray, factor: int) -> Carried:
        """The best mode's outcome, under this interference at each satellite."""
        population = self._population
        sinr = self._snr[population.is_serving] / (1 + interference[population.serving])
        sinr_db = 10 * np.log10(sinr + 1e-12)
        weakest_first = np.argsort(sinr_db)
        outcomes = (self._in_mode(sinr_db, weakest_first, mode, factor) for mode in self._modes)
        return max(outcomes, key=lambda carried: carried.packets_per_s)

    def _in_mode(self, sinr_db: FloatArray, weakest_first: IntArray, mode: Mode, factor: int) -> Carried:
        """The losses that the mode's errors leave are spent on giving the weakest terminals up."""
        units, retransmissions = effort_at(sinr_db, self._payload_bits, mode)
        given_up = weakest_first[: math.floor(max(self._bler - mode.error_rate, 0) * len(units))]
        units[given_up] = retransmissions[given_up] = 0
        if not np.isfinite(units).all():
            return Carried(0.0, factor, 0.0, np.zeros(len(units)))
        airtime_s = units * SLOTS_PER_UNIT * slot_s(self.spacing_hz)
        sent_per_s = (len(units) - len(given_up)) / float(airtime_s.sum()) * self._tones / factor
        subframes = self._downlink.subframes_per_s(sent_per_s, retransmissions) if self._downlink else 0.0
        if subframes > self._most_subframes:
            sent_per_s *= self._most_subframes / subframes
            subframes = self._most_subframes
        return Carried(sent_per_s * (1 - mode.error_rate), factor, subframes, airtime_s)


def _colours(coupling: FloatArray, factor: int) -> IntArray:
    """Each satellite in turn takes the share of the band in which it disturbs, and is disturbed, least."""
    both_ways = coupling + coupling.T
    colours = np.arange(len(coupling)) % factor
    for satellite in np.tile(np.argsort(-both_ways.sum(axis=1), kind="stable"), 3):
        colours[satellite] = np.bincount(colours, both_ways[satellite], factor).argmin()
    return colours
