"""The detectors through `detect`, beside the release of another commit, and against the core's peak. One thread."""

import json
import pickle
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from distmud import Scenario, detect
from distmud.emulation.setup.experiment import Experiment
from distmud.errors import collected_warnings
from distmud.receivers.parts import making
from distmud.receivers.port import Port
from distmud.receivers.view import Job
from distmud.simd import jit, tiles
from distmud.simd.pool import Pool
from distmud.simd.vector import pointer
from experiments.benchmarks.release_speed import checked_out
from experiments.common import fastest, header, options, row, samples_of
from experiments.link_level import Case
from tests.reference import codebook_on, gaussian, transmit

TURNS = 10**7
SCMA = [[0, 1, 0, 1], [1, 0, 1, 0], [1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 0, 1], [0, 1, 1, 0]]
# Both releases run this, each in a process of its own.
TIMER = """
import json, pickle, sys, time, numpy, threadpoolctl, distmud
threadpoolctl.threadpool_limits(1)
rows = []
for draws in pickle.load(open(sys.argv[1], "rb")):
    seconds, wrong = 0, 0
    for sent, arguments in draws:
        tries = []
        for _ in range(2):
            began = time.process_time()
            found = distmud.detect(**arguments)
            tries.append(time.process_time() - began)
        seconds, wrong = seconds + min(tries) / len(sent), wrong + numpy.bitwise_count(found.symbols ^ sent).mean() / 2
    rows.append((seconds / len(draws), wrong / len(draws)))
print(json.dumps(rows))
"""


@jit.helper
def _multiply_adds(array):
    """Ten independent chains keep both units busy."""
    at = pointer(array, 0)
    x, y = at[0], at[1]
    a, b, c, d, e, f, g, h, i, j = at[2], at[3], at[4], at[5], at[6], at[7], at[8], at[9], at[10], at[11]
    for _ in range(TURNS):
        a, b, c, d, e = a * x + y, b * x + y, c * x + y, d * x + y, e * x + y
        f, g, h, i, j = f * x + y, g * x + y, h * x + y, i * x + y, j * x + y
    at[2] = a + b + c + d + e + f + g + h + i + j


def work(case: Case, method: str, *, targets: bool = True, symbols: int | None = None) -> tuple:
    arrays = {"received": case.received.T[:symbols], "channel": case.channel, "codebook": case.codebook}
    return case.sent[:symbols], arrays | {
        "noise_variance": 1,
        "method": method,
        "matching": case.plan.matching & targets,
    }


def scma(rounds: int = 6) -> tuple:
    generator = np.random.default_rng(0)
    codebook = codebook_on(SCMA, generator) * generator.uniform(0.7, 1.3, (6, 4, 4))
    channel = gaussian(generator, 20_000, 4, 6, 1)
    sent, received = transmit(codebook, channel, 0.05, 20_000, generator)
    arrays = {"received": received, "channel": channel, "codebook": codebook}
    return sent, arrays | {"noise_variance": 0.05, "method": "central-mpa", "rounds": rounds}


def against_release(commit: str) -> None:
    cases = [Case(seed, 8, 5.0, 2048) for seed in range(4)]
    jobs = {
        "hybrid, no targets": [work(case, "hybrid", targets=False) for case in cases],
        **{name: [work(case, name) for case in cases] for name in ("hybrid", "targets-only", "central-ep")},
        "central-mpa": [work(case, "central-mpa", symbols=128) for case in cases[:2]],
        "central-mpa, SCMA 6×4": [scma()],
    }
    with checked_out(commit) as folder:
        Path(folder, "work").write_bytes(pickle.dumps(list(jobs.values())))
        command = [sys.executable, "-c", TIMER, Path(folder, "work")]
        # The releases take turns, so that a busy machine slows both alike.
        turns = [[json.loads(subprocess.check_output(command, cwd=place)) for place in (folder, ".")] for _ in range(4)]
        old, new = np.min(turns, axis=0)
    header(["Detector", f"{commit}: µs per symbol", "BER", "Now: µs per symbol", "BER", "Speed-up"])
    for name, before, now in zip(jobs, old, new, strict=True):
        row(
            name,
            *(cell for s, ber in (before, now) for cell in (f"{s * 1e6:.3g}", f"{ber:.2e}")),
            f"{before[0] / now[0]:.1f}",
        )


def per_round_s(job: tuple) -> float:
    """Per symbol. The difference of two runs leaves out the set-up."""
    long, short = (fastest(detect, **job[1] | {"rounds": rounds}) for rounds in (9, 1))
    return (long - short) / 8 / len(job[0])


def per_visit_s(**values) -> float:
    """For each symbol, with estimates, soft symbols and two passes over the samples."""
    with collected_warnings():
        experiment = Experiment(Scenario(**values))
    view, users = experiment.view, np.arange(12)
    received = samples_of(experiment.first_setting, 0)
    detector = making.tracking_detector(view, [0])(Port(Job("", 0, view.block_symbols, (0,)), 0, Pool()))
    detector.add_samples(0, received[0].T)
    detector.follow(users)
    return fastest(detector.detect, tries=50) / len(users) / (view.block_symbols + experiment.schedule.pilots)


def against_the_peak() -> None:
    peak_s = fastest(numba.njit(lambda array: _multiply_adds(array)), tiles.tiled(np.full((12, tiles.WIDTH), 0.5))) / (
        10 * tiles.WIDTH * TURNS
    )
    case, few, loud = Case(0, 8, None, 4096), Case(0, 4, None, 2048), Case(0, 8, 20.0, 64)
    bit_edges, symbol_edges = per_round_s(work(case, "central-gmp")), per_round_s(work(few, "central-gmp"))
    enumerating = per_round_s(work(case, "hybrid")) - per_round_s(work(case, "hybrid", targets=False))
    header(["Kernel", "One", "ns", "Multiply-adds at the peak"])
    for name, unit, seconds in (
        ("The core's peak, in float32", "multiply-add", peak_s),
        ("Gaussian messages on bits", "edge", bit_edges / 768),
        ("Gaussian messages on symbols", "edge", symbol_edges / 384),
        ("Enumeration on bits", "hypothesis", enumerating / case.plan.allocation.load.sum()),
        ("Enumeration on symbols", "hypothesis", per_round_s(work(loud, "central-mpa")) / (12 * 4**8)),
        ("Pairwise table", "hypothesis", per_round_s(work(case, "central-mpa", symbols=128)) / (12 * 4**8)),
        ("A visit to a path of the real link", "symbol", per_visit_s(preset="ntn-iot")),
        ("A visit to a tone of 3.75 kHz", "symbol", per_visit_s(preset="nb-iot")),
        ("A visit to a tone of 15 kHz", "symbol", per_visit_s(preset="nb-iot", nb_iot={"spacing_hz": 15_000})),
        ("Likelihood table, SCMA 6×4", "hypothesis", per_round_s(scma()) / 256),
    ):
        row(name, unit, f"{seconds * 1e9:.3g}", f"{seconds / peak_s:.0f}")
    costs = []
    large = {"terminals.count": 320, "waveform.resources": 120, "satellites.load_budget": 20480}
    for system in (case, Case(0, 8, None, 4096, **large)):
        tracemalloc.start()
        system.detect("hybrid", rounds=3)
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        costs.append(np.array([fastest(system.detect, "hybrid", rounds=3), memory]))
    print("\nTen times the users and REs: ×{:.1f} the time, and ×{:.1f} the memory.".format(*costs[1] / costs[0]))


if __name__ == "__main__":
    threadpool_limits(1)
    against_release(options(__doc__, commit="72391c5").commit)
    against_the_peak()
