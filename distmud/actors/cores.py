"""No more of a node's actors compute at once than it has cores. Otherwise they evict each other's caches."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import ray

from distmud.machine import usable_cores

_POLL_S = 0.0005
_PATIENCE_S = 1.0  # so that an actor that has stalled in its turn holds up nobody for long


class CoreTurns:
    """A lock on a file for each core, in the node's Ray session. A process that dies gives its lock up."""

    def __init__(self) -> None:
        folder = Path(ray._private.worker._global_node.get_session_dir_path())
        paths = (folder / f"distmud-core-{core}" for core in range(usable_cores()))
        self._files = [os.open(path, os.O_CREAT | os.O_RDONLY, 0o600) for path in paths]

    @contextmanager
    def turn(self) -> Iterator[None]:
        deadline = time.monotonic() + _PATIENCE_S
        while (held := self._try()) is None and time.monotonic() < deadline:
            time.sleep(_POLL_S)
        try:
            yield
        finally:
            if held is not None:
                fcntl.flock(held, fcntl.LOCK_UN)

    def _try(self) -> int | None:
        for file in self._files:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            return file
        return None
