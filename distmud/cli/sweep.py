"""`distmud sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from distmud.cli import console, options

_MOST_ROWS = 40


def sweep(
    study: Annotated[Path, typer.Argument(help="A scenario with a grid section.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The results' folder. Give it again to resume.")],
    orbits: options.Orbits = None,
    settings: options.Set = None,
    engine: options.Engine = "ray",
    address: options.Address = None,
    plugin: options.Plugin = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Run a study: a grid over any keys of a scenario, with Monte Carlo draws."""
    values = options.overrides(settings, orbits)
    with console.progress_bar() as on_progress:
        from distmud import api
        from distmud.reporting import finding, summary
        from distmud.results.storage import PAGE_FILE, TABLE_FILE

        result = api.sweep(
            study, out, values=values, engine=engine, address=address, overwrite=overwrite, on_progress=on_progress
        )
    console.show(finding.sweep_finding(result))
    console.show_table(summary.sweep_table(result, _MOST_ROWS))
    console.say(f"The results are in {out / TABLE_FILE} and {out / PAGE_FILE}.")
