"""Processes take turns to compile a file's kernels, so that all but the first find them in the cache.

The locks are on source files, which exist even where nothing can be written, and they end with their process.
"""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_SIGNAL = Path(__file__)  # every compiling process holds a shared lock on it


@contextmanager
def turn(source: Path) -> Iterator[None]:
    with ExitStack() as files:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(files.enter_context(source.open()), fcntl.LOCK_EX)
            fcntl.flock(files.enter_context(_SIGNAL.open()), fcntl.LOCK_SH)
        yield


def compiling() -> bool:
    """Whether any process on this machine is compiling or loading one of these kernels."""
    with suppress(OSError), _SIGNAL.open() as signal:
        try:
            fcntl.flock(signal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
