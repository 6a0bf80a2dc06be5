"""What a receiver on the real link is told in advance."""

from typing import NamedTuple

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

    @property
    def acquires(self) -> bool:
        """Whether there is anything to search for."""
        by_path = self.most_path_drift
        path_drifts = by_path > 0 if isinstance(by_path, float) else bool(by_path.any())
        return self.activity is not None or self.most_drift > 0 or self.most_satellite_drift > 0 or path_drifts
