"""The coordinator and its satellites, as the driver sees them, and the engine that needs no Ray."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from distmud.emulation.running.coordinator import Coordinator
from distmud.emulation.running.satellite import Satellite
from distmud.emulation.running.transport import LocalTransport
from distmud.scenario.settings import Scenario
from distmud.simd.pool import Pool

LOCAL = "local"  # the node of satellites that are no actors


class Identity(NamedTuple):
    """Where a satellite runs."""

    pid: int
    node: str


class Engine(Protocol):
    """Ray's actors, or objects in this process."""

    identities: dict[int, Identity]

    def call(self, method: str, *arguments: Any, on_progress: Callable[[str, float], None] | None = None) -> Any:
        """Call the coordinator. Raises `Lost` if it, or a satellite that it needs, is gone."""

    def kill(self, address: int) -> None:
        """End a process without telling anyone."""

    def restart_coordinator(self) -> None: ...


class LocalEngine:
    """Everyone in this process."""

    def __init__(self, scenario: Scenario) -> None:
        pool = Pool()
        self.transport = LocalTransport({index: Satellite(index, pool) for index in range(scenario.satellites.count)})
        self.identities = dict.fromkeys(self.transport.satellites, Identity(os.getpid(), LOCAL))
        self._coordinator = Coordinator(self.transport)

    def call(self, method: str, *arguments: Any, on_progress: Callable[[str, float], None] | None = None) -> Any:
        self._coordinator.on_progress = on_progress
        return getattr(self._coordinator, method)(*arguments)

    def kill(self, address: int) -> None:
        self.transport.satellites.pop(address, None)

    def restart_coordinator(self) -> None:
        self._coordinator = Coordinator(self.transport)
