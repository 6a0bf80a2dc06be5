"""What a receiver on the real link is told in advance."""

from typing import NamedTuple

import numpy as np

from distmud.arrays import FloatArray
from distmud.radio.offsets import Air


class Knowledge(NamedTuple):
    """It comes beside the channel, which if `estimated` holds only mean amplitudes.

    A *drift* is an unknown frequency error, in radians per symbol. Bounds by path are one number, or (K, J).
    """

    air: Air | None  # None for samples of aligned REs
    estimated: bool = False
    activity: float | None = None  # the chance of sending, if the senders are to be detected
    most_drift: float = 0.0  # of a terminal's oscillator, on all its paths
    most_delay: FloatArray | float = 0.0  # by path: the unknown timing error, times the REs' spacing
    flatness: float = 1.0  # the correlation of a path's REs, but for that
    most_satellite_drift: float = 0.0  # of a satellite's oscillator, on all its paths
    most_path_drift: FloatArray | float = 0.0  # by path: from motion and a stale position
    widest_path_drift: float = 0.0  # in the whole network, where the arrays hold only a part of it

    @property
    def acquires(self) -> bool:
        """Whether there is anything to search for."""
        path_drifts = self.widest_path_drift > 0 or bool(np.any(self.most_path_drift))
        return self.activity is not None or self.most_drift > 0 or self.most_satellite_drift > 0 or path_drifts
