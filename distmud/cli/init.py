"""`distmud init`."""

from pathlib import Path
from typing import Annotated

import typer

from distmud.cli import console, options


def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("scenario.toml"),
    preset: Annotated[
        str, typer.Option(help="Start from it: ntn-iot for a town, ntn-shell for a network.")
    ] = "default",
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented scenario, with every key at its preset's value."""
    from distmud.results.storage import require_free, write_atomically
    from distmud.scenario.describe import commented_scenario

    require_free([path], overwrite)
    write_atomically(path, commented_scenario(preset))
    console.say(f"Wrote {path}. Edit it, then: distmud run {path}")
