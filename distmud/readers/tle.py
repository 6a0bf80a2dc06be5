"""Two-line element sets, with or without name lines.

python-sgp4's fast parser accepts damaged lines in silence, so the fields are read here.
"""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from distmud.errors import InputError, listing, warn
from distmud.readers.elements import Elements, catalogue_number, checked

_NUMBER = r" +(?P<number>[0-9A-Z]?\d{1,8})"
_EXPONENTIAL = r"[+-]?\d{1,5}[ +-]\d{1,2}"
# Fields are found by their order, not their columns, so that pasted text with folded spaces still reads.
_FIRST = re.compile(
    rf"1{_NUMBER}[A-Z]? +(?:\S+ +){{0,2}}?(?P<year>\d\d)(?P<day>[ \d]{{2}}\d\.\d+) +[+-]?\d?\.\d+"
    rf" +{_EXPONENTIAL} +(?P<bstar>{_EXPONENTIAL})(?P<rest>(?: +\d+){{0,2}})",
    re.ASCII | re.IGNORECASE,
)
_ANGLE = r" +(\d{1,3}\.\d+)"
_SECOND = re.compile(
    rf"2{_NUMBER}{_ANGLE}{_ANGLE} +(\d{{1,7}}){_ANGLE}{_ANGLE} +(\d{{1,2}}\.\d{{8}})[ \d]{{0,6}}",
    re.ASCII | re.IGNORECASE,
)
_ELEMENT_LINE = re.compile(r"[12] +\w{1,10} .*\d\.\d{4}")
_LINE_LENGTH = 69


def looks_like_tle(text: str) -> bool:
    return any(_is_element_line(line.strip()) for line in text.split("\n", 200)[:200])


def _is_element_line(line: str) -> bool:
    return bool(_ELEMENT_LINE.match(line[:200]))


def read_tle(text: str, path: Path) -> Iterator[Elements]:
    stripped = (line.strip().replace("\t", " ") for line in text.split("\n"))
    lines = ((number, line) for number, line in enumerate(stripped, 1) if line and not line.startswith("#"))
    titles: list[tuple[int, str]] = []
    stray: list[int] = []
    started = False
    for number, line in lines:
        if not _is_element_line(line):
            if len(re.findall(r"\d\.\d{4}", line)) >= 2 or re.match(r"[12] \w\d{4}U?( |$)", line):
                raise _damaged(path, number, "this element line is incomplete")
            titles.append((number, line))
            continue
        first = _fields(_FIRST, "1", line, path, number)
        second_number, second_line = next(lines, (number, ""))
        second = _fields(_SECOND, "2", second_line, path, second_number)
        place = f"{path}, line {second_number}"
        if catalogue_number(first["number"], place) != catalogue_number(second["number"], place):
            raise _damaged(path, second_number, "its catalogue number differs from the line above")
        if started:
            stray += [at for at, _ in titles[:-1]]
        yield checked(_elements(titles[-1][1] if titles else "", first, second, place), place)
        titles = []
        started = True
    if stray := stray + [at for at, _ in titles]:
        warn(f"{path}: no elements follow the text on line {listing(stray)}. Is a satellite missing there?")


def _fields(pattern: re.Pattern[str], which: str, line: str, path: Path, number: int) -> re.Match[str]:
    if not line.startswith(f"{which} "):
        raise _damaged(path, number, f"line {which} of an element set should stand here")
    # Some tools append start and stop times after the checksum.
    match = pattern.fullmatch(line[:_LINE_LENGTH]) or pattern.fullmatch(line[:100])
    if not match:
        raise _damaged(path, number, "a field is missing or is not a number")
    line = match[0]
    total = sum(int(digit) * line.count(digit, 0, -1) for digit in "123456789") + line.count("-")
    # A short line with its columns in place has lost its checksum; any other line ends in one.
    in_columns = line[23:24] == "." if which == "1" else line[54:55] == "."
    if not (in_columns and len(line) < _LINE_LENGTH) and str(total % 10) != line[-1]:
        raise _damaged(path, number, f"its checksum is {line[-1]} but its digits give {total % 10}")
    return match


def _damaged(path: Path, number: int, why: str) -> InputError:
    return InputError(f"{path}, line {number}: {why}. Fetch the file again, or remove this element set.")


def _elements(title: str, first: re.Match[str], second: re.Match[str], place: str) -> Elements:
    number = catalogue_number(first["number"], place)
    year = int(first["year"])
    new_year = datetime(year + (2000 if year < 57 else 1900), 1, 1, tzinfo=UTC)
    mantissa, exponent = re.split(r"(?<=\d)(?=[ +-])", first["bstar"])
    inclination, node, eccentricity, perigee, anomaly, motion = map(float, second.groups()[1:])
    return Elements(
        name=title.removeprefix("0 ").strip() or str(number),
        number=number,
        epoch=new_year + timedelta(days=float(first["day"].replace(" ", "0")) - 1),
        revolutions_per_day=motion,
        eccentricity=eccentricity / 1e7,
        inclination_deg=inclination,
        ascending_node_deg=node,
        perigee_deg=perigee,
        mean_anomaly_deg=anomaly,
        bstar=int(mantissa) / 1e5 * 10.0 ** int(exponent),
        sgp4_xp=first["rest"].split()[:1] == ["4"],  # the ephemeris type
    )
