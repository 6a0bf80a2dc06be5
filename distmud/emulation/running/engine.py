"""The coordinator and its satellites, as the driver sees them, and the engine that needs no Ray."""

import os
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, Protocol

from distmud.emulation.running.coordinator import Coordinator
from distmud.emulation.running.host import Host
from distmud.emulation.running.lockstep import NoPeers
from distmud.emulation.setup.experiment import Experiment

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
        """End a satellite or the coordinator without telling anyone, with its process unless others share that."""

    def restart_coordinator(self) -> None: ...


class _OnlyHost:
    """As the coordinator sees it. Nothing leads from it back to either, so its memory goes as soon as a run ends."""

    def __init__(self, host: Host, satellites: list[int]) -> None:
        self.groups = [satellites]
        self._host = host

    def ask(
        self, hosts: Collection[int], method: str, *arguments: Any, on_progress: Callable[[float], None] | None = None
    ) -> dict[int, Any]:
        self._host.on_progress = on_progress
        try:
            return {0: getattr(self._host, method)(*arguments)}
        finally:
            self._host.on_progress = None


class LocalEngine:
    """Everyone in this process, on one host, with the experiment's own world."""

    def __init__(self, experiment: Experiment) -> None:
        satellites = list(range(experiment.scenario.satellites.count))
        self.identities = dict.fromkeys(satellites, Identity(os.getpid(), LOCAL))
        self._settings = experiment.settings
        self._dead: set[int] = set()
        self._hosts = _OnlyHost(Host(0, satellites, self._settings, NoPeers(), self._dead), satellites)
        self._coordinator = Coordinator(self._settings, self._hosts)

    def call(self, method: str, *arguments: Any, on_progress: Callable[[str, float], None] | None = None) -> Any:
        self._coordinator.on_progress = on_progress
        try:
            return getattr(self._coordinator, method)(*arguments)
        finally:
            self._coordinator.on_progress = None

    def kill(self, address: int) -> None:
        self._dead.add(address)

    def restart_coordinator(self) -> None:
        self._coordinator = Coordinator(self._settings, self._hosts)
