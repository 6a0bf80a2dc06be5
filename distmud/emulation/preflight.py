"""All that can be checked before any process starts."""

import itertools

import numpy as np

from distmud.detection.central_ep import real_coordinates, require_linear_size
from distmud.detection.central_mpa import require_central_enumerable
from distmud.detection.graph import heard
from distmud.detection.lookalikes import lookalikes, warn_of_lookalikes
from distmud.detection.satellite import enumerated_edges, require_local_enumerable
from distmud.emulation.planning import budgets_of, make_plan
from distmud.emulation.schedule import Schedule
from distmud.errors import collected_warnings, warn
from distmud.radio.orbits import Constellation
from distmud.radio.world import World
from distmud.scenario.choices import is_central
from distmud.scenario.settings import Scenario


class Mission:
    """A scenario with its files read, its first sky drawn and its sizes checked."""

    def __init__(self, scenario: Scenario, constellation: Constellation | None = None) -> None:
        with collected_warnings() as self.warnings:
            self.scenario, self.world = scenario, World(scenario, constellation)
            later = self.world.snapshots()
            self.first = next(later)
            _check_symbol_rate(scenario)
            if scenario.run.detectors:
                gaussian = np.zeros(len(self.world.codebook), bool)
                warn_of_lookalikes("Message passing", lookalikes(self.world.codebook, self.first.channel, gaussian))
        self.snapshots = itertools.chain([self.first], later)
        codebook, detectors = self.world.codebook, scenario.run.detectors
        self.schedule = Schedule(scenario, codebook, self.world.steps)
        self._edges = heard(codebook, self.first.channel)
        if "central-mpa" in detectors:
            require_central_enumerable(self._edges, codebook.shape[1])
        if {"central-ep", "central-lmmse"} & set(detectors):
            rank = real_coordinates(codebook)[2].shape[1]
            require_linear_size(len(codebook), rank, codebook.shape[2], scenario.satellites.count)

    def require_feasible(self) -> None:
        """A quick method meets the same obstacles as the coordinator's would."""
        scenario, codebook = self.scenario, self.world.codebook
        if scenario.allocation.method in ("slm", "exact"):
            scenario = scenario.with_values({"allocation.method": "local-search"})
        members = tuple(range(scenario.satellites.count))
        plan = make_plan(scenario, self.first.gains(codebook), codebook.shape[1], members)
        if not all(map(is_central, scenario.run.detectors)) and not scenario.satellites.cpu_share:
            for index, budget in enumerate(budgets_of(scenario)):
                own = self.first.channel[:, :, index], self._edges[:, :, index], plan.matching[:, index]
                require_local_enumerable(enumerated_edges(codebook, *own, budget), codebook.shape[1])


def _check_symbol_rate(scenario: Scenario) -> None:
    rate, bandwidth = scenario.run.symbol_rate_hz, scenario.radio.bandwidth_hz
    if rate > bandwidth:
        warn(
            f"An RE's bandwidth of {bandwidth:,.0f} Hz cannot carry {rate:,.0f} symbols a second, so the SNR is "
            "too high for this rate. Raise radio.bandwidth_hz, or leave run.symbol_rate_hz unset."
        )
