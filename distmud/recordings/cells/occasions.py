"""A table of cells as *occasions*: the rows that overlap in time, and so are decoded together."""

import math
from pathlib import Path
from typing import NamedTuple

from distmud.coding.npusch import Npusch, shape_of
from distmud.coding.npusch_framing import Shape
from distmud.errors import InputError
from distmud.radio.geometry import EARTH_RADIUS_KM
from distmud.readers.grant_file import GrantRow, read_cells
from distmud.recordings.grants.transmissions import checked_rows, warn_left_out
from distmud.scenario.nb_iot import sending_s

_ALTITUDES_KM = 100, 3000
_SPEEDS_KM_S = 4, 10
_SAME_START_S = 1e-3
_LEAST_CARRIER_HZ = 1e8


class Cell(NamedTuple):
    """One row."""

    row: GrantRow
    settings: Npusch
    recording: str


def read_occasions(path: Path, recordings: list[str]) -> list[list[Cell]]:
    """In the order of time. A cell whose satellite's state is not given has an occasion to itself."""
    cells = [Cell(*checked) for checked in checked_rows(path, read_cells(path), recordings)]
    if not cells:
        raise InputError(f"{path} has a header but no cells. Add a row for each recording and occasion.")
    occasions: list[list[Cell]] = []
    latest_of_shape: dict[Shape, list[Cell]] = {}
    for cell in _without_repeats(sorted(cells, key=lambda cell: cell.row.start_s)):
        shape = shape_of(cell.settings)
        if cell.row.state is None:
            occasions.append([cell])
            continue
        _require_orbit(cell.row)
        latest = latest_of_shape.get(shape, [])
        overlaps = bool(latest) and cell.row.start_s - latest[0].row.start_s < length_s(cell) * 0.9
        if not overlaps or any(other.recording == cell.recording for other in latest):
            latest = latest_of_shape[shape] = []
            occasions.append(latest)
        latest.append(cell)
    return occasions


def length_s(cell: Cell) -> float:
    """Of a packet."""
    return sending_s(cell.settings.spacing_hz, cell.settings.resource_units * cell.settings.repetitions)


def _without_repeats(cells: list[Cell]) -> list[Cell]:
    last_starts_s: dict[tuple[str, Npusch, float], float] = {}
    kept: list[Cell] = []
    repeated: list[Cell] = []
    for cell in cells:
        key = cell.recording, cell.settings, cell.row.frequency_hz
        is_repeat = cell.row.start_s - last_starts_s.get(key, -math.inf) < _SAME_START_S
        (repeated if is_repeat else kept).append(cell)
        last_starts_s[key] = cell.row.start_s
    if repeated:
        warn_left_out(repeated[0].row, len(repeated), "repeats an earlier row")
    return kept


def _require_orbit(row: GrantRow) -> None:
    assert row.state is not None
    altitude_km = math.hypot(*row.state[:3]) - EARTH_RADIUS_KM
    speed_km_s = math.hypot(*row.state[3:])
    if not (_ALTITUDES_KM[0] < altitude_km < _ALTITUDES_KM[1] and _SPEEDS_KM_S[0] < speed_km_s < _SPEEDS_KM_S[1]):
        raise InputError(
            f"{row.place}: an altitude of {altitude_km:,.4g} km at {speed_km_s:,.3g} km/s is no low orbit. "
            "Give the position from the Earth's centre in km, and the velocity in km/s."
        )
    if row.frequency_hz < _LEAST_CARRIER_HZ:
        raise InputError(
            f"{row.place}: Dopplers depend on the carrier, and frequency_hz is {row.frequency_hz:,.0f}. "
            "Give it in full, with the recording's centre in its metadata or as --centre-hz."
        )
