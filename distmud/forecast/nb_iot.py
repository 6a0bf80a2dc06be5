"""Standard NB-IoT under the same satellites: single tones on a perfect schedule. It is calculated, not emulated."""

import math

import numpy as np

from distmud.arrays import FloatArray, IntArray, ranks_within
from distmud.forecast.population import Population
from distmud.scenario.settings import Scenario

# The Es/N0 at which NPUSCH carries 256 bits on one 15 kHz tone in so many resource units, in AWGN with a known channel.
# From the curves of CSC-CONICET's Lite-NBIoT-NPUSCH-Simulator.
_UNITS = np.array([2, 3, 4, 5, 6, 8, 10])
_NEEDED_DB = {
    0.1: np.array([4.46, 1.41, -0.29, -1.38, -1.60, -3.43, -4.40]),
    0.01: np.array([5.09, 1.88, 0.16, -0.91, -1.12, -2.99, -3.92]),
}
_BITS = 256
_UNIT_S = 8e-3
_TONE_HZ = 15e3
_DOUBLINGS = np.arange(8)[:, None]  # up to 128 repetitions, of which each doubling gains 3 dB
_REUSE_FACTORS = (1, 2, 3, 4, 5, 7, 9, 12, 16)
_ROUNDS = 4  # airtimes and interference depend on each other


class NbIot:
    """Each terminal uses the satellite that hears it best. The satellites share the load evenly."""

    def __init__(self, population: Population, scenario: Scenario, bler: float) -> None:
        self._population = population
        self._bler = bler
        self._payload_bits = scenario.coding.payload_bits
        self._tones = scenario.waveform.resources * scenario.radio.bandwidth_hz / _TONE_HZ
        self._snr = population.gain * scenario.radio.bandwidth_hz / _TONE_HZ  # by path, with all power on one tone
        self._is_serving = ranks_within(population.terminal, population.gain) == 0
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
        for error_rate, needed_db in _NEEDED_DB.items():
            if error_rate > max(self._bler, min(_NEEDED_DB)):
                continue
            airtime_s = _airtime_s(10 * np.log10(sinr), needed_db) * self._payload_bits / _BITS
            given_up = math.floor(max(self._bler - error_rate, 0) * len(sinr))
            airtime_s[np.argsort(-airtime_s, kind="stable")[:given_up]] = 0
            if np.isfinite(airtime_s).all():
                delivered = (len(sinr) - given_up) * (1 - error_rate)
                rate = delivered / float(airtime_s.sum()) * self._tones * len(np.unique(self._serving))
                best = max(best, (rate, airtime_s), key=lambda pair: pair[0])
        return best


def _airtime_s(sinr_db: FloatArray, needed_db: FloatArray) -> FloatArray:
    """The shortest that each SINR allows, for 256 bits. Infinite if there is none."""
    thresholds_db = (needed_db - 3.0 * _DOUBLINGS).ravel()
    rising = np.argsort(thresholds_db)
    shortest = np.minimum.accumulate((_UNITS * 2.0**_DOUBLINGS).ravel()[rising]) * _UNIT_S
    return np.asarray(np.r_[np.inf, shortest][np.searchsorted(thresholds_db[rising], sinr_db, side="right")])


def _colours(coupling: FloatArray, factor: int) -> IntArray:
    """Each satellite in turn takes the share of the band in which it disturbs, and is disturbed, least."""
    both_ways = coupling + coupling.T
    colours = np.arange(len(coupling)) % factor
    for satellite in np.tile(np.argsort(-both_ways.sum(axis=1), kind="stable"), 3):
        colours[satellite] = np.bincount(colours, both_ways[satellite], factor).argmin()
    return colours
