"""The same satellites' work and bytes on the shell, and in the middle of discs of 3,000 km at its density.

It reads the results that experiments.studies.shell has left in `--shell`.
"""

import resource
from pathlib import Path

import numpy as np

from distmud import Result, Scenario
from distmud.radio import geometry
from experiments.common import header, options, row, run_here, timed
from experiments.studies.shell import RECEIVERS, disc, work_gops

CENTRES_DEG = ((0, 0), (20, 60), (-20, 120), (0, 180), (20, -120), (-20, -60))  # the discs stay within ±53°
INNER_KM = 1200


def costs(result: Result) -> dict[str, tuple[float, float]]:
    """Each satellite's GOP/s, and the bytes that it sends for each symbol."""
    (found,) = result.detectors.values()
    senders = [link.sender for link in found.links]
    sent = np.bincount(senders, [link.bytes for link in found.links], len(result.satellites)) / found.symbols
    return {one.name: both for one, *both in zip(result.satellites, work_gops(result), sent, strict=False)}


def inner_names(result: Result, centre_deg: tuple[float, float]) -> list[str]:
    below = geometry.zenith(*np.array([one.position_deg for one in result.satellites]).T)
    distances_km = geometry.EARTH_RADIUS_KM * np.arccos((below @ geometry.zenith(*centre_deg)).clip(-1, 1))
    return [one.name for one, km in zip(result.satellites, distances_km, strict=True) if km < INNER_KM]


def compare(name: str, shell: Result) -> list[object]:
    shell_costs = costs(shell)
    on_discs, on_shell, latencies_ms, paths, seconds = [], [], [], [], []
    for centre_deg in CENTRES_DEG:
        result, cpu_s = timed(
            run_here, Scenario(preset="ntn-shell").with_values(RECEIVERS[name] | disc(3000, *centre_deg))
        )
        disc_costs = costs(result)
        for satellite in inner_names(result, centre_deg):
            on_discs.append(disc_costs[satellite])
            on_shell.append(shell_costs[satellite])
        latencies_ms += [found.latency_ms.median for found in result.detectors.values()]
        paths.append(result.network.paths)
        seconds.append(cpu_s)
    work, traffic = np.mean(on_shell, axis=0) / np.mean(on_discs, axis=0)
    (found,) = shell.detectors.values()
    ratios = work, traffic, found.latency_ms.median / np.mean(latencies_ms), shell.network.paths / np.mean(paths)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return [len(on_discs), *(f"{ratio:.2f}" for ratio in ratios), f"{np.mean(seconds):.1f}", f"{gigabytes:.2f}"]


if __name__ == "__main__":
    args = options(__doc__, shell="out/shell", receivers="hybrid;hybrid, no budget;mixture")
    header(["Receiver", "Inner satellites", "Shell ÷ disc: work", "Bytes", "Latency", "Paths", "A disc's CPU s", "GB"])
    for receiver in args.receivers.split(";"):
        row(receiver, *compare(receiver, Result.load(Path(args.shell, receiver))))
