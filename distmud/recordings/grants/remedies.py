"""What an engineer tries when a transmission fails: the mirror image, the DC spike, a wider tuning error, and drift.

The pilots propose, since they are quick to search. They cannot tell a frequency from its aliases, nor always a signal
from its mirror image, so the CRC judges.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distmud.recordings.grants.streams import Corrections, Stream
from distmud.recordings.grants.transmissions import Transmissions
from distmud.recordings.grants.window import Effort, Findings, Limits, Window
from distmud.scenario.nb_iot import slot_s

WIDEST_HZ = 50_000.0  # 25 ppm at 2 GHz
STEEPEST_HZ_PER_S = 1200.0  # that of a pass at 300 km, at 2 GHz
_NEAR_HZ = 2500.0
_MOST_WORK = 4e9  # multiply-adds of one search
_PINNED_HZ = 100.0  # the search round a proposal, which must not reach its aliases
# A round checks the CRC of 24 bits six times. So a probe's 288 checks pass a false packet under twice in 100,000.
_MOST_TRIALS = 12
_BRIEF = Effort(stages=1, rounds=4)
_FREE_PROBES = 4  # that may fail in a row. After them, it probes at every doubling of the failures


class _Proposal(NamedTuple):
    """Corrections under which the pilots stand out, and their amplitude against the noise then."""

    corrections: Corrections
    snr: float


class Remedies:
    """The corrections of one table's streams.

    Attributes:
        streams: with those that last helped.
        found: by receiver, all that have helped.
    """

    def __init__(self, table: Transmissions, streams: list[Stream], limits: Limits) -> None:
        self.streams = streams
        self.found: list[list[Corrections]] = [[] for _ in streams]
        self._table = table
        self._limits = limits
        self._failures = 0  # since corrections last helped

    def rescue(self, number: int, findings: Findings) -> bool:
        """Try to decode a transmission that has failed. True if new corrections have done it."""
        self._failures += 1
        if self._failures > _FREE_PROBES and self._failures.bit_count() > 1:
            return False
        findings.was_retried[number] = True
        measured = (
            findings.snr,
            findings.time_error_s,
            findings.frequency_error_hz,
            findings.is_clear,
            findings.disturbance,
        )
        before = [part[number].copy() for part in measured]
        alone = np.array([number])
        for streams, limits in itertools.islice(self._trials(number), _MOST_TRIALS):
            Window(self._table, alone, streams, limits).decode(alone, findings, _BRIEF)
            if findings.passed[number]:
                self._adopt(streams)
                return True
        for part, own in zip(measured, before, strict=True):
            part[number] = own
        return False

    def _adopt(self, streams: list[Stream]) -> None:
        for found, old, new in zip(self.found, self.streams, streams, strict=True):
            if new.corrections not in (old.corrections, Corrections()):
                found.append(new.corrections)
        self.streams = streams
        self._failures = 0

    def _trials(self, number: int) -> Iterator[tuple[list[Stream], Limits]]:
        """The likeliest first. Each receiver takes its own next proposal, or else keeps its last."""
        if any(stream.corrections != Corrections() for stream in self.streams):  # they may have been one device's
            yield [stream.with_corrections(Corrections()) for stream in self.streams], self._limits
        pinned = self._limits._replace(frequency_hz=_PINNED_HZ)
        by_receiver = self._proposals(number)
        for turn in range(max(map(len, by_receiver))):
            streams = [
                stream.with_corrections(own[min(turn, len(own) - 1)]) if own else stream
                for stream, own in zip(self.streams, by_receiver, strict=True)
            ]
            yield streams, pinned

    def _proposals(self, number: int) -> list[list[Corrections]]:
        """By receiver: the clearest first, and then the same at their neighbouring aliases."""
        by_receiver: list[list[_Proposal]] = [[] for _ in self.streams]
        has_gaps = any(stream.has_gaps for stream in self.streams)
        for is_mirrored, ignores_gaps in itertools.product((False, True), {False, has_gaps}):
            streams = [
                self._variant(receiver, number, is_mirrored, ignores_gaps) for receiver in range(len(self.streams))
            ]
            for receiver, proposal in self._clear_peaks(number, streams):
                by_receiver[receiver].append(proposal)

        pilot_rate_hz = 1 / slot_s(self._table.grants[number].spacing_hz)
        ordered = []
        for proposals in by_receiver:
            clearest = [one.corrections for one in sorted(proposals, key=lambda one: -one.snr)]
            with_aliases = (
                one._replace(tuning_error_hz=round(one.tuning_error_hz + alias * pilot_rate_hz))
                for alias in (0, 1, -1)
                for one in clearest
            )
            ordered.append(list(dict.fromkeys(with_aliases)))
        return ordered

    def _variant(self, receiver: int, number: int, is_mirrored: bool, ignores_gaps: bool) -> Stream:
        stream = self.streams[receiver]
        start_s = self._table.start_s[number, receiver]
        spacing_hz = self._table.grants[number].spacing_hz
        has_spike = not np.isnan(start_s) and stream.has_dc_spike(start_s, spacing_hz)
        return stream.with_corrections(Corrections(is_mirrored, has_spike, ignores_gaps and stream.has_gaps))

    def _clear_peaks(self, number: int, streams: list[Stream]) -> Iterator[tuple[int, _Proposal]]:
        """Near the table's frequency, which is the more sensitive, and then far from it."""
        alone = np.array([number])
        window = Window(self._table, alone, streams, self._limits)
        for wanted_hz in (_NEAR_HZ, WIDEST_HZ):
            width_hz = min(wanted_hz, window.rate_hz / 2)
            for steepest in (STEEPEST_HZ_PER_S, 0.0):  # the drift is left out where it would take too long
                window.limits = self._limits._replace(frequency_hz=width_hz, doppler_rate_hz_per_s=steepest)
                grids = window.grids(alone)
                if grids[0].work <= _MOST_WORK:
                    break
            else:
                return
            for receiver in np.flatnonzero(self._table.is_listed[number]).tolist():
                peaks = grids[receiver].peaks(np.zeros(1, np.int64))
                if peaks.is_clear[0]:
                    corrections = streams[receiver].corrections._replace(
                        tuning_error_hz=peaks.frequency[0] * window.rate_hz,
                        doppler_rate_hz_per_s=round(peaks.doppler_rate[0] * window.rate_hz**2),
                    )
                    yield receiver, _Proposal(corrections, peaks.snr[0])
