"""The sky over one site at one instant."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distmud.arrays import BoolArray, ComplexArray, FloatArray
from distmud.radio import codebooks
from distmud.radio.offsets import Air


class Alignment(NamedTuple):
    """Where the frames lie in time and frequency, if the scenario has offsets."""

    true: Air
    planned: Air  # as the receivers' positions and orbits predict it
    most_delay_s: FloatArray  # (K, J): by which the two can differ
    most_doppler_hz: FloatArray  # the same, leaving out the oscillators


@dataclass(frozen=True)
class Snapshot:
    """Each of the J slots holds a satellite, or is empty (name "", NaN position). The noise has unit variance."""

    step: int
    seconds: float
    names: tuple[str, ...]
    objects: tuple[int, ...]  # index into the constellation, -1 for an empty slot
    positions_km: FloatArray  # (J, 3)
    elevation_deg: FloatArray  # (J,), from the site
    azimuth_deg: FloatArray  # (J,)
    channel: ComplexArray  # (N, K, J)
    mean_gain: FloatArray  # (K, J), from the geometry alone
    is_high: BoolArray  # (K, J): enough to be followed. The other paths only interfere
    alignment: Alignment | None = None

    @property
    def air(self) -> Air | None:
        return self.alignment.true if self.alignment else None

    def is_seen(self, terminals: int) -> BoolArray:
        return np.asarray(self.is_high.any(axis=1))

    def gains(self, codebook: ComplexArray) -> FloatArray:
        """(N, K, J) linear SNRs."""
        return np.asarray(np.abs(self.channel) ** 2 * codebooks.energies(codebook)[:, :, None])
