"""Each receiver's samples, a stretch at a time, at a rate that all share."""

import copy
import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.signal

from distmud.arrays import Array, ComplexArray, FloatArray
from distmud.errors import InputError
from distmud.radio.tones import STANDARD_RATE_HZ
from distmud.readers.recording import Recording
from distmud.recordings.grants.transmissions import Transmissions

MEAN_POWER = 1e6  # of the samples. The detector takes 1 as the least noise, and measures how much there is
_RATE_STEP_HZ = 2000
_HIGHEST_RATE_HZ = 2.5e6  # above which decimating costs less than it saves
_USABLE_BAND = 0.75  # of the rate, after the resampler's filter
_FILTER_REACH = 12  # samples at the lower of the two rates
_DC_MEASURED_S = 0.05
_BLOCK = 2**19  # samples that are read at once


class Corrections(NamedTuple):
    """What a radio's flaws call for."""

    is_mirrored: bool = False
    removes_dc: bool = False
    ignores_gaps: bool = False  # the table counts the file's samples, not the radio's
    tuning_error_hz: float = 0.0  # by which it hears all above the table's frequencies
    doppler_rate_hz_per_s: float = 0.0  # beyond the table's


class Stream:
    """One channel of a recording. Sample 0 is at the recording's start.

    Attributes:
        centre_hz: the frequency that is at 0 Hz, in the table's terms.
    """

    def __init__(self, recording: Recording, channel: int, rate_hz: float, tones_hz: FloatArray) -> None:
        assert recording.rate_hz is not None
        self.corrections = Corrections()
        self.has_gaps = recording.has_gaps
        self._as_stored = recording
        self._with_gaps = self._recording = recording.with_gaps()
        self._channel = channel
        self._own_rate_hz = recording.rate_hz
        self._ratio = Fraction(rate_hz / recording.rate_hz).limit_denominator(20_000)
        self.rate_hz = recording.rate_hz * float(self._ratio)
        self._tuned_hz = recording.centre_hz
        own_centre_hz = recording.centre_hz or 0.0
        # A resampler's filter must find the tones in its middle.
        self.centre_hz = own_centre_hz if self._ratio == 1 else float(tones_hz.min() + tones_hz.max()) / 2
        self._shift = (own_centre_hz - self.centre_hz) / recording.rate_hz

    @property
    def duration_s(self) -> float:
        return self._recording.length / self._own_rate_hz

    def with_corrections(self, corrections: Corrections) -> "Stream":
        """The same channel, with these in place of its own."""
        other = copy.copy(self)
        other.corrections = corrections
        other.centre_hz = self.centre_hz + self.corrections.tuning_error_hz - corrections.tuning_error_hz
        timed = self._as_stored if corrections.ignores_gaps else self._with_gaps
        other._recording = replace(timed, is_mirrored=corrections.is_mirrored, removes_dc=corrections.removes_dc)
        return other

    def missing_s(self, start_s: float, end_s: float) -> float:
        """How much of this time the recording lacks."""
        start, end = round(start_s * self._own_rate_hz), round(end_s * self._own_rate_hz)
        return (end - start - self._recording.stored_between(start, end)) / self._own_rate_hz

    def has_dc_spike(self, start_s: float, spacing_hz: float) -> bool:
        """Whether the samples' mean, from then on, is stronger than what a mean tone of the band holds."""
        start = round(start_s * self._own_rate_hz)
        end = start + min(round(_DC_MEASURED_S * self._own_rate_hz), _BLOCK)
        samples = self._with_gaps.read(start, end, self._tuned_hz)[self._channel]
        return bool(abs(samples.mean()) ** 2 > samples.var() * spacing_hz / self._own_rate_hz)

    def read(self, first: int, samples: ComplexArray) -> None:
        """Fill `samples` from sample `first` on."""
        each = max(int(_BLOCK * min(float(self._ratio), 1)), 1)
        for start in range(0, len(samples), each):
            block = samples[start : start + each]
            block[:] = self._block(first + start, len(block))

    def _block(self, first: int, count: int) -> ComplexArray:
        if self._ratio == 1:
            return np.asarray(self._recording.read(first, first + count, self._tuned_hz)[self._channel])
        up, down = self._ratio.numerator, self._ratio.denominator
        reach = _FILTER_REACH * max(float(self._ratio), 1)
        periods_before = math.floor((first - reach) / up)
        start = periods_before * down
        end = math.ceil((first + count + reach) / up) * down
        stored = self._recording.read(start, end, self._tuned_hz)[self._channel]
        turns = (self._shift * np.arange(start, end) % 1).astype(np.float32) * np.float32(2 * np.pi)
        resampled = scipy.signal.resample_poly(stored * (np.cos(turns) + 1j * np.sin(turns)), up, down)
        return np.asarray(resampled[first - periods_before * up :][:count])


def open_streams(recordings: list[Recording], table: Transmissions) -> list[Stream]:
    """One for each channel. The table has a receiver for each recording."""
    tones_hz = [own[~np.isnan(own)] for own in (table.carrier_hz + table.tone_hz).T]
    for receiver, recording in enumerate(recordings):
        _require_tones(recording, table, receiver)
    highest_hz = max(recording.rate_hz or 0 for recording in recordings)
    widest_hz = max(float(np.ptp(own)) for own in tones_hz)
    is_decimated = highest_hz > _HIGHEST_RATE_HZ and widest_hz < _USABLE_BAND * STANDARD_RATE_HZ
    rate_hz = STANDARD_RATE_HZ if is_decimated else whole_rate_hz(highest_hz)
    return [
        Stream(recording, channel, rate_hz, own)
        for recording, own in zip(recordings, tones_hz, strict=True)
        for channel in range(recording.channels)
    ]


def _require_tones(recording: Recording, table: Transmissions, receiver: int) -> None:
    tones_hz = table.carrier_hz[:, receiver] + table.tone_hz[:, 0]
    spacings_hz = np.array([grant.spacing_hz for grant in table.grants])
    require_in_band(recording, tones_hz, spacings_hz, table.places)


def require_in_band(recording: Recording, tones_hz: FloatArray, widths_hz: Array, places: list[str]) -> None:
    """`places` are the tones' rows in their table."""
    if recording.rate_hz is None:
        raise InputError(f"{recording.path} has no core:sample_rate. Add it to the metadata, or give --sample-rate.")
    centre_hz = recording.centre_hz or 0.0
    for number in np.flatnonzero(np.abs(tones_hz - centre_hz) + widths_hz / 2 > recording.rate_hz / 2)[:1]:
        fix = "Give frequency_hz in hertz, as the carrier's centre."
        if recording.centre_hz is None:
            fix = "Nothing states the recording's centre. Give --centre-hz, or give frequency_hz from that centre."
        raise InputError(
            f"{places[number]}: the tone at {tones_hz[number]:,.0f} Hz is outside {recording.path.name}, which "
            f"holds {centre_hz - recording.rate_hz / 2:,.0f} to {centre_hz + recording.rate_hz / 2:,.0f} Hz. {fix}"
        )


def whole_rate_hz(rate_hz: float) -> float:
    """The lowest rate from this one on, at which a slot holds whole samples."""
    return math.ceil(rate_hz / _RATE_STEP_HZ - 1e-9) * _RATE_STEP_HZ
