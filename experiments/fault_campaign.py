"""Seeded random faults against real Ray actors: no hang, no lost symbol, no process left."""

import os
import signal
import threading
import time
from collections import Counter
from contextlib import closing, suppress

import numpy as np
import psutil

from distmud import RunError, Scenario
from distmud.actors import runtime
from distmud.emulation.driver import Driver
from distmud.emulation.preflight import Preflight
from experiments.common import options, run_here

STEPS, SYMBOLS = 4, 2048
HANG_S = 180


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


def sabotaged(scenario: Scenario, nodes: list[str], faults: dict[int, list[tuple[int, signal.Signals, float]]]):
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

    with closing(Engine(scenario)) as engine:
        engine.start(nodes)
        try:
            result = Driver(Preflight(scenario), engine).run()
        except RunError as error:
            assert "All satellites have died" in str(error), error
            result = error.result
        finally:
            for timer in timers:
                timer.cancel()
    assert not survivors(pids), "a process was left"
    return result


def trial(seed: int, nodes: list[str]) -> Counter[str]:
    generator = np.random.default_rng(seed)
    count = int(generator.integers(2, 5))
    scenario = Scenario(
        run={"seed": seed, "symbols": SYMBOLS, "detectors": ["hybrid", "central-ep"]},
        satellites={"count": count},
        allocation={"method": "local-search"},
        detection={"schedule": str(generator.choice(["round-robin", "flooding"]))},
        isl={"loss": float(generator.choice([0, 0.2]))},
        faults={"stall_s": 4, "kill": generator.permutation(count)[: generator.integers(2)].tolist()},
        timeline={"duration_s": STEPS - 1, "step_s": 1},
    )
    faults: dict[int, list[tuple[int, signal.Signals, float]]] = {}
    for _ in range(generator.integers(1, 4)):
        how = signal.SIGSTOP if generator.random() < 0.3 else signal.SIGKILL
        fault = int(generator.integers(-1, count)), how, generator.uniform(0, 0.1)
        faults.setdefault(int(generator.integers(1, 3 * STEPS - 1)), []).append(fault)
    began = time.monotonic()
    result = sabotaged(scenario, nodes, faults)
    assert time.monotonic() - began < HANG_S
    counts = {detector.symbols for detector in result.detectors.values()}
    dead = sum(not actor.alive for actor in result.detectors["hybrid"].actors)
    assert counts == {STEPS * SYMBOLS if result.complete else SYMBOLS * len(result.timeline)}
    assert result.complete == (dead < count)
    if not dead:
        assert result.detectors["hybrid"].decisions_sha256 == run_here(scenario).detectors["hybrid"].decisions_sha256
    return Counter([event.kind for event in result.events] + ["complete" if result.complete else "all satellites died"])


def main() -> None:
    args = options(__doc__, schedules=50)
    total: Counter[str] = Counter()
    with runtime.session() as nodes:
        for seed in range(args.schedules):
            began, outcome = time.monotonic(), trial(seed, nodes)
            print(f"schedule {seed}: {time.monotonic() - began:.0f} s, {dict(outcome)}", flush=True)
            total += outcome
    print(f"{args.schedules} schedules passed: {dict(total)}")


if __name__ == "__main__":
    main()
