"""A table's rows as transmissions, each heard by one or more receivers."""

import bisect
import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distmud import limits
from distmud.arrays import BoolArray, FloatArray, IntArray
from distmud.coding.npusch import Npusch, shape_of
from distmud.coding.npusch_framing import Shape
from distmud.errors import InputError, suggest, warn
from distmud.radio.tones import ToneFrame
from distmud.readers import sigmf
from distmud.readers.grant_file import GrantRow, read_grants
from distmud.scenario.nb_iot import tone_hz

_SAME_START_S = 1e-3


@dataclass(frozen=True)
class Transmissions:
    """In the table's order. Arrays are (transmissions, receivers), and NaN where the table has no row.

    Attributes:
        carrier_hz: as each receiver hears it in the middle of the transmission.
    """

    grants: list[Npusch]
    places: list[str]  # of their first rows
    recordings: list[str]
    start_s: FloatArray
    carrier_hz: FloatArray
    doppler_rate_hz_per_s: FloatArray

    @functools.cached_property
    def is_listed(self) -> BoolArray:
        return ~np.isnan(self.start_s)

    @functools.cached_property
    def shapes(self) -> list[Shape]:
        return list(dict.fromkeys(map(shape_of, self.grants)))

    @functools.cached_property
    def shape_numbers(self) -> IntArray:
        numbers = {shape: number for number, shape in enumerate(self.shapes)}
        return np.array([numbers[shape_of(grant)] for grant in self.grants])

    @functools.cached_property
    def end_s(self) -> FloatArray:
        lengths_s = np.array([ToneFrame(shape.spacing_hz, 1.0, shape.slots, 1).length for shape in self.shapes])
        return np.asarray(self.start_s + lengths_s[self.shape_numbers, None])

    @functools.cached_property
    def tone_hz(self) -> FloatArray:
        """(transmissions, 1), from the carrier's centre."""
        return np.array([[tone_hz(grant.spacing_hz, grant.subcarrier)] for grant in self.grants])

    def by_channel(self, channels: list[int]) -> "Transmissions":
        """The table with a receiver for each of its recordings' channels."""
        names = [
            name if count == 1 else f"{name}, channel {channel}"
            for name, count in zip(self.recordings, channels, strict=True)
            for channel in range(count)
        ]
        by_recording = self.start_s, self.carrier_hz, self.doppler_rate_hz_per_s
        return Transmissions(self.grants, self.places, names, *(own.repeat(channels, axis=1) for own in by_recording))

    def on_one_clock_s(self) -> FloatArray:
        """Each one's start. Recordings may begin at different times, which their common transmissions show."""
        times_s = np.full(len(self.grants), np.nan)
        for starts_s in self.start_s.T:
            differences_s = (starts_s - times_s)[~np.isnan(starts_s - times_s)]
            offset_s = np.median(differences_s) if len(differences_s) else 0.0
            times_s = np.where(np.isnan(times_s), starts_s - offset_s, times_s)
        return times_s


class _Heard(NamedTuple):
    """One row, with its number in the table."""

    start_s: float
    number: int
    row: GrantRow


def read_transmissions(path: Path, recordings: list[str]) -> Transmissions:
    """`recordings` are the names to choose from. A grant can come again, since frame numbers wrap."""
    rows_of: defaultdict[Npusch, defaultdict[str, list[_Heard]]] = defaultdict(lambda: defaultdict(list))
    columns: dict[str, int] = {}
    for number, (row, grant, name) in enumerate(checked_rows(path, read_grants(path), recordings)):
        columns.setdefault(name, len(columns))
        rows_of[grant][name].append(_Heard(row.start_s, number, row))
    if not rows_of:
        raise InputError(f"{path} has a header but no grants. Add a row for each.")

    repeated: list[_Heard] = []
    found = [(grant, own) for grant, by_name in rows_of.items() for own in _transmissions_of(by_name, repeated)]
    if repeated:
        warn_left_out(_first(repeated).row, len(repeated), "repeats an earlier row")
    found.sort(key=lambda item: _first(item[1].values()).number)
    entries = len(found) * len(columns)
    limits.require_at_most(f"The transmissions × recordings of {path}", entries, limits.GRANT_ENTRIES, "Split it.")
    values = np.full((3, len(found), len(columns)), np.nan)
    for number, (_, own) in enumerate(found):
        for name, (_, _, row) in own.items():
            values[:, number, columns[name]] = row.start_s, row.frequency_hz, row.doppler_rate_hz_per_s
    places = [_first(own.values()).row.place for _, own in found]
    return Transmissions([grant for grant, _ in found], places, list(columns), *values)


def checked_rows(path: Path, rows: Iterable[GrantRow], recordings: list[str]) -> Iterator[tuple[GrantRow, Npusch, str]]:
    """Each with its grant, and its recording's name."""
    find_recording = functools.cache(lambda written: _recording_named(written, recordings))
    for count, row in enumerate(rows, 1):
        limits.require_at_most(f"The number of rows in {path}", count, limits.GRANT_ROWS, "Split the table.")
        with _blamed_on(row):
            checked = row, Npusch(*row.grant), find_recording(row.recording)  # type: ignore[arg-type]
        yield checked


def warn_left_out(first: GrantRow, count: int, fault: str) -> None:
    """One warning for so many rows that have the same fault."""
    others = f" So are {count - 1:,} more." if count > 1 else ""
    warn(f"{first.place} {fault}, and is left out.{others}")


def _first(rows: Iterable[_Heard]) -> _Heard:
    return min(rows, key=lambda heard: heard.number)


def _transmissions_of(by_name: dict[str, list[_Heard]], repeated: list[_Heard]) -> list[dict[str, _Heard]]:
    """One grant's rows as transmissions. Each row joins the nearest that its recording has no part in yet."""
    transmissions: list[dict[str, _Heard]] = []
    starts_s: list[float] = []
    for name, rows in by_name.items():
        free = sorted(range(len(transmissions)), key=starts_s.__getitem__)
        for heard in _without_repeats(rows, repeated):
            if not free:
                transmissions.append({name: heard})
                starts_s.append(heard.start_s)
                continue
            later = bisect.bisect(free, heard.start_s, key=starts_s.__getitem__)
            neighbours = range(max(later - 1, 0), min(later + 1, len(free)))
            nearest = min(neighbours, key=lambda place: abs(starts_s[free[place]] - heard.start_s))
            transmissions[free.pop(nearest)][name] = heard
    return transmissions


def _without_repeats(rows: list[_Heard], repeated: list[_Heard]) -> list[_Heard]:
    """One grant's rows in one recording, in the table's order. Those that it leaves out go to `repeated`."""
    kept: list[_Heard] = []
    for heard in sorted(rows):
        if kept and heard.start_s - kept[-1].start_s < _SAME_START_S:
            kept[-1], heard = sorted((kept[-1], heard), key=lambda one: one.number)
            repeated.append(heard)
        else:
            kept.append(heard)
    return sorted(kept, key=lambda heard: heard.number)


@contextmanager
def _blamed_on(row: GrantRow) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{row.place}: {error}") from None


def _recording_named(written: str, recordings: list[str]) -> str:
    """A table may give a path, and may leave out the ending."""
    name = written.replace("\\", "/").rpartition("/")[2]
    for ending in (sigmf.META, sigmf.DATA, *sigmf.ARCHIVES):
        name = name.removesuffix(ending)
    if name in recordings:
        return name
    if not name and len(recordings) == 1:
        return recordings[0]
    alike = [known for known in recordings if name.casefold() in (known.casefold(), Path(known).stem.casefold())]
    if len(alike) == 1:
        return alike[0]
    fault = f"there is no recording {name!r}" if name else "it needs the column recording, since there are several"
    raise InputError(f"{fault}. {suggest(name, recordings)}")
