"""What the coordinator has learnt of the paths' gains from one receiver's reports, and its plan from that."""

import math
from dataclasses import dataclass, field

import msgpack
import numpy as np

from distmud.allocation.roles import Roles
from distmud.arrays import BoolArray, FloatArray, IntArray
from distmud.emulation.planning.plan import Plan
from distmud.radio.sky import Sky
from distmud.receivers.parts.gain_report import GainReport, unpack_report

_UNMEASURED = 0.25  # of the variance that a path has before any report
_LEAST_POWER = 1e-3
_GROWTH = 1.5  # times as many reports as the plan in force was made from, before another is


@dataclass
class Survey:
    """A path's power is relative to what the geometry gives. Before any report it has a mean and a variance of 1.

    Attributes:
        on_the_way: reports, with the time at which each arrives.
        plan_is_for: the step and the satellites of `plan`.
    """

    power: FloatArray  # by the sky's paths
    variance: FloatArray
    keys: IntArray  # of those paths
    places: IntArray  # the same by terminal and slot, rising
    slots: int
    seconds: float
    on_the_way: list[tuple[float, bytes]] = field(default_factory=list)
    reports: int = 0
    reports_in_plan: int = 0
    plans: int = 0
    plan: Plan | None = None
    plan_is_for: tuple[int, tuple[int, ...]] | None = None

    @classmethod
    def blank(cls, sky: Sky) -> "Survey":
        count = len(sky.paths.terminal)
        return cls(np.ones(count), np.ones(count), sky.path_keys, _places(sky), len(sky.names), sky.seconds)

    @property
    def unmeasured(self) -> BoolArray:
        return self.variance > _UNMEASURED

    @property
    def has_news(self) -> bool:
        return self.reports >= max(_GROWTH * self.reports_in_plan, len(np.unique(self.places % self.slots)))

    def read_reports(self, until_s: float) -> None:
        for _, message in sorted(report for report in self.on_the_way if report[0] <= until_s):
            for report in unpack_report(message):
                self._update(report)
                self.reports += 1
        self.on_the_way = [report for report in self.on_the_way if report[0] > until_s]

    def move_to(self, sky: Sky, correlation_s: float) -> None:
        """Shadowing forgets its past, and a satellite that has just risen has none."""
        if sky.seconds == self.seconds:
            return
        self.read_reports(sky.seconds)
        correlation = math.exp((self.seconds - sky.seconds) / correlation_s) if correlation_s else 0.0
        _, new, old = np.intersect1d(sky.path_keys, self.keys, assume_unique=True, return_indices=True)
        power, variance = np.ones((2, len(sky.paths.terminal)))
        power[new] += correlation * (self.power[old] - 1)
        variance[new] += correlation**2 * (self.variance[old] - 1)
        self.power = power
        self.variance = variance
        self.keys = sky.path_keys
        self.places = _places(sky)
        self.on_the_way.clear()
        self.reports = 0
        self.reports_in_plan = 0
        self.seconds = sky.seconds

    def _update(self, report: GainReport) -> None:
        """A Kalman filter's step. A power near 1 is measured with twice the variance of its gain."""
        paths = np.searchsorted(self.places, report.users * self.slots + report.satellite)
        noise = 2 / report.precision
        measured = report.power + noise / 4  # the estimate of a faint gain is shrunk towards zero
        share = self.variance[paths] / (self.variance[paths] + noise)
        self.power[paths] = np.maximum(self.power[paths] + share * (measured - self.power[paths]), _LEAST_POWER)
        self.variance[paths] *= 1 - share


def _places(sky: Sky) -> IntArray:
    return np.asarray(sky.paths.terminal * len(sky.names) + sky.paths.satellite)


def plan_messages(plan: Plan, roles: Roles) -> dict[int, bytes]:
    """What each satellite needs of a new plan, for the terminals that it hears: each path's role, and the homes."""
    messages = {}
    for index in plan.members:
        own = roles.of_terminals(roles.terminal[roles.satellite == index])
        masks = [np.packbits(mask).tobytes() for mask in (own.follows, own.cancels)]
        gains_db = (10 * np.log10(own.gain[own.follows])).round().clip(-128, 127).astype(np.int8)
        homes = own.home[own.satellite == index].astype(np.int16)
        messages[index] = bytes(msgpack.packb([*masks, gains_db.tobytes(), homes.tobytes()]))
    return messages
