"""The receivers of packets against real time, and how their costs grow. One thread."""

import tracemalloc

import numpy as np

from experiments.common import header, options, row
from experiments.packet_runs import Runs, on_demand, one_run
from experiments.studies.real_link import UNKNOWN

ALL = ("hybrid", "targets-only", "on-demand", "central-gmp", "central-ep", "central-lmmse", "best-satellite")
TRACKING = ("hybrid", "targets-only", "on-demand", "central-gmp", "best-satellite")


def real_time(draws: int) -> None:
    systems = {
        "Aligned, 7.2 dB": (ALL, {}),
        "Aligned, 0.6 dB": (ALL, {"radio.snr_db": 0.6}),
        "Real link, 7.2 dB": (TRACKING, UNKNOWN),
        "Real link, 2 dB": (TRACKING, UNKNOWN | {"radio.snr_db": 2}),
    }
    header(["Times real time", *ALL])
    for label, (names, values) in systems.items():
        runs = Runs(values | {"run.detectors": names, "satellites.decode_budget": 8}, draws, 6)
        factors = {name: 1 / np.mean(1 / runs.each(name, lambda d: d.real_time_factor)) for name in names}
        row(label, *(f"{factors[name]:.1f}" if name in names else "" for name in ALL))


def costs(values: dict) -> np.ndarray:
    """Bytes, the satellites' CPU and the peak of memory, for a frame."""
    values = values | {"run.frames": 4, "allocation": {"method": "greedy", "satellites_per_user": 0}}
    tries = [[one_run(values | {"run.seed": seed}).detectors["on-demand"] for _ in range(2)] for seed in range(4)]
    seconds = sum(min(sum(actor.cpu_seconds for actor in found.actors) for found in pair) for pair in tries)
    tracemalloc.start()
    one_run(values)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([sum(pair[0].isl_bytes for pair in tries), seconds, memory])


def growth() -> None:
    real = on_demand() | UNKNOWN
    header(["on-demand", "Bytes", "Time", "Memory"])
    for label, small, large in (
        (
            "Ten times the users and REs",
            on_demand(),
            on_demand(1, 80) | {"terminals.count": 320, "waveform.resources": 120},
        ),
        ("Real link: ten times the frame", real, real | {"coding.payload_bits": 3184}),
        ("Real link: four times the users", real | {"terminals.count": 8}, real),
    ):
        row(label, *(f"×{ratio:.1f}" for ratio in costs(large) / costs(small)))


if __name__ == "__main__":
    real_time(options(__doc__, draws=8).draws)
    growth()
