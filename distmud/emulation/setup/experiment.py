"""A scenario with its files read and its first sky drawn."""

import itertools

from distmud.emulation.setup import checks, remarks
from distmud.emulation.setup.schedule import Schedule
from distmud.emulation.setup.setting import Setting
from distmud.errors import collected_warnings
from distmud.radio.orbits import Constellation
from distmud.radio.world import World
from distmud.scenario.settings import Scenario


class Experiment:
    """All that a run needs before any process starts. What cannot be run is refused here.

    Attributes:
        warnings: of settings that will not do what the user may expect.
        remarks: on what the result assumes.
    """

    def __init__(self, scenario: Scenario, constellation: Constellation | None = None) -> None:
        with collected_warnings() as self.warnings:
            self.world = World(scenario, constellation)
            self.scenario = self.world.scenario
            later = self.world.skies()
            self.first = next(later)
            self.skies = itertools.chain([self.first], later)
            self.schedule = Schedule(self.scenario, self.world.codebook, self.world.steps, self.first)
            self.first_setting = Setting(self.scenario, self.world.codebook, self.first, self.schedule.block_symbols)
            remarks.warn_of_settings(self.first_setting, self.schedule)
        checks.require_room(self.first_setting)
        self.view = self.first_setting.views.common(None)
        checks.require_receivers(self.view)
        self.remarks = remarks.on_assumptions(self.first_setting, self.schedule)
