"""The coordinator: it allocates, feeds each satellite its samples, and scores the decisions.

It keeps nothing that its caller could not give it again, so a new one can take over at any segment.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distmud.arrays import BoolArray, ComplexArray
from distmud.detection.graph import heard
from distmud.emulation.planning import Plan, budgets_of, make_plan
from distmud.emulation.schedule import Block
from distmud.emulation.segment import Segment, SegmentRun
from distmud.emulation.tally import Tally
from distmud.emulation.transport import Transport
from distmud.network.timing import Queues
from distmud.network.topology import Topology
from distmud.radio.transmitter import Transmitter
from distmud.radio.world import Snapshot
from distmud.receivers.architecture import architecture
from distmud.receivers.view import Load, View
from distmud.results.result import BOUND
from distmud.scenario.settings import Scenario


class Setting(NamedTuple):
    """What stays the same from one snapshot or failure to the next."""

    scenario: Scenario
    codebook: ComplexArray
    snapshot: Snapshot
    members: tuple[int, ...]
    blocks: tuple[int, int]  # the most in a segment, and their symbols

    def topology(self) -> Topology:
        return Topology(self.snapshot.positions_km, self.members, self.scenario.isl)

    def view(self, plan: Plan | None) -> View:
        scenario, codebook, snapshot, members, blocks = self
        channel = snapshot.channel * np.isin(np.arange(scenario.satellites.count), members)
        matching = plan.matching if plan else np.zeros(channel.shape[1:], bool)
        parts = tuple(part.star for part in self.topology().routes(snapshot.seconds).parts)
        return View(
            scenario, codebook, channel, heard(codebook, channel), matching, tuple(budgets_of(scenario)), parts, blocks
        )


class Report(NamedTuple):
    tallies: dict[str, Tally]
    queues: dict[str, Queues]
    peak_memory_mb: dict[int, float]


class Coordinator:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self.on_progress: Callable[[str, float], None] | None = None
        self.progress = "", 0.0  # the detector at work, and the symbols decided in this segment by all so far

    def calibrate(self, setting: Setting) -> dict[int, tuple[float, float]]:
        """One at a time, so that actors on one machine do not disturb each other's measurement."""
        view = setting.view(None)
        return {index: self._transport.ask("calibrate", {index: (view,)})[index] for index in setting.members}

    def plan(self, setting: Setting, previous: BoolArray | None) -> Plan:
        gains = setting.snapshot.gains(setting.codebook)
        return make_plan(setting.scenario, gains, setting.codebook.shape[1], setting.members, previous)

    def prepare(self, setting: Setting, plan: Plan) -> dict[int, dict[str, Load]]:
        scenario, view = setting.scenario, setting.view(plan)
        self._topology = setting.topology()
        self._architectures = {name: architecture(name, view) for name in scenario.run.detectors}
        self._transmitter = Transmitter(setting.codebook, view.channel, scenario.run.seed)
        return self._transport.ask("prepare", dict.fromkeys(setting.members, (view,)))

    def play(self, attempt: int, blocks: list[Block], queues: dict[str, Queues]) -> Report:
        """Run every receiver on the same samples. `attempt` is new each time, to tell stale calls apart."""
        self.progress, report = ("", 0.0), Report({BOUND: Tally()}, {}, {})
        transmissions = {block.number: self._transmitter.block(block.number, block.symbols) for block in blocks}
        for transmission in transmissions.values():
            report.tallies[BOUND].score(transmission.interference_free, transmission.sent)
        ids = ((attempt, serial) for serial in itertools.count())
        segment = Segment(self._transport, self._topology, blocks, transmissions, ids, self._advance)
        for name, way in self._architectures.items():
            self.progress = name, self.progress[1]
            run = SegmentRun(segment, way, queues.get(name, Queues()))
            run.run()
            report.tallies[name], report.queues[name] = run.tally, run.queues
            report.peak_memory_mb.update(run.peak_memory_mb)
        return report

    def _advance(self, symbols: float) -> None:
        self.progress = self.progress[0], self.progress[1] + symbols
        if self.on_progress:
            self.on_progress(*self.progress)
