"""A scenario with its files read and its first sky drawn."""

import functools
from collections.abc import Iterator

from distmud.emulation.setup import checks, remarks
from distmud.emulation.setup.schedule import Schedule
from distmud.emulation.setup.setting import Settings, Stage
from distmud.errors import collected_warnings
from distmud.radio.orbits import Constellation
from distmud.radio.sky import Sky
from distmud.radio.world import world_under_a_pass
from distmud.receivers.view import View
from distmud.scenario.settings import Scenario


class Experiment:
    """All that a run needs before any process starts. What cannot be run is refused here.

    Attributes:
        warnings: of settings that will not do what the user may expect.
        remarks: on what the result assumes.
    """

    def __init__(self, scenario: Scenario, constellation: Constellation | None = None) -> None:
        with collected_warnings() as self.warnings:
            self.world = world_under_a_pass(scenario, constellation)
            self.scenario = self.world.scenario
            self.first = self.world.sky_at(0)
            self.schedule = Schedule(self.scenario, self.world.codebook, self.world.steps, self.first)
            self.settings = Settings(self.world, self.schedule.block_symbols)
            self.first_setting = self.settings.at(Stage(self.scenario, 0))
            remarks.warn_of_settings(self.first_setting, self.schedule)
        checks.require_room(self.first_setting)
        checks.require_receivers(self.first_setting)
        self.remarks = remarks.on_assumptions(self.first_setting, self.schedule)

    @property
    def skies(self) -> Iterator[Sky]:
        return self.world.skies()

    @functools.cached_property
    def view(self) -> View:
        """The whole of the first step, before there is a plan."""
        return self.first_setting.views.whole()
