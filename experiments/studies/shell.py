"""All receivers on a whole shell: on a mesh, on the grid, and on Starlink's orbits. Each result is kept in `--out`."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from distmud import Result, Scenario
from distmud.radio import geometry
from distmud.reporting.work_tables import actor_gops
from experiments.common import header, options, row, run_here

DENSITY_PER_KM2 = 38_400 / (4 * np.pi * geometry.EARTH_RADIUS_KM**2 * np.sin(np.radians(53)))
NO_BUDGET = {"satellites.path_budget": None}
ALONE = NO_BUDGET | {"coding.rate": 0.1}
GRID = {"isl.topology": "grid", "demand.deadline_ms": 10_000}  # on-demand needs the time
CLUSTERS = {"run.detectors": "central-gmp"}
RECEIVERS = {
    "hybrid": {"run.detectors": "hybrid"},
    "hybrid, no budget": NO_BUDGET | {"run.detectors": "hybrid"},
    "on-demand": {"run.detectors": "on-demand"},
    "clusters": CLUSTERS,
    "mixture": CLUSTERS | {"centre.shares": "llrs"},
    # Short tries take a quarter off its work.
    "shared-packets": ALONE | {"run.detectors": "shared-packets", "detection.rounds": 4},
    "any-satellite": ALONE | {"run.detectors": "any-satellite"},
}


def load(senders: int) -> dict:
    return {"terminals.count": 480 * 4 * senders}


def disc(radius_km: float, latitude_deg: float = 0, longitude_deg: float = 0) -> dict:
    """At the shell's density."""
    area_km2 = 4 * np.pi * geometry.EARTH_RADIUS_KM**2 * np.sin(radius_km / geometry.EARTH_RADIUS_KM / 2) ** 2
    place = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "radius_km": radius_km}
    return {"terminals": place | {"area": "disc", "count": round(DENSITY_PER_KM2 * area_km2)}}


def cases(orbits: str) -> dict[str, dict]:
    on_mesh = {name: values | load(8 if name == "any-satellite" else 20) for name, values in RECEIVERS.items()}
    starlink = NO_BUDGET | {"orbits": {"file": orbits, "name_filter": "DTC"}, "terminals.count": 20_000}
    on_grid = "hybrid", "on-demand", "clusters", "mixture", "shared-packets"
    small = RECEIVERS["hybrid"] | disc(1200) | {"satellites.path_budget": 120, "run.frames": 12}
    return {
        **on_mesh,
        "hybrid, heavier": RECEIVERS["hybrid, no budget"] | load(28),
        "mixture, heavier": RECEIVERS["mixture"] | load(26),
        "shared-packets, heavier": RECEIVERS["shared-packets"] | load(26),
        "any-satellite, heavier": RECEIVERS["any-satellite"] | load(10),
        "clusters, long tries": CLUSTERS | {"detection.central_rounds": 40},
        "clusters of 16": CLUSTERS | {"centre.cluster_size": 16},
        "clusters, rotating": CLUSTERS | {"centre.placement": "rotating", "run.frames": 8},
        **{f"{name}, grid": on_mesh[name] | GRID for name in on_grid},
        **{f"{name}, Starlink": values | starlink for name, values in RECEIVERS.items() if name != "hybrid"},
        **{f"1,200 km, {name}": small | {"allocation.method": name} for name in ("greedy", "slm", "round-robin")},
    }


def work_gops(result: Result) -> np.ndarray:
    """By satellite."""
    (found,) = result.detectors.values()
    return np.array([actor_gops(result, actor) for actor in found.actors])


def measure(values: dict, folder: Path) -> dict:
    began = time.process_time()
    result = run_here(Scenario(preset="ntn-shell").with_values(values))
    (found,) = result.detectors.values()
    count = len(result.satellites)
    frames = result.scenario["run"]["frames"]
    gops = work_gops(result)
    figures = {
        "Satellites": count,
        "Senders": f"{found.packets / count / frames:.0f}",
        "BLER": f"{found.bler:.3f}",
        "Packets/s": f"{found.goodput_bps / result.frame.payload_bits / count:.0f}",
        "GOP/s: mean, most": f"{gops.mean():.1f}, {gops.max():.1f}",
        "ISL bytes": f"{found.isl_bytes / found.symbols / count:.0f}",
        "Latency, ms: median, 99%": f"{found.latency_ms.median:.0f}, {found.latency_ms.p99:.0f}",
        "CPU s": f"{(time.process_time() - began) / frames:.0f}",
        "GB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f}",
    }
    result.save(folder, overwrite=True)
    return figures


if __name__ == "__main__":
    args = options(__doc__, out="out/shell", orbits="../shared/data/orbits/starlink.tle", only="", case="")
    chosen = cases(args.orbits)
    if args.case:
        print(json.dumps(measure(chosen[args.case], Path(args.out, args.case))))
        sys.exit()
    for place, label in enumerate(args.only.split(";") if args.only else chosen):
        # A process for each, so that its memory is its own.
        command = [sys.executable, "-m", __spec__.name, "--out", args.out, "--orbits", args.orbits, "--case", label]
        measured = json.loads(subprocess.check_output(command))
        if place == 0:
            header(["Case", *measured])
        row(label, *measured.values())
