"""Delimited text as people and spreadsheets save it."""

import csv
import io
import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from distmud.errors import InputError, listing, plain, warn

DELIMITERS = ",;\t|"
_HEADER_WITHIN_LINES = 50


@dataclass(frozen=True)
class Record:
    """Named values from one place in a file."""

    place: str
    cells: Mapping[str, str]
    unused: tuple[str, ...] = ()  # the headers of the other columns that hold a value

    def text(self, name: str) -> str:
        return self.cells.get(name, "")

    def number(self, name: str, default: float | None = None) -> float:
        if self.text(name):
            return parse_number(self.text(name), f"{self.place}: {name}")
        if default is None:
            raise InputError(f"{self.place}: {name} is missing. Fill it in or remove the entry.")
        return default


def parse_number(text: str, place: str) -> float:
    """A finite number. A comma is a decimal mark: no value in these formats needs a thousands mark."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise InputError(f"{place} is {text[:40]!r}, which is not a number. Write it like 12.5.")
    return value


def rows(text: str, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds anything, trimmed, with its line number. Lines that start with # are comments."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Look for an unclosed quote.") from None


def read_table(
    text: str, path: Path, spellings: Mapping[str, Collection[str]], required: Collection[str]
) -> Iterator[Record] | None:
    """The rows below the first line that names every `required` column, or None if no line does.

    Args:
        spellings: for each column, its accepted headers in `plain` form.
    """
    known = {spelling: name for name, options in spellings.items() for spelling in options}
    for number, line in enumerate(itertools.islice(io.StringIO(text), _HEADER_WITHIN_LINES), 1):
        for delimiter in DELIMITERS:
            names = [known.get(plain(cell)) for cell in re.split(re.escape(delimiter), line)]
            if all(name in names for name in required):
                for name in filter(None, names):
                    if names.count(name) > 1:
                        raise InputError(f"{path}, line {number}: two columns give {name}. Remove one.")
                _warn_of_rows_above(text, number, delimiter, path)
                return _records(text, path, delimiter, number, known)
    return None


def _warn_of_rows_above(text: str, header: int, delimiter: str, path: Path) -> None:
    for number, line in enumerate(text.split("\n", header)[: header - 1], 1):
        if sum(bool(re.fullmatch(r"[-+]?[\d.,]+", cell.strip())) for cell in line.split(delimiter)) > 1:
            warn(f"{path}, line {number}: these numbers stand above the header, and are not used.")


def warn_of_unused(columns: Collection[str], path: Path) -> None:
    """A misspelt column would otherwise change the results in silence."""
    if columns:
        warn(f"{path}: these columns are not used: {listing(columns)}.")


def _records(text: str, path: Path, delimiter: str, start: int, known: Mapping[str, str]) -> Iterator[Record]:
    # Blanking the title keeps the line numbers, and keeps its quotes out of the parser.
    body = rows("\n" * (start - 1) + text.split("\n", start - 1)[-1], delimiter, path)
    headers = [cell or f"column {place} (no header)" for place, cell in enumerate(next(body, (0, []))[1], 1)]
    names = [known.get(plain(cell)) for cell in headers]
    last_used = max((index for index, name in enumerate(names) if name), default=0)
    for number, cells in body:
        if all(known.get(plain(cell)) == name for name, cell in zip(names, cells, strict=False) if name) and (
            len(cells) > last_used
        ):
            continue  # joined files repeat their header
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {number}: {len(cells)} values under {len(names)} headers. "
                f"Quote values that hold {delimiter!r}, or use decimal points."
            )
        named = {name: cell for name, cell in zip(names, cells, strict=False) if name}
        unused = tuple(header for header, name, cell in zip(headers, names, cells, strict=False) if cell and not name)
        yield Record(f"{path}, line {number}", named, unused)
