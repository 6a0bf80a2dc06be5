"""`distmud report`."""

from pathlib import Path
from typing import Annotated

import typer

from distmud.cli import console
from distmud.errors import InputError


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of another command.")]) -> None:
    """Make the HTML report and its figures again from stored results."""
    from distmud.reporting import page
    from distmud.results.result import RunRecord
    from distmud.results.size_result import SIZE_FILE, SizeResult
    from distmud.results.storage import PAGE_FILE, RESULT_FILE, SWEEP_FILE
    from distmud.results.sweep_result import SweepResult

    if (folder / SWEEP_FILE).exists():
        page.write_page(SweepResult.load(folder), folder)
    elif (folder / SIZE_FILE).exists():
        page.write_page(SizeResult.load(folder), folder)
    elif (folder / RESULT_FILE).exists():
        page.write_page(RunRecord.load(folder), folder)
    else:
        fix = (
            "Run the sweep again to finish it." if (folder / "points").is_dir() else "Give the folder that --out made."
        )
        raise InputError(f"{folder} holds no {RESULT_FILE}, {SIZE_FILE} or {SWEEP_FILE}. {fix}")
    console.say(f"Wrote {folder / PAGE_FILE}.")
