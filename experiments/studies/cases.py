"""Rows of a table of networks, each emulated in a process of its own, so that its memory is its own."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from distmud import Result, Scenario
from distmud.reporting.work_tables import actor_gops
from distmud.results.intervals import mean_interval
from experiments.common import header, row, run_here

SECTORS = 12


def work_gops(result: Result) -> np.ndarray:
    """By satellite."""
    (found,) = result.detectors.values()
    return np.array([actor_gops(result, actor) for actor in found.actors])


def bler_margin(result: Result) -> float:
    """Half of a 95% interval. Packets near each other fail together, so it compares sectors of longitude."""
    (found,) = result.detectors.values()
    longitudes_deg = np.array(result.terminal_positions_deg)[:, 1]
    sector = np.argsort(np.argsort(longitudes_deg)) * SECTORS // len(longitudes_deg)
    rates = np.bincount(sector, found.terminal_packet_errors) / np.bincount(sector, result.terminal_packets)
    mean, _, high = mean_interval(rates)
    return high - mean


def figures_of(result: Result) -> dict:
    """For each satellite."""
    (found,) = result.detectors.values()
    count = len(result.satellites)
    sent_per_s = found.packets / count / result.signal_seconds
    margin = bler_margin(result)
    gops = work_gops(result)
    real_time = [result.signal_seconds / actor.cpu_seconds for actor in found.actors if actor.cpu_seconds]
    return {
        "Senders": f"{found.packets / count / result.scenario['run']['frames']:.1f}",
        "BLER": f"{found.bler:.3f} ± {margin:.3f}",
        "Packets/s": f"{sent_per_s * (1 - found.bler):.0f} ± {sent_per_s * margin:.1f}",
        "Mean GOP/s": f"{gops.mean():.1f}",
        "Busiest GOP/s": f"{gops.max():.1f}",
        "ISL Mb/s": f"{found.isl_mbps:.3g}",
        "Median ms": f"{found.latency_ms.median:.0f}",
        "99% ms": f"{found.latency_ms.p99:.0f}",
        "Times real time": f"{np.median(real_time):.2f}, slowest {min(real_time):.2f}",
    }


def measure(values: dict, folder: Path) -> dict:
    """It is kept in the folder, and not measured again."""
    path = folder / "figures.json"
    if not path.exists():
        began = time.process_time()
        result = run_here(Scenario(**values))
        costs = {"CPU s": f"{time.process_time() - began:.0f}", "GB": f"{resource.getrusage(0).ru_maxrss / 1e6:.1f}"}
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "result.json").write_text(json.dumps(result.to_dict()))
        path.write_text(json.dumps(figures_of(result) | costs))
    return json.loads(path.read_text())


def table(cases: dict[str, dict], out: str, only: str = "") -> dict[str, dict]:
    """`only` has labels with semicolons between them."""
    measured = {}
    for label in only.split(";") if only else cases:
        command = [sys.executable, "-m", __name__, json.dumps(cases[label]), str(Path(out, label))]
        measured[label] = json.loads(subprocess.check_output(command))
        if len(measured) == 1:
            header(["Case", *measured[label]])
        row(label, *measured[label].values())
    return measured


if __name__ == "__main__":
    print(json.dumps(measure(json.loads(sys.argv[1]), Path(sys.argv[2]))))
