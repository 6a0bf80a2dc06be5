"""One receiver's run through one segment of blocks.

What the links do to a block depends on the messages of the blocks before it, which are known only afterwards. So
all blocks run at once as if the links were idle. Then they are booked in order, and one whose satellites would have
met other events runs again. The outcome is that of running them one by one, on any number of cores.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from distmud.emulation.running.calls import SAMPLES, Account, Call, JobId, Outbox, Reply
from distmud.emulation.running.clock import Clock
from distmud.emulation.running.transport import Transport
from distmud.emulation.scoring.blocks import score
from distmud.emulation.scoring.tally import CENTRE, Tally
from distmud.emulation.setup.schedule import Block
from distmud.emulation.setup.uplink import Sent
from distmud.isl.timing import Network, Queues
from distmud.isl.topology import Topology
from distmud.receivers.interface import Architecture
from distmud.receivers.port import Reaction
from distmud.receivers.view import Job

_CROSSINGS_FOR_A_PLAN = 3.5
_OF_PLANS = -1  # these stand in for the numbers of messages
_OF_GAIN_REPORTS = -2
_PROGRESS_STEP = 0.01


class Segment(NamedTuple):
    """What all receivers' runs share."""

    transport: Transport
    topology: Topology
    blocks: list[Block]
    transmissions: Mapping[int, Sent]
    ids: Iterator[JobId]
    on_symbols: Callable[[float], None]
    core_share: float


class SegmentRun:
    """After `run`, it holds the tally and the links' queues."""

    def __init__(self, segment: Segment, architecture: Architecture, queues: Queues) -> None:
        self.tally = Tally()
        self.queues = queues
        self.peak_memory_mb: dict[int, float] = {}
        self.gain_reports: list[tuple[float, bytes]] = []  # with the time at which each reaches the coordinator
        self._segment = segment
        self._architecture = architecture

    @property
    def last_moment_for_a_plan_s(self) -> float:
        """To be sent, so that it is in time for the first block even if it must be sent again."""
        ready_s = self._segment.blocks[0].ready_s
        return ready_s - _CROSSINGS_FOR_A_PLAN * self._segment.topology.routes(ready_s).longest_s

    def send_plan(self, messages: dict[int, bytes]) -> bool:
        """From the most central satellite, which hosts the coordinator. False unless all others get it in time."""
        block = self._segment.blocks[0]
        sent_s = self.last_moment_for_a_plan_s
        network = Network(self._segment.topology, self.queues, self._architecture.view.scenario.run.seed, sent_s)
        parts = self._segment.topology.routes(sent_s).parts
        *others, host = parts[0].star
        outcomes = [
            network.carry((block.number, _OF_PLANS, host, member), len(messages[member]), sent_s) for member in others
        ]
        self.queues = network.queues
        self.tally.add_traffic(network.traffic)
        self.tally.bytes_by_kind["plans"] += network.traffic.total
        return len(parts) == 1 and all(arrives and then_s <= block.ready_s for then_s, arrives in outcomes)

    def run(self) -> None:
        segment = self._segment
        # One process gains nothing from running blocks at once, and a receiver that sends much would run twice.
        in_turn = len(segment.blocks) == 1 or (
            segment.transport.batch_symbols == 1 and self._architecture.view.budgeted
        )
        if in_turn:
            for block in segment.blocks:
                self._score(block, [self._run_now(job, block, segment.on_symbols) for job in self._jobs(block)])
            return
        trials = {block: [self._clock(job, block, Queues()) for job in self._jobs(block)] for block in segment.blocks}
        self._execute([clock for parts in trials.values() for clock in parts], segment.on_symbols)
        for block, parts in trials.items():
            self._score(block, [self._settle(trial, block) for trial in parts])

    def _jobs(self, block: Block) -> list[Job]:
        architecture = self._architecture
        is_told = architecture.view.scenario.receiver.activity == "known"
        senders = self._segment.transmissions[block.number].senders if is_told else None
        return [
            Job(architecture.name, block.number, block.symbols, architecture.members(part, block.number), senders)
            for part in self._segment.topology.routes(block.ready_s).parts
        ]

    def _score(self, block: Block, parts: list[Clock]) -> None:
        score(self.tally, self._architecture, parts, self._segment.transmissions[block.number])

    def _run_now(self, job: Job, block: Block, on_symbols: Callable[[float], None]) -> Clock:
        clock = self._clock(job, block, self.queues)
        self._execute([clock], on_symbols)
        return self._booked(clock)

    def _booked(self, clock: Clock) -> Clock:
        host = self._segment.topology.routes(clock.network.start_s).parts[0].star[-1]
        self.gain_reports += clock.carry_gain_reports(host, _OF_GAIN_REPORTS)
        self.queues = clock.network.queues
        return clock

    def _clock(self, job: Job, block: Block, queues: Queues) -> Clock:
        seed = self._architecture.view.scenario.run.seed
        return Clock(job, Network(self._segment.topology, queues, seed, block.ready_s), self._segment.core_share)

    def _settle(self, trial: Clock, block: Block) -> Clock:
        clock = self._clock(trial.job, block, self.queues)
        if not clock.network.queues.busy:
            return self._booked(trial)
        if clock.replay(trial.log):
            return self._booked(clock)
        return self._run_now(trial.job, block, lambda symbols: None)

    def _execute(self, clocks: list[Clock], on_symbols: Callable[[float], None]) -> None:
        transport = self._segment.transport
        members = list(self._segment.topology.members)
        began = time.perf_counter()
        running = {next(self._segment.ids): clock for clock in clocks}
        replies: dict[JobId, tuple[int, dict[int, list[Reaction]]]] = {}
        shown: dict[JobId, float] = {}
        outbox: Outbox = defaultdict(list)

        def advance(key: JobId) -> None:
            job = running[key].job
            due = running[key].due()
            replies[key] = len(due), {}
            for member, events in due.items():
                outbox[member].append(Call(key, events, job if events[0].kind == SAMPLES else None))
            share = running[key].progress if due else 1.0
            if share > shown.get(key, 0.0) + _PROGRESS_STEP or not due:
                on_symbols((share - shown.get(key, 0.0)) * job.symbols * len(job.members) / len(members))
                shown[key] = share
            if not due:
                del running[key]
                transport.forget(key)

        def flush() -> None:
            transport.send(outbox)
            outbox.clear()

        batched = 0
        # The transport serves the newest calls first.
        for key, clock in reversed(list(running.items())):
            advance(key)
            batched += clock.job.symbols
            if batched >= transport.batch_symbols:
                flush()
                batched = 0
        while running:
            flush()
            for reply in transport.receive(members):
                if isinstance(reply, Reply) and reply.job in running:
                    wanted, got = replies[reply.job]
                    got[reply.satellite] = reply.reactions
                    if len(got) == wanted:
                        running[reply.job].apply(got)
                        advance(reply.job)
        self.tally.wall_seconds += time.perf_counter() - began
        accounts: dict[int, Account] = transport.ask("account", dict.fromkeys(members, (self._architecture.name,)))
        self.peak_memory_mb |= {member: account.peak_memory_mb for member, account in accounts.items()}
        self.tally.process_seconds.update({member: account.process_seconds for member, account in accounts.items()})
        centres = {clock.job.members[-1] for clock in clocks if self._architecture.fixed_centre}
        for member, account in accounts.items():
            self.tally.cpu_seconds.update({CENTRE if member in centres else member: account.setup_seconds})
