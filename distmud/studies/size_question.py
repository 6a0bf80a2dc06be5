"""`Question`."""

from typing import NamedTuple

from distmud.radio.coverage import DAY_S
from distmud.scenario.policies import has_todays_devices
from distmud.scenario.settings import Scenario
from distmud.studies.size_trial import Target


class Question(NamedTuple):
    """What `size` is asked."""

    scenario: Scenario
    target: Target
    packets_per_day: float | None = None
    forecast: bool = False
    choose: tuple[str, ...] = ()

    @property
    def wait_s(self) -> float | None:
        """A device's mean wait for its frame. It has a packet in `activity` of the frames that list it."""
        if self.packets_per_day is None or has_todays_devices(self.scenario):
            return None
        return self.scenario.terminals.activity * DAY_S / self.packets_per_day / 2
