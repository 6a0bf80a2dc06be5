"""Each receiver's samples, a stretch at a time, at a rate that all share."""

import math
from fractions import Fraction

import numpy as np
import scipy.signal

from distmud.arrays import ComplexArray, FloatArray
from distmud.errors import InputError
from distmud.radio.tones import STANDARD_RATE_HZ
from distmud.readers.sigmf import Recording
from distmud.recordings.grants.transmissions import Transmissions

_HIGHEST_RATE_HZ = 2.5e6  # above which decimating costs less than it saves
_USABLE_BAND = 0.75  # of the rate, after the resampler's filter
_FILTER_REACH = 12  # samples at the lower of the two rates
_BLOCK = 2**19  # samples that are read at once


class Stream:
    """Sample 0 is at the recording's start.

    Attributes:
        centre_hz: the frequency that is at 0 Hz, in the table's terms.
    """

    def __init__(self, recording: Recording, rate_hz: float, tones_hz: FloatArray) -> None:
        assert recording.rate_hz is not None
        self.duration_s = recording.length / recording.rate_hz
        self._recording = recording
        self._own_rate_hz = recording.rate_hz
        self._ratio = Fraction(rate_hz / recording.rate_hz).limit_denominator(20_000)
        self.rate_hz = recording.rate_hz * float(self._ratio)
        self._tuned_hz = recording.centre_hz
        own_centre_hz = recording.centre_hz or 0.0
        # A resampler's filter must find the tones in its middle.
        self.centre_hz = own_centre_hz if self._ratio == 1 else float(tones_hz.min() + tones_hz.max()) / 2
        self._shift = (own_centre_hz - self.centre_hz) / recording.rate_hz

    def read(self, first: int, samples: ComplexArray) -> None:
        """Fill `samples` from sample `first` on."""
        each = max(int(_BLOCK * min(float(self._ratio), 1)), 1)
        for start in range(0, len(samples), each):
            block = samples[start : start + each]
            block[:] = self._block(first + start, len(block))

    def _block(self, first: int, count: int) -> ComplexArray:
        if self._ratio == 1:
            return np.asarray(self._recording.read(first, first + count, self._tuned_hz)[0])
        up, down = self._ratio.numerator, self._ratio.denominator
        reach = _FILTER_REACH * max(float(self._ratio), 1)
        periods_before = math.floor((first - reach) / up)
        start = periods_before * down
        end = math.ceil((first + count + reach) / up) * down
        stored = self._recording.read(start, end, self._tuned_hz)[0]
        turns = (self._shift * np.arange(start, end) % 1).astype(np.float32) * np.float32(2 * np.pi)
        resampled = scipy.signal.resample_poly(stored * (np.cos(turns) + 1j * np.sin(turns)), up, down)
        return np.asarray(resampled[first - periods_before * up :][:count])


def open_streams(recordings: list[Recording], table: Transmissions) -> list[Stream]:
    tones_hz = [own[~np.isnan(own)] for own in (table.carrier_hz + table.tone_hz).T]
    for receiver, recording in enumerate(recordings):
        _require_tones(recording, table, receiver)
    highest_hz = max(recording.rate_hz or 0 for recording in recordings)
    widest_hz = max(float(np.ptp(own)) for own in tones_hz)
    is_decimated = highest_hz > _HIGHEST_RATE_HZ and widest_hz < _USABLE_BAND * STANDARD_RATE_HZ
    rate_hz = STANDARD_RATE_HZ if is_decimated else highest_hz
    return [Stream(recording, rate_hz, own) for recording, own in zip(recordings, tones_hz, strict=True)]


def _require_tones(recording: Recording, table: Transmissions, receiver: int) -> None:
    if recording.rate_hz is None or recording.channels != 1:
        raise InputError(f"{recording.path} needs a core:sample_rate, and a single channel. Mend its metadata.")
    centre_hz = recording.centre_hz or 0.0
    tones_hz = table.carrier_hz[:, receiver] + table.tone_hz[:, 0]
    spacings_hz = np.array([grant.spacing_hz for grant in table.grants])
    for number in np.flatnonzero(np.abs(tones_hz - centre_hz) + spacings_hz / 2 > recording.rate_hz / 2)[:1]:
        fix = "Give frequency_hz in hertz, as the carrier's centre."
        if recording.centre_hz is None:
            fix = "The recording has no core:frequency, so give frequency_hz from its centre."
        raise InputError(
            f"{table.places[number]}: the tone at {tones_hz[number]:,.0f} Hz is outside {recording.path.name}, which "
            f"holds {centre_hz - recording.rate_hz / 2:,.0f} to {centre_hz + recording.rate_hz / 2:,.0f} Hz. {fix}"
        )
