"""The installed command, as users run it."""

import os
import subprocess
import sys

from typer.testing import CliRunner

from distmud.cli.app import app

COMMAND = [sys.executable, "-m", "distmud"]


def settings(**values):
    return [word for key, value in values.items() for word in ("--set", f"{key.replace('__', '.')}={value}")]


def distmud(*words, code=0, cwd=None, **environment):
    done = subprocess.run(
        [*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=300, cwd=cwd, env=os.environ | environment
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def invoke(*words):
    """The command in this process."""
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout
