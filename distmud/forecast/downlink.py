"""What NB-IoT's packets cost the downlink, from each device's own path gains. It is calculated, not emulated."""

import math

import numpy as np

from distmud.arrays import FloatArray
from distmud.forecast.population import Population
from distmud.radio.coverage import DAY_S
from distmud.radio.geometry import EARTH_RADIUS_KM
from distmud.radio.link_budget import downlink_snr_db
from distmud.radio.orbits import period_s
from distmud.radio.sighting import reach
from distmud.scenario.settings import Scenario

# Free subframes a second. The anchor carrier also sends the synchronisation signals and the system information.
_ON_THE_ANCHOR = 700
_ON_ANOTHER = 1000

# The Es/N0 at which one subframe would carry a message with 1% missed, in AWGN with a known channel, from a simulation
# of the tail-biting code: a grant of 23 bits, and a block of 56 (−5.3 dB in three). Each doubling gains 3 dB.
_GRANT_DB = -3.9
_BLOCK_DB = -5.3 + 10 * math.log10(3)
_REPETITIONS = 2 ** np.arange(12)
_GRANT_SUBFRAMES = np.r_[0.5, _REPETITIONS]
_BLOCK_SUBFRAMES = np.unique(np.outer([1, 2, 3], _REPETITIONS))
_MESSAGES_TO_WAKE = 2  # with Release 15's early data: the answer to the preamble, and the last. Each has its own grant
_ACKNOWLEDGEMENT = 1.8  # times a grant's energy: 56 bits, with twelve in a block
_SHARE_OF_THE_LOSSES = 0.1  # that the downlink may spend on leaving its weakest devices out


def subframes_of(carriers: int) -> int:
    """The free subframes a second of so many downlink carriers."""
    return _ON_THE_ANCHOR + (carriers - 1) * _ON_ANOTHER


def carriers_for(subframes_per_s: float) -> int:
    """The downlink carriers that hold so many subframes a second."""
    return 1 + math.ceil(max(subframes_per_s - _ON_THE_ANCHOR, 0) / _ON_ANOTHER - 1e-9)


def wakes_from_idle(scenario: Scenario, altitude_km: float, packets_per_day: float | None) -> bool:
    """Whether a device sends less often than once in a mean pass. With no rate given, it is taken to."""
    if packets_per_day is None:
        return True
    half_angle = reach(altitude_km, scenario.satellites.min_elevation_deg)
    overhead_s = period_s(EARTH_RADIUS_KM + altitude_km) * half_angle / math.pi
    mean_pass_s = overhead_s * math.pi / 4  # the mean chord of a circle
    return DAY_S / packets_per_day > mean_pass_s


class Downlink:
    """One instant's downlink. Every cell that has devices sends on every carrier, and they share the load evenly.

    Attributes:
        sinr: by terminal.
    """

    def __init__(self, population: Population, scenario: Scenario, bler: float, packets_per_day: float | None) -> None:
        snr = population.relative_gain * 10 ** (downlink_snr_db(scenario, population.altitude_km) / 10)
        cells = np.unique(population.serving)
        is_interfering = ~population.is_serving & np.isin(population.satellite, cells)
        interference = np.bincount(population.terminal, snr * is_interfering)
        self.sinr: FloatArray = snr[population.is_serving] / (1 + interference)
        self._cells = len(cells)

        self._is_served = self.sinr >= np.quantile(self.sinr, _SHARE_OF_THE_LOSSES * bler)
        self._grant = _shortest(_GRANT_SUBFRAMES, _GRANT_DB, self.sinr)
        self._first_try = self._grant
        if wakes_from_idle(scenario, population.altitude_km, packets_per_day):
            self._first_try = _MESSAGES_TO_WAKE * (self._grant + _shortest(_BLOCK_SUBFRAMES, _BLOCK_DB, self.sinr))

    def subframes_per_s(self, packets_per_s: float, retransmissions: FloatArray | float = 0.0) -> float:
        """A cell's load, if the devices of all cells send so many packets. Each retransmission needs a grant."""
        by_terminal = self._first_try + retransmissions * self._grant
        return packets_per_s / self._cells * float(by_terminal[self._is_served].mean())

    def acknowledging(self, packets_per_s: float) -> float:
        """A cell's subframes a second, if all cells together receive so many packets that had no grant."""
        return packets_per_s / self._cells * _ACKNOWLEDGEMENT * float(self._grant[self._is_served].mean())


def _shortest(lengths: FloatArray, once_db: float, sinr: FloatArray) -> FloatArray:
    """By terminal: the fewest subframes that carry a message, or else the most that there are."""
    needed = 10 ** (once_db / 10) / np.maximum(sinr, 1e-30)
    return np.asarray(lengths[np.searchsorted(lengths, needed).clip(max=len(lengths) - 1)])
