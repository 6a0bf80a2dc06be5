"""Seeded random faults, in one process and against real Ray actors: no hang, no packet uncounted, no process left.

A packet that is delivered twice ends a run with an error, and so fails its schedule.
"""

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
from distmud.emulation.running.driver import Driver
from distmud.emulation.setup.experiment import Experiment
from experiments.common import options, run_here

STEPS, SYMBOLS = 4, 640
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


def troubled(seed: int, most: int) -> Scenario:
    """A short pass with random losses, outages and deaths."""
    generator = np.random.default_rng(seed)
    count, link = int(generator.integers(2, most + 1)), generator.choice(["uncoded", "coded", "coded", "real"])

    def pick(*choices):
        return choices[generator.integers(len(choices))]

    def outage() -> dict:
        start = int(generator.integers(STEPS)) + generator.uniform(0, 0.08)
        return {
            "between": generator.permutation(count)[:2].tolist(),
            "start_s": start,
            "end_s": start + pick(0.01, 0.1, 2),
        }

    values = {
        "run": {"seed": seed, "symbols": SYMBOLS, "detectors": ["hybrid", "central-ep"]},
        "satellites.count": count,
        "terminals.count": 12,
        "allocation": {"method": "greedy", "satellites_per_user": 1},
        "detection.schedule": pick("round-robin", "flooding"),
        "isl": {
            "loss": pick(0, 0.05, 0.3),
            "retries": pick(0, 2),
            "topology": pick("mesh", "ring"),
            "timeout_ms": pick(20, 250),
        },
        "isl.outages": [outage() for _ in range(pick(0, 1, 6))],
        "faults": {
            "stall_s": 4,
            "kill": generator.permutation(count)[: generator.integers(count // 3 + 2)].tolist()[: count - 1],
        },
        "timeline": {"duration_s": STEPS - 1, "step_s": 1},
    }
    if link != "uncoded":
        values |= {
            "coding.scheme": "nr-ldpc",
            "run.detectors": ["hybrid", "on-demand", "central-gmp"],
            "radio.snr_db": pick(2, 7),
            "terminals.activity": pick(1, 0.5),
            "satellites.decode_budget": pick(None, -(-12 // count)),
            "centre": {"request": pick("all", "on-demand"), "placement": pick("fixed", "rotating")},
        }
    if link == "real":
        values |= {"radio.offsets": "geometry", "receiver": {"channel": "estimated", "activity": "detected"}}
        values |= {"satellites.path_budget": pick(None, 8), "allocation.gains": pick("given", "measured")}
    return Scenario(**values)


def troubled_network(seed: int) -> Scenario:
    """Two frames of some twenty satellites, on either waveform."""
    generator = np.random.default_rng(seed)
    outages = [
        {"between": generator.permutation(12)[:2].tolist(), "start_s": generator.uniform(0, 0.3)} for _ in range(6)
    ]
    names = generator.permutation(["on-demand", "shared-packets", "central-gmp"])[:1].tolist()
    values = {
        "run": {"seed": seed, "frames": 2, "detectors": ["hybrid", *names]},
        "terminals": {"area": "disc", "radius_km": 500, "count": 64 if seed % 3 else 24},
        "satellites.path_budget": int(generator.choice([16, 80])),
        "allocation.gains": str(generator.choice(["given", "pilots"])),
        "centre": {"cluster_size": 4, "placement": str(generator.choice(["fixed", "rotating"]))},
        "isl": {
            "loss": generator.choice([0, 0.05, 0.3]),
            "retries": 0,
            "topology": str(generator.choice(["mesh", "mesh", "grid"])),
        },
        "centre.shares": str(generator.choice(["packets", "llrs", "llrs-always"])),
        "isl.outages": outages,
        "faults": {"kill": generator.permutation(12)[: generator.integers(6)].tolist(), "stall_s": 4},
    }
    return Scenario(preset="ntn-shell" if seed % 3 else "nb-iot-shell").with_values(values)


def network_counts(result) -> Counter:
    for found in result.detectors.values():
        assert (found.packets, found.false_packets) == (sum(result.terminal_packets), 0)
        assert sum(found.terminal_packet_errors) == found.packet_errors
    failed = sum(found.messages["lost"] + found.messages["outage"] for found in result.detectors.values())
    packets = len(result.detectors) * result.interference_free.packets
    return Counter(event.kind for event in result.events) + Counter(packets=packets, failed=failed)


def network_trial(seed: int) -> Counter:
    return network_counts(run_here(troubled_network(seed)))


def network_on_ray(seed: int, nodes: list[str]) -> Counter:
    """Three actors share the satellites. Signals strike them, or the coordinator."""
    scenario, generator = troubled_network(seed), np.random.default_rng([seed, 2])
    how = signal.SIGSTOP if generator.random() < 0.3 else signal.SIGKILL
    victim = int(generator.choice([-1, 0, 6, 11]))
    began = time.monotonic()
    result = sabotaged(scenario, nodes, {int(generator.integers(1, 3)): [(victim, how, generator.uniform(0, 0.3))]}, 3)
    assert time.monotonic() - began < HANG_S
    assert result.complete
    if victim == -1:
        assert result.detectors["hybrid"].decisions_sha256 == run_here(scenario).detectors["hybrid"].decisions_sha256
    return network_counts(result)


def require_all_counted(result) -> None:
    bound = result.interference_free
    assert bound.symbols == SYMBOLS * STEPS or not result.complete
    for found in result.detectors.values():
        assert (found.symbols, found.packets) == (bound.symbols, bound.packets)
        if result.frame and bound.symbols:
            assert (
                sum(found.terminal_packet_errors)
                == found.packet_errors
                <= found.packets
                == sum(result.terminal_packets)
            )
            assert not found.false_packets


def local_trial(seed: int) -> Counter[str]:
    result = run_here(troubled(seed, 8))
    require_all_counted(result)
    counts = Counter(event.kind for event in result.events)
    for found in result.detectors.values():
        counts.update(found.messages | {"packets": found.packets or 0, "packet errors": found.packet_errors or 0})
    return counts


def trial(seed: int, nodes: list[str], most: int = 8) -> Counter[str]:
    scenario, generator = troubled(seed, most), np.random.default_rng([seed, 1])
    count = scenario.satellites.count
    faults: dict[int, list[tuple[int, signal.Signals, float]]] = {}
    for _ in range(generator.integers(1, 4)):
        how = signal.SIGSTOP if generator.random() < 0.3 else signal.SIGKILL
        fault = int(generator.integers(-1, count)), how, generator.uniform(0, 0.1)
        faults.setdefault(int(generator.integers(1, 3 * STEPS - 1)), []).append(fault)
    began = time.monotonic()
    result = sabotaged(scenario, nodes, faults)
    assert time.monotonic() - began < HANG_S
    dead = sum(not actor.alive for actor in result.detectors["hybrid"].actors)
    require_all_counted(result)
    assert result.complete == (dead < count)
    if not dead:
        assert result.detectors["hybrid"].decisions_sha256 == run_here(scenario).detectors["hybrid"].decisions_sha256
    return Counter([event.kind for event in result.events] + ["complete" if result.complete else "all satellites died"])


def main() -> None:
    args = options(__doc__, local=1000, schedules=50, networks=1000, networks_on_ray=30, address="")
    for label, count, one in (("networks", args.networks, network_trial), ("sites", args.local, local_trial)):
        print(f"{count} local {label} passed: {dict(sum(map(one, range(count)), Counter()))}", flush=True)
    if not (args.schedules or args.networks_on_ray):
        return
    with runtime.session(args.address or None) as nodes:
        for label, count, one in (("networks", args.networks_on_ray, network_on_ray), ("sites", args.schedules, trial)):
            total = sum((one(seed, nodes) for seed in range(count)), Counter())
            print(f"{count} {label} on Ray passed: {dict(total)}", flush=True)


if __name__ == "__main__":
    main()
