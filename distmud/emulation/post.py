"""How the coordinator reaches the stations, and the way that needs no Ray."""

from collections import deque
from collections.abc import Mapping
from typing import Any, Protocol

from distmud.emulation.orders import COORDINATOR, Item, Lost
from distmud.emulation.station import Station


class Post(Protocol):
    """Every method raises `Lost` rather than wait for a station that is gone."""

    batch_symbols: int  # blocks travel together up to this size, since each call has a fixed cost

    def ask(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]:
        """Call a method on several stations, and wait for the answers."""

    def send(self, address: int, items: list[Item]) -> None: ...

    def receive(self, addresses: list[int]) -> list[Item]:
        """Wait for items for the coordinator, from work among `addresses`."""


class LocalPost:
    """Stations in this process. One that is taken out of `stations` is dead."""

    batch_symbols = 1

    def __init__(self, stations: dict[int, Station]) -> None:
        self.stations = stations
        self._mail: deque[tuple[int, list[Item]]] = deque()

    def ask(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]:
        self._require(list(arguments))
        return {address: getattr(self.stations[address], method)(*values) for address, values in arguments.items()}

    def send(self, address: int, items: list[Item]) -> None:
        self._mail.append((address, items))

    def receive(self, addresses: list[int]) -> list[Item]:
        self._require(addresses)
        while True:
            address, items = self._mail.popleft()
            if address == COORDINATOR:
                return items
            # Replies go first, which finishes a block while its data is in the cache.
            self._mail.extendleft(self.stations[address].handle(items).items())

    def _require(self, addresses: list[int]) -> None:
        if dead := {address: "died" for address in addresses if address not in self.stations}:
            self._mail.clear()
            raise Lost(dead)
