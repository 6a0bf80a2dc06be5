"""Tables of NB-IoT's transmissions: grants, with what was sent; or cells, with what any device may send."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from distmud.errors import InputError, listing, plain, warn
from distmud.readers.table import Record, read_table, warn_of_unused
from distmud.scenario.text import read_text

GRANT_COLUMNS = ("spacing_hz", "subcarrier", "mcs", "resource_units", "repetitions", "rnti", "cell_id", "frame", "slot")
STATE_COLUMNS = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")
_NEEDED = (*GRANT_COLUMNS, "start_s", "frequency_hz")
_OPTIONAL = ("redundancy_version", "recording", "format", "tones")
_OTHER_SPELLINGS = {
    "spacing_hz": ["subcarrierspacinghz"],
    "mcs": ["imcs"],
    "resource_units": ["nru"],
    "repetitions": ["nrep"],
    "cell_id": ["pci", "cell"],
    "redundancy_version": ["rv"],
    "format": ["npuschformat"],
}


class GrantRow(NamedTuple):
    """One transmission at one receiver, or one cell's occasion."""

    place: str
    grant: tuple[float, ...]  # the arguments of `Npusch`; a cell's are for its first subcarrier
    start_s: float
    frequency_hz: float
    recording: str
    doppler_rate_hz_per_s: float = 0.0
    state: tuple[float, ...] | None = None  # a cell's satellite's, as STATE_COLUMNS


def read_grants(path: Path) -> Iterator[GrantRow]:
    for record in _records(path, _NEEDED, (*_OPTIONAL, "doppler_rate_hz_per_s")):
        row = _row_of(record, _whole(record, "subcarrier"))
        yield row._replace(doppler_rate_hz_per_s=record.number("doppler_rate_hz_per_s", 0))


def read_cells(path: Path) -> Iterator[GrantRow]:
    needed = tuple(name for name in _NEEDED if name != "subcarrier")
    for record in _records(path, needed, (*_OPTIONAL, *STATE_COLUMNS)):
        has_state = any(record.text(name) for name in STATE_COLUMNS)
        yield _row_of(record, 0)._replace(state=tuple(map(record.number, STATE_COLUMNS)) if has_state else None)


def _records(path: Path, needed: tuple[str, ...], optional: tuple[str, ...]) -> Iterator[Record]:
    spellings = {name: [plain(name), *_OTHER_SPELLINGS.get(name, [])] for name in (*needed, *optional)}
    text = read_text(path)
    records = read_table(text, path, spellings, needed)
    if records is None:
        missing = [name for name in needed if read_table(text, path, spellings, [name]) is None] or needed
        raise InputError(f"{path} has no header with {listing(missing, 12)}. Add what is missing.")
    unused: dict[str, None] = {}
    for record in records:
        unused |= dict.fromkeys(record.unused)
        _require_single_tone(record)
        yield record
    warn_of_unused(unused, path)


def _row_of(record: Record, subcarrier: float) -> GrantRow:
    values = (subcarrier if name == "subcarrier" else _whole(record, name) for name in GRANT_COLUMNS)
    grant = (*values, record.number("redundancy_version", 0))
    return GrantRow(record.place, grant, record.number("start_s"), _frequency_hz(record), record.text("recording"))


def _require_single_tone(record: Record) -> None:
    only = "distmud has NPUSCH format 1 on a single tone only. Remove the row."
    if plain(record.text("format")).removeprefix("format") not in ("", "1", "10"):
        raise InputError(f"{record.place} is of NPUSCH format {record.text('format')[:10]}, but {only}")
    if record.number("tones", 1) != 1 or re.fullmatch(r"\d+ ?(-|\.\.) ?\d+", record.text("subcarrier")):
        raise InputError(f"{record.place} is a multi-tone grant, but {only}")


def _whole(record: Record, name: str) -> float:
    """Logs give an RNTI in hex, and spreadsheets group thousands. No whole number here has three decimals."""
    text = record.text(name)
    if re.fullmatch(r"0[xX][\da-fA-F]+", text):
        return int(text, 16)
    if re.fullmatch(r"[1-9]\d?[., ']\d{3}", text) and name in ("spacing_hz", "rnti", "frame"):
        return int(re.sub(r"\D", "", text))
    value = record.number(name)
    return int(value) if value.is_integer() else value


def _frequency_hz(record: Record) -> float:
    text = record.text("frequency_hz")
    if grouped := re.fullmatch(r"(\d{1,3}([., '])\d{3}(?:\2\d{3})+)(?:[.,](\d+))?", text):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    if re.fullmatch(r"\d[.,]\d{2,5}E\+\d\d", text):
        warn(f"frequency_hz is {text}. If a spreadsheet has rounded that, write it out in full.")
    return record.number("frequency_hz")
