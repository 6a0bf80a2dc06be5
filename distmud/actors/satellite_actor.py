"""The Ray shell round a satellite."""

import os
from collections import defaultdict, deque
from contextlib import nullcontext
from typing import Any

import ray
from threadpoolctl import threadpool_limits

from distmud.actors.cores import CoreTurns
from distmud.actors.shipping import unpack
from distmud.emulation.running.calls import COORDINATOR, Call, Lost, Outbox
from distmud.emulation.running.satellite import Satellite
from distmud.errors import DistmudError, RunError
from distmud.simd.pool import Pool

SIDE = "side"  # the thread that answers while the other works


class Shell:
    """What every actor does for the plain objects inside it, which `inner` holds by address."""

    def __init__(self, plugins: bytes) -> None:
        self._plugins = plugins
        self.inner: dict[int, Any] = {}
        self.handles: dict[int, Any] = {}
        # CPU time is measured on the working thread, so no library may hand work to others.
        threadpool_limits(1)

    @ray.method(concurrency_group=SIDE)  # type: ignore[untyped-decorator]
    def connect(self, handles: dict[int, Any]) -> tuple[int, str]:
        self.handles.update(handles)
        return os.getpid(), ray.get_runtime_context().get_node_id()

    def call(self, address: int, method: str, *arguments: Any) -> Any:
        try:
            if self._plugins:  # here, where an error has a way back to the user
                unpack(self._plugins)
                self._plugins = b""
            return getattr(self.inner[address], method)(*arguments)
        except (DistmudError, Lost) as error:
            return error


def post(outbox: Outbox, handles: dict[int, Any]) -> None:
    """One call to each actor, and no waiting."""
    by_actor: defaultdict[Any, Outbox] = defaultdict(dict)
    for address, items in outbox.items():
        by_actor[handles[address]][address] = items
    for handle, mail in by_actor.items():
        handle.deliver.remote(mail)


class SatelliteActor(Shell):
    """One satellite in a process of its own. Where memory is short, several neighbours, each with its accounts."""

    def __init__(self, plugins: bytes, indices: list[int]) -> None:
        super().__init__(plugins)
        pool = Pool()
        self.inner = {index: Satellite(index, pool) for index in indices}
        self._cores = CoreTurns()
        self._steps = 0  # odd while at work

    @ray.method(num_returns=0)  # type: ignore[untyped-decorator]
    def deliver(self, mail: Outbox) -> None:
        """Pass the replies straight to the peers, and wait for none of them."""
        self._steps += 1
        has_work = any(isinstance(item, Call) for items in mail.values() for item in items)
        try:
            with self._cores.turn() if has_work else nullcontext():
                outbox = self._handle(mail)
        except Exception as error:  # nobody holds this call's result, so only the coordinator can report it
            failure: Any = error if isinstance(error, DistmudError) else RunError(f"An actor failed: {error!r}.")
            outbox = {COORDINATOR: [failure]}
        post(outbox, self.handles)
        self._steps += 1

    @ray.method(concurrency_group=SIDE)  # type: ignore[untyped-decorator]
    def ping(self) -> int:
        return self._steps

    def _handle(self, mail: Outbox) -> Outbox:
        """Returns what is for other actors."""
        waiting = deque(mail.items())
        outbox: Outbox = defaultdict(list)
        while waiting:
            address, items = waiting.popleft()
            if address in self.inner:
                waiting.extend(self.inner[address].handle(items).items())
            else:
                outbox[address] += items
        return outbox
