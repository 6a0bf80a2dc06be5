"""All that can be checked before any process starts."""

import itertools

import numpy as np

from distmud.detection.lookalikes import lookalikes, warn_of_lookalikes
from distmud.emulation.coordinator import Setting
from distmud.emulation.planning import make_plan
from distmud.emulation.schedule import Schedule
from distmud.errors import collected_warnings, warn
from distmud.radio.orbits import Constellation
from distmud.radio.world import World
from distmud.receivers.architecture import architecture
from distmud.receivers.view import View
from distmud.scenario.settings import Scenario


class Preflight:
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
        self.schedule = Schedule(scenario, self.world.codebook, self.world.steps)
        if scenario.centre.placement == "rotating" and (blocks := self.schedule.blocks) < scenario.satellites.count:
            self.warnings.append(
                f"The run has {blocks} blocks, too few for all {scenario.satellites.count} satellites to take "
                "a turn as "
                "the centre. Run for longer to see the work spread."
            )
        members = tuple(range(scenario.satellites.count))
        self._setting = Setting(scenario, self.world.codebook, self.first, members, (0, 0))
        self.view = self._checked(self._setting.view(None))

    def require_feasible(self) -> None:
        """A quick method meets the same obstacles as the coordinator's would."""
        scenario, codebook = self.scenario, self.world.codebook
        if scenario.allocation.method in ("slm", "exact"):
            scenario = scenario.with_values({"allocation.method": "local-search"})
        plan = make_plan(scenario, self.view.gains, codebook.shape[1], self._setting.members)
        self._checked(self._setting.view(plan))

    def _checked(self, view: View) -> View:
        for name in self.scenario.run.detectors:
            architecture(name, view).check()
        return view


def _check_symbol_rate(scenario: Scenario) -> None:
    rate, bandwidth = scenario.run.symbol_rate_hz, scenario.radio.bandwidth_hz
    if rate > bandwidth:
        warn(
            f"An RE's bandwidth of {bandwidth:,.0f} Hz cannot carry {rate:,.0f} symbols a second, so the SNR is "
            "too high for this rate. Raise radio.bandwidth_hz, or leave run.symbol_rate_hz unset."
        )
