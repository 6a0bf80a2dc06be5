"""A table of grants against its recordings, a second at a time."""

import dataclasses
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from distmud.arrays import BoolArray, IntArray
from distmud.errors import InputError
from distmud.readers import sigmf
from distmud.recordings.folder import opened
from distmud.recordings.grants.streams import Stream, open_streams
from distmud.recordings.grants.transmissions import Transmissions, read_transmissions
from distmud.recordings.grants.window import Findings, Limits, Window
from distmud.scenario.nb_iot import LONGEST_SEGMENT_MS
from distmud.simd.pool import Pool

SEARCHED_S = 0.5e-3
SEARCHED_HZ = 200.0
SEARCHED_PPM = 0.1
_WINDOW_S = 1.0


def decode_grants(
    source: Path,
    grants: Path,
    time_s: float = SEARCHED_S,
    frequency_hz: float | None = None,
    segment_ms: int = LONGEST_SEGMENT_MS,
    on_progress: Callable[[str, float], None] = lambda label, share: None,
) -> tuple[Transmissions, Findings, Limits]:
    """`time_s` and `frequency_hz` are how far it searches round what the table says."""
    with opened(source) as folder, threadpool_limits(1):
        table = read_transmissions(grants, folder.recording_names())
        recordings = [sigmf.Recording(folder.file(name + sigmf.META)) for name in table.recordings]
        streams = open_streams(recordings, table)
        by_oscillator_hz = SEARCHED_PPM * 1e-6 * float(np.nanmax(table.carrier_hz))
        limits = Limits(time_s, frequency_hz or max(SEARCHED_HZ, by_oscillator_hz), segment_ms)
        findings = Findings.blank(table)
        recorded = _recorded(table, streams)
        done = 0
        for wanted in _batches(recorded):
            on_progress("decoding", done / len(table.grants))
            Window(recorded, _with_overlapping(recorded, wanted), streams, limits, Pool()).decode(wanted, findings)
            done += len(wanted)
    return recorded, findings, limits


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
    left = np.argsort(starts_s, kind="stable")[: np.count_nonzero(~np.isnan(starts_s))]
    while len(left):
        is_early: BoolArray = starts_s[left] < starts_s[left[0]] + _WINDOW_S
        is_taken = is_early | (ends_s[left] <= ends_s[left[is_early]].max())
        yield np.sort(left[is_taken])
        left = left[~is_taken]


def _with_overlapping(table: Transmissions, wanted: IntArray) -> IntArray:
    earliest_s = np.fmin.reduce(table.start_s[wanted])
    latest_s = np.fmax.reduce(table.end_s[wanted])
    return np.flatnonzero(((table.end_s > earliest_s) & (table.start_s < latest_s)).any(axis=1))
