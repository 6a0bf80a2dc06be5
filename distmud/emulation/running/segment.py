"""One receiver's run through one segment of blocks, at one host.

What the links do to a block depends on the messages of the blocks before it, which are known only afterwards. So on
several hosts, all blocks run at once as if the links were idle. Then they are booked in order, and one whose satellites
would have met other events runs again. The outcome is that of running them one by one.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from distmud.arrays import ComplexArray
from distmud.emulation.running.clock import Clock
from distmud.emulation.running.grants import Grants, Told
from distmud.emulation.running.lockstep import Lockstep, Task
from distmud.emulation.scoring.deliveries import Decided, add_costs, decided_in
from distmud.emulation.scoring.tally import Tally
from distmud.emulation.setup.schedule import Block
from distmud.emulation.setup.setting import Setting
from distmud.isl.timing import Network, Queues, Traffic, new_messages
from distmud.receivers.interface import Architecture
from distmud.receivers.view import Job
from distmud.scenario.settings import detects_senders

_OF_GAIN_REPORTS = -2  # stands in for the number of a message


@dataclass
class Played:
    """What one host has seen of a segment. Only the first fills in what all know: the links' part."""

    tally: Tally = field(default_factory=Tally)  # the costs
    decided: list[list[Decided]] = field(default_factory=list)  # by block, and by part of the network
    queues: Queues | None = None
    gain_reports: list[tuple[float, bytes]] = field(default_factory=list)  # with when each reaches the coordinator
    peak_memory_mb: dict[int, float] = field(default_factory=dict)


class _Go(NamedTuple):
    """A task, with the grants that came before it."""

    task: Task
    told: Told | None
    of_grants: Traffic | None


class SegmentRun:
    """`samples` takes a satellite and a block."""

    def __init__(
        self,
        setting: Setting,
        receiver: Architecture,
        grants: Grants | None,
        lockstep: Lockstep,
        samples: Callable[[int, Block], ComplexArray],
    ) -> None:
        self._setting = setting
        self._receiver = receiver
        self._grants = grants
        self._lockstep = lockstep
        self._samples = samples
        self._played = Played()
        self._queues = Queues()

    def run(self, blocks: list[Block], queues: Queues) -> Played:
        self._queues = queues
        # One process gains nothing from running blocks at once.
        if self._lockstep.is_alone or len(blocks) == 1:
            for block in blocks:
                self._played.decided.append([self._run_now(job, block, counts=True) for job in self._jobs(block)])
        else:
            trials = {block: [self._go(job, block, Queues()) for job in self._jobs(block)] for block in blocks}
            self._lockstep.run([trial.task for parts in trials.values() for trial in parts])
            for block, parts in trials.items():
                self._played.decided.append([self._settle(trial, block) for trial in parts])
        if self._lockstep.is_first:
            self._played.queues = self._queues.after(blocks[-1].ready_s)
        return self._played

    def _jobs(self, block: Block) -> list[Job]:
        receiver = self._receiver
        setting = self._setting
        senders = None if detects_senders(setting.scenario) else setting.traffic.sent(*block[:2]).senders
        return [
            Job(
                receiver.name,
                block.number,
                block.symbols,
                receiver.members(part, block.number),
                senders,
                receiver.tick_s,
            )
            for part in setting.topology.routes(block.ready_s).parts
        ]

    def _go(self, job: Job, block: Block, queues: Queues) -> _Go:
        setting = self._setting
        seed = setting.scenario.run.seed
        told = of_grants = None
        if self._grants:
            earlier = Network(setting.topology, queues, seed, block.start_s)
            told = self._grants.tell(job, earlier, block.ready_s)
            queues = earlier.queues
            of_grants = earlier.traffic

        def start(satellite: int) -> tuple[Job, ComplexArray]:
            own = (
                job._replace(senders=told.senders_at(satellite, job.senders))
                if told and job.senders is not None
                else job
            )
            return own, self._samples(satellite, block)

        clock = Clock(job, Network(setting.topology, queues, seed, block.ready_s), setting.core_share)
        return _Go(Task(clock, start, {}), told, of_grants)

    def _run_now(self, job: Job, block: Block, *, counts: bool) -> Decided:
        go = self._go(job, block, self._queues)
        self._lockstep.run([go.task], counts=counts)
        return self._booked(go)

    def _settle(self, trial: _Go, block: Block) -> Decided:
        if not len(self._queues.after(block.start_s if self._grants else block.ready_s).busy):
            return self._booked(trial)
        job = trial.task.clock.job
        go = self._go(job, block, self._queues)
        is_told_alike = not (go.told and trial.told) or np.array_equal(go.told.has_grants, trial.told.has_grants)
        if is_told_alike and go.task.clock.replay(trial.task.clock.log):
            go.task.reactions.update(trial.task.reactions)
            return self._booked(go)
        return self._run_now(job, block, counts=False)

    def _booked(self, go: _Go) -> Decided:
        clock = go.task.clock
        tally = self._played.tally
        gain_reports, gain_bytes = self._carry_gain_reports(clock)
        self._queues = clock.network.queues
        add_costs(tally, self._receiver, clock, go.task.reactions)
        if self._lockstep.is_first:
            self._played.gain_reports += gain_reports
            tally.add_traffic(clock.network.traffic)
            tally.bytes_by_kind.update(+Counter(gains=gain_bytes, grants=go.of_grants.total if go.of_grants else 0))
            if go.of_grants:
                tally.add_traffic(go.of_grants)
        return decided_in(clock, go.task.reactions, by_user=self._receiver.view.framed)

    def _carry_gain_reports(self, clock: Clock) -> tuple[list[tuple[float, bytes]], int]:
        """Each member's last, once the job is over: those that reach the coordinator, and the links' bytes."""
        network = clock.network
        host = network.topology.routes(network.start_s).parts[0].star[-1]
        last = {
            member: entry for member, log in sorted(clock.log.items()) for entry in log if entry.outcome.gain_report
        }
        if host not in clock.log or not last:
            return [], 0
        reports = [entry.outcome.gain_report or b"" for entry in last.values()]
        sizes, times_s = np.array(list(map(len, reports))), np.array([entry.seconds for entry in last.values()])
        messages = new_messages(_OF_GAIN_REPORTS, np.array(list(last)), host, sizes, times_s)
        network.rewind()
        network.carry(clock.job.block, messages)
        outcomes = zip(messages["then_s"].tolist(), reports, messages["arrives"], strict=True)
        return [(then_s, report) for then_s, report, arrives in outcomes if arrives], int(messages["carried"].sum())
