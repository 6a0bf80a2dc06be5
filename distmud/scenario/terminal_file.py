"""A CSV of terminal positions."""

import re
from dataclasses import dataclass
from pathlib import Path

from distmud import limits
from distmud.errors import InputError, listing, warn
from distmud.scenario.choices import Environment, choose, plain
from distmud.scenario.table import DELIMITERS, Record, parse_number, read_table
from distmud.scenario.text import read_text


def _with_units(names: str, units: str) -> list[str]:
    return [name + unit for name in names.split() for unit in units.split(",")]


_POWER = "eirp power txpower transmitpower"
_SPELLINGS = {
    "latitude": _with_units("lat latitude", ",deg,degrees,dd,n,degn"),
    "longitude": _with_units("lon long lng longitude", ",deg,degrees,dd,e,dege"),
    "name": ["name", "terminalname", "sitename", "label"],
    "id": ["id", "terminal", "terminalid", "site", "station", "user", "ue"],
    "eirp_dbw": _with_units(_POWER, "dbw"),
    "eirp_dbm": _with_units(_POWER, "dbm"),
    "power": _with_units(_POWER, ",db,w,mw"),
    "environment": ["environment", "env", "scenario", "clutter"],
}


@dataclass(frozen=True)
class Terminal:
    name: str
    latitude_deg: float
    longitude_deg: float
    eirp_dbw: float
    environment: Environment


def read_terminals(path: Path, eirp_dbw: float, environment: Environment) -> list[Terminal]:
    """The file's terminals. The arguments fill in what a row leaves out."""
    text = read_text(path)
    records = read_table(text, path, _SPELLINGS, ("latitude", "longitude"))
    if records is None:
        raise InputError(f"{path} has no header with latitude and longitude. Add one, such as: name,lat,lon")
    terminals: list[Terminal] = []
    for record in records:
        limits.require_at_most(f"The number of terminals in {path}", len(terminals) + 1, limits.USERS, "Split it.")
        try:
            own = choose("environment", record.text("environment") or environment, Environment)
        except InputError as error:
            raise InputError(f"{record.place}: {error}") from None
        name = record.text("name") or record.text("id") or f"terminal {len(terminals)}"
        if plain(name) in ("total", "grandtotal", "sum", "average"):
            raise InputError(f"{record.place}: {name!r} looks like a spreadsheet's summary row. Remove or rename it.")
        latitude, longitude = _angle(record, "latitude", "NS", 90), _angle(record, "longitude", "EW", 360)
        terminals.append(Terminal(name, latitude, longitude, _eirp_dbw(record, eirp_dbw), own))
    if not terminals:
        raise InputError(f"{path} has a header but no terminals. Add a row for each.")
    _warn_of_unused_columns(text, path)
    return terminals


def _warn_of_unused_columns(text: str, path: Path) -> None:
    """A misspelt power column would otherwise change the results in silence."""
    known = {spelling for options in _SPELLINGS.values() for spelling in options}
    for line in text.split("\n"):
        cells = [cell.strip() for cell in re.split(f"[{DELIMITERS}]", line) if plain(cell)]
        if len(cells) > 1 and any(plain(cell) in _SPELLINGS["latitude"] for cell in cells):
            if unused := [cell for cell in cells if plain(cell) not in known]:
                warn(f"{path}: these columns are not used: {listing(unused)}.")
            return


def _angle(record: Record, name: str, hemispheres: str, most: float) -> float:
    text = record.text(name).replace("°", "").strip()
    sign = 1
    if text and text[-1].upper() in hemispheres and not text.startswith("-"):
        sign, text = (1 if text[-1].upper() == hemispheres[0] else -1), text[:-1].strip()
    value = sign * parse_number(text, f"{record.place}: {name}")
    if abs(value) > most:
        raise InputError(
            f"{record.place}: {name} is {value:g}, beyond ±{most}. Use degrees, and check the column order."
        )
    return value


def _eirp_dbw(record: Record, default: float) -> float:
    given = [name for name in ("eirp_dbw", "eirp_dbm", "power") if record.text(name)]
    if not given:
        return default
    text = record.text(given[0]).lower()
    unit = text[-3:] if text.endswith(("dbw", "dbm")) else given[0][-3:]
    if len(given) > 1 or unit not in ("dbw", "dbm"):
        raise InputError(
            f"{record.place}: the power {text[:20]!r} could be dBW or dBm. Use one column, named eirp_dbw or eirp_dbm."
        )
    value = parse_number(text.removesuffix(unit), f"{record.place}: power") - (30 if unit == "dbm" else 0)
    if abs(value) > 100:
        raise InputError(f"{record.place}: the power is {value:g} dBW, beyond ±100. Check its unit.")
    return value
