"""The coordinator and its stations, as the driver sees them, and the team that needs no Ray."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from distmud.emulation.central_station import CentralStation
from distmud.emulation.coordinator import Coordinator
from distmud.emulation.jobs import central_addresses
from distmud.emulation.post import LocalPost
from distmud.emulation.satellite_station import SatelliteStation
from distmud.emulation.station import Station
from distmud.scenario.settings import Scenario


class Identity(NamedTuple):
    pid: int
    node: str


class Team(Protocol):
    identities: dict[int, Identity]

    def call(self, method: str, *arguments: Any, on_progress: Callable[[str, float], None] | None = None) -> Any:
        """Call the coordinator. Raises `Lost` if it, or a station that it needs, is gone."""

    def kill(self, address: int) -> None:
        """End a process without telling anyone."""

    def restart(self, address: int) -> None: ...


def station_types(scenario: Scenario) -> dict[int, type[Station]]:
    satellites: dict[int, type[Station]] = dict.fromkeys(range(scenario.satellites.count), SatelliteStation)
    return satellites | dict.fromkeys(central_addresses(scenario).values(), CentralStation)


class LocalTeam:
    """Everyone in this process, as in a sweep's tasks."""

    def __init__(self, scenario: Scenario) -> None:
        self.post = LocalPost({address: kind(address) for address, kind in station_types(scenario).items()})
        self.identities = dict.fromkeys(self.post.stations, Identity(os.getpid(), "local"))
        self._coordinator = Coordinator(self.post)

    def call(self, method: str, *arguments: Any, on_progress: Callable[[str, float], None] | None = None) -> Any:
        return getattr(self._coordinator, method)(*arguments)

    def kill(self, address: int) -> None:
        self.post.stations.pop(address, None)

    def restart(self, address: int) -> None:
        self.post.stations[address] = CentralStation(address)
