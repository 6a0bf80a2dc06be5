"""All receivers on a whole shell, one frame each; and how the emulation and a satellite's costs grow with the area."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from distmud import Scenario
from distmud.radio import geometry
from experiments.common import header, options, row, run_here

DENSITY_PER_KM2 = 38_400 / (4 * np.pi * geometry.EARTH_RADIUS_KM**2 * np.sin(np.radians(53)))
GRID = {"isl.topology": "grid"}


def low_rate(senders: int) -> dict:
    return {"coding.rate": 0.1, "terminals.count": 480 * 4 * senders, "satellites.path_budget": None}


def disc(radius_km: float) -> dict:
    area_km2 = 4 * np.pi * geometry.EARTH_RADIUS_KM**2 * np.sin(radius_km / geometry.EARTH_RADIUS_KM / 2) ** 2
    return {
        "terminals": {
            "area": "disc",
            "latitude_deg": 0,
            "radius_km": radius_km,
            "count": round(DENSITY_PER_KM2 * area_km2),
        }
    }


def cases(orbits: str) -> dict[str, tuple[str, dict]]:
    starlink = {
        "orbits": {"file": orbits, "name_filter": "DTC"},
        "terminals.count": 20_000,
        "satellites.path_budget": None,
    }
    return {
        "hybrid": ("hybrid", {}),
        "clusters": ("central-gmp", {}),
        "clusters of 16": ("central-gmp", {"centre.cluster_size": 16}),
        "on-demand": ("on-demand", {}),
        "any-satellite, rate 1/10": ("any-satellite", low_rate(8)),
        "shared-packets, rate 1/10": ("shared-packets", low_rate(16)),
        "hybrid, no budget": ("hybrid", {"terminals.count": 480 * 4 * 28, "satellites.path_budget": None}),
        "hybrid, 3,000 km": ("hybrid", disc(3000)),
        "hybrid, grid": ("hybrid", GRID),
        "hybrid, Starlink": ("hybrid", starlink),
        "hybrid, 1,200 km, greedy": ("hybrid", disc(1200) | {"satellites.path_budget": 120}),
        "hybrid, 1,200 km, slm": ("hybrid", disc(1200) | {"satellites.path_budget": 120, "allocation.method": "slm"}),
    }


def measure(name: str, values: dict, report: Path) -> dict:
    began = time.process_time()
    result = run_here(Scenario(preset="ntn-shell").with_values(values | {"run.detectors": name}))
    found, count = result.detectors[name], len(result.satellites)
    gops = np.array([actor.operations for actor in found.actors]) / result.signal_seconds / 1e9
    # Inner satellites lie within 1,200 km of a point on the equator; on the shell, of the equator.
    latitude, longitude = np.array([satellite.position_deg for satellite in result.satellites]).T
    is_disc = result.scenario["terminals"]["area"] == "disc"
    is_inner = np.hypot(latitude, longitude * is_disc) < 11
    sent = np.bincount([link.sender for link in found.links], [link.bytes for link in found.links], count)[:count]
    figures = {
        "Satellites": count,
        "Senders each": f"{found.packets / count:.0f}",
        "BLER": f"{found.bler:.3f}",
        "Packets/s each": f"{found.goodput_bps / result.frame.payload_bits / count:.0f}",
        "GOP/s: mean, most": f"{gops.mean():.1f}, {gops.max():.1f}",
        "ISL bytes each": f"{found.isl_bytes / found.symbols / count:.0f}",
        "Latency ms: median, 99%": f"{found.latency_ms.median:.0f}, {found.latency_ms.p99:.0f}",
        "Paths": result.network.paths,
        "Inner GOP/s, bytes": f"{gops[is_inner].mean():.1f}, {sent[is_inner].mean() / found.symbols:.0f}",
        "CPU s": f"{time.process_time() - began:.0f}",
        "GB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f}",
    }
    result.save(report, overwrite=True)
    return figures


if __name__ == "__main__":
    args = options(__doc__, out="out/shell", orbits="../shared/data/orbits/starlink.tle", only="", case="")
    chosen = cases(args.orbits)
    if args.case:
        print(json.dumps(measure(*chosen[args.case], Path(args.out, args.case.replace("/", "-")))))
        sys.exit()
    for place, label in enumerate(args.only.split(";") if args.only else chosen):
        # A process for each, so that its memory is its own.
        command = [sys.executable, "-m", __spec__.name, "--out", args.out, "--orbits", args.orbits, "--case", label]
        measured = json.loads(subprocess.check_output(command))
        if place == 0:
            header(["Case", *measured])
        row(label, *measured.values())
