"""The Ray shell round a satellite."""

import os
from typing import Any

import ray
from threadpoolctl import threadpool_limits

from distmud.actors.shipping import unpack
from distmud.emulation.calls import COORDINATOR, Item, Lost
from distmud.emulation.satellite import Satellite
from distmud.errors import DistmudError, RunError

SIDE = "side"  # the thread that answers while the other works


class Shell:
    """What every actor does for the plain object inside it."""

    inner: Any

    def __init__(self, plugins: bytes) -> None:
        self._plugins = plugins
        self.handles: dict[int, Any] = {}
        # CPU time is measured on the working thread, so no library may hand work to others.
        threadpool_limits(1)

    @ray.method(concurrency_group=SIDE)  # type: ignore[untyped-decorator]
    def connect(self, handles: dict[int, Any]) -> tuple[int, str]:
        self.handles.update(handles)
        return os.getpid(), ray.get_runtime_context().get_node_id()

    def call(self, method: str, *arguments: Any) -> Any:
        try:
            if self._plugins:  # here, where an error has a way back to the user
                unpack(self._plugins)
                self._plugins = b""
            return getattr(self.inner, method)(*arguments)
        except (DistmudError, Lost) as error:
            return error


class SatelliteActor(Shell):
    """One satellite in a process of its own."""

    def __init__(self, plugins: bytes, index: int) -> None:
        super().__init__(plugins)
        self.inner = Satellite(index)
        self._steps = 0  # odd while at work

    @ray.method(num_returns=0)  # type: ignore[untyped-decorator]
    def deliver(self, items: list[Item]) -> None:
        """Pass the replies straight to the peers, and wait for none of them."""
        self._steps += 1
        try:
            outbox = self.inner.handle(items)
        except Exception as error:  # nobody holds this call's result, so only the coordinator can report it
            outbox = {
                COORDINATOR: [error if isinstance(error, DistmudError) else RunError(f"An actor failed: {error!r}.")]
            }
        for address, replies in outbox.items():
            self.handles[address].deliver.remote(replies)
        self._steps += 1

    @ray.method(concurrency_group=SIDE)  # type: ignore[untyped-decorator]
    def ping(self) -> int:
        return self._steps
