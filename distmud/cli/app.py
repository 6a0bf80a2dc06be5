"""The command line. Commands import what they need when they run, so that --help is quick."""

import sys
import warnings
from typing import Annotated, Any

import typer

from distmud.cli import allocate, detect, init, report, run, size, sweep
from distmud.cli.console import say
from distmud.errors import DistmudError, DistmudWarning, InputError
from distmud.machine import require_posix
from distmud.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (run.run, size.size, sweep.sweep, report.report, allocate.allocate, detect.detect, init.init):
    app.command()(command)


def _version(asked: bool) -> None:
    if asked:
        print(f"distmud {__version__}")
        raise typer.Exit


@app.callback()
def _about(_: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False) -> None:
    """Emulate LEO satellites that detect many ground terminals together."""


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    say(f"Warning: {message}" if issubclass(category, DistmudWarning) else f"{category.__name__}: {message}")


def main() -> None:
    """Exits with 2 on bad input, 1 on another failure, and 130 on Ctrl-C."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a terminal that lacks µ must not cost the result
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            require_posix()
            app(prog_name="distmud")
        except DistmudError as error:
            say(f"Error: {error}")
            sys.exit(2 if isinstance(error, InputError) else 1)
