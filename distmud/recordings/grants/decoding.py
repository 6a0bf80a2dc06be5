"""A table of grants against its recordings, a second at a time."""

import dataclasses
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from distmud.arrays import IntArray
from distmud.errors import InputError
from distmud.readers.capture_file import Tuning
from distmud.recordings.folder import opened
from distmud.recordings.grants.remedies import Remedies
from distmud.recordings.grants.streams import Corrections, Stream, open_streams
from distmud.recordings.grants.transmissions import Transmissions, read_transmissions
from distmud.recordings.grants.window import Findings, Limits, Window
from distmud.scenario.nb_iot import LONGEST_SEGMENT_MS

SEARCHED_S = 0.5e-3
SEARCHED_HZ = 200.0
SEARCHED_PPM = 0.1
_WINDOW_S = 1.0
_UNSTATED = Tuning()


class Decoded(NamedTuple):
    """A table with its outcome. `corrections` has, by receiver, all that have helped."""

    table: Transmissions
    findings: Findings
    limits: Limits
    corrections: list[list[Corrections]]
    durations_s: list[float]


def decode_grants(
    source: Path,
    grants: Path,
    time_s: float = SEARCHED_S,
    frequency_hz: float | None = None,
    segment_ms: int = LONGEST_SEGMENT_MS,
    on_progress: Callable[[str, float], None] = lambda label, share: None,
    tuning: Tuning = _UNSTATED,
) -> Decoded:
    """`time_s` and `frequency_hz` are how far it searches round what the table says."""
    with opened(source) as folder, threadpool_limits(1):
        table = read_transmissions(grants, folder.recording_names())
        recordings = [folder.recording(name, tuning) for name in table.recordings]
        streams = open_streams(recordings, table)
        table = _recorded(table.by_channel([recording.channels for recording in recordings]), streams)
        by_oscillator_hz = SEARCHED_PPM * 1e-6 * float(np.nanmax(table.carrier_hz))
        limits = Limits(time_s, frequency_hz or max(SEARCHED_HZ, by_oscillator_hz), segment_ms)
        decoding = _Decoding(table, Remedies(table, streams, limits), limits, on_progress)
        decoding.run()
    remedies = decoding.remedies
    return Decoded(table, decoding.findings, limits, remedies.found, [one.duration_s for one in remedies.streams])


class _Decoding:
    """One table's way through its batches."""

    def __init__(
        self, table: Transmissions, remedies: Remedies, limits: Limits, on_progress: Callable[[str, float], None]
    ) -> None:
        self.findings = Findings.blank(table)
        self.remedies = remedies
        self._table = table
        self._limits = limits
        self._on_progress = on_progress
        self._done = 0

    def run(self) -> None:
        failed = []  # with the streams that they last had
        for wanted in _batches(self._table):
            self._decode_and_rescue(wanted)
            self._done += len(wanted)
            failed.append((wanted[~self.findings.passed[wanted]], self.remedies.streams))
        # A weak transmission cannot show a flaw, but gains from what a later one has shown.
        for wanted, streams in failed:
            if len(wanted) and streams is not self.remedies.streams:
                self._decode(wanted)
        for number in np.flatnonzero(~self.findings.passed).tolist():
            self._note_missing(number)

    def _decode_and_rescue(self, wanted: IntArray) -> None:
        """The shortest failures are the quickest to probe."""
        self._decode(wanted)
        passed = self.findings.passed
        lengths_s = np.fmax.reduce(self._table.end_s[wanted] - self._table.start_s[wanted], axis=1)
        for number in wanted[np.argsort(lengths_s.round(6), kind="stable")].tolist():
            if not passed[number] and self.remedies.rescue(number, self.findings) and not passed[wanted].all():
                self._decode(wanted[~passed[wanted]])

    def _decode(self, wanted: IntArray) -> None:
        def on_search(share: float) -> None:
            self._on_progress("decoding", min((self._done + share * len(wanted)) / len(self._table.grants), 1))

        numbers = _with_overlapping(self._table, wanted)
        Window(self._table, numbers, self.remedies.streams, self._limits, on_search).decode(wanted, self.findings)

    def _note_missing(self, number: int) -> None:
        table = self._table
        for receiver in np.flatnonzero(table.is_listed[number]).tolist():
            at = number, receiver
            self.findings.missing_s[at] = self.remedies.streams[receiver].missing_s(table.start_s[at], table.end_s[at])


def _recorded(table: Transmissions, streams: list[Stream]) -> Transmissions:
    """Without the rows that lie wholly outside their recordings."""
    is_inside = (table.end_s > 0) & (table.start_s < [stream.duration_s for stream in streams])
    if not is_inside.any():
        longest_s = max(stream.duration_s for stream in streams)
        raise InputError(
            f"No grant lies within the recording's {longest_s:.6g} s. Give start_s in seconds from its start."
        )
    return dataclasses.replace(table, start_s=np.where(is_inside, table.start_s, np.nan))


def _batches(table: Transmissions) -> Iterator[IntArray]:
    """A batch takes all that start within a second, or that end before the longest of those does."""
    starts_s = table.on_one_clock_s()
    ends_s = starts_s + np.fmax.reduce(table.end_s - table.start_s, axis=1)
    in_order = np.argsort(starts_s, kind="stable")[: np.count_nonzero(~np.isnan(starts_s))]
    rising_s = starts_s[in_order]
    is_taken = np.zeros(len(in_order), bool)
    first = 0
    while first < len(in_order):
        early = np.arange(first, np.searchsorted(rising_s, rising_s[first] + _WINDOW_S))
        last_end_s = ends_s[in_order[early[~is_taken[early]]]].max()
        near = np.arange(first, max(np.searchsorted(rising_s, last_end_s), early[-1] + 1))
        taken = near[~is_taken[near] & ((near <= early[-1]) | (ends_s[in_order[near]] <= last_end_s))]
        is_taken[taken] = True
        yield np.sort(in_order[taken])
        while first < len(in_order) and is_taken[first]:
            first += 1


def _with_overlapping(table: Transmissions, wanted: IntArray) -> IntArray:
    earliest_s = np.fmin.reduce(table.start_s[wanted])
    latest_s = np.fmax.reduce(table.end_s[wanted])
    return np.flatnonzero(((table.end_s > earliest_s) & (table.start_s < latest_s)).any(axis=1))
