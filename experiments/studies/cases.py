"""Rows of a table of networks, each emulated in a process of its own, so that its memory is its own."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from distmud import Result, Scenario
from distmud.reporting import style
from distmud.reporting.work_tables import actor_gops
from distmud.results.intervals import mean_interval
from experiments.common import header, mean_and_margin, row, run_here

SECTORS = 12
SEEDS = 0, 1, 2
SHELL_SATELLITES = 480
_SPARE_LOOK = 3  # for a line of no known name: slm, greedy and round-robin have the first three colours


def under_the_shell(senders: float, satellites: int = SHELL_SATELLITES) -> dict:
    """The terminals of the whole shell, with `senders` for each satellite."""
    return {"terminals.count": round(satellites * senders)}


def on_the_disc(count: int, radius_km: int = 2500) -> dict:
    """The terminals of the studies' disc, near the equator, where the shell's satellites are sparsest."""
    return {"terminals": {"area": "disc", "radius_km": radius_km, "latitude_deg": 10, "count": count}}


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
    places = found.places if found.places and found.places.placed_share else None
    busiest_link_share = max((link.demand for link in found.links), default=0)
    real_time = [result.signal_seconds / actor.cpu_seconds for actor in found.actors if actor.cpu_seconds]
    return {
        "Senders": f"{found.packets / count / result.scenario['run']['frames']:.1f}",
        "BLER": f"{found.bler:.3f} ± {margin:.3f}",
        "Packets/s": f"{sent_per_s * (1 - found.bler):.0f} ± {sent_per_s * margin:.1f}",
        "Mean GOP/s": f"{gops.mean():.1f}",
        "Busiest GOP/s": f"{gops.max():.1f}",
        "ISL Mb/s": f"{found.isl_mbps:.3g}",
        "Busiest link, Mb/s": f"{busiest_link_share * result.scenario['isl']['rate_mbps']:.3g}",
        "Median ms": f"{found.latency_ms.median:.0f}",
        "99% ms": f"{found.latency_ms.p99:.0f}",
        "Times real time": f"{np.median(real_time):.2f}, slowest {min(real_time):.2f}",
        "Placed": f"{places.placed_share:.2f}" if places else "–",
        "Median and 95% error, m": f"{1e3 * places.median_error_km:.0f}, {1e3 * places.p95_error_km:.0f}"
        if places
        else "–",
        "Covered": f"{places.covered_share:.2f}" if places else "–",
        "False": str(found.false_packets),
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


def measured_apart(values: dict, folder: Path) -> dict:
    command = [sys.executable, "-m", __name__, json.dumps(values), str(folder)]
    return json.loads(subprocess.check_output(command))


def table(cases: dict[str, dict], out: str, only: str = "") -> dict[str, dict]:
    """`only` has labels with semicolons between them."""
    measured = {}
    for label in only.split(";") if only else cases:
        measured[label] = measured_apart(cases[label], Path(out, label))
        if len(measured) == 1:
            header(["Case", *measured[label]])
        row(label, *measured[label].values())
    return measured


def table_over_seeds(cases: dict[str, dict], out: str) -> None:
    """Each seed's own row, and then the means with their 95% intervals."""
    labels = {label: [f"{label}, seed {seed}" if seed else label for seed in SEEDS] for label in cases}
    seeded = {
        own: cases[label] | {"run.seed": seed}
        for label in cases
        for seed, own in zip(SEEDS, labels[label], strict=True)
    }
    table(seeded, out)
    header(["Over the seeds", "BLER", "Packets/s"])
    for label in cases:
        results = [Result.load(Path(out, own)) for own in labels[label]]
        runs = [(result, found) for result in results for found in result.detectors.values()]
        blers = [found.bler for _, found in runs]
        rates = [result.packets_per_s(found) for result, found in runs]
        row(label, mean_and_margin(blers, digits=3), mean_and_margin(rates, digits=1))


def plot_budgets(name: str, lines: dict[str, list[str]], free: str, least_budget: int, folder: Path) -> None:
    """Packets against the busiest satellite's work. `lines` has each one's cases, and `free` that with no budget."""

    def point(label: str) -> tuple[float, float]:
        result = Result.load(folder / label)
        (found,) = result.detectors.values()
        return found.busiest_gops, result.packets_per_s(found)

    with style.styled():
        figure = style.canvas(6.4, 4.0)
        axes = figure.add_subplot(xlabel="The busiest satellite's work (GOP/s)")
        axes.set_ylabel("Packets a second, for each satellite")
        for line, labels in lines.items():
            points = [point(label) for label in labels]
            look = style.look(line, _SPARE_LOOK)
            axes.plot(*zip(*points, strict=True), label=line, **look)
            axes.annotate(f"  {least_budget} paths", points[0], fontsize=8, va="center", color=look["color"])
        axes.plot(*point(free), "*", ms=11, color="black", label="no budget")
        style.shared_legend(figure, 5)
        style.save(style.Chart(name, figure, ""), folder)


if __name__ == "__main__":
    print(json.dumps(measure(json.loads(sys.argv[1]), Path(sys.argv[2]))))
