"""A list of terminals, or of places with many: a table, GeoJSON or a dump of GeoNames."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from distmud.errors import InputError, plain, warn
from distmud.readers.gazetteer import geojson_records, geonames_records, unzipped_text
from distmud.readers.table import Record, parse_number, read_table, warn_of_unused
from distmud.scenario.choices import Environment, choose


def _with_units(names: str, units: str) -> list[str]:
    return [name + unit for name in names.split() for unit in units.split(",")]


_HALF_WAY_ROUND_KM = 20_000
_MOST_PEOPLE = 10**12
_POWER = "eirp power txpower transmitpower"
_SPELLINGS = {
    "latitude": _with_units("lat latitude", ",deg,degrees,dd,n,degn"),
    "longitude": _with_units("lon long lng longitude", ",deg,degrees,dd,e,dege"),
    "name": ["name", "terminalname", "sitename", "label"],
    "city": ["city", "town", "place"],
    "id": ["id", "terminal", "terminalid", "site", "station", "user", "ue"],
    "eirp_dbw": _with_units(_POWER, "dbw"),
    "eirp_dbm": _with_units(_POWER, "dbm"),
    "power": _with_units(_POWER, ",db,w,mw"),
    "count": ["count", "terminals", "devices", "numterminals"],
    "population": ["population", "pop", "popmax", "popest", "inhabitants"],
    "radius_km": ["radiuskm"],
    "environment": ["environment", "env", "scenario", "clutter"],
}


_MARKED = re.compile(r"[°º˚:'′’\"″”\s]+|(?<=\d)(?:DEG|D|M)")


@dataclass(frozen=True)
class Terminal:
    """One ground terminal, or a group of them."""

    name: str
    latitude_deg: float
    longitude_deg: float
    eirp_dbw: float
    environment: Environment
    count: int = 1  # a file's row can stand for many,
    radius_km: float = 0.0  # over a disc
    is_share: bool = False  # the count is a population: it gives only the place's share of the terminals


def read_terminals(path: Path, eirp_dbw: float, environment: Environment) -> list[Terminal]:
    """The file's terminals. The arguments fill in what a row leaves out."""
    records = _records(path)
    has_counts = any(record.text("count") for record in records)
    has_populations = any(record.text("population") for record in records)
    is_share = has_populations and not has_counts
    terminals: list[Terminal] = []
    unused: dict[str, None] = dict.fromkeys(["population"] * (has_populations and has_counts))
    for record in records:
        unused |= dict.fromkeys(record.unused)
        count = _count(record, "population", "0") if is_share else _count(record, "count", "1")
        try:
            own = choose("environment", record.text("environment") or environment, Environment)
        except InputError as error:
            raise InputError(f"{record.place}: {error}") from None
        name = record.text("name") or record.text("city") or record.text("id") or f"terminal {len(terminals)}"
        is_town = is_share and plain(name) == "sum"  # gazetteers list several
        if plain(name) in ("total", "grandtotal", "sum", "average") and not is_town:
            raise InputError(f"{record.place}: {name!r} looks like a spreadsheet's summary row. Remove or rename it.")
        latitude = _angle(record, "latitude", "NS", 90)
        longitude = _angle(record, "longitude", "EW", 360)
        power_dbw = _eirp_dbw(record, eirp_dbw)
        terminals.append(Terminal(name, latitude, longitude, power_dbw, own, count, _radius_km(record), is_share))
    if not terminals:
        raise InputError(f"{path} has a header but no terminals. Add a row for each.")
    if not any(row.count for row in terminals):
        raise InputError(f"Every place in {path} has a count or a population of 0. Give some terminals.")
    if is_share and (blank := [record.place for record in records if not record.text("population")]):
        warn(f"{len(blank):,} places have no population, and so no terminals. The first is at {blank[0]}.")
    warn_of_unused(unused, path)
    return terminals


def _records(path: Path) -> list[Record]:
    text = unzipped_text(path)
    records: Iterable[Record] | None = geojson_records(text, path, _SPELLINGS)
    if records is None:
        records = read_table(text, path, _SPELLINGS, ("latitude", "longitude"))
    if records is None:
        records = geonames_records(text, path)
    if records is None:
        raise InputError(f"{path} has no header with latitude and longitude. Add one, such as: name,lat,lon")
    return list(records)


def _count(record: Record, column: str, if_blank: str) -> int:
    text = record.text(column) or if_blank
    has_separator = re.fullmatch(r"\d{1,3}([., ']\d{3})+", text)
    count = math.nan if has_separator else parse_number(text, f"{record.place}: {column}")
    if not (0 <= count <= _MOST_PEOPLE and count.is_integer()):
        raise InputError(f"{record.place}: {column} is {text[:20]!r}. Give a whole number from 0, with no separator.")
    return int(count)


def _radius_km(record: Record) -> float:
    radius_km = record.number("radius_km", 0.0)
    if not 0 <= radius_km <= _HALF_WAY_ROUND_KM:
        raise InputError(f"{record.place}: radius_km is {radius_km:g}. Give 0 to {_HALF_WAY_ROUND_KM:,} km.")
    return radius_km


def _angle(record: Record, name: str, hemispheres: str, most: float) -> float:
    """Decimal degrees, or degrees, minutes and seconds, with a sign or a hemisphere's letter at either end."""
    place = f"{record.place}: {name}"
    text = record.text(name)
    text = re.sub(r"(?<=m)( ?[\d.,]+)s", r"\1 ", text).upper()  # 40d26m46s is not south
    letters = re.findall(f"^[{hemispheres}]|[{hemispheres}]$", text)
    first, *finer = _MARKED.sub(" ", text.strip(hemispheres)).split() or [""]
    if not any(map(str.isdigit, first)):
        first = record.text(name)  # so that the message quotes the cell as it stands
    degrees, *parts = (parse_number(part, place) for part in (first, *finer))
    whole = all(part.is_integer() for part in (degrees, *parts)[:-1])
    if (
        len(parts) > 2
        or not whole
        or not all(0 <= part < 60 for part in parts)
        or len(letters) + ("-" in first[:1]) > 1
    ):
        raise InputError(
            f"{place} is {record.text(name)[:40]!r}, which is no angle. Write it like -40.446 or 40°26'46\"S."
        )
    value: float = abs(degrees) + sum(part / 60**depth for depth, part in enumerate(parts, 1))
    value *= -1 if first.startswith("-") or letters == [hemispheres[1]] else 1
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
