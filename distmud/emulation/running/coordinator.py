"""The coordinator: it allocates, measures the load, and scores the decisions.

It keeps nothing that its caller could not give it again, so a new one can take over at any segment.
"""

import copy
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from distmud.emulation.planning.calibration import Costs
from distmud.emulation.planning.plan import Plan, Previous
from distmud.emulation.planning.survey import Survey, plan_messages
from distmud.emulation.running.segment import Segment, SegmentRun
from distmud.emulation.running.transport import Transport
from distmud.emulation.scoring.tally import Tally
from distmud.emulation.setup.schedule import Block
from distmud.emulation.setup.setting import Setting
from distmud.isl.timing import Queues
from distmud.receivers.catalogue import architecture
from distmud.receivers.interface import Architecture
from distmud.receivers.view import Load
from distmud.results.result import BOUND
from distmud.scenario.settings import measures_gains

Loads = dict[int, dict[str, Load]]  # by satellite and receiver


@dataclass
class Memory:
    """What one segment leaves to the next, by receiver."""

    queues: dict[str, Queues] = field(default_factory=dict)
    surveys: dict[str, Survey] = field(default_factory=dict)


class Report(NamedTuple):
    """One segment's outcome."""

    tallies: dict[str, Tally]  # by receiver
    memory: Memory
    peak_memory_mb: dict[int, float]


class _Prepared(NamedTuple):
    """For the plan in force."""

    setting: Setting
    plan: Plan
    architectures: dict[str, Architecture]
    own_plans: set[str]  # the receivers whose satellites have a plan from their own reports


class Coordinator:
    """It plans, has the satellites prepare, and plays segments."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._prepared: _Prepared | None = None
        self.on_progress: Callable[[str, float], None] | None = None
        self.progress = "", 0.0  # the detector at work, and the symbols decided in this segment by all so far

    def calibrate(self, setting: Setting) -> dict[int, Costs]:
        """One at a time, so that actors on one machine do not disturb each other's measurement."""
        view = setting.views.whole(None)
        return {index: self._transport.ask("calibrate", {index: (view,)})[index] for index in setting.members}

    def plan(self, setting: Setting, previous: Previous | None) -> Plan:
        return setting.plan(previous)

    def prepare(self, setting: Setting, plan: Plan) -> Loads:
        view = setting.views.common(plan)
        architectures = {name: architecture(name, view) for name in setting.scenario.run.detectors}
        self._prepared = _Prepared(setting, plan, architectures, set())
        self._transport.ask("listen", {index: (setting.uplink.signal_at(index),) for index in setting.members})
        loads: Loads = {index: {} for index in setting.members}
        for name in architectures:
            for index, load in self._install(name, plan).items():
                loads[index][name] = load
        return loads

    def play(self, attempt: int, blocks: list[Block], earlier: Memory) -> Report:
        """Run every receiver on the same samples. `attempt` is new each time, to tell stale calls apart."""
        assert self._prepared is not None
        setting, _, architectures, _ = self._prepared
        self.progress = ("", 0.0)
        memory = Memory(dict(earlier.queues), copy.deepcopy(earlier.surveys))
        report = Report({BOUND: Tally()}, memory, {})
        transmissions = {block.number: setting.uplink.block(*block[:2], report.tallies[BOUND]) for block in blocks}
        ids = ((attempt, serial) for serial in itertools.count())
        segment = Segment(
            self._transport, setting.topology, blocks, transmissions, ids, self._advance, setting.core_share
        )
        for name, receiver in architectures.items():
            self.progress = name, self.progress[1]
            run = SegmentRun(segment, receiver, memory.queues.get(name, Queues()))
            if measures_gains(setting.scenario) and receiver.keeps_to_targets:
                survey = memory.surveys.setdefault(name, Survey.blank(setting.sky))
                self._keep_plan_current(name, setting, survey, run)
                run.run()
                survey.on_the_way += run.gain_reports
            else:
                run.run()
            report.tallies[name] = run.tally
            memory.queues[name] = run.queues
            report.peak_memory_mb.update(run.peak_memory_mb)
        return report

    def _install(self, name: str, plan: Plan) -> dict[int, Load]:
        assert self._prepared is not None
        setting = self._prepared.setting
        views = setting.views.of_satellites(plan, self._prepared.architectures[name], setting.members)
        return self._transport.ask("prepare", {index: (name, view) for index, view in views.items()})

    def _keep_plan_current(self, name: str, setting: Setting, survey: Survey, run: SegmentRun) -> None:
        """Each receiver has a plan of its own, from its own reports. It holds only once all satellites have it."""
        assert self._prepared is not None
        survey.move_to(setting.sky, setting.scenario.timeline.correlation_s)
        survey.read_reports(run.last_moment_for_a_plan_s)
        last = survey.plan
        if last is None or survey.plan_is_for != (setting.sky.step, setting.members):
            survey.plan = setting.plan_from(survey, self._prepared.plan)
            survey.plan_is_for = setting.sky.step, setting.members
            survey.reports_in_plan = survey.reports
        elif survey.has_news:
            plan = setting.plan_from(survey, last)
            if run.send_plan(plan_messages(plan)):
                survey.plan = plan
                survey.plans += 1
                survey.reports_in_plan = survey.reports
        assert survey.plan is not None
        if survey.plan is not last or name not in self._prepared.own_plans:
            self._install(name, survey.plan)
            self._prepared.own_plans.add(name)

    def _advance(self, symbols: float) -> None:
        self.progress = self.progress[0], self.progress[1] + symbols
        if self.on_progress:
            self.on_progress(*self.progress)
