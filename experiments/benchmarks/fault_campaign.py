"""Seeded random faults, in one process and against real Ray actors: no hang, no packet uncounted, no process left.

A packet that is delivered twice ends a run with an error, and so fails its schedule.
"""

import os
import signal
import time
from collections import Counter
from collections.abc import Callable
from unittest import mock

import numpy as np

from distmud import Scenario, run
from distmud.actors import runtime
from distmud.errors import collected_warnings
from experiments.benchmarks.sabotage import local_cluster, sabotaged, strike_all
from experiments.common import options, run_here

STEPS, SYMBOLS = 4, 640
HANG_S = 180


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


def lose_a_node(scenario: Scenario, how: signal.Signals, after: float = 0.0):
    """On a cluster of its own, once so much of the run is done. The node's satellites must be all that die."""
    lost = {}
    with local_cluster() as cluster, mock.patch.dict(os.environ, RAY_AUTH_TOKEN_PATH=cluster.token_path):

        def strike(label: str, share: float) -> None:
            if share > after and not lost:
                lost.update([cluster.a_worker()])
                strike_all(*lost.values(), how)

        try:
            with collected_warnings():
                result = run(scenario, address=cluster.address, on_progress=strike)
        finally:
            for processes in lost.values():
                strike_all(processes, signal.SIGKILL)
    actors = result.detectors["hybrid"].actors
    assert result.complete
    assert result.detectors["hybrid"].packets == result.interference_free.packets
    assert not all(actor.alive for actor in actors)
    assert [actor.alive for actor in actors] == [actor.node not in lost for actor in actors]
    return result


def network_losing_a_node(seed: int) -> Counter:
    """Progress is reported after each of three steps, so the signal comes in time on a machine of any speed."""
    steps = {"run.frames": 1, "timeline": {"duration_s": 2, "step_s": 1}}
    scenario = troubled_network(seed).with_values(steps | {"faults.kill": []})
    how = signal.SIGSTOP if seed % 2 else signal.SIGKILL
    share_done = np.random.default_rng(seed).uniform(0, 0.3)
    began = time.monotonic()
    result = lose_a_node(scenario, how, share_done)
    assert result.detectors["hybrid"].symbols == result.interference_free.symbols == 3 * result.frame.data_symbols
    assert time.monotonic() - began < HANG_S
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


def report(label: str, count: int, one: Callable[[int], Counter]) -> None:
    if count:
        print(f"{count} {label} passed: {dict(sum(map(one, range(count)), Counter()))}", flush=True)


def main() -> None:
    args = options(__doc__, local=1000, schedules=50, networks=1000, networks_on_ray=24, lost_nodes=6, address="")
    report("local networks", args.networks, network_trial)
    report("local sites", args.local, local_trial)
    report("networks that lose a node", args.lost_nodes, network_losing_a_node)
    if args.schedules or args.networks_on_ray:
        with runtime.session(args.address or None) as nodes:
            report("networks on Ray", args.networks_on_ray, lambda seed: network_on_ray(seed, nodes))
            report("sites on Ray", args.schedules, lambda seed: trial(seed, nodes))


if __name__ == "__main__":
    main()
