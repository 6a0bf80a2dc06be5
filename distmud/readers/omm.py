"""CCSDS orbit mean-elements messages as CSV, JSON, XML or KVN."""

import io
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException, ElementTree

from distmud.errors import InputError, plain
from distmud.readers.elements import Elements, catalogue_number, checked
from distmud.readers.table import Record, read_table
from distmud.scenario.times import parse_time

_ORBIT = ("MEAN_MOTION", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
_CONVENTIONS = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "TLE", "SGP4-XP"),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "CENTER_NAME": ("EARTH",),
}
_OTHERS = ("OBJECT_NAME", "OBJECT_TYPE", "NORAD_CAT_ID", "EPOCH", "BSTAR", "EPHEMERIS_TYPE")
_FIELDS = {plain(name): name for name in (*_ORBIT, *_CONVENTIONS, *_OTHERS)}
_KVN = re.compile(r"^[ \t]*MEAN_MOTION[ \t]*=", re.MULTILINE | re.IGNORECASE)
_MARKUP = re.compile(r'^[ \t]*(?:(<)[?!A-Za-z]|\[\s*[{\]]|\{\s*")', re.MULTILINE)


def read_omm(text: str, path: Path) -> Iterator[Elements] | None:
    """The file's element sets, or None if it is not an OMM."""
    records: Iterable[Record] | None
    start = _MARKUP.search(text, 0, 4096)
    if _KVN.search(text, 0, 8192):
        records = _kvn(text, path)
    elif start and "meanmotion" not in plain(text[: start.start()]):  # else it is a name in a CSV
        # Skip a title above the data, but keep the line numbers.
        skipped = text.count("\n", 0, start.start())
        body = text[start.start() :].lstrip()
        records = _xml(body, path, skipped) if start[1] else _json(body, path, skipped)
    else:
        records = read_table(text, path, {name: [key] for key, name in _FIELDS.items()}, ("MEAN_MOTION",))
    return None if records is None else map(_elements, records)


def _record(place: str, pairs: Iterable[tuple[str, object]]) -> Record:
    named = ((_FIELDS.get(plain(key)), value) for key, value in pairs if value is not None)
    return Record(place, {name: str(value).strip() for name, value in named if name})


def _kvn(text: str, path: Path) -> Iterator[Record]:
    """Lines of KEY = value [unit]. A message ends where the next one's header, or a second value of a key, stands."""
    pairs: dict[str, str] = {}
    first = 1
    for number, line in enumerate(text.split("\n"), 1):
        name, equals, value = line.partition("=")
        key = plain(name)
        if pairs and equals and (key in pairs or key == "ccsdsommvers"):
            yield _record(f"{path}, the message at line {first}", pairs.items())
            pairs = {}
        if equals and key in _FIELDS:
            first = first if pairs else number
            pairs[key] = value if key == "objectname" else value.partition("[")[0]
    if pairs:
        yield _record(f"{path}, the message at line {first}", pairs.items())


def _json(text: str, path: Path, skipped: int) -> Iterator[Record]:
    decoder = json.JSONDecoder()
    position = 0
    count = 0
    content = re.compile(r"\S")
    while position < len(text):  # joined downloads and JSON Lines hold several documents
        try:
            document, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno + skipped}: damaged JSON ({error.msg}). Fetch the file again."
            ) from None
        except (RecursionError, ValueError):
            raise InputError(f"{path} is JSON, but not a list of OMM objects. Fetch it again.") from None
        for item in document if isinstance(document, list) else [document]:
            count += 1
            if not isinstance(item, dict):
                raise InputError(f"{path}, object {count}: not an OMM object. Remove it.")
            yield _record(f"{path}, object {count}", item.items())
        position = found.start() if (found := content.search(text, position)) else len(text)


def _xml(text: str, path: Path, skipped: int) -> Iterator[Record]:
    count = 0
    try:
        for _, node in ElementTree.iterparse(io.StringIO(text), forbid_dtd=True):
            if _tag(node.tag) == "segment":
                count += 1
                yield _record(f"{path}, object {count}", ((_tag(leaf.tag), leaf.text) for leaf in node.iter()))
                node.clear()
    except ParseError as error:
        line = error.position[0] + skipped
        raise InputError(f"{path}, line {line}: damaged XML. Fetch the file again.") from None
    except DefusedXmlException:
        raise InputError(f"{path} declares a DTD or entities, which an OMM never needs. Remove them.") from None


def _tag(name: str) -> str:
    return name.rpartition("}")[2].lower()


def _elements(record: Record) -> Elements:
    for field, accepted in _CONVENTIONS.items():
        if record.text(field).upper() not in ("", *accepted):
            raise InputError(
                f"{record.place}: {field} is {record.text(field)[:20]!r}, but SGP4 needs {accepted[0]}. "
                "Use general-perturbations elements."
            )
    motion, eccentricity, inclination, node, perigee, anomaly = map(record.number, _ORBIT)
    # Objects that are not catalogued yet have no number; 0 stands for that.
    number = catalogue_number(record.text("NORAD_CAT_ID").removesuffix(".0") or "0", record.place)
    if ":" not in record.text("EPOCH") and "T" not in record.text("EPOCH").upper():
        raise InputError(
            f"{record.place}: EPOCH is {record.text('EPOCH')[:40]!r}, with no time of day. "
            "Fetch the file again, and do not save it from a spreadsheet."
        )
    epoch = parse_time(record.text("EPOCH"), f"{record.place}: EPOCH")
    name = record.text("OBJECT_NAME") or str(number)
    orbit = (motion, eccentricity, inclination, node, perigee, anomaly)
    extended = record.text("MEAN_ELEMENT_THEORY").upper() == "SGP4-XP" or record.number("EPHEMERIS_TYPE", 0) == 4
    drag = 0.0 if extended else record.number("BSTAR")
    return checked(Elements(name, number, epoch, *orbit, drag, extended, record.text("OBJECT_TYPE")), record.place)
