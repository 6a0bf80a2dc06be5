"""Lists of places as they are published: GeoJSON points, and GeoNames' dumps."""

import io
import json
import zipfile
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from distmud import limits
from distmud.errors import InputError, plain, warn
from distmud.readers.table import Record
from distmud.scenario.text import as_text, read_bytes

_GEONAMES_COLUMNS = 19
_GEONAMES = {"name": 1, "latitude": 4, "longitude": 5, "population": 14}
_FEATURE_CLASS = 6
_POPULATED_PLACE = "P"


def unzipped_text(path: Path) -> str:
    """The file's text. GeoNames publishes each dump as a zip archive of one list, with or without a readme."""
    data = read_bytes(path, limits.TEXT_BYTES)
    if path.suffix.lower() != ".zip":
        return as_text(data, path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            lists = [entry for entry in archive.infolist() if not entry.filename.lower().startswith("readme")]
            if len(lists) != 1:
                raise InputError(f"{path} holds {len(lists)} files. Unpack it, and give the list of places.")
            what = f"The unpacked size of {path} in bytes"
            limits.require_at_most(what, lists[0].file_size, limits.TEXT_BYTES, "Keep only the part that you need.")
            return as_text(archive.read(lists[0]), path)
    except (zipfile.BadZipFile, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{path} cannot be unpacked ({error}). Restore it.") from None


def geonames_records(text: str, path: Path) -> list[Record] | None:
    """None if the text is no such dump. Regions have populations too, which would count their towns twice."""
    lines = [(number, line.strip(" ").split("\t")) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = [(number, cells) for number, cells in lines if len(cells) > 1]  # a title or a comment has no tab
    if not lines or len(lines[0][1]) < _GEONAMES_COLUMNS or not lines[0][1][0].strip().isdecimal():
        return None
    records = []
    for number, cells in lines:
        if len(cells) < _GEONAMES_COLUMNS:
            raise InputError(f"{path}, line {number}: {len(cells)} columns, where GeoNames has 19. Restore the file.")
        if cells[_FEATURE_CLASS].strip().upper() == _POPULATED_PLACE:
            named = {name: cells[column].strip() for name, column in _GEONAMES.items()}
            records.append(Record(f"{path}, line {number}", named))
    if others := len(lines) - len(records):
        warn(f"{path}: left out {others:,} rows that are no populated places, such as regions and hills.")
    return records


def geojson_records(text: str, path: Path, spellings: Mapping[str, Collection[str]]) -> list[Record] | None:
    """None if the text is no JSON. Where several properties could give a column, its first spelling wins."""
    if not text.lstrip().startswith("{"):
        return None
    try:
        document = json.loads(text)
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        return list(_points(features, path, spellings))
    except InputError:
        raise
    except (ValueError, RecursionError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not GeoJSON ({error!r}). Give a FeatureCollection of points.") from None


def _points(features: list[Any], path: Path, spellings: Mapping[str, Collection[str]]) -> Iterator[Record]:
    for number, feature in enumerate(features, 1):
        place = f"{path}, feature {number}"
        geometry = feature["geometry"] or {"type": "nothing"}
        if geometry["type"] != "Point":
            raise InputError(f"{place} is {geometry['type']}, not a Point. Give each place's centre, and a radius_km.")
        properties = {plain(key): value for key, value in (feature.get("properties") or {}).items()}
        cells = {}
        for name, options in spellings.items():
            given = [properties[option] for option in options if properties.get(option) is not None]
            cells[name] = str(given[0]).strip() if given else ""
        longitude, latitude, *_ = geometry["coordinates"]
        yield Record(place, cells | {"latitude": str(latitude), "longitude": str(longitude)})
