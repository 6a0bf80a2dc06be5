"""Cleans up after a private Ray once its driver lets go, even if the driver was killed.

Ray's agents outlive a raylet that is interrupted while it starts. They are known by their home, which is the scratch
folder, whose name is random.
"""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


@contextmanager
def watching(scratch: Path) -> Iterator[None]:
    # In a session of its own, the janitor does not get the terminal's Ctrl-C. -P keeps this folder off its path.
    command = [sys.executable, "-P", __file__, str(scratch)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as janitor:
        try:
            yield
        finally:
            janitor.communicate()


def _lives_in(process: psutil.Process, home: str) -> bool:
    with suppress(psutil.Error, OSError):
        # Those that retitle themselves overwrite their environment, but they keep their logs open.
        if process.name().startswith("ray::"):
            return any(Path(file.path).is_relative_to(Path(home).resolve()) for file in process.open_files())
        return process.environ().get("HOME") == home
    return False


def _clean(scratch: str) -> None:
    sys.stdin.read()
    while started := [process for process in psutil.process_iter() if _lives_in(process, scratch)]:
        for process in started:
            with suppress(psutil.NoSuchProcess):
                process.kill()
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    _clean(sys.argv[1])
