"""The Ray shell round the coordinator, and its way of reaching the satellites."""

import queue
import time
from collections.abc import Mapping
from typing import Any

import ray

from distmud.actors.satellite_actor import SIDE, Shell, post
from distmud.actors.watch import POLL_S, Watch, collect
from distmud.emulation.running.calls import COORDINATOR, Item, JobId, Lost, Outbox


class RayTransport:
    """Calls to the satellites' actors. Their replies come back through `inbox`."""

    def __init__(self, handles: dict[int, Any], stall_s: float, batch_symbols: int) -> None:
        self.batch_symbols = batch_symbols
        self.inbox: queue.SimpleQueue[list[Any]] = queue.SimpleQueue()
        self._handles = handles
        self._stall_s = stall_s

    def ask(self, method: str, arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]:
        calls = {
            address: self._handles[address].call.remote(address, method, *values)
            for address, values in arguments.items()
        }
        watch = Watch(self._handles, self._stall_s)
        while not watch.ready(calls):
            pass
        return collect(calls)

    def send(self, outbox: Outbox) -> None:
        post(outbox, self._handles)

    def forget(self, job: JobId) -> None:
        """That would cost a call, so the satellites forget a segment's jobs together."""

    def receive(self, addresses: list[int]) -> list[Item]:
        watch = Watch(self._handles, self._stall_s)
        steps = dict[int, int]()
        moved = time.monotonic()
        while True:
            try:
                items = self.inbox.get(timeout=POLL_S)
                break
            except queue.Empty:
                watch.check(addresses)
            if watch.answers != steps or any(count % 2 for count in steps.values()):
                steps = dict(watch.answers)
                moved = time.monotonic()
            elif time.monotonic() - moved > 2 * self._stall_s + 1:
                raise Lost({})  # Ray itself lost a call
        if isinstance(items[0], Exception):
            raise items[0]
        return items


class CoordinatorActor(Shell):
    """Replies and pings are served on a side thread, while the main one runs a segment."""

    def __init__(self, plugins: bytes, stall_s: float, batch_symbols: int) -> None:
        # Every satellite loads this module with the coordinator's handle, and must not pay for these imports.
        from distmud.emulation.running.coordinator import Coordinator

        super().__init__(plugins)
        self._transport = RayTransport(self.handles, stall_s, batch_symbols)
        self.inner = {COORDINATOR: Coordinator(self._transport)}

    @ray.method(num_returns=0, concurrency_group=SIDE)  # type: ignore[untyped-decorator]
    def deliver(self, mail: Outbox) -> None:
        self._transport.inbox.put(mail[COORDINATOR])

    @ray.method(concurrency_group=SIDE)  # type: ignore[untyped-decorator]
    def ping(self) -> Any:
        return self.inner[COORDINATOR].progress
