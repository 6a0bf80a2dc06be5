"""A table's rows as transmissions, each heard by one or more receivers."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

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

    def on_one_clock_s(self) -> FloatArray:
        """Each one's start. Recordings may begin at different times, which their common transmissions show."""
        times_s = np.full(len(self.grants), np.nan)
        for starts_s in self.start_s.T:
            differences_s = (starts_s - times_s)[~np.isnan(starts_s - times_s)]
            offset_s = np.median(differences_s) if len(differences_s) else 0.0
            times_s = np.where(np.isnan(times_s), starts_s - offset_s, times_s)
        return times_s


def read_transmissions(path: Path, recordings: list[str]) -> Transmissions:
    """`recordings` are the names to choose from. A grant can come again, since frame numbers wrap."""
    grants: list[Npusch] = []
    places: list[str] = []
    heard: list[dict[str, tuple[float, float, float]]] = []
    numbers_by_grant: dict[Npusch, list[int]] = {}
    for row in read_grants(path):
        grant = _grant_of(row)
        name = _recording_of(row, recordings)
        same_grant = numbers_by_grant.setdefault(grant, [])
        if any(name in heard[n] and abs(heard[n][name][0] - row.start_s) < _SAME_START_S for n in same_grant):
            warn(f"{row.place} repeats an earlier row, and is left out.")
            continue
        elsewhere = [number for number in same_grant if name not in heard[number]]
        number = min(elsewhere, key=lambda n: abs(min(heard[n].values())[0] - row.start_s), default=len(grants))
        if number == len(grants):
            same_grant.append(number)
            grants.append(grant)
            places.append(row.place)
            heard.append({})
        heard[number][name] = row.start_s, row.frequency_hz, row.doppler_rate_hz_per_s
    if not grants:
        raise InputError(f"{path} has a header but no grants. Add a row for each.")
    names = list(dict.fromkeys(name for own in heard for name in own))
    values = np.array([[own.get(name, (np.nan,) * 3) for name in names] for own in heard])
    return Transmissions(grants, places, names, *values.transpose(2, 0, 1))


def _grant_of(row: GrantRow) -> Npusch:
    try:
        return Npusch(*row.grant)  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{row.place}: {error}") from None


def _recording_of(row: GrantRow, recordings: list[str]) -> str:
    name = row.recording.replace("\\", "/").rpartition("/")[2]
    for ending in (sigmf.META, sigmf.DATA, *sigmf.ARCHIVES):
        name = name.removesuffix(ending)
    if name in recordings:
        return name
    if not name and len(recordings) == 1:
        return recordings[0]
    in_any_case = [known for known in recordings if known.casefold() == name.casefold()]
    if len(in_any_case) == 1:
        return in_any_case[0]
    fault = f"there is no recording {name!r}" if name else "it needs the column recording, since there are several"
    raise InputError(f"{row.place}: {fault}. {suggest(name, recordings)}")
