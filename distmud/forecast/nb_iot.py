"""Standard NB-IoT under the same satellites: single tones on a perfect schedule. It is calculated, not emulated."""

import math

import numpy as np

from distmud.arrays import FloatArray, IntArray, ranks_within
from distmud.coding.npusch_thresholds import ERROR_RATES, needed_db
from distmud.forecast.population import Population
from distmud.scenario.nb_iot import (
    CARRIER_HZ,
    LARGEST_BLOCK_BITS,
    REPETITIONS,
    RESOURCE_UNITS,
    SLOTS_PER_UNIT,
    formats_holding,
    slot_s,
)
from distmud.scenario.settings import Scenario

_GAIN_PER_DOUBLING_DB = 3.0  # by repetition
_REUSE_FACTORS = (1, 2, 3, 4, 5, 7, 9, 12, 16)
_ROUNDS = 4  # airtimes and interference depend on each other


class Grants:
    """The legal ways to send one packet, each with the SINR that it needs. A long packet takes several blocks."""

    def __init__(self, payload_bits: int, spacing_hz: int, error_rate: float) -> None:
        blocks = math.ceil(payload_bits / LARGEST_BLOCK_BITS)
        formats = [one for units in RESOURCE_UNITS for one in formats_holding(math.ceil(payload_bits / blocks), units)]
        repetitions = np.array(REPETITIONS)[:, None]
        once_db = np.array([needed_db(one, error_rate) for one in formats])
        thresholds_db = (once_db - _GAIN_PER_DOUBLING_DB * np.log2(repetitions)).ravel()
        units = (repetitions * [one.resource_units for one in formats]).ravel() * blocks
        rising = np.argsort(thresholds_db)
        self._thresholds_db = thresholds_db[rising]
        self._shortest_s = np.r_[np.inf, np.minimum.accumulate(units[rising]) * SLOTS_PER_UNIT * slot_s(spacing_hz)]

    def airtime_s(self, sinr_db: FloatArray) -> FloatArray:
        """The shortest that each SINR allows. Infinite if there is none."""
        return np.asarray(self._shortest_s[np.searchsorted(self._thresholds_db, sinr_db, side="right")])


class NbIot:
    """On one 180 kHz carrier. Each terminal uses the satellite that hears it best, and those share the load evenly.

    The narrow tones are never worse here: they take as much of the carrier for a packet, and give 6 dB more SNR.
    """

    def __init__(self, population: Population, scenario: Scenario, bler: float, spacing_hz: int = 3750) -> None:
        self.spacing_hz = spacing_hz
        self._population = population
        self._bler = bler
        error_rates = [rate for rate in ERROR_RATES if rate <= max(bler, min(ERROR_RATES))]
        self._grants = {rate: Grants(scenario.coding.payload_bits, spacing_hz, rate) for rate in error_rates}
        self._tones = CARRIER_HZ / spacing_hz
        self._snr = population.gain * population.spacing_hz / spacing_hz  # by path, with all power on one tone
        self._is_serving = ranks_within(population.terminal, population.gain * population.is_high) == 0
        self._serving = np.zeros(len(population.terminals), np.int64)
        self._serving[population.terminal[self._is_serving]] = population.satellite[self._is_serving]

    def ceiling(self) -> float:
        """Packets a second of all satellites on one carrier, if none heard another's terminals."""
        return self._packets_per_s(np.zeros(self._population.satellites))[0]

    def with_reuse(self) -> tuple[float, int]:
        """The same where they do, at the best reuse factor, which it returns too."""
        return max((self._reusing(factor) / factor, factor) for factor in _REUSE_FACTORS)

    def _reusing(self, factor: int) -> float:
        interference = np.zeros(self._population.satellites)
        colours = None
        for _ in range(_ROUNDS):
            coupling = self._coupling(self._packets_per_s(interference)[1])
            colours = _colours(coupling, factor) if colours is None else colours
            interference = (coupling * (colours[:, None] == colours)).sum(axis=1)
        return self._packets_per_s(interference)[0]

    def _coupling(self, airtime_s: FloatArray) -> FloatArray:
        """[j, i]: the mean power at satellite j of whichever terminal is sending on a tone of satellite i."""
        population = self._population
        count = population.satellites
        share = airtime_s / np.bincount(self._serving, airtime_s, count).clip(1e-12)[self._serving]
        power = self._snr * share[population.terminal] * ~self._is_serving
        pairs = population.satellite * count + self._serving[population.terminal]
        return np.bincount(pairs, power, count * count).reshape(count, count).astype(float)

    def _packets_per_s(self, interference: FloatArray) -> tuple[float, FloatArray]:
        """With each terminal's airtime. It may spend the allowed losses on errors, or on giving the weakest up."""
        population = self._population
        sinr = np.full(len(population.terminals), 1e-12)
        sinr[population.terminal[self._is_serving]] += (self._snr / (1 + interference[population.satellite]))[
            self._is_serving
        ]
        best = 0.0, np.zeros(len(sinr))
        for error_rate, grants in self._grants.items():
            airtime_s = grants.airtime_s(10 * np.log10(sinr))
            given_up = math.floor(max(self._bler - error_rate, 0) * len(sinr))
            airtime_s[np.argsort(-airtime_s, kind="stable")[:given_up]] = 0
            if np.isfinite(airtime_s).all():
                delivered = (len(sinr) - given_up) * (1 - error_rate)
                rate = delivered / float(airtime_s.sum()) * self._tones * len(np.unique(self._serving))
                best = max(best, (rate, airtime_s), key=lambda pair: pair[0])
        return best


def _colours(coupling: FloatArray, factor: int) -> IntArray:
    """Each satellite in turn takes the share of the band in which it disturbs, and is disturbed, least."""
    both_ways = coupling + coupling.T
    colours = np.arange(len(coupling)) % factor
    for satellite in np.tile(np.argsort(-both_ways.sum(axis=1), kind="stable"), 3):
        colours[satellite] = np.bincount(colours, both_ways[satellite], factor).argmin()
    return colours
