"""The ways to exchange LLRs, on equal terms: the real link, the same draws, and no path budget."""

import numpy as np

from distmud import Scenario
from experiments.common import header, options, row, run_here

SITE = Scenario(preset="ntn-iot").with_values(
    {"satellites.path_budget": None, "allocation": {"method": "greedy", "gains": "given"}, "run.frames": 2}
)
WAYS = {
    "The ring": ("hybrid", "round-robin"),
    "Flooding": ("hybrid", "flooding"),
    "Planned requests": ("on-demand", "round-robin"),
    "Local, always": ("hybrid", "local"),
    "Local, on demand": ("on-demand", "local"),
}

if __name__ == "__main__":
    args = options(__doc__, seeds=8, terminals="128,224")
    header(["Terminals", "Exchange", "BLER", "ISL Mb/s", "Busiest GOP/s", "Busiest CPU, ms a frame", "99% latency, ms"])
    for count in map(int, args.terminals.split(",")):
        for label, (name, schedule) in WAYS.items():
            values = {"terminals.count": count, "run.detectors": name, "detection.schedule": schedule}
            runs = [
                run_here(SITE.with_values(values | {"run.seed": seed})).detectors[name] for seed in range(args.seeds)
            ]
            bler = sum(one.packet_errors for one in runs) / sum(one.packets for one in runs)
            costs = [
                (
                    one.isl_mbps,
                    one.busiest_gops,
                    500 * max(actor.cpu_seconds for actor in one.actors),
                    one.latency_ms.p99,
                )
                for one in runs
            ]
            row(count, label, f"{bler:.3f}", *(f"{value:.3g}" for value in np.mean(costs, axis=0)))
