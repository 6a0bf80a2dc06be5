"""A shell's frame on Ray against one process: the coordinator's share, the throughput, and the critical path."""

import gc
import multiprocessing
import os
import pickle
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from unittest import mock

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from distmud import Scenario
from distmud.actors import runtime
from distmud.actors.dealing import deal, expected_work
from distmud.emulation.running.calls import COORDINATOR
from distmud.emulation.running.clock import Clock
from distmud.emulation.running.driver import Driver
from distmud.emulation.running.engine import LocalEngine
from distmud.emulation.running.satellite import Satellite
from distmud.emulation.setup.experiment import Experiment
from distmud.errors import collected_warnings
from experiments.common import header, options, row, run_here, timed

CORES = (8, 64, 480)
NODE_CORES = 8


class Metered:
    """An engine that notes each kind of call's time, its processes' CPU seconds, and its arguments' bytes."""

    def __init__(self, engine) -> None:
        self.identities = engine.identities
        self.wall_s = Counter()
        self.cpu_s = {}  # by call, and then by process
        self.sizes = Counter()
        self._engine = engine

    def call(self, method, *arguments, **named):
        before, began_s = self._spent(), time.perf_counter()
        answer = self._engine.call(method, *arguments, **named)
        self.wall_s[method] += time.perf_counter() - began_s
        self.cpu_s[method] = self._spent() - before
        self.sizes[method] += len(pickle.dumps(arguments))
        return answer

    def _spent(self) -> Counter:
        pids = {pid for pid, _ in self.identities.values() if pid}
        return Counter({pid: sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids})


def traced(scenario: Scenario) -> dict:
    """A local run, with each satellite's CPU seconds in each window, and those of the clock."""
    threadpool_limits(1)  # as in a run, and in an actor
    run_here(scenario.with_values({"terminals": {"area": "disc", "count": 200}}))  # loads the kernels
    gc.disable()  # one collection for all satellites would count against whichever was at work
    windows = []
    clock_s = []
    react, due, apply = Satellite.react, Clock.due, Clock.apply

    def timed_react(satellite, *arguments):
        reactions, seconds = timed(react, satellite, *arguments)
        windows[-1][satellite.index] += seconds
        return reactions

    def timed_due(clock):
        events, seconds = timed(due, clock)
        clock_s.append(seconds)
        return events

    def timed_apply(clock, outcomes):
        clock_s.append(timed(apply, clock, outcomes)[1])
        windows.append(np.zeros_like(windows[0]))

    with collected_warnings():
        experiment = Experiment(scenario)
        windows.append(np.zeros(len(experiment.first.names)))
        engine = Metered(LocalEngine(experiment))
        timed_clock = mock.patch.multiple(Clock, due=timed_due, apply=timed_apply)
        with mock.patch.object(Satellite, "react", timed_react), timed_clock:
            (found,) = Driver(experiment, engine).run().detectors.values()
    trace = {"windows": np.array(windows), "clock_s": sum(clock_s), "positions_km": experiment.first.positions_km}
    trace["work"] = expected_work(experiment.first)
    return trace | {"frame_s": engine.wall_s["play"], "digest": found.decisions_sha256}


def speed_up(trace: dict, cores: int, per_node: int) -> float:
    """Each window lasts as long as its slowest host takes, and every host runs the whole clock."""
    windows = trace["windows"]
    by_node = deal(trace["positions_km"], trace["work"], [per_node] * (cores // per_node))
    slowest_s = np.max([windows[:, group].sum(axis=1) for groups in by_node for group in groups], axis=0)
    return (windows.sum() + trace["clock_s"]) / (slowest_s.sum() + trace["clock_s"])


def on_ray(scenario: Scenario, nodes: list[str]):
    from distmud.actors.engine import RayEngine

    experiment = Experiment(scenario)
    with closing(RayEngine(experiment)) as actors:
        actors.start(nodes)
        engine = Metered(actors)
        return Driver(experiment, engine).run(), engine


def shell_rows(preset: str) -> None:
    scenario = Scenario(preset=preset).with_values({"run.detectors": "hybrid"})
    cores = len(os.sched_getaffinity(0))
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        traces = list(pool.map(traced, [scenario] * cores))
    with runtime.session(None, cores) as nodes:
        result, engine = on_ray(scenario, nodes)
    assert result.detectors["hybrid"].decisions_sha256 == traces[0]["digest"]
    local_s = np.mean([trace["frame_s"] for trace in traces])
    cpu_s = engine.cpu_s["play"]
    row("A frame in one process, and on Ray", f"{local_s:.0f} s, {engine.wall_s['play']:.0f} s")
    row(f"Ray's throughput, over that of {cores} local runs", f"{local_s / cores / engine.wall_s['play']:.0%}")
    row("The coordinator's share of the CPU", f"{cpu_s[engine.identities[COORDINATOR].pid] / cpu_s.total():.1%}")
    row("A plan, for each actor", f"{engine.sizes['prepare'] / 1e6:.1f} MB")
    row("The clock's share of a local frame", f"{traces[0]['clock_s'] / traces[0]['frame_s']:.1%}")
    for count in CORES:
        on_one, on_many = (np.mean([speed_up(trace, count, size) for trace in traces]) for size in (count, NODE_CORES))
        row(f"Projected speed-up on {count} cores: one node; nodes of {NODE_CORES}", f"{on_one:.1f}; {on_many:.1f}")


def site_rows() -> None:
    scenario = Scenario(preset="nb-iot")
    run_here(scenario.with_values({"run.frames": 1}))  # loads the kernels
    here = run_here(scenario)
    with runtime.session(None, 8) as nodes:
        there, _ = on_ray(scenario, nodes)
    for name in here.detectors:
        ray_s, local_s = (sum(actor.cpu_seconds for actor in one.detectors[name].actors) for one in (there, here))
        row(f"{name} in nb-iot: CPU on Ray over that in one process", f"{ray_s / local_s:.2f}")


if __name__ == "__main__":
    args = options(__doc__, shell="ntn-shell", site=1)
    header(["Quantity", "Value"])
    with collected_warnings():
        if args.site:
            site_rows()
        if args.shell:
            shell_rows(args.shell)
