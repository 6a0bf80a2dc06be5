"""The delay and Doppler that are left on each path, once its terminal has aligned itself with one satellite.

Arrays of paths may have any shape, such as (K, J); vectors add a last axis of 3.
"""

import math
from typing import NamedTuple

import numpy as np

from distmud import limits
from distmud.arrays import Array, FloatArray, IntArray
from distmud.errors import InputError
from distmud.radio.tone_layout import tone_rows
from distmud.radio.tones import ToneFrame

_STEP_S = 0.25
INSTANTS_S = np.array([-_STEP_S, 0.0, _STEP_S])
# TS 38.133 Table 7.1C.2-1: the most that a terminal's timing is off, by subcarrier spacing.
_SPACINGS_HZ = np.array([15e3, 30e3])
_TIMING_ERRORS_S = np.array([0.944e-6, 0.716e-6])
FFT_STEP = 14  # with one sample of prefix for each, as NR's normal prefix has on average
_MOST_OVERSAMPLING = 4


class Offsets(NamedTuple):
    """By path."""

    delay_s: FloatArray
    doppler_hz: FloatArray
    doppler_rate_hz_per_s: FloatArray


def timing_error_s(spacing_hz: float) -> float:
    """Beyond the standard's table, the error is the same share of a symbol as at the nearest spacing in it."""
    return float(np.interp(spacing_hz, _SPACINGS_HZ, _TIMING_ERRORS_S * _SPACINGS_HZ)) / spacing_hz


def range_and_rates(ground_km: FloatArray, tracks_km: FloatArray) -> FloatArray:
    """(3, paths): in km, km/s and km/s², from Earth-fixed places (..., 3) and tracks (..., INSTANTS_S, 3)."""
    paths_km = tracks_km - ground_km[..., None, :]
    ranges = np.sqrt(np.einsum("...i,...i", paths_km, paths_km))
    before, now, after = np.moveaxis(ranges, -1, 0)
    return np.stack([now, (after - before) / (2 * _STEP_S), (after - 2 * now + before) / _STEP_S**2])


class Tones(NamedTuple):
    """NB-IoT's part of `Air`."""

    frame: ToneFrame
    subcarriers: FloatArray  # (K, 1), in cycles per sample
    uncorrected_rates: FloatArray  # (K, 1): of the serving satellite's Doppler, which is corrected once in a segment
    occasions: int = 1  # that follow each other in the samples

    def of(self, terminals: IntArray | tuple[IntArray, int]) -> "Tones":
        return self._replace(
            subcarriers=self.subcarriers[terminals], uncorrected_rates=self.uncorrected_rates[terminals]
        )


class Air(NamedTuple):
    """Where each terminal's CP-OFDM lies in each satellite's time samples. RE n is subcarrier n − N // 2.

    Its arrays are (K, J) for a receiver, and by path in a sky.
    """

    fft: int
    prefix: int
    spare: int  # the samples that a satellite takes beyond the length of a frame
    origins: Array  # (J,): the sample at which a frame with no offset starts
    delays: FloatArray  # (K, J): the time at which each frame starts, in samples
    dopplers: FloatArray  # (K, J), in cycles per sample, in the middle of the frame
    doppler_rates: FloatArray  # (K, J), in cycles per sample²
    tones: Tones | None = None  # if they send NB-IoT instead

    @property
    def period(self) -> int:
        return self.fft + self.prefix

    def length(self, symbols: int) -> int:
        return self.occasion_length * self.tones.occasions if self.tones else symbols * self.period + self.spare

    @property
    def occasion_length(self) -> int:
        """The samples that hold one transmission of NB-IoT, wherever it starts."""
        assert self.tones is not None
        return math.ceil(self.tones.frame.length) + self.spare

    def of_paths(self, paths: IntArray, terminals: IntArray, satellite: int) -> "Air":
        """Some of a sky's, from these terminals to one satellite."""
        return self._replace(
            origins=self.origins[[satellite]],
            delays=self.delays[paths],
            dopplers=self.dopplers[paths],
            doppler_rates=self.doppler_rates[paths],
            tones=self.tones and self.tones.of((terminals, 0)),
        )

    def subcarriers_at(self, column: int) -> IntArray:
        """(K,): where each tone lies in one satellite's band."""
        assert self.tones is not None
        return np.asarray(
            np.floor((self.tones.subcarriers[:, 0] + self.dopplers[:, column]) * self.fft).astype(int) % self.fft
        )

    def tone_rows(self) -> FloatArray:
        """Each path's tone, as the kernels take it."""
        assert self.tones is not None
        _, subcarriers, uncorrected_rates, _ = self.tones
        return tone_rows(self.delays, subcarriers, subcarriers + self.dopplers, self.doppler_rates, uncorrected_rates)

    def with_offsets(self, offsets: Offsets, spacing_hz: float, satellite: IntArray) -> "Air":
        """The same sampling, for these offsets by path."""
        rate_hz = self.fft * spacing_hz
        return self._replace(
            delays=offsets.delay_s * rate_hz + self.origins[satellite],
            dopplers=offsets.doppler_hz / rate_hz,
            doppler_rates=offsets.doppler_rate_hz_per_s / rate_hz**2,
        )


def prefix_for(resources: int, spacing_hz: float, doppler_hz: float, delay_spread_s: float) -> int:
    """In samples, at the lowest rate that holds every terminal's band. Give no Doppler if the bands may wrap."""
    least = math.ceil(2 * (resources // 2 + 0.5) / FFT_STEP)
    prefix = max(math.ceil(2 * (resources // 2 + doppler_hz / spacing_hz) / FFT_STEP), least)
    if prefix > _MOST_OVERSAMPLING * least or delay_spread_s * spacing_hz > limits.DELAY_SYMBOLS:
        most_hz = (_MOST_OVERSAMPLING * least * FFT_STEP / 2 - resources // 2) * spacing_hz
        raise InputError(
            f"The terminals arrive up to {delay_spread_s * 1e3:.3g} ms apart and {doppler_hz / 1e3:.3g} kHz off, but "
            f"the receiver supports {limits.DELAY_SYMBOLS / spacing_hz * 1e3:.3g} ms and {most_hz / 1e3:.3g} kHz at "
            "this subcarrier spacing. Lower terminals.radius_km or terminals.frequency_error_ppm, "
            "or raise satellites.min_elevation_deg."
        )
    return prefix
