"""What the Ray actors cost: CPU by detector, throughput, memory, start-up, and a sweep's use of two cores."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from distmud import Scenario, run
from experiments.common import header, options, row, run_here

BARE_RAY = """
from distmud.actors import runtime
with runtime.session():
    import ray
    idle = ray.remote(num_cpus=0)(type("Idle", (), {"ping": lambda self: 0}))
    actors = [idle.remote() for _ in range(9)]
    ray.get([actor.ping.remote() for actor in actors])
"""
LONG = 131_072
TRIES = 3  # the fastest counts, since other work on the machine only ever slows a run


def wall_s(*words: str | Path, cores: int | None = None) -> float:
    began = time.perf_counter()
    pin = (lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])) if cores else None
    subprocess.run([sys.executable, *words], check=True, capture_output=True, preexec_fn=pin)
    return time.perf_counter() - began


def detectors() -> None:
    scenario = Scenario(run={"symbols": 8192}, allocation={"method": "local-search"})
    fixed = scenario.with_values({"run.detectors": [*scenario.run.detectors, "central-gmp", "best-satellite"]})
    rotating = scenario.with_values({"run.detectors": "central-ep,central-gmp", "centre.placement": "rotating"})
    best = {}
    for one, suffix in ((fixed, ""), (rotating, ", rotating")):
        results = [run(one).detectors for _ in range(2)]
        best |= {name + suffix: min((r[name] for r in results), key=lambda d: d.busiest_cpu_us) for name in results[0]}
    header(["Detector", "BER", "Rounds", "Busiest CPU, µs", "÷ hybrid", "Real-time factor", "ISL bytes"])
    for name, found in best.items():
        ratio = found.busiest_cpu_us / best["hybrid"].busiest_cpu_us
        costs = f"{found.rounds:.1f}", f"{found.busiest_cpu_us:.1f}", f"{ratio:.2f}", f"{found.real_time_factor:.2f}"
        row(name, f"{found.ber:.2e}", *costs, found.isl_bytes // found.symbols)


def throughput() -> None:
    hybrid = Scenario(run={"detectors": ["hybrid"], "symbols": LONG}, allocation={"method": "local-search"})
    tries = [[runner(hybrid).detectors["hybrid"] for runner in (run, run_here)] for _ in range(TRIES)]
    on_ray, here = (min(found, key=lambda d: d.wall_seconds) for found in zip(*tries, strict=True))
    header(["Run of hybrid", "Symbols", "Wall µs per symbol", "Largest actor, MB"])
    row("One process, one core", f"{LONG:,}", f"{here.wall_seconds / LONG * 1e6:.1f}", "")
    short = run(hybrid.with_values({"run.symbols": LONG // 8})).detectors["hybrid"]
    many = run(hybrid.with_values({"run.symbols": 2048, "satellites.count": 32, "orbits.planes": 72})).detectors[
        "hybrid"
    ]
    for name, found in (("Ray", on_ray), ("Ray", short), ("Ray, 32 satellites", many)):
        memory = max(actor.peak_memory_mb for actor in found.actors)
        row(name, f"{found.symbols:,}", f"{found.wall_seconds / found.symbols * 1e6:.1f}", f"{memory:.0f}")


def start_up() -> None:
    wall_s("-m", "distmud", "run")
    commands = ("-m", "distmud", "run"), ("-m", "distmud", "run", "--engine", "local"), ("-c", BARE_RAY)
    default, local, bare = map(min, zip(*([wall_s(*words) for words in commands] for _ in range(2)), strict=True))
    header(["A second default run, s", "On the local engine, s", "A bare Ray with nine idle actors, s"])
    row(f"{default:.1f}", f"{local:.1f}", f"{bare:.1f}")


def sweep() -> None:
    seconds = []
    for cores in (1, 2):
        with tempfile.TemporaryDirectory() as out:
            seconds.append(
                wall_s(
                    "-m",
                    "distmud",
                    "sweep",
                    Path(__file__).parents[1] / "studies" / "ber.toml",
                    "--out",
                    out,
                    cores=cores,
                )
            )
    header(["A sweep on one core, s", "On two, s", "Ratio"])
    row(*(f"{value:.0f}" for value in seconds), f"{seconds[0] / seconds[1]:.2f}")


def main() -> None:
    threadpool_limits(1)
    for part in options(__doc__, parts="detectors,throughput,start_up,sweep").parts.split(","):
        globals()[part]()


if __name__ == "__main__":
    main()
