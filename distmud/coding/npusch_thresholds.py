"""The Es/N0 that NPUSCH needs on a single tone."""

import numpy as np

from distmud.arrays import FloatArray
from distmud.scenario.nb_iot import Format, tightest_format

# The Es/N0 at which NPUSCH carries 256 bits on one tone in so many resource units, in AWGN with a known channel. It is
# the same at both spacings. From the curves of CSC-CONICET's Lite-NBIoT-NPUSCH-Simulator.
_UNITS = np.array([2, 3, 4, 5, 6, 8, 10])
_NEEDED_DB = {
    0.1: np.array([4.46, 1.41, -0.29, -1.38, -1.60, -3.43, -4.40]),
    0.01: np.array([5.09, 1.88, 0.16, -0.91, -1.12, -2.99, -3.92]),
}
_BITS = 256


def needed_db(block: Format, error_rate: float) -> float:
    """For other sizes than the source's, a code bit is taken to need the same energy at the same code rate."""
    known = [tightest_format(_BITS, units) for units in _UNITS.tolist()]
    rates = np.array([one.code_rate for one in known])
    per_code_bit_db = _NEEDED_DB[error_rate] - 10 * np.log10([one.bits_per_symbol for one in known])
    if block in known:
        return float(_NEEDED_DB[error_rate][known.index(block)])
    rising = np.argsort(rates, kind="stable")
    excess_db = per_code_bit_db - 10 * np.log10(_shannon_snr(rates))
    own_excess_db = np.interp(block.code_rate, rates[rising], excess_db[rising])
    return float(own_excess_db + 10 * np.log10(_shannon_snr(np.array(block.code_rate)) * block.bits_per_symbol))


def _shannon_snr(code_rate: FloatArray) -> FloatArray:
    """Of a code bit. It carries the thresholds beyond the source's rates."""
    return np.asarray((4**code_rate - 1) / 2)
