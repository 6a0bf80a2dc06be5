"""What the coordinator has learnt of the paths' gains from one receiver's reports, and its plan from that."""

import math
from dataclasses import dataclass, field

import msgpack
import numpy as np

from distmud.arrays import BoolArray, FloatArray
from distmud.emulation.planning import Plan
from distmud.radio.snapshot import Snapshot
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

    power: FloatArray  # (K, J)
    variance: FloatArray
    seconds: float
    objects: tuple[int, ...]
    on_the_way: list[tuple[float, bytes]] = field(default_factory=list)
    reports: int = 0
    reports_in_plan: int = 0
    plans: int = 0
    plan: Plan | None = None
    plan_is_for: tuple[int, tuple[int, ...]] | None = None

    @classmethod
    def blank(cls, sky: Snapshot) -> "Survey":
        return cls(np.ones(sky.mean_gain.shape), np.ones(sky.mean_gain.shape), sky.seconds, sky.objects)

    @property
    def unmeasured(self) -> BoolArray:
        return self.variance > _UNMEASURED

    @property
    def has_news(self) -> bool:
        return self.reports >= max(_GROWTH * self.reports_in_plan, len(self.objects))

    def read_reports(self, until_s: float) -> None:
        for _, message in sorted(report for report in self.on_the_way if report[0] <= until_s):
            for report in unpack_report(message, len(self.power)):
                self._update(report)
                self.reports += 1
        self.on_the_way = [report for report in self.on_the_way if report[0] > until_s]

    def move_to(self, sky: Snapshot, correlation_s: float) -> None:
        """Shadowing forgets its past, and a satellite that has just risen has none."""
        if sky.seconds == self.seconds:
            return
        self.read_reports(sky.seconds)
        kept = math.exp((self.seconds - sky.seconds) / correlation_s) if correlation_s else 0.0
        correlation = kept * np.equal(sky.objects, self.objects)
        self.power = 1 + correlation * (self.power - 1)
        self.variance = 1 + correlation**2 * (self.variance - 1)
        self.on_the_way.clear()
        self.reports = 0
        self.reports_in_plan = 0
        self.seconds = sky.seconds
        self.objects = sky.objects

    def _update(self, report: GainReport) -> None:
        """A Kalman filter's step. A power near 1 is measured with twice the variance of its gain."""
        paths = report.users, report.satellite
        noise = 2 / report.precision
        measured = report.power + noise / 4  # the estimate of a faint gain is shrunk towards zero
        share = self.variance[paths] / (self.variance[paths] + noise)
        self.power[paths] = np.maximum(self.power[paths] + share * (measured - self.power[paths]), _LEAST_POWER)
        self.variance[paths] *= 1 - share


def plan_message(plan: Plan) -> bytes:
    """What a satellite needs of a new plan: by path, its role and its gain in decibels; and the homes."""
    roles = plan.roles
    assert roles is not None
    assert plan.unmeasured is not None
    masks = [np.packbits(mask).tobytes() for mask in (roles.follows, roles.cancels, plan.unmeasured)]
    gains_db = (10 * np.log10(roles.gain[roles.follows])).round().clip(-128, 127).astype(np.int8)
    homes = roles.home[np.unique(roles.terminal, return_index=True)[1]].astype(np.uint8)
    return bytes(msgpack.packb([*masks, gains_db.tobytes(), homes.tobytes()]))
