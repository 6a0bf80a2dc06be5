"""`distmud run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distmud.cli import console, options
from distmud.errors import RunError

if TYPE_CHECKING:
    from distmud.reporting.saving import Result


def run(
    scenario: Annotated[Path | None, typer.Argument(help="A scenario in TOML. Default: the built-in one.")] = None,
    orbits: options.Orbits = None,
    settings: options.Set = None,
    engine: options.Engine = "ray",
    address: options.Address = None,
    plugin: options.Plugin = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write result.json and the report here.")] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each satellite's samples here, as SigMF.")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Emulate a scenario on Ray, and compare the detectors."""
    from distmud.results.storage import PAGE_FILE, RESULT_FILE, require_free

    chosen = options.scenario_of(scenario, settings, orbits)
    if out:
        require_free([out / RESULT_FILE, out / PAGE_FILE], overwrite)
    try:
        with console.progress_bar() as on_progress:
            from distmud import api

            result = api.run(
                chosen, engine=engine, address=address, on_progress=on_progress, record=record, overwrite=overwrite
            )
    except RunError as error:
        if error.result is not None:
            _deliver(error.result, out, overwrite, as_json, verbose)
        raise
    _deliver(result, out, overwrite, as_json, verbose)


def _deliver(result: "Result", out: Path | None, overwrite: bool, as_json: bool, verbose: bool) -> None:
    from distmud.emulation.setup.remarks import REMARKS
    from distmud.reporting import finding, places, summary
    from distmud.results.storage import PAGE_FILE, to_json

    for text in result.warnings:
        if text.startswith(REMARKS):
            console.say(f"Warning: {text}")
    # Whichever of the two fails, the other keeps the result.
    try:
        if as_json:
            print(to_json(result.to_dict()), end="", flush=True)
        else:
            console.show(finding.run_finding(result))
            console.show_table(summary.answer_table(result))
            console.show(f"\n{finding.allocation_line(result)}")
            if line := places.places_line(result):
                console.show(line)
            for table in summary.detail_tables(result) if verbose else ():
                console.show_table(table)
    finally:
        if out:
            result.save(out, overwrite=overwrite)
            console.say(f"The report is {out / PAGE_FILE}.")
