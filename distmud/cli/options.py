"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from distmud.scenario.settings import Scenario

Orbits = Annotated[Path | None, typer.Option(metavar="FILE", help="A TLE or OMM file, in place of the Walker shell.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in run.seed=1.")]
Address = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Join this Ray cluster.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
Verbose = Annotated[bool, typer.Option("--verbose", help="Also print the details that the report has.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the tables.")]


Engine = Annotated[
    str, typer.Option(metavar="ray|local", help="local: the same decisions in this process, without Ray.")
]


def _load(paths: list[Path] | None) -> None:
    from distmud.registry import load_plugin

    for path in paths or ():
        load_plugin(path)


Plugin = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE.py", callback=_load, help="Run this file first, for its receivers and allocators."),
]


def overrides(settings: list[str] | None, orbits: Path | None) -> dict[str, Any]:
    from distmud.scenario.settings import anchored, flatten
    from distmud.scenario.toml_file import parse_override

    values = dict(map(parse_override, settings or [])) | ({"orbits.file": str(orbits)} if orbits else {})
    return anchored(flatten(values), Path.cwd())


def given(path: Path | None, settings: list[str] | None, orbits: Path | None) -> dict[str, Any]:
    """The keys that the user has set, in the file or the options."""
    from distmud.scenario.settings import layered, read_settings

    return layered(read_settings(path) if path else {}, overrides(settings, orbits))


def scenario_of(path: Path | None, settings: list[str] | None, orbits: Path | None) -> "Scenario":
    """The file and the options are checked together, since one may mend the other."""
    from distmud.scenario.settings import Scenario

    return Scenario(**given(path, settings, orbits))
