"""Coded runs over many channel draws, all on the same seeds."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from distmud import Scenario
from distmud.emulation.running.driver import Driver
from distmud.emulation.running.engine import LocalEngine
from distmud.emulation.setup.experiment import Experiment
from distmud.errors import collected_warnings
from distmud.results.result import BOUND
from experiments.common import shell

CODED = {"coding.scheme": "nr-ldpc", "allocation.method": "local-search"}
UNLIMITED = {"satellites.path_budget": None, "allocation.gains": "given", "terminals.activity": 0.25}


def one_run(values: dict[str, Any]):
    scenario = Scenario().with_values(CODED | values)
    with collected_warnings(), threadpool_limits(1):
        experiment = Experiment(scenario, shell())
        return Driver(experiment, LocalEngine(experiment)).run()


class Runs:
    def __init__(self, values: dict[str, Any], draws: int, frames: int) -> None:
        self.results = [one_run(values | {"run.seed": seed, "run.frames": frames}) for seed in range(draws)]

    def each(self, name: str, figure) -> np.ndarray:
        return np.array([figure((r.detectors | {BOUND: r.interference_free})[name]) for r in self.results], float)

    def bler(self, name: str) -> float:
        return self.each(name, lambda d: d.packet_errors).sum() / self.each(name, lambda d: d.packets).sum()

    def bytes(self, name: str) -> np.ndarray:
        return self.each(name, lambda d: d.isl_bytes / d.symbols)

    def cpu_us(self, name: str) -> np.ndarray:
        return self.each(name, lambda d: d.busiest_cpu_us)

    def latency_ms(self, name: str) -> np.ndarray:
        return self.each(name, lambda d: d.latency_with_compute_ms.median)


def curve(points: list[Runs], name: str) -> np.ndarray:
    """(points, draws) BLERs."""
    return np.array([runs.each(name, lambda d: d.bler) for runs in points])


def centre(bits: int, request: str = "all", placement: str = "fixed", margin_db: float = 1) -> dict[str, Any]:
    settings = {"centre": {"request": request, "placement": placement}, "demand.margin_db": margin_db}
    return settings | {"run.detectors": "central-gmp", "isl.sample_bits": bits}


def on_demand(margin_db: float = 1, budget: int | None = 8) -> dict[str, Any]:
    return {"run.detectors": "on-demand", "demand.margin_db": margin_db, "satellites.decode_budget": budget}
