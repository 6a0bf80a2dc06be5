"""This commit beside release 0.4, on the same world. The two take turns."""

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
(found,) = result.detectors.values()
satellites_s = sum(actor.cpu_seconds for actor in found.actors)
print(json.dumps([run_s, satellites_s, found.busiest_gops, megabytes, found.bler]))
"""
RELEASE = "e2551cd"
QUANTITIES = "The run's CPU, s", "The satellites' CPU, s", "The busiest satellite's GOP/s", "MB", "BLER"
CROWDED_DISC = {
    "preset": "nb-iot-shell",
    "run.detectors": "hybrid",
    "nb_iot.terminals_per_tone": 2,
    "terminals": {"area": "disc", "radius_km": 4000, "latitude_deg": 10, "count": 3100},
}
SMALLER = {"terminals": {"radius_km": 1000, "count": 200}}
AS_THEN = {"nb_iot.camping": "faded", "nb_iot.timing_error_us": None}


@contextmanager
def checked_out(commit: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-xC", folder], input=subprocess.check_output(["git", "archive", commit]), check=True)
        yield folder


def measured(folder: str, values: dict) -> list[float]:
    command = [sys.executable, "-c", TIMER, json.dumps(values), json.dumps(SMALLER)]
    return json.loads(subprocess.check_output(command, cwd=folder))


if __name__ == "__main__":
    args = options(__doc__, seeds=4)
    with checked_out(RELEASE) as release:
        cases = [CROWDED_DISC | {"run.seed": seed} for seed in range(args.seeds)]
        turns = [(measured(release, values), measured(".", values | AS_THEN)) for values in cases]
    header(["Mean over the seeds", "Release 0.4", "Now", "Ratio"])
    for quantity, before, now in zip(QUANTITIES, *np.mean(turns, axis=0), strict=True):
        row(quantity, f"{before:.3g}", f"{now:.3g}", f"{now / before:.2f}")
