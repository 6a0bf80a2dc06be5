"""The coordinator: it allocates, collects the measured load, and scores the decisions. It has no part in a frame.

It keeps nothing that its caller could not give it again, so a new one can take over at any segment.
"""

import copy
import itertools
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from distmud.emulation.planning.calibration import Costs
from distmud.emulation.planning.plan import Plan, Previous
from distmud.emulation.planning.survey import Survey, plan_messages
from distmud.emulation.running.segment import Played
from distmud.emulation.scoring.blocks import score, score_bounds
from distmud.emulation.scoring.deliveries import joined
from distmud.emulation.scoring.tally import Tally
from distmud.emulation.setup.schedule import Block
from distmud.emulation.setup.setting import Setting, Settings, Stage
from distmud.emulation.setup.uplink import Alone, pieces_of_bounds
from distmud.isl.timing import Network, Queues, new_messages
from distmud.receivers.catalogue import architecture
from distmud.receivers.interface import Architecture
from distmud.receivers.view import Load
from distmud.results.result import BOUND
from distmud.scenario.settings import measures_gains

Loads = dict[int, dict[str, Load]]  # by satellite and receiver
_CROSSINGS_FOR_A_PLAN = 3.5  # before the first block that needs it, so that it is in time even if it is sent again
_OF_PLANS = -1  # stands in for the number of a message


class Hosts(Protocol):
    """`groups` has each host's satellites."""

    groups: list[list[int]]

    def ask(
        self, hosts: Collection[int], method: str, *arguments: Any, on_progress: Callable[[float], None] | None = None
    ) -> dict[int, Any]:
        """Call a method on several at once. Raises `Lost` rather than wait for one that is gone."""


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

    stage: Stage
    plan: Plan
    receivers: dict[str, Architecture]
    own_plans: set[str]  # the receivers whose satellites have a plan from their own reports


class Coordinator:
    """It plans, has the hosts prepare, and has them play segments."""

    def __init__(self, settings: Settings, hosts: Hosts) -> None:
        self._settings = settings
        self._hosts = hosts
        self._prepared: _Prepared | None = None
        self.on_progress: Callable[[str, float], None] | None = None
        self.progress = "", 0.0  # the detector at work, and the symbols decided in this segment by all so far

    def calibrate(self, stage: Stage) -> dict[int, Costs]:
        """One at a time, so that actors on one machine do not disturb each other's measurement."""
        each = (self._hosts.ask([host], "calibrate", stage)[host] for host in self._at_work(stage))
        return {index: costs for own in each for index, costs in own.items()}

    def plan(self, stage: Stage, previous: Previous | None) -> Plan:
        setting = self._settings.at(stage)
        began = time.perf_counter()
        plan = setting.plan(previous)
        return replace(plan, seconds=time.perf_counter() - began)

    def prepare(self, stage: Stage, plan: Plan) -> Loads:
        setting = self._settings.at(stage)
        receivers = {
            name: architecture(name, setting.views.of_receiver(name, plan)) for name in stage.scenario.run.detectors
        }
        self._prepared = _Prepared(stage, plan, receivers, set())
        loads: Loads = {index: {} for index in setting.members}
        for name in receivers:
            for own in self._hosts.ask(self._at_work(stage), "prepare", stage, name, plan).values():
                for index, load in own.items():
                    loads[index][name] = load
        return loads

    def play(self, blocks: list[Block], earlier: Memory) -> Report:
        """Run every receiver on the same samples."""
        assert self._prepared is not None
        stage, _, receivers, _ = self._prepared
        setting = self._settings.at(stage)
        self.progress = "", 0.0
        memory = Memory(dict(earlier.queues), copy.deepcopy(earlier.surveys))
        report = Report({BOUND: self._bounds(stage, blocks)}, memory, {})
        for done, (name, receiver) in enumerate(receivers.items()):
            tally = report.tallies[name] = Tally()
            survey = None
            if measures_gains(stage.scenario) and receiver.keeps_to_targets:
                survey = memory.surveys.setdefault(name, Survey.blank(setting.sky))
                self._keep_plan_current(name, survey, blocks[0], report)

            each = self._played(name, blocks, memory.queues.get(name, Queues()), done)
            for played in each:
                tally.add(played.tally)
                report.peak_memory_mb.update(played.peak_memory_mb)
            memory.queues[name] = each[0].queues or Queues()
            if survey:
                survey.on_the_way += each[0].gain_reports
            for block, of_hosts in zip(blocks, zip(*(played.decided for played in each), strict=True), strict=True):
                parts = [joined(list(part)) for part in zip(*of_hosts, strict=True)]
                score(tally, receiver, parts, setting.traffic.sent(block.number, block.symbols), setting.sky.zeniths)
        return report

    def _host_of(self, stage: Stage) -> dict[int, int]:
        members = set(self._settings.at(stage).members)
        return {index: host for host, group in enumerate(self._hosts.groups) for index in group if index in members}

    def _at_work(self, stage: Stage) -> list[int]:
        return sorted(set(self._host_of(stage).values()))

    def _bounds(self, stage: Stage, blocks: list[Block]) -> Tally:
        """The hosts share the work."""
        setting = self._settings.at(stage)
        pieces: dict[int, list[tuple[Block, int]]] = {host: [] for host in self._at_work(stage)}
        for (block, piece), host in zip(_pieces(setting, blocks), itertools.cycle(pieces)):
            pieces[host].append((block, piece))
        answers = self._hosts.ask([host for host in pieces if pieces[host]], "bounds", stage, pieces)
        found = [
            (block, alone) for host in answers for (block, _), alone in zip(pieces[host], answers[host], strict=True)
        ]
        return _scored_bounds(setting, blocks, found)

    def _played(self, name: str, blocks: list[Block], queues: Queues, receivers_done: int) -> list[Played]:
        assert self._prepared is not None
        stage = self._prepared.stage

        def advance(symbols: float) -> None:
            self.progress = name, receivers_done * sum(block.symbols for block in blocks) + symbols
            if self.on_progress:
                self.on_progress(*self.progress)

        hosts = self._at_work(stage)
        each = self._hosts.ask(hosts, "play", stage, name, blocks, queues, self._host_of(stage), on_progress=advance)
        return [each[host] for host in hosts]

    def _keep_plan_current(self, name: str, survey: Survey, block: Block, report: Report) -> None:
        """Each receiver has a plan of its own, from its own reports. It holds only once all satellites have it."""
        assert self._prepared is not None
        stage = self._prepared.stage
        setting = self._settings.at(stage)
        sent_s = block.ready_s - _CROSSINGS_FOR_A_PLAN * setting.topology.routes(block.ready_s).longest_s
        survey.move_to(setting.sky, setting.scenario.timeline.correlation_s)
        survey.read_reports(sent_s)
        last = survey.plan
        if last is None or survey.plan_is_for != (setting.sky.step, setting.members):
            survey.plan = setting.plan_from(survey, self._prepared.plan)
            survey.plan_is_for = setting.sky.step, setting.members
            survey.reports_in_plan = survey.reports
        elif survey.has_news:
            plan = setting.plan_from(survey, last)
            network = Network(
                setting.topology, report.memory.queues.get(name, Queues()), stage.scenario.run.seed, sent_s
            )
            if _reaches_all(setting, plan, network, block):
                survey.plan = plan
                survey.plans += 1
                survey.reports_in_plan = survey.reports
            report.memory.queues[name] = network.queues
            report.tallies[name].add_traffic(network.traffic)
            report.tallies[name].bytes_by_kind["plans"] += network.traffic.total
        if survey.plan is not last or name not in self._prepared.own_plans:
            self._hosts.ask(self._at_work(stage), "prepare", stage, name, survey.plan)
            self._prepared.own_plans.add(name)


def bounds_alone(setting: Setting, blocks: list[Block]) -> Tally:
    """With no host's help."""
    found = [
        (block, setting.uplink.alone(block.number, block.symbols, piece)) for block, piece in _pieces(setting, blocks)
    ]
    return _scored_bounds(setting, blocks, found)


def _pieces(setting: Setting, blocks: list[Block]) -> list[tuple[Block, int]]:
    counts = (
        pieces_of_bounds(setting.scenario, setting.traffic.sent(block.number, block.symbols).senders)
        for block in blocks
    )
    return [(block, piece) for block, count in zip(blocks, counts, strict=True) for piece in range(count)]


def _scored_bounds(setting: Setting, blocks: list[Block], found: list[tuple[Block, Alone]]) -> Tally:
    tally = Tally()
    if cells := setting.sky.cells:
        tally.turned_away = len(blocks) * cells.turned_away
        tally.out_of_view = len(blocks) * cells.out_of_view
    for block in blocks:
        pieces = [alone for own_block, alone in found if own_block == block]
        score_bounds(tally, pieces, setting.traffic.sent(block.number, block.symbols))
    return tally


def _reaches_all(setting: Setting, plan: Plan, network: Network, block: Block) -> bool:
    """In time for the block, from the most central satellite, which hosts the coordinator."""
    roles = setting.roles_of(plan)
    assert roles is not None
    parts = setting.topology.routes(network.start_s).parts
    *others, host = parts[0].star
    sizes = {member: len(message) for member, message in plan_messages(plan, roles).items()}
    messages = new_messages(
        _OF_PLANS, host, np.array(others), np.array([sizes[one] for one in others]), network.start_s
    )
    network.carry(block.number, messages)
    return len(parts) == 1 and bool((messages["arrives"] & (messages["then_s"] <= block.ready_s)).all())
