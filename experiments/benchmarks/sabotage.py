"""Signals for a run's own actors, and for the nodes of a cluster on loopback that is started for the purpose."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from distmud import RunError, Scenario
from distmud.emulation.running.driver import Driver
from distmud.emulation.setup.experiment import Experiment


def survivors(pids: set[int], timeout_s: float = 10) -> list[int]:
    """Those of these processes that have not ended in time."""
    deadline = time.monotonic() + timeout_s
    while True:
        left = []
        for pid in pids:
            with suppress(psutil.NoSuchProcess):
                left += [pid] * (psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
        if not left or time.monotonic() > deadline:
            return left
        time.sleep(0.1)


def sabotaged(
    scenario: Scenario,
    nodes: list[str],
    faults: dict[int, list[tuple[int, signal.Signals, float]]],
    hosts: int | None = None,
):
    """Run with `faults`: by call to the coordinator, whom to signal, how, and how many seconds into the call."""
    from distmud.actors.engine import RayEngine

    pids, timers, calls = set(), [], iter(range(10**6))

    def strike(pid: int, how: signal.Signals) -> None:
        with suppress(ProcessLookupError):
            os.kill(pid, how)

    class Engine(RayEngine):
        def call(self, *arguments, **keywords):
            pids.update(identity.pid for identity in self.identities.values() if identity.pid)
            for address, how, delay_s in faults.get(next(calls), []):
                timers.append(threading.Timer(delay_s, strike, (self.identities[address].pid, how)))
                timers[-1].start()
            return super().call(*arguments, **keywords)

    experiment = Experiment(scenario)
    with closing(Engine(experiment)) as engine:
        engine.start(nodes, hosts)
        try:
            result = Driver(experiment, engine).run()
        except RunError as error:
            assert "All satellites have died" in str(error), error
            result = error.result
        finally:
            for timer in timers:
                timer.cancel()
    assert not survivors(pids), "a process was left"
    return result


class LocalCluster(NamedTuple):
    """A head and two workers."""

    address: str
    token_path: str
    process: psutil.Process
    jobs_address: str | None

    def a_worker(self) -> tuple[str, list[psutil.Process]]:
        """Its node's id and processes. It is not the node of this driver."""
        import ray

        here = ray.get_runtime_context().get_node_id()
        workers = (node["NodeID"] for node in ray.nodes() if "node:__internal_head__" not in node["Resources"])
        node = next(node for node in workers if node != here)
        raylet = next(child for child in self.process.children() if f"--node_id={node}" in child.cmdline())
        return node, [*raylet.children(recursive=True), raylet]


@contextmanager
def local_cluster(*options: str) -> Iterator[LocalCluster]:
    script = Path(__file__).parents[2] / "cluster" / "local.py"
    with subprocess.Popen([sys.executable, script, *options], stdout=subprocess.PIPE, text=True) as process:
        try:
            commands = (line.split() for line in process.stdout if "--address" in line)
            token, *_, address = next(commands)
            jobs_address = next(commands)[-1] if "--jobs" in options else None
            yield LocalCluster(address, token.partition("=")[2], psutil.Process(process.pid), jobs_address)
        finally:
            children = {child.pid for child in psutil.Process(process.pid).children(recursive=True)}
            process.terminate()
    assert not survivors(children)


def strike_all(processes: list[psutil.Process], how: signal.Signals) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(how)
