"""A study: a scenario, a grid over any of its keys, and Monte Carlo draws."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from distmud import limits
from distmud.arrays import whole_number
from distmud.errors import InputError, suggest
from distmud.registry import Plugins, plugins, source_digest
from distmud.scenario.settings import Scenario, anchored, flatten, layered, require_key
from distmud.scenario.text import read_bytes
from distmud.scenario.toml_file import read_toml
from distmud.version import __version__

_DEFAULTS = {"title": "", "draws": 30, "min_draws": 10, "min_errors": 200}


@dataclass(frozen=True)
class Point:
    """One scenario of the grid."""

    values: dict[str, Any]  # its place in the grid, as the scenario stores the values
    scenario: Scenario


@dataclass(frozen=True)
class Study:
    """A point takes `draws` draws, or stops after `min_draws` once every detector has made `min_errors` errors."""

    title: str
    draws: int
    min_draws: int
    min_errors: int
    scenario: Scenario
    points: tuple[Point, ...]

    @classmethod
    def load(cls, path: Path, overrides: Mapping[str, Any] | None = None) -> Self:
        """`overrides` may hold scenario keys, `study.` keys and `grid.` keys."""
        stored = anchored(_dotted(read_toml(path)), path.absolute().parent)
        return cls._made(layered(stored, _dotted(dict(overrides or {}))), path.stem)

    @classmethod
    def of(cls, scenario: Scenario, overrides: Mapping[str, Any] | None = None) -> Self:
        given = flatten(scenario.model_dump(exclude_unset=True))
        return cls._made(layered(given, _dotted(dict(overrides or {}))), "sweep")

    @classmethod
    def _made(cls, flat: dict[str, Any], title: str) -> Self:
        own = _take_section(flat, "study.")
        grid = _take_section(flat, "grid.")
        for key in own.keys() - _DEFAULTS.keys():
            raise InputError(f"Unknown key 'study.{key}'. {suggest(key, _DEFAULTS)}")
        own = _DEFAULTS | own
        draws = whole_number("study.draws", own["draws"], 1, limits.DRAWS)
        least = min(whole_number("study.min_draws", own["min_draws"], 1), draws)
        errors = whole_number("study.min_errors", own["min_errors"], 1)
        return cls(str(own["title"]) or title, draws, least, errors, Scenario(**flat), _points(flat, grid))

    def files(self) -> dict[Path, bytes]:
        return read_files(point.scenario for point in self.points)

    def fingerprint(self) -> str:
        """Changes whenever the numbers could: with any setting, a file's content, a plug-in or the release."""
        content = {path: hashlib.sha256(data).hexdigest() for path, data in self.files().items()}
        points = [
            [
                list(point.values),
                flatten(point.scenario.model_dump(mode="json"))
                | {key: content[path] for key, path in files_of(point.scenario).items()},
            ]
            for point in self.points
        ]
        own = plugins_of(point.scenario for point in self.points)
        code = {name: source_digest(plugin) for kind in own for name, plugin in kind.items()}
        whole = [__version__, self.draws, self.min_draws, self.min_errors, points, code]
        return hashlib.sha256(json.dumps(whole).encode()).hexdigest()


def files_of(scenario: Scenario) -> dict[str, Path]:
    return {f"{name}.file": path for name, section in scenario if (path := getattr(section, "file", None))}


def read_files(scenarios: Iterable[Scenario]) -> dict[Path, bytes]:
    paths = {path for scenario in scenarios for path in files_of(scenario).values()}
    return {path: read_bytes(path, limits.ARRAY_BYTES) for path in paths}


def with_files_at_hand(scenario: Scenario, files: Mapping[Path, bytes], folder: Path) -> Scenario:
    """For a node that may lack the driver's files. Those are written into `folder`."""
    paths = {key: _at_hand(path, files[path], folder / key) for key, path in files_of(scenario).items()}
    return scenario.with_values(paths) if paths else scenario


def _at_hand(path: Path, content: bytes, folder: Path) -> Path:
    with suppress(OSError):
        if path.read_bytes() == content:
            return path
    folder.mkdir()
    (folder / path.name).write_bytes(content)
    return folder / path.name


def plugins_of(scenarios: Iterable[Scenario]) -> Plugins:
    names = [(scenario.run.detectors, scenario.allocation.method) for scenario in scenarios]
    return plugins(sorted({name for own, _ in names for name in own}), sorted({method for _, method in names}))


def _take_section(flat: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {key.removeprefix(prefix): flat.pop(key) for key in list(flat) if key.startswith(prefix)}


def _dotted(tables: dict[str, Any]) -> dict[str, Any]:
    """TOML reads `radio.snr_db = [...]` under [grid] as one more level."""
    grid = tables.pop("grid", {})
    if not isinstance(grid, dict):
        raise InputError("grid must be a section. Write [grid], then lines like radio.snr_db = [0, 5, 10].")
    return flatten(tables) | {f"grid.{key}": values for key, values in flatten(grid).items()}


def _points(base: dict[str, Any], grid: dict[str, Any]) -> tuple[Point, ...]:
    for key, values in grid.items():
        if key != "preset":
            require_key(key)
        if not isinstance(values, list) or not values:
            raise InputError(f"grid.{key} must be a list of values, such as [1, 2], not {values!r}.")
    count = min(math.prod(map(len, grid.values())), 1e300)
    limits.require_at_most("The grid's number of points", count, limits.GRID_POINTS, "Use fewer values, or split it.")
    points = []
    for values in itertools.product(*grid.values()):
        changes = dict(zip(grid, values, strict=True))
        scenario = Scenario(**layered(base, changes))
        stored = changes | flatten(scenario.model_dump(mode="json"))
        points.append(Point({key: stored[key] for key in grid}, scenario))
    return tuple(points)
