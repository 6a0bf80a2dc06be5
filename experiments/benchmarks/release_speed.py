"""This commit beside earlier releases, each at its own preset's settings. The two take turns."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from experiments.common import header, options, row

# Each commit runs this in a process of its own, in its own folder. The first run loads the kernels.
TIMER = """
import json, resource, sys, time, warnings, distmud
warnings.simplefilter("ignore")
values, smaller = map(json.loads, sys.argv[1:])
scenario = distmud.Scenario(**values)
distmud.run(scenario.with_values(smaller), engine="local")
began = time.process_time()
result = distmud.run(scenario, engine="local")
run_s = time.process_time() - began
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
rows = [
    (sum(actor.cpu_seconds for actor in found.actors), found.wall_seconds, run_s, megabytes, found.bler)
    for found in result.detectors.values()
]
print(json.dumps(rows))
"""
QUANTITIES = ("The satellites' CPU, s", "The frames, s", "The whole run, s", "MB", "BLER")
LINK = {
    "run": {"detectors": ["central-gmp", "hybrid"], "frames": 8},
    "radio.offsets": "geometry",
    "terminals.frequency_error_ppm": 0.1,
    "satellites.load_budget": "none",
    "coding.scheme": "nr-ldpc",
    "receiver": {"channel": "estimated", "activity": "detected"},
    "isl": {"loss": 0.001, "retries": 3, "sample_bits": 4},
    "allocation.method": "greedy",
}
SHELL = {"preset": "ntn-shell", "run": {"detectors": ["hybrid"]}}
# What turns today's defaults and preset back into those of the release.
OLD_LINK = {"radio.doppler_rate": False}
OLD_SHELL = {
    "terminals.count": 38_400,
    "satellites": {"horizon_deg": None, "path_budget": 400},
    "isl.max_terminals": 64,
}


@contextmanager
def checked_out(commit: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-xC", folder], input=subprocess.check_output(["git", "archive", commit]), check=True)
        yield folder


def compare(label: str, folder: str, values: dict, as_then: dict, smaller: dict, turns: int) -> None:
    def measured(place: str, own_values: dict) -> list:
        command = [sys.executable, "-c", TIMER, json.dumps(own_values), json.dumps(smaller)]
        return json.loads(subprocess.check_output(command, cwd=place))

    found = [(measured(folder, values), measured(".", values | as_then)) for _ in range(turns)]
    for name, before, now in zip(values["run"]["detectors"], *np.min(found, axis=0), strict=True):
        row(label, name, *(f"{old:.3g}; {new:.3g}; {old / new:.2f}" for old, new in zip(before, now, strict=True)))


def sites(turns: int) -> None:
    with checked_out("42f7916") as folder:
        for count, activity in ((311, 0.25), (1280, 0.025), (5000, 0.0064)):
            values = LINK | {"terminals.count": count, "terminals.activity": activity}
            compare(
                f"{count:,} at {activity}", folder, values, OLD_LINK, {"run.frames": 1, "terminals.count": 64}, turns
            )


def shell(turns: int) -> None:
    with checked_out("72391c5") as folder:
        disc = {"terminals": {"area": "disc", "radius_km": 300, "count": 80}}
        compare("ntn-shell", folder, SHELL, OLD_SHELL, disc, turns)


if __name__ == "__main__":
    args = options(__doc__, parts="shell,sites", turns=2)
    print("Each cell has the release's figure, today's, and their ratio.")
    header(["Case", "Receiver", *QUANTITIES])
    for part in args.parts.split(","):
        {"shell": shell, "sites": sites}[part](args.turns)
