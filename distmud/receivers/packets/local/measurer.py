"""What a satellite's detector has measured of its paths, and when that is worth a message to a device's home."""

import numpy as np

from distmud.arrays import Array, FloatArray, IntArray
from distmud.detection.tones.detector import ToneDetector
from distmud.receivers.packets.local.path_news import NEWS, NO_MEASURE, decibels

_GROWTH = 3.0  # times the precision of its last report, for another
_CLEAR_SNR = 15.0  # over the frame, from which a path's own measurement is seldom noise


class Measurer:
    """For a detector of one branch."""

    def __init__(self, core: ToneDetector) -> None:
        self._core = core
        self._rate_hz = core.layout.frame.rate_hz
        self._reported = np.zeros(len(core.expected))
        self.cycle_hz: float = core.layout.grid.cycle * self._rate_hz

    def news(self, rows: IntArray, expected: Array | None = None) -> Array:
        """The news by which these paths were `expected`, as measured since. With none, only their errors."""
        state = self._core.estimates[rows, 0]
        news = np.zeros(len(rows), NEWS) if expected is None else expected.copy()
        news["delay_s"] += state["delay"] / self._rate_hz
        news["frequency_hz"] += state["measured_cycles"] * self.cycle_hz
        news["segment_rate_hz_per_s"] += state["rate"] * self.cycle_hz**2
        delay_us = 1e6 / self._rate_hz / np.sqrt(state["delay_precision"] + 1e-30)
        news["delay_deviation_us"] = delay_us.clip(max=NO_MEASURE)
        frequency_hz = self.cycle_hz / np.sqrt(state["measured_precision"] + 1e-30)
        news["frequency_deviation_hz"] = frequency_hz.clip(max=NO_MEASURE)
        news["power_db"] = np.where(state["precision"] > 0, decibels(state["power"]), news["power_db"])
        return news

    def precisions(self, rows: IntArray) -> FloatArray:
        """Of each one's measured frequency, in cycles; 0 if that cannot be trusted."""
        estimates = self._core.estimates[:, 0]
        snr = estimates["power"][rows] * estimates["precision"][rows] * estimates["energy"][rows]
        is_clear = (snr > _CLEAR_SNR) & (estimates["confidence"][rows] > 0.9)
        return np.asarray(estimates["measured_precision"][rows] * is_clear)

    def due(self, rows: IntArray) -> IntArray:
        """Those of these that it should report now."""
        precisions = self.precisions(rows)
        is_due = precisions > _GROWTH * self._reported[rows]
        self._reported[rows[is_due]] = precisions[is_due]
        return np.asarray(rows[is_due])

    def restart(self, rows: IntArray) -> None:
        self._reported[rows] = 0
