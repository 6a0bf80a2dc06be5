"""The delay and Doppler that are left at each satellite, once the terminals have aligned themselves with one."""

import math
from typing import NamedTuple

import numpy as np

from distmud import limits
from distmud.arrays import Array, BoolArray, FloatArray
from distmud.errors import InputError
from distmud.radio import geometry
from distmud.radio.geometry import LIGHT_KM_PER_S

INSTANTS_S = np.array([-0.25, 0.0, 0.25])
# TS 38.133 Table 7.1C.2-1: the most that a terminal's timing is off, by subcarrier spacing, in units of 64·Tc.
_SPACINGS_HZ = np.array([15e3, 30e3])
_TIMING_ERRORS_S = np.array([29, 22]) * 64 / (480e3 * 4096)
FFT_STEP = 14  # with one sample of prefix for each, as NR's normal prefix has on average
_MOST_OVERSAMPLING = 4


class Offsets(NamedTuple):
    """(K, J) each."""

    delay_s: FloatArray
    doppler_hz: FloatArray
    doppler_rate_hz_per_s: FloatArray


def timing_error_s(spacing_hz: float) -> float:
    """Beyond the standard's table, the error is the same share of a symbol as at the nearest spacing in it."""
    shares = _TIMING_ERRORS_S.round(9) * _SPACINGS_HZ
    return float(np.interp(spacing_hz, _SPACINGS_HZ, shares)) / spacing_hz


def range_and_rates(up: FloatArray, tracks_km: FloatArray) -> FloatArray:
    """(3, places, satellites): in km, km/s and km/s², from Earth-fixed tracks (satellites, INSTANTS_S, 3)."""
    before, now, after = (geometry.look(up, tracks_km[:, instant])[1] for instant in range(3))
    step = INSTANTS_S[2]
    return np.stack([now, (after - before) / (2 * step), (after - 2 * now + before) / step**2])


def residual_offsets(
    up: FloatArray, site: FloatArray, tracks_km: FloatArray, reference: int, heard: BoolArray, carrier_hz: float
) -> Offsets:
    """Each terminal pre-compensates for the `reference` satellite, and each satellite tunes to the site's centre."""
    ranges = range_and_rates(np.vstack([up, site]), tracks_km)
    ranges -= ranges[:, :, reference, None]
    delay, rate, acceleration = np.where(heard, ranges[:, :-1] - ranges[:, -1:], 0) / LIGHT_KM_PER_S
    return Offsets(delay, -rate * carrier_hz, -acceleration * carrier_hz)


class Air(NamedTuple):
    """Where each terminal's CP-OFDM lies in each satellite's time samples. RE n is subcarrier n − N // 2."""

    fft: int
    prefix: int
    spare: int  # the samples that a satellite takes beyond the length of a frame
    origins: Array  # (J,): the sample at which a frame with no offset starts
    delays: FloatArray  # (K, J): the time at which each frame starts, in samples
    dopplers: FloatArray  # (K, J), in cycles per sample

    def length(self, symbols: int) -> int:
        return symbols * (self.fft + self.prefix) + self.spare

    def with_errors(self, timing_s: FloatArray, frequency_hz: FloatArray, spacing_hz: float) -> "Air":
        rate = self.fft * spacing_hz
        return self._replace(
            delays=self.delays + timing_s[:, None] * rate, dopplers=self.dopplers + frequency_hz[:, None] / rate
        )


def sampled(offsets: Offsets, resources: int, spacing_hz: float, frequency_error_hz: float) -> Air:
    """At the lowest rate that holds every terminal's band, and for as long as any frame lasts."""
    doppler_hz = np.abs(offsets.doppler_hz).max() + frequency_error_hz
    delay_s = np.ptp(offsets.delay_s, axis=0).max()
    least, prefix = (math.ceil(2 * (resources // 2 + shift) / FFT_STEP) for shift in (0.5, doppler_hz / spacing_hz))
    prefix = max(prefix, least)
    if prefix > _MOST_OVERSAMPLING * least or delay_s * spacing_hz > limits.DELAY_SYMBOLS:
        most_hz = (_MOST_OVERSAMPLING * least * FFT_STEP / 2 - resources // 2) * spacing_hz
        raise InputError(
            f"The terminals arrive up to {delay_s * 1e3:.3g} ms apart and {doppler_hz / 1e3:.3g} kHz off, but the "
            f"receiver supports {limits.DELAY_SYMBOLS / spacing_hz * 1e3:.3g} ms and {most_hz / 1e3:.3g} kHz at this "
            "subcarrier spacing. Lower terminals.radius_km, or terminals.frequency_error_ppm."
        )
    fft = FFT_STEP * prefix
    delays = offsets.delay_s * fft * spacing_hz
    guard = math.ceil(timing_error_s(spacing_hz) * spacing_hz * fft)
    origins = np.ceil(-delays.min(axis=0, initial=0)).astype(int) + guard
    spare = math.ceil((delays.max(axis=0, initial=0) + origins).max()) + guard
    return Air(fft, prefix, spare, origins, delays + origins, offsets.doppler_hz / (fft * spacing_hz))
