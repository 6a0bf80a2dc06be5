"""A set's samples as the receivers take them: frame by frame, at their own rate, and over unit noise."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
import scipy.ndimage
import scipy.signal

from distmud.arrays import ComplexArray, FloatArray
from distmud.errors import InputError, listing, warn
from distmud.readers.recording import Recording
from distmud.recordings.frame_spans import Span, found_spans, spans_of_a_run, stated_spans
from distmud.recordings.known import Link
from distmud.results.text import figure
from distmud.scenario.settings import spacing_hz_of

Say = Callable[[str], None]
_FRAMES_MEASURED = 8
_BINS_PER_SUBCARRIER = 8
_STRONGER = 8.0  # the most by which luck in shadowing lifts a satellite's total signal above what is expected
_LEAKAGE = 0.15  # the most of the signal's power density that its sidelobes put into the guard band


class Frames:
    """The captures of all satellites. Time samples are brought to the receivers' rate."""

    def __init__(self, link: Link, recordings: list[Recording], say: Say) -> None:
        view = link.view
        self._link = link
        self._recordings = recordings
        self._air = view.knowledge.air if view.knowledge else None
        self.ratios = [self._resampling_ratio(recording, say) for recording in recordings]
        self._centres_hz = self._centres(say)
        self._spans = [self._spans_of(satellite) for satellite in range(len(recordings))]
        self.data_symbols = link.data_symbols or [view.coded_framing.symbols] * len(self._spans[0])
        channels = 1 if self._air else view.codebook.shape[2]
        for recording, spans in zip(recordings, self._spans, strict=True):
            if (recording.channels, len(spans)) != (channels, len(self.data_symbols)):
                raise InputError(
                    f"{recording.path} has {recording.channels} channels and {len(spans)} frames, but the set needs "
                    f"{channels} and {len(self.data_symbols)}: one capture for each frame. Mend its metadata."
                )
        if link.senders is not None and len(link.senders) != len(self.data_symbols):
            raise InputError(f"senders has {len(link.senders)} rows for {len(self.data_symbols)} frames. Mend it.")
        self.frame(len(self.data_symbols) - 1)  # a short file shows before any work

    def frame(self, number: int) -> ComplexArray:
        """(J, channels, length), in the recordings' units."""
        return np.stack([self._of_satellite(satellite, number) for satellite in range(len(self._recordings))])

    def first_frames(self) -> ComplexArray:
        """A few, joined: enough to measure."""
        count = min(len(self.data_symbols), _FRAMES_MEASURED)
        return np.concatenate([self.frame(number) for number in range(count)], axis=2)

    def _resampling_ratio(self, recording: Recording, say: Say) -> Fraction:
        if self._air is None or (recording.rate_hz is None and self._link.unit_noise):
            return Fraction(1)
        view = self._link.view
        spacing_hz = spacing_hz_of(view.scenario)
        wanted_hz = self._air.fft * spacing_hz
        band_hz = view.codebook.shape[2] * spacing_hz
        if recording.rate_hz is None or recording.rate_hz < band_hz:
            raise InputError(
                f"{recording.path} needs a core:sample_rate of at least {band_hz:,.0f} Hz, the width of the carrier, "
                f"and has {recording.rate_hz or 'none'}. Mend its metadata."
            )
        ratio = Fraction(wanted_hz / recording.rate_hz).limit_denominator(10**6)
        if ratio != 1:
            say(f"Resampled {recording.path.name} from {recording.rate_hz:,.0f} to {wanted_hz:,.0f} Hz.")
        return ratio

    def _centres(self, say: Say) -> list[float | None]:
        """What each satellite's Dopplers refer to."""
        if self._link.carrier_hz is not None:
            return [self._link.carrier_hz] * len(self._recordings)
        centres_hz = [recording.centre_hz for recording in self._recordings]
        if len(set(centres_hz) - {None}) > 1:
            say(
                "The recordings are tuned differently, and each one's Dopplers are taken from its own centre. "
                "If they are from the carrier's, give that as carrier_hz in recording.json."
            )
        return centres_hz

    def _spans_of(self, satellite: int) -> list[Span]:
        link = self._link
        recording = self._recordings[satellite]
        if link.frame_starts_s:
            return stated_spans(recording, link.frame_starts_s)
        if link.data_symbols:
            return spans_of_a_run(recording, [self._lengths(satellite, symbols)[0] for symbols in link.data_symbols])
        _, needed = self._lengths(satellite, link.view.coded_framing.symbols)
        in_its_samples = math.floor((link.skipped[satellite] + needed - 1) / self.ratios[satellite])
        return found_spans(recording, in_its_samples, None if link.senders is None else len(link.senders))

    def _lengths(self, satellite: int, data_symbols: int) -> tuple[int, int]:
        """Of a frame's samples as the receivers take them, and of those that must be there."""
        symbols = data_symbols + len(self._link.view.pilots(data_symbols).places)
        if self._air is None:
            return symbols, symbols
        length = self._air.length(symbols)
        last_start = math.floor(self._air.delays[:, satellite].max())
        return length, length - self._air.spare + last_start - 1

    def _of_satellite(self, satellite: int, number: int) -> ComplexArray:
        recording = self._recordings[satellite]
        skipped = self._link.skipped[satellite]
        length, needed = self._lengths(satellite, self.data_symbols[number])
        start, end = self._spans[satellite][number]
        stored = recording.read(start, min(end, recording.length), self._centres_hz[satellite])
        samples = _resampled(stored.astype(complex), self.ratios[satellite])[:, skipped : skipped + length]
        if samples.shape[1] < needed:
            raise InputError(
                f"Frame {number} of {recording.path} has {samples.shape[1]:,} of its {needed:,} samples. Restore the "
                "file, or check the sample rate, the delays and the code."
            )
        return np.pad(samples, ((0, 0), (0, length - samples.shape[1])))


def _resampled(samples: ComplexArray, ratio: Fraction) -> ComplexArray:
    """By FFT, since the carrier fills the band too far for a short filter."""
    if ratio == 1 or not samples.size:
        return samples
    periods = math.ceil(samples.shape[1] / ratio.denominator)
    padded = np.pad(samples, ((0, 0), (0, periods * ratio.denominator - samples.shape[1])))
    resampled = scipy.signal.resample(padded, periods * ratio.numerator, axis=1)
    return np.asarray(resampled[:, : math.ceil(samples.shape[1] * ratio)])


def noise_variances(link: Link, frames: Frames, given: float | None, say: Say) -> FloatArray:
    """(J,), of the samples that `frames` gives: as stated, or else as measured."""
    samples = frames.first_frames()
    power = np.mean(np.abs(samples) ** 2, axis=(1, 2))
    if not power.any():
        raise InputError("The recordings hold only zeros. Check the receivers, and core:dataset.")
    measured = _measured_noise(link, samples, power)
    # White noise keeps its density, so its variance follows the rate.
    rates = np.array([min(float(ratio), 1.0) for ratio in frames.ratios])
    stated = link.noise_variance if given is None else np.full(len(power), given)
    found = listing(figure(variance) for variance in measured / rates)
    if stated is not None:
        variances = stated * rates
        if ((power < 0.5 * variances) | (measured > 30 * variances)).any():
            warn(f"The noise variance is given as {listing(map(figure, stated))}, but the samples suggest {found}.")
        return np.asarray(variances)
    if link.unit_noise and _could_have_unit_noise(link, measured, power):
        return np.ones_like(power)
    say(f"Measured a noise variance of {found}, by satellite. --noise-variance replaces it.")
    return np.where(measured > 0, measured, 1.0)


def _measured_noise(link: Link, samples: ComplexArray, power: FloatArray) -> FloatArray:
    """Known gains fix the noise's share of the power. Otherwise it is the level in the emptiest part of the band."""
    knowledge = link.view.knowledge
    expected = _expected_signal(link)
    if not (knowledge and knowledge.air and knowledge.estimated):
        return np.asarray(power / (1 + expected))
    bins = min(_BINS_PER_SUBCARRIER * knowledge.air.fft, samples.shape[2])
    _, spectrum = scipy.signal.welch(samples[:, 0], nperseg=bins, detrend=False, return_onesided=False)
    floor = scipy.ndimage.uniform_filter1d(spectrum, _BINS_PER_SUBCARRIER, mode="wrap").min(axis=1)
    # A receiver's filter may have emptied the guard band of noise too.
    least = power / (1 + _STRONGER * expected) if link.has_gains else power / 1000
    return np.asarray(np.maximum(floor, least))


def _expected_signal(link: Link) -> FloatArray:
    """(J,): the signal's mean power in a sample, over the noise."""
    view = link.view
    air = view.knowledge.air if view.knowledge else None
    activity = (
        view.scenario.terminals.activity if link.senders is None else link.senders[:_FRAMES_MEASURED].mean(axis=0)
    )
    energy = (view.gains.sum(axis=0).T * activity).sum(axis=1)
    return np.asarray(energy / (air.fft if air else view.codebook.shape[2]))


def _could_have_unit_noise(link: Link, measured: FloatArray, power: FloatArray) -> bool:
    """A run's set has it, unless the samples were converted since."""
    knowledge = link.view.knowledge
    if knowledge and knowledge.air and knowledge.estimated:
        return bool(((measured > 0.6) & (measured < 1.5 + _LEAKAGE * power)).all() and _in_range(link, power))
    if knowledge and (knowledge.estimated or knowledge.acquires):
        return bool((power > 0.6).all() and _in_range(link, power))
    return bool((np.abs(np.log(measured.clip(1e-300))) < np.log(1.5)).all())


def _in_range(link: Link, power: FloatArray) -> bool:
    return bool((power < 1.5 + _STRONGER * _expected_signal(link) / link.view.scenario.terminals.activity).all())


def mean_gains_from(link: Link, frames: Frames, noise: FloatArray) -> FloatArray:
    """(J,): for a set that gives no SNRs, an even share for each sender of the power above the noise."""
    power = np.mean(np.abs(frames.first_frames()) ** 2, axis=(1, 2)) / noise
    return np.asarray(np.maximum(power - 1, 0.05) / _expected_signal(link).clip(1e-9))
