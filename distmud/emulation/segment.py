"""One receiver's run through one segment of blocks.

What the links do to a block depends on the messages of the blocks before it, which are known only afterwards. So
all blocks run at once as if the links were idle. Then they are booked in order, and one whose satellites would have
met other events runs again. The outcome is that of running them one by one, on any number of cores.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from distmud.emulation.calls import SAMPLES, Account, Call, JobId, Outbox, Reply
from distmud.emulation.clock import Clock
from distmud.emulation.schedule import Block
from distmud.emulation.scoring import score
from distmud.emulation.sending import Sent
from distmud.emulation.tally import CENTRE, Tally
from distmud.emulation.transport import Transport
from distmud.network.timing import Network, Queues
from distmud.network.topology import Topology
from distmud.receivers.interface import Architecture
from distmud.receivers.port import Reaction
from distmud.receivers.view import Job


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
        self._segment = segment
        self._architecture = architecture

    def run(self) -> None:
        segment = self._segment
        architecture = self._architecture
        told = architecture.view.scenario.receiver.activity == "known"
        senders = {number: sent.senders if told else None for number, sent in segment.transmissions.items()}
        trials = {
            block: [
                self._clock(
                    Job(
                        architecture.name,
                        block.number,
                        block.symbols,
                        architecture.members(part, block.number),
                        senders[block.number],
                    ),
                    block,
                    Queues(),
                )
                for part in segment.topology.routes(block.ready_s).parts
            ]
            for block in segment.blocks
        }
        self._execute([clock for parts in trials.values() for clock in parts], segment.on_symbols)
        for block, parts in trials.items():
            score(
                self.tally,
                architecture,
                [self._settle(trial, block) for trial in parts],
                segment.transmissions[block.number],
            )

    def _clock(self, job: Job, block: Block, queues: Queues) -> Clock:
        seed = self._architecture.view.scenario.run.seed
        return Clock(job, Network(self._segment.topology, queues, seed, block.ready_s), self._segment.core_share)

    def _settle(self, trial: Clock, block: Block) -> Clock:
        clock = self._clock(trial.job, block, self.queues)
        if not clock.network.queues.busy:
            clock = trial
        elif not clock.replay(trial.log):
            clock = self._clock(trial.job, block, self.queues)
            self._execute([clock], lambda symbols: None)
        self.queues = clock.network.queues
        return clock

    def _execute(self, clocks: list[Clock], on_symbols: Callable[[float], None]) -> None:
        transport = self._segment.transport
        members = list(self._segment.topology.members)
        began = time.perf_counter()
        running = {next(self._segment.ids): clock for clock in clocks}
        replies: dict[JobId, tuple[int, dict[int, list[Reaction]]]] = {}
        outbox: Outbox = defaultdict(list)

        def advance(key: JobId) -> None:
            job = running[key].job
            due = running[key].due()
            replies[key] = len(due), {}
            for member, events in due.items():
                start = (
                    (job, self._segment.transmissions[job.block].received[member])
                    if events[0].kind == SAMPLES
                    else None
                )
                outbox[member].append(Call(key, events, start))
            if not due:
                del running[key]
                transport.forget(key)
                on_symbols(job.symbols * len(job.members) / len(members))

        def flush() -> None:
            for member, items in outbox.items():
                transport.send(member, items)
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
