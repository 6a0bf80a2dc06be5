"""The real link beside another commit, at the same settings: that commit's `ntn-iot`. The two take turns."""

import json
import subprocess
import sys
import tempfile

import numpy as np

from experiments.common import header, options, row

# Each commit runs this in a process of its own, in its own folder.
TIMER = """
import json, resource, sys, warnings, distmud
warnings.simplefilter("ignore")
values, newer = json.loads(sys.argv[1]), json.loads(sys.argv[2])
scenario = distmud.Scenario(**values)
if hasattr(scenario.radio, "doppler_rate"):
    scenario = scenario.with_values(newer)
distmud.run(scenario.with_values({"run.frames": 1, "terminals.count": 64}), engine="local")
rows = [
    (sum(actor.cpu_seconds for actor in found.actors) / found.symbols * 1e6, found.bler)
    for found in distmud.run(scenario, engine="local").detectors.values()
]
print(json.dumps([(*row, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3) for row in rows]))
"""
RECEIVERS = ["central-gmp", "hybrid"]
LINK = {
    "run": {"detectors": RECEIVERS, "frames": 8},
    "radio.offsets": "geometry",
    "terminals.frequency_error_ppm": 0.1,
    "satellites.load_budget": "none",
    "coding.scheme": "nr-ldpc",
    "receiver": {"channel": "estimated", "activity": "detected"},
    "isl": {"loss": 0.001, "retries": 3, "sample_bits": 4},
    "allocation.method": "greedy",
}
NEWER = {"radio.doppler_rate": False}


def compare(folders: tuple[str, str], count: int, activity: float, turns: int) -> None:
    values = LINK | {"terminals.count": count, "terminals.activity": activity}
    command = [sys.executable, "-c", TIMER, json.dumps(values), json.dumps(NEWER)]
    found = [[json.loads(subprocess.check_output(command, cwd=folder)) for folder in folders] for _ in range(turns)]
    for name, before, now in zip(RECEIVERS, *np.min(found, axis=0), strict=True):
        cells = (f"{cpu:.0f} | {bler:.3f} | {memory:.0f}" for cpu, bler, memory in (before, now))
        row(f"{count:,} at {activity}", name, *cells, f"{before[0] / now[0]:.1f}")


if __name__ == "__main__":
    args = options(__doc__, commit="42f7916", folder="", turns=3)
    with tempfile.TemporaryDirectory() as scratch:
        if not args.folder:
            archive = subprocess.check_output(["git", "archive", args.commit])
            subprocess.run(["tar", "-xC", scratch], input=archive, check=True)
        columns = "µs per symbol | BLER | MB"
        header(["Terminals", "Receiver", *f"{args.commit}: {columns} | Now: {columns}".split(" | "), "Speed-up"])
        for terminals, share, turns in ((311, 0.25, args.turns), (1280, 0.025, args.turns), (5000, 0.0064, 1)):
            compare((args.folder or scratch, "."), terminals, share, turns)
