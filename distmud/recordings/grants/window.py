"""The transmissions of a stretch of time, through the tracking detector and the turbo decoder.

It works in stages. Each searches for what is left, and then detects, decodes and cancels until nothing more passes. The
first stages cancel only decoded packets, since a search may have locked on to a stronger sender of the same pilots.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, FloatArray, IntArray
from distmud.coding.npusch import identities_of
from distmud.coding.npusch_framing import npusch_framing, npusch_pilots
from distmud.detection.packets.acquisition import Guess
from distmud.detection.packets.knowledge import Knowledge
from distmud.detection.packets.llrs import sum_of, trusted_llrs
from distmud.detection.packets.residuals import TimeResidual
from distmud.detection.packets.segmented import SegmentedDetector, segment_tables
from distmud.radio.offsets import Air, Tones
from distmud.radio.tones import ToneFrame
from distmud.receivers.parts.decoder import PATIENCE, Decoder
from distmud.recordings.grants import search
from distmud.recordings.grants.streams import Stream
from distmud.recordings.grants.transmissions import Transmissions
from distmud.scenario.nb_iot import LARGEST_BLOCK_BITS, SPACINGS_HZ
from distmud.simd.pool import Pool

_MOST_STAGES = 6
_MOST_ROUNDS = 12
_ITERATIONS = 15
_MARGIN_S = 1e-3  # beyond the search, for its last step and the timing's fit
_MEAN_POWER = 1e6  # the detector takes 1 as the least noise, and measures how much there is
_CYCLES_VARIANCE = 0.2**2  # after the search


class Limits(NamedTuple):
    """By how much the table may be off, and how long a device keeps its phase."""

    time_s: float
    frequency_hz: float
    segment_ms: int


@dataclass(frozen=True)
class Findings:
    """By transmission, and then by receiver. What has not been measured is NaN."""

    passed: BoolArray
    payloads: Array  # bytes
    snr: FloatArray  # Es/N0, with what is left of the others as noise
    time_error_s: FloatArray
    frequency_error_hz: FloatArray
    is_clear: BoolArray  # whether its pilots stood out

    @classmethod
    def blank(cls, table: Transmissions) -> "Findings":
        count = len(table.grants)
        snr, time_error_s, frequency_error_hz = np.full((3, *table.start_s.shape), np.nan)
        payloads = np.zeros((count, LARGEST_BLOCK_BITS // 8), np.uint8)
        return cls(np.zeros(count, bool), payloads, snr, time_error_s, frequency_error_hz, np.zeros(snr.shape, bool))


class Window:
    """`numbers` are its transmissions in the table. It measures those that are `wanted`, and cancels the others too."""

    def __init__(
        self, table: Transmissions, numbers: IntArray, streams: list[Stream], limits: Limits, pool: Pool
    ) -> None:
        self.table = table
        self.streams = streams
        self.limits = limits
        self.pool = pool
        self.rate_hz = max(stream.rate_hz for stream in streams)
        self._numbers = numbers
        margin_s = limits.time_s + _MARGIN_S
        earliest_s = np.fmin.reduce(table.start_s[numbers]) - margin_s
        latest_s = np.fmax.reduce(table.end_s[numbers]) + margin_s
        self.first_samples = np.floor(np.nan_to_num(earliest_s) * [stream.rate_hz for stream in streams]).astype(int)
        self.length = math.ceil(np.nanmax(latest_s - earliest_s) * self.rate_hz) + 2
        longest_symbol = ToneFrame(min(SPACINGS_HZ), self.rate_hz, 1, 1).grid().taps
        self.residual = TimeResidual(self.length, longest_symbol, len(streams), pool)
        samples = np.empty(self.length, np.complex64)
        for receiver in np.flatnonzero(~np.isnan(earliest_s)).tolist():
            streams[receiver].read(int(self.first_samples[receiver]), samples)
            samples *= math.sqrt(_MEAN_POWER / max(float(np.vdot(samples, samples).real) / self.length, 1e-30))
            self.residual.add(np.array([receiver]), samples[None])

    def decode(self, wanted: IntArray, findings: Findings) -> None:
        left = self._numbers
        cancels_softly = False
        for _ in range(_MOST_STAGES):
            shape_numbers = self.table.shape_numbers[left]
            groups = [_Group(self, left[shape_numbers == number], findings) for number in np.unique(shape_numbers)]
            for group in groups:
                group.follow(cancels_softly)
            for _ in range(_MOST_ROUNDS):
                is_moving = [group.round() for group in groups]
                if not any(is_moving) or findings.passed[wanted].all():
                    break
            for group in groups:
                group.finish(wanted)
            still_left = left[~findings.passed[left]]
            if findings.passed[wanted].all() or (len(still_left) == len(left) and cancels_softly):
                return
            cancels_softly = len(still_left) == len(left)
            left = still_left


class _Group:
    """One stage's work on the transmissions of one shape. It searches for them as it is made."""

    def __init__(self, window: Window, numbers: IntArray, findings: Findings) -> None:
        table = window.table
        shape = table.shapes[table.shape_numbers[numbers[0]]]
        identities = identities_of([table.grants[number] for number in numbers])
        self._window = window
        self._numbers = numbers
        self._findings = findings
        self._users = np.arange(len(numbers))
        self._is_listed = table.is_listed[numbers]
        self._framing = npusch_framing(shape, identities)
        self._pilots = npusch_pilots(shape.spacing_hz, shape.slots, identities.cell_id)
        self._frame = ToneFrame(
            shape.spacing_hz, window.rate_hz, shape.slots, shape.block.bits_per_symbol, window.limits.segment_ms
        )
        self._decoder = Decoder(self._framing, len(numbers), window.pool)
        self._listed_air = self._air_of_table()
        self._peaks = self._search()

    def follow(self, cancels_softly: bool) -> None:
        """Packets that an earlier window has decoded are cancelled at once."""
        window = self._window
        listed = self._listed_air
        air = listed._replace(
            delays=listed.delays + self._peaks.delay, dopplers=listed.dopplers + self._peaks.frequency
        )
        knowledge = Knowledge(air, estimated=True, most_delay=search.STEP)
        receivers = list(range(len(window.streams)))
        tables = segment_tables(self._peaks.amplitude.astype(complex), receivers, knowledge, self._pilots)
        for own in tables:  # the echo is kept by frequency alone, and these need not overlap in time
            own.paths = own.paths._replace(most_echo=0.0, cancels_softly=cancels_softly)
        self._detector = SegmentedDetector(tables, None, window.pool, window.residual)
        variances = np.full(self._is_listed.shape, _CYCLES_VARIANCE)
        self._detector.follow(self._users, Guess(0 * variances, 1e-6 + 0 * variances[:, 0], variances))
        is_known = self._findings.passed[self._numbers]
        self._cancel(self._users[is_known])
        self._decoder.start(self._users[~is_known])

    def round(self) -> bool:
        """False once there is no use in going on."""
        decoder = self._decoder
        pending = decoder.pending
        if not len(pending):
            return False
        prior = sum_of(pending, self._framing.shape, decoder.extrinsic)
        packets = decoder.decode(trusted_llrs(pending, self._detector.sweep(pending, prior.values)), _ITERATIONS)
        numbers = self._numbers[packets.users]
        self._findings.passed[numbers] = True
        self._findings.payloads[numbers, : self._framing.payload_bytes] = packets.payloads
        self._cancel(packets.users)
        return decoder.idle_rounds < PATIENCE

    def finish(self, wanted: IntArray) -> None:
        """Note what was measured, and put back what has not passed."""
        self._detector.release(self._decoder.pending)
        estimates = self._detector.estimates(self._users)
        peaks = self._peaks
        rate_hz = self._window.rate_hz
        cycle = 1 / (self._frame.segments()[0].slots * self._frame.slot_samples)
        is_noted = np.isin(self._numbers, wanted)
        # A decoder that fails gives wrong priors, so only the pilots can be trusted there.
        has_passed = self._findings.passed[self._numbers, None]
        snr = np.where(has_passed, (np.abs(estimates["gain"]) ** 2 * estimates["precision"]).mean(axis=0), peaks.snr)
        delay = peaks.delay + has_passed * estimates["delay"][0]
        frequency = peaks.frequency + has_passed * estimates["cycles"].mean(axis=0) * cycle
        for stored, measured in (
            (self._findings.snr, snr),
            (self._findings.time_error_s, delay / rate_hz),
            (self._findings.frequency_error_hz, frequency * rate_hz),
        ):
            stored[self._numbers[is_noted]] = np.where(self._is_listed, measured, np.nan)[is_noted]
        self._findings.is_clear[self._numbers[is_noted]] = peaks.is_clear[is_noted]

    def _cancel(self, users: IntArray) -> None:
        if len(users):
            payloads = self._findings.payloads[self._numbers[users], : self._framing.payload_bytes]
            self._detector.cancel(users, self._framing.signs(users, payloads))

    def _air_of_table(self) -> Air:
        window = self._window
        table = window.table
        numbers = self._numbers
        rates_hz = np.array([stream.rate_hz for stream in window.streams])
        centres_hz = np.array([stream.centre_hz for stream in window.streams])
        subcarriers = table.tone_hz[numbers] / window.rate_hz
        delays = np.nan_to_num(table.start_s[numbers] * rates_hz - window.first_samples)
        dopplers = np.nan_to_num(
            (table.carrier_hz[numbers] + table.tone_hz[numbers] - centres_hz) / rates_hz - subcarriers
        )
        doppler_rates = np.nan_to_num(table.doppler_rate_hz_per_s[numbers] / rates_hz**2)
        spare = math.floor(window.length - self._frame.length) - 1
        tones = Tones(self._frame, subcarriers, np.zeros_like(subcarriers))
        return Air(0, 0, spare, window.first_samples, delays, dopplers, doppler_rates, tones)

    def _search(self) -> search.Peaks:
        """(transmissions, receivers), with no amplitude where the table has no row."""
        window = self._window
        bounds = search.Bounds(window.limits.time_s * window.rate_hz, window.limits.frequency_hz / window.rate_hz)
        shape = self._is_listed.shape
        peaks = search.Peaks(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape, bool))
        for receiver, is_listed in enumerate(self._is_listed.T):
            if len(rows := np.flatnonzero(is_listed)):
                samples = window.residual.samples[receiver]
                found = search.find_peaks(self._listed_air, self._pilots, rows, receiver, samples, bounds)
                for whole, own in zip(peaks, found, strict=True):
                    whole[rows, receiver] = own
        return peaks
