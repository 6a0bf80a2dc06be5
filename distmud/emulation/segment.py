"""One detector's run through one segment of blocks.

What the links do to a block depends on how many rounds the blocks before it took, which is known only afterwards.
So all blocks run at once as if the links were idle. Then they are booked in order, and one whose messages fare
otherwise runs again. The outcome is that of running them one by one, on any number of cores.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from distmud.arrays import Array, ComplexArray
from distmud.emulation.jobs import JobMaker
from distmud.emulation.orders import Account, Job, JobId, Outbox, Start, Verdict, Work
from distmud.emulation.post import Post
from distmud.emulation.schedule import Block
from distmud.emulation.tally import Tally, rounded_ms
from distmud.network.timing import Queues, Transit
from distmud.network.topology import Topology


class SegmentRun:
    def __init__(
        self,
        post: Post,
        maker: JobMaker,
        topology: Topology,
        queues: Queues,
        seed: int,
        ids: Iterator[JobId],
        on_symbols: Callable[[float], None],
    ) -> None:
        self.tally, self.queues = Tally(), queues
        self.peak_memory_mb: dict[int, float] = {}
        self._post, self._maker, self._topology, self._seed = post, maker, topology, seed
        self._ids, self._on_symbols = ids, on_symbols
        self._addresses = [*topology.members, *([] if maker.central is None else [maker.central])]
        self._verdicts: dict[JobId, Verdict] = {}
        self._work: defaultdict[JobId, dict[int, Work]] = defaultdict(dict)

    def run(self, blocks: list[Block], received: dict[int, ComplexArray], sent: dict[int, Array]) -> None:
        self._received = received
        settings = self._topology.settings
        jobs = {
            block: [
                self._maker.job(next(self._ids), block, part) for part in self._topology.routes(block.ready_s).parts
            ]
            for block in blocks
        }
        if settings.loss or settings.outages:
            jobs = {block: [self._fated(job, block, Queues()) for job in parts] for block, parts in jobs.items()}
        self._execute([job for parts in jobs.values() for job in parts], self._on_symbols)
        for block, parts in jobs.items():
            done = [self._settle(job, block) for job in parts]
            self._score(block, done, sent[block.number])

    def _fated(self, job: Job, block: Block, queues: Queues) -> Job:
        sizes = dict.fromkeys(self._maker.messages(job), self._maker.message_size(job))
        transit = queues.after(block.ready_s).carry(self._topology, self._seed, block.number, block.ready_s, sizes)
        return job._replace(id=next(self._ids), failing=frozenset(transit.failed))

    def _execute(self, jobs: list[Job], on_symbols: Callable[[float], None] | None = None) -> None:
        began, outbox, batched = time.perf_counter(), Outbox(), 0
        for job in jobs:
            host = job.protocol.members[-1]
            for member in job.protocol.members:
                address = job.central if job.central is not None and member == host else member
                outbox.setdefault(address, []).append(Start(job, self._received[job.block][member]))
            batched += job.symbols
            if batched >= self._post.batch_symbols or job is jobs[-1]:
                for address, items in outbox.items():
                    self._post.send(address, items)
                outbox, batched = {}, 0
        open_jobs = {job.id: job for job in jobs}
        while open_jobs:
            for item in self._post.receive(self._addresses):
                if isinstance(item, Verdict) and (done := open_jobs.pop(item.job, None)):
                    self._verdicts[item.job] = item
                    if on_symbols:
                        on_symbols(done.symbols * len(done.protocol.members) / len(self._topology.members))
        self.tally.wall_seconds += time.perf_counter() - began
        accounts: dict[int, Account] = self._post.ask("account", dict.fromkeys(self._addresses, ()))
        for address, account in accounts.items():
            self.peak_memory_mb[address] = account.peak_memory_mb
            for key, work in account.work.items():
                self._work[key][address] = work

    def _settle(self, job: Job, block: Block) -> tuple[Job, Transit]:
        """Book the job's real messages, after running it again if it assumed other fates for them."""
        for _ in range(2):
            real = {message: size for work in self._work[job.id].values() for message, size in work.sent.items()}
            sizes = {message: real[message] for message in self._maker.messages(job, self._verdicts[job.id].rounds)}
            queues = self.queues.after(block.ready_s)
            transit = queues.carry(self._topology, self._seed, block.number, block.ready_s, sizes)
            if transit.failed.keys() == job.failing & sizes.keys():
                self.queues = queues
                self.tally.messages["sent"] += len(sizes)
                return job, transit
            job = self._fated(job, block, self.queues)
            self._execute([job])
        raise AssertionError("A message's size differs from the one that its fate was worked out for.")

    def _score(self, block: Block, done: list[tuple[Job, Transit]], sent: Array) -> None:
        tally, verdicts = self.tally, [self._verdicts[job.id] for job, _ in done]
        decisions = verdicts[0].decisions
        if len(done) > 1:
            tally.partitioned += block.symbols
            best = self._maker.deciders([job for job, _ in done])
            decisions = np.stack([verdicts[part].decisions[:, user] for user, part in enumerate(best)], axis=1)
        tally.score(decisions, sent)
        tally.rounds += max(verdict.rounds for verdict in verdicts) * block.symbols
        tally.latency_ms[rounded_ms(max(transit.latency_s for _, transit in done))] += block.symbols
        slowest = max(transit.latency_s + self._critical_cpu(job) for job, transit in done)
        tally.latency_with_compute_ms[rounded_ms(slowest)] += block.symbols
        for (job, transit), verdict in zip(done, verdicts, strict=True):
            tally.messages.update(transit.failed.values())
            tally.carried.update(transit.carried)
            tally.offered.update(transit.offered)
            for address, work in self._work[job.id].items():
                tally.messages["rejected"] += work.rejected
                tally.cpu_seconds.update({address: work.cpu_seconds})
                tally.hypotheses[address] += work.load * verdict.rounds * block.symbols

    def _critical_cpu(self, job: Job) -> float:
        """The CPU time on the path to the decision, with a core for each station."""
        spent = {address: work.cpu_seconds for address, work in self._work[job.id].items()}
        if job.central is not None:
            return spent.pop(job.central) + max(spent.values(), default=0.0)
        return sum(spent.values()) if job.protocol.schedule == "round-robin" else max(spent.values())
