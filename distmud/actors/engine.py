"""The coordinator and the satellites as Ray actors."""

import contextlib
import pickle
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distmud.actors.coordinator_actor import CoordinatorActor
from distmud.actors.dealing import deal, expected_work, nodes_by_size
from distmud.actors.host_actor import SIDE, Briefing, HostActor
from distmud.actors.shipping import packed
from distmud.actors.watch import Watch, cause_of
from distmud.emulation.running.calls import COORDINATOR, OUT_OF_MEMORY, Lost
from distmud.emulation.running.engine import Identity
from distmud.emulation.setup.experiment import Experiment
from distmud.errors import RunError
from distmud.scenario.policies import may_share_actors
from distmud.scenario.study import plugins_of, read_files

_START_S = 120.0
_FEW = 4  # satellites for each core, up to which each has an actor of its own
_PROCESS_BYTES = 400e6
_BYTES_PER_PATH = 700  # of the world, which every actor holds
_SHARE_FOR_PROCESSES = 0.4  # of the memory. The rest is for the satellites' own arrays
# Actors ask for no CPU, so that any number start on any machine.
_as_actor = ray.remote(num_cpus=0, concurrency_groups={SIDE: 1}, enable_task_events=False)
_HOST = _as_actor(HostActor)
_COORDINATOR = _as_actor(CoordinatorActor)


class RayEngine:
    """Starts, calls and kills the actors of one run.

    Attributes:
        groups: each host's satellites.
    """

    def __init__(self, experiment: Experiment) -> None:
        scenario = experiment.scenario
        self.identities: dict[int, Identity] = {}
        self.groups: list[list[int]] = []
        self._experiment = experiment
        self._stall_s = scenario.faults.stall_s
        plugins = packed(plugins_of([scenario]))
        self._briefing = ray.put(
            Briefing(pickle.dumps(scenario), read_files([scenario]), experiment.schedule.block_symbols, plugins)
        )
        self._handles: dict[int, Any] = {}  # by host, and the coordinator's
        self._killed: set[int] = set()  # addresses
        self._starting: list[int] = []
        self._epoch = 0

    def start(self, nodes: list[str], hosts: int | None = None) -> None:
        """Neighbours share a node, and where satellites far outnumber cores an actor. The coordinator stays here."""
        sky = self._experiment.first
        count = len(sky.names)
        hosts = hosts or (
            _hosts_for(count, len(sky.paths.terminal), nodes) if may_share_actors(self._experiment.scenario) else count
        )
        hosts = min(hosts, count)
        node_of_host = [nodes[place] for place in nodes_by_size(_cores_of(nodes), hosts)]
        actors_by_node = list(Counter(node_of_host).values())
        by_node = deal(np.nan_to_num(sky.positions_km), expected_work(sky), actors_by_node)
        self.groups = [group for groups in by_node for group in groups]
        self._create(COORDINATOR, ray.get_runtime_context().get_node_id())
        for host, node in enumerate(node_of_host):
            self._create(host, node)
        self._connect([COORDINATOR], _START_S)
        self._starting = list(range(len(self.groups)))

    def call(self, method: str, *arguments: Any, on_progress: Callable[[str, float], None] | None = None) -> Any:
        if method != "plan":  # planning needs no satellite, so it overlaps their start
            self._await_start()
        calls = {COORDINATOR: self._handles[COORDINATOR].call.remote(self._epoch, method, pickle.dumps(arguments))}
        self._await_start()
        watch = Watch(self._handles, self._stall_s, self._addresses_of)
        try:
            while (answers := watch.answers_to(calls)) is None:
                if on_progress and watch.pongs:
                    on_progress(*watch.pongs[COORDINATOR])
        except ray.exceptions.RayTaskError as error:
            raise RunError(f"An actor failed: {error}") from None
        except Lost:
            self._end_epoch()
            raise
        return answers[COORDINATOR]

    def kill(self, address: int) -> None:
        self._await_start()
        self._killed.add(address)
        actor = next(actor for actor in self._handles if address in self._addresses_of(actor))
        if self._killed.issuperset(self._addresses_of(actor)):
            ray.kill(self._handles[actor])
            self._await_death([actor])
        else:
            with contextlib.suppress(ray.exceptions.RayError):  # the next call finds out if the whole actor is gone
                ray.get(self._handles[actor].drop.remote(address), timeout=1)

    def restart_coordinator(self) -> None:
        self._killed.discard(COORDINATOR)
        self._create(COORDINATOR, ray.get_runtime_context().get_node_id())
        self._connect([COORDINATOR], _START_S)

    def close(self) -> None:
        for handle in self._handles.values():
            ray.kill(handle)
        self._await_death(list(self._handles))

    def _addresses_of(self, actor: int) -> list[int]:
        return [COORDINATOR] if actor == COORDINATOR else self.groups[actor]

    def _create(self, actor: int, node: str) -> None:
        place = NodeAffinitySchedulingStrategy(node, soft=False)
        if actor == COORDINATOR:
            handle = _COORDINATOR.options(scheduling_strategy=place).remote(self._briefing, self.groups, self._stall_s)
        else:
            handle = _HOST.options(scheduling_strategy=place).remote(self._briefing, actor, self.groups[actor])
        handle.call.remote(self._epoch)
        self._handles[actor] = handle
        self.identities |= dict.fromkeys(self._addresses_of(actor), Identity(0, ""))

    def _end_epoch(self) -> None:
        """Hosts may still wait for one that is gone."""
        self._epoch += 1
        for host in range(len(self.groups)):
            self._handles[host].begin_epoch.remote(self._epoch)

    def _await_start(self) -> None:
        if self._starting:
            self._connect(self._starting, _START_S + 2 * len(self._starting))
            self._starting = []

    def _connect(self, actors: list[int], timeout_s: float) -> None:
        """An actor that fails to start ends the run. One that dies or stalls is left for the next call to find."""
        hosts = {host: self._handles[host] for host in range(len(self.groups))}
        calls = {actor: self._handles[actor].connect.remote(hosts) for actor in actors}
        ready, _ = ray.wait(list(calls.values()), num_returns=len(calls), timeout=timeout_s)
        deaths = []
        for actor in (actor for actor, call in calls.items() if call in ready):
            try:
                self.identities |= dict.fromkeys(self._addresses_of(actor), Identity(*ray.get(calls[actor])))
            except ray.exceptions.RayError as error:
                if _is_failure_to_start(error):
                    raise RunError(f"An actor could not start. Ray says: {error}") from None
                if actor != COORDINATOR and cause_of(error) != OUT_OF_MEMORY:
                    deaths.append(error)
        if len(deaths) == len(actors):
            raise RunError(f"All actors died as they started. Ray says: {deaths[0]}")

    def _await_death(self, actors: list[int]) -> None:
        """Killing is asynchronous, and a dying actor must not finish one more block."""
        for actor in actors:
            with contextlib.suppress(ray.exceptions.RayError):
                for _ in range(1000):
                    ray.get(self._handles[actor].ping.remote(), timeout=5)


def _is_failure_to_start(error: Exception) -> bool:
    of_setting = ray.exceptions.RuntimeEnvSetupError, ray.exceptions.ActorUnschedulableError
    return isinstance(error, of_setting) or bool(getattr(error, "actor_init_failed", False))


def _cores_of(nodes: list[str]) -> list[float]:
    """A node that offers none is used only if all are like that."""
    offered = {node["NodeID"]: node["Resources"].get("CPU") for node in ray.nodes()}
    return [offered.get(node) or 1 for node in nodes]


def _hosts_for(satellites: int, paths: int, nodes: list[str]) -> int:
    """One for each core that this cluster has, as far as its memory goes."""
    resources = ray.cluster_resources()
    cores = max(int(resources.get("CPU", 0)), len(nodes))
    room = int(resources.get("memory", 0) * _SHARE_FOR_PROCESSES / (_PROCESS_BYTES + paths * _BYTES_PER_PATH))
    return max(min(satellites if satellites <= _FEW * cores else cores, room), len(nodes))
