"""A table of NB-IoT grants: what was sent, and when and where each receiver heard it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from distmud.errors import InputError, listing, plain, warn
from distmud.readers.table import Record, read_table, warn_of_unused
from distmud.scenario.text import read_text

GRANT_COLUMNS = ("spacing_hz", "subcarrier", "mcs", "resource_units", "repetitions", "rnti", "cell_id", "frame", "slot")
_NEEDED = (*GRANT_COLUMNS, "start_s", "frequency_hz")
_OPTIONAL = ("redundancy_version", "recording", "doppler_rate_hz_per_s", "format", "tones")
_OTHER_SPELLINGS = {
    "spacing_hz": ["subcarrierspacinghz"],
    "mcs": ["imcs"],
    "resource_units": ["nru"],
    "repetitions": ["nrep"],
    "cell_id": ["pci", "cell"],
    "redundancy_version": ["rv"],
    "format": ["npuschformat"],
}
_SPELLINGS = {name: [plain(name), *_OTHER_SPELLINGS.get(name, [])] for name in (*_NEEDED, *_OPTIONAL)}


class GrantRow(NamedTuple):
    """One transmission at one receiver."""

    place: str
    grant: tuple[float, ...]  # the arguments of `Npusch`
    start_s: float
    frequency_hz: float
    doppler_rate_hz_per_s: float
    recording: str


def read_grants(path: Path) -> Iterator[GrantRow]:
    text = read_text(path)
    records = read_table(text, path, _SPELLINGS, _NEEDED)
    if records is None:
        raise InputError(f"{path} has no header with {listing(_missing_columns(text, path), 12)}. Add what is missing.")
    unused: dict[str, None] = {}
    for record in records:
        unused |= dict.fromkeys(record.unused)
        _require_single_tone(record)
        grant = (*(_whole(record, name) for name in GRANT_COLUMNS), record.number("redundancy_version", 0))
        heard = record.number("start_s"), _frequency_hz(record), record.number("doppler_rate_hz_per_s", 0)
        yield GrantRow(record.place, grant, *heard, record.text("recording"))
    warn_of_unused(unused, path)


def _missing_columns(text: str, path: Path) -> list[str]:
    return [name for name in _NEEDED if read_table(text, path, _SPELLINGS, [name]) is None] or list(_NEEDED)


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
