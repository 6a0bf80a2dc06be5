"""How a standard base station sends a packet at a known SINR: in a legal length, and again by HARQ if that fails."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from distmud.arrays import FloatArray, IntArray
from distmud.coding.npusch_thresholds import needed_db
from distmud.scenario.nb_iot import LARGEST_BLOCK_BITS, REPETITIONS, RESOURCE_UNITS, formats_holding

_STEP_DB = 0.02
_SINRS_DB = np.arange(-35, 15, _STEP_DB)
_SURE_DB = 1e-6  # so that a threshold's own SINR meets its error rate


class Mode(NamedTuple):
    """The most transmissions of a packet, and the share of the packets that may fail them all."""

    transmissions: int
    error_rate: float


# Four transmissions are those of the base station's conformance tests. Fewer save grants.
MODES = Mode(1, 0.1), Mode(1, 0.01), Mode(2, 0.001), Mode(4, 0.001)


class Effort(NamedTuple):
    """The means for one packet, by SINR."""

    resource_units: FloatArray  # infinite if no length is enough
    retransmissions: FloatArray


def effort_at(sinr_db: FloatArray, payload_bits: int, mode: Mode) -> Effort:
    """The least resource units that meet the mode's error rate. A long packet takes several blocks."""
    blocks = math.ceil(payload_bits / LARGEST_BLOCK_BITS)
    units, retransmissions = _best_efforts(math.ceil(payload_bits / blocks), mode)
    places = np.round((sinr_db - _SINRS_DB[0]) / _STEP_DB).clip(0, len(_SINRS_DB) - 1).astype(int)
    return Effort(blocks * units[places], blocks * retransmissions[places] + blocks - 1)


@functools.lru_cache(32)
def _best_efforts(block_bits: int, mode: Mode) -> Effort:
    """For each of the SINRs, the best first length, with the best length for all retransmissions."""
    formats = [one for units in RESOURCE_UNITS for one in formats_holding(block_bits, units)]
    format_units = np.array([one.resource_units for one in formats])
    thresholds_db = np.array([[needed_db(one, rate) for rate in (0.1, 0.01)] for one in formats])
    lengths = np.unique(np.outer(format_units, REPETITIONS))

    def chance_of_failing(total_units: IntArray, is_combined: bool) -> FloatArray:
        """(totals, SINRs). Ideal combining is as good as repeating the best format that fits, to the same energy."""
        times = total_units[:, None] / format_units
        fits = times >= 1 if is_combined else np.isin(times, REPETITIONS)
        gained_db = np.where(fits, 10 * np.log10(times), -np.inf)
        tenth_db, hundredth_db = (thresholds_db - gained_db[:, :, None]).min(axis=1).T[:, :, None]
        # A Gaussian in dB through the two thresholds.
        beyond_the_tenth = (_SINRS_DB + _SURE_DB - tenth_db) / (hundredth_db - tenth_db)
        return np.asarray(ndtr(ndtri(0.1) + beyond_the_tenth * (ndtri(0.01) - ndtri(0.1))))

    fails_at_first = chance_of_failing(lengths, False)
    best = Effort(np.full(len(_SINRS_DB), np.inf), np.zeros(len(_SINRS_DB)))
    for increment in lengths if mode.transmissions > 1 else [0]:
        fails = fails_at_first
        retransmissions = np.zeros_like(fails)
        for sent_again in range(1, mode.transmissions):
            retransmissions += fails
            fails = chance_of_failing(lengths + sent_again * increment, True)
        units = np.where(fails <= mode.error_rate, lengths[:, None] + increment * retransmissions, np.inf)
        first = units.argmin(axis=0), np.arange(len(_SINRS_DB))
        is_better = units[first] < best.resource_units
        best.resource_units[is_better] = units[first][is_better]
        best.retransmissions[is_better] = retransmissions[first][is_better]
    return best
