"""The coordinator: it allocates, feeds each satellite its samples, and scores the decisions.

It keeps nothing that its caller could not give it again, so a new one can take over at any segment.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distmud.arrays import ComplexArray
from distmud.detection.symbols.graph import heard
from distmud.emulation.calibration import Costs
from distmud.emulation.knowledge import what_is_known
from distmud.emulation.planning import Plan, Previous, budgets_of, make_plan, with_homes
from distmud.emulation.schedule import Block
from distmud.emulation.segment import Segment, SegmentRun
from distmud.emulation.sending import Sender
from distmud.emulation.tally import Tally
from distmud.emulation.transport import Transport
from distmud.network.timing import Queues
from distmud.network.topology import Topology
from distmud.radio.snapshot import Snapshot
from distmud.receivers.catalogue import architecture
from distmud.receivers.interface import Architecture
from distmud.receivers.view import Load, View
from distmud.results.result import BOUND
from distmud.scenario.settings import Scenario, coded


class Setting(NamedTuple):
    """What stays the same from one snapshot or failure to the next."""

    scenario: Scenario
    codebook: ComplexArray
    snapshot: Snapshot
    members: tuple[int, ...]
    block_symbols: int
    core_share: float = 1.0  # of one core, that a satellite has

    def topology(self) -> Topology:
        return Topology(self.snapshot.positions_km, self.members, self.scenario.isl)

    def channel(self) -> ComplexArray:
        """The true one, to the satellites that take part."""
        return np.asarray(self.snapshot.channel * np.isin(np.arange(self.scenario.satellites.count), self.members))

    def view(self, plan: Plan | None) -> View:
        scenario, codebook, snapshot, members, block_symbols, _ = self
        channel, knowledge = what_is_known(scenario, snapshot, self.channel(), members, block_symbols)
        matching = plan.matching if plan else np.zeros(channel.shape[1:], bool)
        routes = self.topology().routes(snapshot.seconds)
        budgets = tuple(budgets_of(scenario))
        view = View(
            scenario,
            codebook,
            channel,
            heard(codebook, channel),
            matching,
            budgets,
            tuple(part.star for part in routes.parts),
            block_symbols,
        )
        hops = routes.hop_counts(scenario.satellites.count, members) if coded(scenario) else None
        return replace(
            view, homes=plan.homes if plan else None, hops=hops, longest_route_s=routes.longest_s, knowledge=knowledge
        )

    def sender(self, view: View) -> Sender:
        return Sender(view, self.channel(), self.snapshot.air)

    def plan(self, previous: Previous | None) -> Plan:
        view = self.view(None)
        plan = make_plan(
            self.scenario, view.gains, self.codebook.shape[1], self.members, previous and previous.matching
        )
        return with_homes(plan, view, previous and previous.homes)


class Report(NamedTuple):
    """One segment's outcome, by receiver."""

    tallies: dict[str, Tally]
    queues: dict[str, Queues]
    peak_memory_mb: dict[int, float]


class _Prepared(NamedTuple):
    """For the plan in force."""

    topology: Topology
    architectures: dict[str, Architecture]
    sender: Sender
    core_share: float


class Coordinator:
    """It plans, has the satellites prepare, and plays segments."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._prepared: _Prepared | None = None
        self.on_progress: Callable[[str, float], None] | None = None
        self.progress = "", 0.0  # the detector at work, and the symbols decided in this segment by all so far

    def calibrate(self, setting: Setting) -> dict[int, Costs]:
        """One at a time, so that actors on one machine do not disturb each other's measurement."""
        view = setting.view(None)
        return {index: self._transport.ask("calibrate", {index: (view,)})[index] for index in setting.members}

    def plan(self, setting: Setting, previous: Previous | None) -> Plan:
        return setting.plan(previous)

    def prepare(self, setting: Setting, plan: Plan) -> dict[int, dict[str, Load]]:
        scenario = setting.scenario
        view = setting.view(plan)
        architectures = {name: architecture(name, view) for name in scenario.run.detectors}
        self._prepared = _Prepared(setting.topology(), architectures, setting.sender(view), setting.core_share)
        return self._transport.ask("prepare", dict.fromkeys(setting.members, (view,)))

    def play(self, attempt: int, blocks: list[Block], queues: dict[str, Queues]) -> Report:
        """Run every receiver on the same samples. `attempt` is new each time, to tell stale calls apart."""
        assert self._prepared is not None
        topology, architectures, sender, core_share = self._prepared
        self.progress = ("", 0.0)
        report = Report({BOUND: Tally()}, {}, {})
        transmissions = {block.number: sender.block(*block[:2], report.tallies[BOUND]) for block in blocks}
        ids = ((attempt, serial) for serial in itertools.count())
        segment = Segment(self._transport, topology, blocks, transmissions, ids, self._advance, core_share)
        for name, chosen in architectures.items():
            self.progress = name, self.progress[1]
            run = SegmentRun(segment, chosen, queues.get(name, Queues()))
            run.run()
            report.tallies[name] = run.tally
            report.queues[name] = run.queues
            report.peak_memory_mb.update(run.peak_memory_mb)
        return report

    def _advance(self, symbols: float) -> None:
        self.progress = self.progress[0], self.progress[1] + symbols
        if self.on_progress:
            self.on_progress(*self.progress)
