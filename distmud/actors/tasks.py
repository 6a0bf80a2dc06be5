"""A study's draws as Ray tasks."""

import time
from collections.abc import Callable, Hashable
from typing import Any

import ray

from distmud.actors.shipping import packed, unpack
from distmud.actors.watch import cause_of
from distmud.emulation.running.calls import OUT_OF_MEMORY
from distmud.errors import InputError, RunError, warn
from distmud.registry import Plugins

_PATIENCE_S = 60


def _task(plugins: bytes, function: Callable[..., Any], *arguments: Any) -> Any:
    unpack(plugins)
    return function(*arguments)


class RayWorkers:
    """One task for each draw, on every core of the cluster."""

    def __init__(self, files: object, plugins: Plugins) -> None:
        cpus = int(ray.cluster_resources().get("CPU", 0))
        if not cpus:
            raise InputError("The Ray cluster offers no CPUs, and each draw needs one. Add a node that has some.")
        self.room = cpus + 1  # one task more than there are cores hides the time between two
        self._task = ray.remote(num_cpus=1)(_task)
        self._files = ray.put(files)
        self._plugins = packed(plugins)
        self._running: dict[Any, Hashable] = {}
        self._warn_at = time.monotonic() + _PATIENCE_S

    def submit(self, key: Hashable, function: Callable[..., Any], *arguments: Any) -> None:
        self._running[self._task.remote(self._plugins, function, *arguments, self._files)] = key
        self.room -= 1

    def finished(self) -> list[tuple[Any, Any]]:
        ready = ray.wait(list(self._running), timeout=1)[0]
        self.room += len(ready)
        if ready or time.monotonic() > self._warn_at:
            if not ready:
                warn(f"No draw has finished in {_PATIENCE_S} s. They are long, or other work holds the cluster's CPUs.")
            self._warn_at = float("inf")
        try:
            return [(self._running.pop(call), ray.get(call)) for call in ready]
        except ray.exceptions.RayError as error:
            why = error if cause_of(error) != OUT_OF_MEMORY else "Ray's memory monitor killed it. Free some memory."
            raise RunError(f"A draw failed: {why} What was finished is kept: run the command again to go on.") from None

    def close(self) -> None:
        for call in self._running:
            ray.cancel(call)
