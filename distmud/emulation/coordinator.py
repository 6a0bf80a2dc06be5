"""The coordinator: it allocates, feeds each satellite its samples, and scores the decisions.

It keeps nothing that its caller could not give it again, so a new one can take over at any segment.
"""

import itertools
from typing import NamedTuple

import numpy as np

from distmud.arrays import BoolArray, ComplexArray
from distmud.emulation.jobs import JobMaker, central_addresses
from distmud.emulation.orders import CentralView, Duty, SatelliteView
from distmud.emulation.planning import Plan, budgets_of, make_plan
from distmud.emulation.post import Post
from distmud.emulation.schedule import Block
from distmud.emulation.segment import SegmentRun
from distmud.emulation.tally import Tally
from distmud.network.timing import Queues
from distmud.network.topology import Topology
from distmud.radio.transmitter import Transmitter
from distmud.radio.world import Snapshot
from distmud.reporting.result import BOUND
from distmud.scenario.settings import Scenario


class Setting(NamedTuple):
    """What stays the same from one snapshot or failure to the next."""

    scenario: Scenario
    codebook: ComplexArray
    snapshot: Snapshot
    members: tuple[int, ...]
    blocks: tuple[int, int]  # the most in a segment, and their symbols


class Report(NamedTuple):
    tallies: dict[str, Tally]
    queues: dict[str, Queues]
    peak_memory_mb: dict[int, float]


class Coordinator:
    def __init__(self, post: Post) -> None:
        self._post = post
        self.progress = "", 0.0  # the detector at work, and the symbols decided in this segment by all so far

    def calibrate(self, setting: Setting) -> dict[int, tuple[float, float]]:
        """One at a time, so that actors on one machine do not disturb each other's measurement."""
        nobody = np.zeros(setting.snapshot.channel.shape[1:], bool)
        views = {index: (_view(setting, index, nobody),) for index in setting.members}
        return {index: self._post.ask("calibrate", {index: view})[index] for index, view in views.items()}

    def plan(self, setting: Setting, previous: BoolArray | None) -> Plan:
        gains = setting.snapshot.gains(setting.codebook)
        return make_plan(setting.scenario, gains, setting.codebook.shape[1], setting.members, previous)

    def prepare(self, setting: Setting, plan: Plan) -> dict[int, Duty]:
        scenario, codebook, snapshot, members, _ = self._setting = setting
        self._topology = Topology(snapshot.positions_km, members, scenario.isl)
        self._makers = {name: JobMaker(scenario, codebook, snapshot, plan, name) for name in scenario.run.detectors}
        channel = snapshot.channel * np.isin(np.arange(scenario.satellites.count), members)
        self._transmitter = Transmitter(codebook, channel, scenario.run.seed)
        views: dict[int, tuple[object]] = {index: (_view(setting, index, plan.matching),) for index in members}
        parts = tuple(part.star for part in self._topology.routes(snapshot.seconds).parts)
        for name, address in central_addresses(scenario).items():
            options = scenario.detection.central_rounds, scenario.isl.sample_bits, parts, setting.blocks[1]
            views[address] = (CentralView(codebook, channel, name, *options),)
        return self._post.ask("prepare", views)

    def play(self, attempt: int, blocks: list[Block], queues: dict[str, Queues]) -> Report:
        """Run every detector on the same samples. `attempt` is new each time, to tell stale parcels apart."""
        self.progress, report = ("", 0.0), Report({BOUND: Tally()}, {}, {})
        sent, received = {}, {}
        for number, symbols, _ in blocks:
            sent[number], received[number], bound = self._transmitter.block(number, symbols)
            report.tallies[BOUND].score(bound, sent[number])
        ids = ((attempt, serial) for serial in itertools.count())
        for name, maker in self._makers.items():
            self.progress = name, self.progress[1]
            seed = self._setting.scenario.run.seed
            run = SegmentRun(self._post, maker, self._topology, queues.get(name, Queues()), seed, ids, self._advance)
            run.run(blocks, received, sent)
            report.tallies[name], report.queues[name] = run.tally, run.queues
            report.peak_memory_mb.update(run.peak_memory_mb)
        return report

    def _advance(self, symbols: float) -> None:
        self.progress = self.progress[0], self.progress[1] + symbols


def _view(setting: Setting, index: int, matching: BoolArray) -> SatelliteView:
    scenario, codebook, snapshot, _, blocks = setting
    own = snapshot.channel[:, :, index].copy(), matching[:, index].copy(), budgets_of(scenario)[index]
    return SatelliteView(codebook, *own, scenario.run.detectors, scenario.isl.sample_bits, blocks)
