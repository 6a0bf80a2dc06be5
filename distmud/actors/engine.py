"""The coordinator and the satellites as Ray actors, one process each."""

import contextlib
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distmud.actors.coordinator_actor import CoordinatorActor
from distmud.actors.satellite_actor import SIDE, SatelliteActor
from distmud.actors.shipping import packed
from distmud.actors.watch import Watch, collect
from distmud.arrays import FloatArray
from distmud.emulation.running.calls import COORDINATOR, Lost
from distmud.emulation.running.engine import Identity
from distmud.errors import RunError
from distmud.scenario.settings import Scenario
from distmud.scenario.study import plugins_of

_START_S = 120.0
_BATCH_SYMBOLS = 4096
_PROCESS_BYTES = 350e6
_SHARE_FOR_PROCESSES = 0.4  # of the memory. The rest is for the satellites' own arrays
# Actors ask for no CPU, so that any number start on any machine.
_as_actor = ray.remote(num_cpus=0, concurrency_groups={SIDE: 1}, enable_task_events=False)
_SATELLITE = _as_actor(SatelliteActor)
_COORDINATOR = _as_actor(CoordinatorActor)


class RayEngine:
    """Starts, calls and kills the actors of one run."""

    def __init__(self, scenario: Scenario) -> None:
        self.identities: dict[int, Identity] = {}
        self._satellites = range(scenario.satellites.count)
        self._stall_s = scenario.faults.stall_s
        self._plugins = packed(plugins_of([scenario]))
        self._handles: dict[int, Any] = {}
        self._killed: set[int] = set()
        self._starting: list[int] = []

    def start(self, nodes: list[str], positions_km: FloatArray | None = None) -> None:
        """Deal the satellites over `nodes`. The coordinator stays with the driver.

        With a network's `positions_km`, neighbours share an actor if the cluster's memory is too small for one each.
        """
        self._create([COORDINATOR], None)
        groups = [[address] for address in self._satellites]
        if positions_km is not None:
            room = int(ray.cluster_resources().get("memory", 0) * _SHARE_FOR_PROCESSES / _PROCESS_BYTES)
            groups = neighbours(positions_km, list(self._satellites), max(room, len(nodes)))
        for group, node in zip(groups, itertools.cycle(nodes)):
            self._create(group, node)
        self._connect([COORDINATOR], _START_S)
        self._starting = list(self._satellites)

    def call(self, method: str, *arguments: Any, on_progress: Callable[[str, float], None] | None = None) -> Any:
        if method != "plan":  # planning needs no satellite, so it overlaps their start
            self._await_start()
        calls = {COORDINATOR: self._handles[COORDINATOR].call.remote(COORDINATOR, method, *arguments)}
        self._await_start()
        watch = Watch(self._handles, self._stall_s)
        while not watch.ready(calls):
            if on_progress and watch.answers:
                on_progress(*watch.answers[COORDINATOR])
        try:
            return collect(calls)[COORDINATOR]
        except ray.exceptions.RayTaskError as error:
            raise RunError(f"An actor failed: {error}") from None

    def kill(self, address: int) -> None:
        self._await_start()
        self._killed.add(address)
        ray.kill(self._handles[address])
        self._await_death([address])

    def restart_coordinator(self) -> None:
        self._create([COORDINATOR], None)
        self._connect([COORDINATOR], _START_S)
        self._connect([other for other in self._handles if other not in self._killed], self._stall_s)

    def close(self) -> None:
        for handle in set(self._handles.values()):
            ray.kill(handle)
        self._await_death(list(self._handles))

    def _create(self, addresses: list[int], node: str | None) -> None:
        place = NodeAffinitySchedulingStrategy(node or ray.get_runtime_context().get_node_id(), soft=False)
        is_coordinator = addresses == [COORDINATOR]
        kind = _COORDINATOR if is_coordinator else _SATELLITE
        arguments = (self._stall_s, _BATCH_SYMBOLS) if is_coordinator else (addresses,)
        handle = kind.options(scheduling_strategy=place).remote(self._plugins, *arguments)
        for address in addresses:
            self._handles[address] = handle
            self.identities.setdefault(address, Identity(0, ""))
            self._killed.discard(address)

    def _await_start(self) -> None:
        if self._starting:
            self._connect(self._starting, _START_S + 2 * len(self._starting))
            self._starting = []

    def _connect(self, addresses: list[int], timeout_s: float) -> None:
        """An actor that does not answer is left for the next call to find."""
        by_actor = {
            handle: handle.connect.remote(self._handles) for handle in {self._handles[one] for one in addresses}
        }
        calls = {address: by_actor[self._handles[address]] for address in addresses}
        ready, _ = ray.wait(list(by_actor.values()), num_returns=len(by_actor), timeout=timeout_s)
        for address in (address for address, call in calls.items() if call in ready):
            with contextlib.suppress(Lost):
                self.identities[address] = Identity(*collect({address: calls[address]})[address])

    def _await_death(self, addresses: list[int]) -> None:
        """Killing is asynchronous, and a dying actor must not finish one more block."""
        for address in addresses:
            with contextlib.suppress(ray.exceptions.RayError):
                for _ in range(1000):
                    ray.get(self._handles[address].ping.remote(), timeout=5)


def neighbours(positions_km: FloatArray, indices: list[int], groups: int) -> list[list[int]]:
    """At most so many even groups, by cutting across the widest extent again and again."""
    if groups == 1 or len(indices) == 1:
        return [indices]
    widest = np.ptp(positions_km[indices], axis=0).argmax()
    in_order = sorted(indices, key=lambda index: positions_km[index, widest])
    cut = max(len(indices) * (groups // 2) // groups, 1)
    first = neighbours(positions_km, in_order[:cut], groups // 2)
    return first + neighbours(positions_km, in_order[cut:], groups - len(first))
