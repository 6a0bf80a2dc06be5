"""What the interference-free bound comes to over far more channels than a sweep can afford to detect on."""

import numpy as np

from distmud.arrays import FloatArray
from distmud.radio.bound import predicted_ber, predicted_bler
from distmud.radio.world import World
from distmud.scenario.frames import frame_size
from distmud.scenario.settings import coded

_PATHS = 250_000  # from terminals to satellites: about a quarter of a second


def predicted_rate(world: World, snr: FloatArray) -> FloatArray:
    """(...) from SNRs (..., K): the BER, or with a code the BLER."""
    if not coded(world.scenario):
        return predicted_ber(snr, world.codebook)
    settings = world.scenario.coding
    size = frame_size(settings.payload_bits, settings.rate, world.codebook.shape[1].bit_length() - 1)
    return predicted_bler(snr, world.codebook, size.payload_bits + size.crc_bits, size.n)


def census(world: World) -> tuple[float, float] | None:
    """The mean of a draw's predicted rate, and its standard deviation."""
    users = len(world.terminals)
    snr = world.snr_population(max(_PATHS // (users * world.scenario.satellites.count), 8))
    if snr is None:
        return None
    # Terminals fade independently, which gives the spread of their mean more exactly than the draws' own does.
    rates = predicted_rate(world, snr[..., None])
    return float(rates.mean()), float(np.sqrt(rates.var(axis=0, ddof=1).sum()) / users)
