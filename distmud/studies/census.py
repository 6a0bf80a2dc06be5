"""What the interference-free bound comes to over far more channels than a sweep can afford to detect on."""

import numpy as np

from distmud.arrays import FloatArray
from distmud.radio.bound import predicted_ber
from distmud.radio.world import World

_PATHS = 250_000  # from terminals to satellites: about a quarter of a second


def predicted_rate(world: World, snr: FloatArray) -> FloatArray:
    """(...) from SNRs (..., K)."""
    return predicted_ber(snr, world.codebook)


def census(world: World) -> tuple[float, float]:
    """The mean of a draw's predicted rate, and its standard deviation."""
    users = len(world.terminals)
    snr = world.snr_population(max(_PATHS // (users * world.scenario.satellites.count), 8))
    # Terminals fade independently, which gives the spread of their mean more exactly than the draws' own does.
    rates = predicted_rate(world, snr[..., None])
    return float(rates.mean()), float(np.sqrt(rates.var(axis=0, ddof=1).sum()) / users)
