"""How the coordinator reaches the satellites, and the way that needs no Ray."""

from collections import deque
from collections.abc import Mapping
from typing import Any, Protocol

from distmud.emulation.running.calls import COORDINATOR, Item, JobId, Lost, Outbox
from distmud.emulation.running.satellite import Satellite


class Transport(Protocol):
    """Every method raises `Lost` rather than wait for a satellite that is gone."""

    batch_symbols: int  # blocks travel together up to this size, since each call has a fixed cost

    def forget(self, job: JobId) -> None:
        """The job is over. Telling the satellites is optional, and lets them use the same memory for the next."""

    def ask(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]:
        """Call a method on several satellites, and wait for the answers."""

    def send(self, outbox: Outbox) -> None: ...

    def receive(self, addresses: list[int]) -> list[Item]:
        """Wait for items for the coordinator, from work among `addresses`."""


class LocalTransport:
    """Stations in this process. One that is taken out of `satellites` is dead."""

    batch_symbols = 1

    def __init__(self, satellites: dict[int, Satellite]) -> None:
        self.satellites = satellites
        self._count = len(satellites)
        self._mail: deque[tuple[int, list[Item]]] = deque()

    def ask(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]:
        self._require(list(arguments))
        return {address: getattr(self.satellites[address], method)(*values) for address, values in arguments.items()}

    def send(self, outbox: Outbox) -> None:
        self._mail.extendleft(outbox.items())

    def receive(self, addresses: list[int]) -> list[Item]:
        if len(self.satellites) < self._count:
            self._require(addresses)
        while True:
            address, items = self._mail.popleft()
            if address == COORDINATOR:
                return items
            # The newest mail goes first, which finishes a block while its data is in the cache.
            self._mail.extendleft(reversed(self.satellites[address].handle(items).items()))

    def forget(self, job: JobId) -> None:
        for satellite in self.satellites.values():
            satellite.forget(job)

    def _require(self, addresses: list[int]) -> None:
        if dead := {address: "died" for address in addresses if address not in self.satellites}:
            self._mail.clear()
            raise Lost(dead)
