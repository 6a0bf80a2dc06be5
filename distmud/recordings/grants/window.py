"""The transmissions of a stretch of time, through the emulation's turbo loop: one for each shape, on the same samples.

It works in stages. Each searches for what is left, and makes a track of each find. The first stages cancel only decoded
packets, since a search may have locked on to a stronger sender of the same pilots.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, FloatArray, IntArray
from distmud.coding.npusch import identities_of
from distmud.coding.npusch_framing import Shape, npusch_framing, npusch_pilots
from distmud.detection.packets.acquisition import Guess
from distmud.detection.packets.users import Numbering
from distmud.detection.tones import pilot_grid
from distmud.detection.tones.detector import ToneDetector, expected_paths
from distmud.detection.tones.residual import ToneResidual
from distmud.radio.tone_layout import FREQUENCY, START, ToneLayout, layout_of, tone_rows
from distmud.radio.tones import ToneFrame
from distmud.receivers.parts.decoder import Decoder
from distmud.receivers.parts.detector import Detector, Layout
from distmud.receivers.parts.packets import Packets, trusted_packets
from distmud.receivers.parts.turbo_loop import TurboLoop
from distmud.receivers.port import Port
from distmud.receivers.view import Job
from distmud.recordings.grants.streams import MEAN_POWER, Stream
from distmud.recordings.grants.transmissions import Transmissions
from distmud.scenario.nb_iot import LARGEST_BLOCK_BITS, slot_s
from distmud.simd.pool import Pool

_ITERATIONS = 15
_MARGIN_S = 1e-3  # beyond the search, for its last step and the timing's fit
_CYCLES_VARIANCE = 0.2**2  # after the search


class Effort(NamedTuple):
    """The most searches, and the most rounds of the turbo loop after each."""

    stages: int
    rounds: int


THOROUGH = Effort(6, 12)


class Limits(NamedTuple):
    """By how much the table may be off, and how long a device keeps its phase."""

    time_s: float
    frequency_hz: float
    segment_ms: int
    doppler_rate_hz_per_s: float = 0.0


@dataclass(frozen=True)
class Findings:
    """By transmission, and then by receiver. What has not been measured is NaN."""

    passed: BoolArray
    payloads: Array  # bytes
    snr: FloatArray  # Es/N0, with what is left of the others as noise
    time_error_s: FloatArray
    frequency_error_hz: FloatArray
    is_clear: BoolArray  # whether its pilots stood out
    disturbance: FloatArray  # as `PilotGrid` gives it
    missing_s: FloatArray  # of its samples
    was_retried: BoolArray  # under corrections for a radio's flaws

    @classmethod
    def blank(cls, table: Transmissions) -> "Findings":
        count = len(table.grants)
        snr, time_error_s, frequency_error_hz, disturbance, missing_s = np.full((5, *table.start_s.shape), np.nan)
        passed, was_retried = np.zeros((2, count), bool)
        payloads = np.zeros((count, LARGEST_BLOCK_BITS // 8), np.uint8)
        is_clear = np.zeros(snr.shape, bool)
        return cls(
            passed, payloads, snr, time_error_s, frequency_error_hz, is_clear, disturbance, missing_s, was_retried
        )


class Window:
    """`numbers` are its transmissions in the table. It measures those that are `wanted`, and cancels the others too."""

    def __init__(
        self,
        table: Transmissions,
        numbers: IntArray,
        streams: list[Stream],
        limits: Limits,
        on_progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        """`on_progress` gets the share of a search that is done."""
        self.on_progress = on_progress
        self.table = table
        self.streams = streams
        self.limits = limits
        self.pool = Pool()
        self.rate_hz = max(stream.rate_hz for stream in streams)
        self._numbers = numbers
        margin_s = limits.time_s + _MARGIN_S
        earliest_s = np.fmin.reduce(table.start_s[numbers]) - margin_s
        latest_s = np.fmax.reduce(table.end_s[numbers]) + margin_s
        self.first_samples = np.floor(np.nan_to_num(earliest_s) * [stream.rate_hz for stream in streams]).astype(int)
        self.length = math.ceil(np.nanmax(latest_s - earliest_s) * self.rate_hz) + 2
        longest_slot_s = slot_s(min(table.grants[number].spacing_hz for number in numbers))
        self.residual = ToneResidual(self.length, round(longest_slot_s * self.rate_hz), len(streams), self.pool)
        samples = np.empty(self.length, np.complex64)
        for receiver in np.flatnonzero(~np.isnan(earliest_s)).tolist():
            streams[receiver].read(int(self.first_samples[receiver]), samples)
            samples *= math.sqrt(MEAN_POWER / max(float(np.vdot(samples, samples).real) / self.length, 1e-30))
            self.residual.add(np.array([receiver]), samples[None])

    def layout_of(self, shape: Shape) -> ToneLayout:
        period = self.residual.period
        rate_hz = round(self.rate_hz * slot_s(shape.spacing_hz)) / slot_s(shape.spacing_hz)
        bits = shape.block.bits_per_symbol
        return layout_of(ToneFrame(shape.spacing_hz, rate_hz, shape.slots, bits, self.limits.segment_ms), period)

    def grids(self, numbers: IntArray) -> list[pilot_grid.PilotGrid]:
        """By receiver: the search for these transmissions, which are of one shape."""
        limits = self.limits
        rate_hz = self.rate_hz
        bounds = pilot_grid.Bounds(
            limits.time_s * rate_hz, limits.frequency_hz / rate_hz, limits.doppler_rate_hz_per_s / rate_hz**2
        )
        shape = self.table.shapes[self.table.shape_numbers[numbers[0]]]
        cell_ids = np.array([self.table.grants[number].cell_id for number in numbers])
        pilots = npusch_pilots(shape.spacing_hz, shape.slots, cell_ids).of()
        return [
            pilot_grid.PilotGrid(self.layout_of(shape), self.residual, receiver, tones, pilots, bounds)
            for receiver, tones in enumerate(self.listed_tones(numbers).swapaxes(0, 1))
        ]

    def listed_tones(self, numbers: IntArray) -> FloatArray:
        """(transmissions, receivers, 5): where the table and the streams' corrections put them."""
        table = self.table
        rates_hz = np.array([stream.rate_hz for stream in self.streams])
        centres_hz = np.array([stream.centre_hz for stream in self.streams])
        drifts_hz_per_s = np.array([stream.corrections.doppler_rate_hz_per_s for stream in self.streams])
        starts = table.start_s[numbers] * rates_hz - self.first_samples
        frequencies = (table.carrier_hz[numbers] + table.tone_hz[numbers] - centres_hz) / rates_hz
        doppler_rates = (table.doppler_rate_hz_per_s[numbers] + drifts_hz_per_s) / rates_hz**2
        return np.nan_to_num(tone_rows(starts, table.tone_hz[numbers] / self.rate_hz, frequencies, doppler_rates, 0.0))

    def decode(self, wanted: IntArray, findings: Findings, effort: Effort = THOROUGH) -> None:
        left = self._numbers
        cancels_softly = False
        for _ in range(effort.stages):
            shape_numbers = self.table.shape_numbers[left]
            groups = [
                _Group(self, left[shape_numbers == number], findings, cancels_softly, effort.rounds)
                for number in np.unique(shape_numbers)
            ]
            for group in groups:
                group.follow()
            for group in groups:
                group.decode(wanted)
            for group in groups:
                group.finish(wanted)
            still_left = left[~findings.passed[left]]
            if findings.passed[wanted].all() or (len(still_left) == len(left) and cancels_softly):
                return
            cancels_softly = len(still_left) == len(left)
            left = still_left


class _Group:
    """One stage's tracks of one shape. It searches for them as it is made."""

    def __init__(
        self, window: Window, numbers: IntArray, findings: Findings, cancels_softly: bool, rounds: int
    ) -> None:
        table = window.table
        shape = table.shapes[table.shape_numbers[numbers[0]]]
        identities = identities_of([table.grants[number] for number in numbers])
        framing = npusch_framing(shape, identities)
        pilots = npusch_pilots(shape.spacing_hz, shape.slots, identities.cell_id)
        layout = window.layout_of(shape)
        self._window = window
        self._numbers = numbers
        self._findings = findings
        self._rows = np.arange(len(numbers))
        self._is_listed = table.is_listed[numbers]
        self._payload_bytes = framing.payload_bytes
        self._disturbances = np.zeros(self._is_listed.shape)
        self._peaks = self._search()

        self._core = ToneDetector(
            layout, window.residual, pilots, window.pool, cancels_softly=cancels_softly, is_alone=False
        )
        receivers = list(range(len(window.streams)))
        port = Port(Job("", 0, framing.symbols, (0,)), 0, window.pool)
        samples = Layout(receivers, receivers, 1, window.length, Numbering(len(numbers)))
        detector = Detector(self._core, None, framing, samples, port)
        self._loop = TurboLoop(detector, Decoder(framing, len(numbers), window.pool), framing, rounds, _ITERATIONS)

    def follow(self) -> None:
        """Packets that an earlier window has decoded are cancelled at once."""
        peaks = self._peaks
        detector = self._loop.detector
        tones = self._window.listed_tones(self._numbers)
        tones[..., START] += peaks.delay
        tones[..., FREQUENCY] += peaks.frequency
        most_delay = pilot_grid.STEP * self._core.layout.grid.useful
        self._core.expect(self._rows, expected_paths(tones, peaks.amplitude**2, most_delay))
        variances = np.full(self._is_listed.shape, _CYCLES_VARIANCE)
        detector.follow_from(self._rows, Guess(0 * variances, 1e-6 + 0 * variances[:, 0], variances))
        known = self._rows[self._findings.passed[self._numbers]]
        detector.cancel(trusted_packets(known, self._findings.payloads[self._numbers[known], : self._payload_bytes]))
        detector.subtract_packets()
        self._loop.decoder.start(detector.followed)

    def decode(self, wanted: IntArray) -> None:
        """While any of the wanted transmissions is open, this group's may be in its way."""
        if self._findings.passed[wanted].all():
            return
        is_wanted = np.isin(self._numbers, wanted)
        has_them_all = self._findings.passed[np.setdiff1d(wanted, self._numbers)].all()
        self._note(self._loop.iterate(wanted=self._rows[is_wanted] if has_them_all else None))
        self._loop.detector.subtract_packets()

    def finish(self, wanted: IntArray) -> None:
        """Note what was measured, and put back what has not passed."""
        self._core.settle()
        self._core.release(self._loop.decoder.pending)
        estimates = self._core.estimates
        peaks = self._peaks
        rate_hz = self._window.rate_hz
        is_noted = np.isin(self._numbers, wanted)
        # A decoder that fails gives wrong priors, so only the pilots can be trusted there.
        has_passed = self._findings.passed[self._numbers, None]
        snr = np.where(has_passed, estimates["power"] * estimates["precision"], peaks.snr)
        delay = peaks.delay + has_passed * estimates["delay"]
        frequency = peaks.frequency + has_passed * estimates["cycles"] * self._core.layout.grid.cycle
        tuning_errors_hz = [stream.corrections.tuning_error_hz for stream in self._window.streams]
        for stored, measured in (
            (self._findings.snr, snr),
            (self._findings.time_error_s, delay / rate_hz),
            (self._findings.frequency_error_hz, frequency * rate_hz + tuning_errors_hz),
            (self._findings.disturbance, self._disturbances),
        ):
            stored[self._numbers[is_noted]] = np.where(self._is_listed, measured, np.nan)[is_noted]
        self._findings.is_clear[self._numbers[is_noted]] = peaks.is_clear[is_noted]

    def _note(self, packets: Packets) -> None:
        numbers = self._numbers[packets.users]
        self._findings.passed[numbers] = True
        self._findings.payloads[numbers, : self._payload_bytes] = packets.payloads

    def _search(self) -> pilot_grid.Peaks:
        """(transmissions, receivers), with no amplitude where the table has no row."""
        window = self._window
        shape = self._is_listed.shape
        peaks = pilot_grid.Peaks._make(
            np.zeros(shape, bool if name == "is_clear" else float) for name in pilot_grid.Peaks._fields
        )
        for receiver, grid in enumerate(window.grids(self._numbers)):
            if len(rows := np.flatnonzero(self._is_listed[:, receiver])):
                found = grid.peaks(rows, window.on_progress)
                self._disturbances[rows, receiver] = grid.disturbances(rows, found)
                for whole, own in zip(peaks, found, strict=True):
                    whole[rows, receiver] = own
        return peaks
