"""Result files: written whole or not at all, and read with their version checked."""

import importlib.metadata
import json
import os
import platform
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from distmud.errors import InputError, suggest
from distmud.scenario.settings import FORMAT_VERSION as FORMAT_VERSION
from distmud.scenario.settings import as_in_version, require_version
from distmud.scenario.text import read_text
from distmud.version import __version__

RESULT_FILE = "result.json"
SWEEP_FILE = "sweep.json"
TABLE_FILE = "sweep.csv"
PAGE_FILE = "report.html"


class Record(BaseModel):
    """Keys that a later release adds are kept."""

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False)


class Piece(Record):
    """A finished part of a study, with the fingerprint of all that its numbers depend on."""

    format_version: int = FORMAT_VERSION
    fingerprint: str


Stored = TypeVar("Stored", bound=Record)


def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "cvxpy", "ray", "sgp4")}
    return {"distmud": __version__, "python": platform.python_version(), **libraries}


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place, or make room.") from None


def write_atomically(path: Path, content: str | bytes) -> None:
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def require_free(paths: Iterable[Path], overwrite: bool) -> None:
    """Fail now, not after the work, if these files exist or cannot be written."""
    for path in paths:
        with writing(path):
            if path.exists() and not overwrite:
                raise InputError(f"{path} exists already. Choose another place, or give --overwrite or overwrite=True.")
            folder = next(parent for parent in path.absolute().parents if parent.exists())
            if path.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
                raise InputError(
                    f"Cannot write {path}: it is a folder, or {folder} is no writable folder. Choose another."
                )


def to_json(data: Any) -> str:
    return json.dumps(data, allow_nan=False) + "\n"


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Mend or restore it.") from None


def read_record(path: Path, model: type[Stored], name: str = "") -> Stored:
    """`path` is the file, or a folder that holds it as `name`."""
    path = path / name if path.is_dir() else path
    data = read_json(path)
    if not isinstance(data, dict) or "format_version" not in data:
        raise InputError(f"{path} is not a distmud result: it has no format_version. Give the folder that --out made.")
    return checked_record(data, model, path)


def checked_record(data: Any, model: type[Stored], path: Path) -> Stored:
    """A file's JSON as a record, brought up to date."""
    if not isinstance(data, dict):
        raise InputError(f'{path} must hold one JSON object, like {{"key": value}}. Mend or restore it.')
    version = data.get("format_version", FORMAT_VERSION)
    require_version(version, FORMAT_VERSION, str(path))
    if isinstance(data.get("scenario"), dict):
        data["scenario"] = as_in_version(version, data["scenario"])
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = error.errors()
    for unknown in (problem["loc"][-1] for problem in problems if problem["type"] == "extra_forbidden"):
        raise InputError(f"{path} has the unknown key {unknown!r}. {suggest(str(unknown), model.model_fields)}")
    where = ".".join(map(str, problems[0]["loc"]))
    raise InputError(f"{path} is damaged at {where}: {problems[0]['msg']}. Mend or restore it.")
