"""CPU time, less what only an emulator pays: compiling and loading kernels, and Python's garbage collections."""

import gc
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class _Overhead(threading.local):
    """One thread's time that does not count. Such stretches may lie within each other."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._began = 0.0

    def begin(self) -> None:
        if self._depth == 0:
            self._began = time.thread_time()
        self._depth += 1

    def end(self) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.thread_time() - self._began


_overhead = _Overhead()


class _CompilerListener(event.Listener):  # type: ignore[misc]
    """Numba holds one lock whenever it compiles or loads a kernel, be it ours or a plug-in's."""

    def on_start(self, _: Any) -> None:
        _overhead.begin()

    def on_end(self, _: Any) -> None:
        _overhead.end()


def _on_collection(phase: str, details: dict[str, int]) -> None:
    """It walks the objects of every satellite in the process, whichever happens to be at work."""
    if phase == "start":
        _overhead.begin()
    else:
        _overhead.end()


event.register("numba:compiler_lock", _CompilerListener())
gc.callbacks.append(_on_collection)


def thread_seconds() -> float:
    """This thread's CPU time. Only differences mean anything."""
    return time.thread_time() - _overhead.seconds


def process_seconds() -> float:
    """The CPU time of all threads, less this one's overhead."""
    return time.process_time() - _overhead.seconds


@contextmanager
def uncounted() -> Iterator[None]:
    """For work that a real satellite does once, at start-up, such as touching its memory."""
    _overhead.begin()
    try:
        yield
    finally:
        _overhead.end()
