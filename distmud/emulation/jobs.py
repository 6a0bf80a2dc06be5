"""The jobs that one detector's blocks make, and their messages."""

import itertools
from collections.abc import Iterator

import numpy as np

from distmud.arrays import Array, ComplexArray
from distmud.detection.distributed import distributed_rule
from distmud.detection.graph import heard
from distmud.detection.peer import Protocol
from distmud.detection.stopping import Rule
from distmud.emulation.orders import Job, JobId
from distmud.emulation.planning import Plan
from distmud.emulation.schedule import Block
from distmud.network import samples
from distmud.network.timing import Message, messages_of
from distmud.network.topology import Part
from distmud.radio.world import Snapshot
from distmud.scenario.choices import is_central
from distmud.scenario.settings import Scenario
from distmud.simd.tiles import WIDTH, tile_count


def central_addresses(scenario: Scenario) -> dict[str, int]:
    return dict(zip(filter(is_central, scenario.run.detectors), itertools.count(scenario.satellites.count)))


def llr_kind(scenario: Scenario, codebook: ComplexArray) -> str:
    """Bit LLRs lose little where each bit moves the codeword at right angles to the other."""
    if scenario.isl.llr_kind != "auto":
        return scenario.isl.llr_kind
    if codebook.shape[1] != 4 or scenario.isl.llr_bits == 32:
        return "symbol"  # for two codewords, the same thing
    first, second, both = (codebook[:, symbol] - codebook[:, 0] for symbol in (1, 2, 3))
    square = np.allclose(first + second, both, atol=1e-3) and np.allclose((first * second.conj()).real, 0, atol=1e-3)
    return "bit" if square else "symbol"


class JobMaker:
    def __init__(
        self, scenario: Scenario, codebook: ComplexArray, snapshot: Snapshot, plan: Plan, detector: str
    ) -> None:
        self._scenario, self._shape, self._detector = scenario, codebook.shape, detector
        self.central = central_addresses(scenario).get(detector)
        self._edges, self._kind = heard(codebook, snapshot.channel), llr_kind(scenario, codebook)
        self._strength = snapshot.gains(codebook).sum(axis=0) * (plan.matching if detector == "targets-only" else 1)
        self._protocols: dict[Part, Protocol] = {}

    def job(self, key: JobId, block: Block, part: Part) -> Job:
        if part not in self._protocols:
            self._protocols[part] = self._protocol(part)
        return Job(key, self._detector, block.number, block.symbols, self._protocols[part], frozenset(), self.central)

    def _protocol(self, part: Part) -> Protocol:
        if self.central is not None:
            return Protocol(part.star, "flooding", Rule(rounds=1))
        settings = self._scenario.detection
        members = part.ring if settings.schedule == "round-robin" else part.star
        edges = self._edges[:, :, members]
        rule = distributed_rule(edges, self._detector, settings.schedule, settings.rounds, settings.damping)
        return Protocol(members, settings.schedule, rule, self._kind, self._scenario.isl.llr_bits)

    def messages(self, job: Job, rounds: int | None = None) -> Iterator[Message]:
        """Those of a job that takes `rounds` rounds, or else of the longest that it may take."""
        most = job.protocol.rule.rounds
        return messages_of(job.protocol.schedule, job.protocol.members, min(rounds or most, most))

    def message_size(self, job: Job) -> int:
        users, order, resources = self._shape
        if self.central is not None:
            return samples.message_size(resources, job.symbols, self._scenario.isl.sample_bits)
        return job.protocol.wire.size(tile_count(job.symbols) * WIDTH * users * job.protocol.llrs_per_user(order))

    def deciders(self, jobs: list[Job]) -> Array:
        """(K,): for each user, which of a block's jobs hears it best."""
        return np.asarray(np.argmax([self._strength[:, job.protocol.members].sum(axis=1) for job in jobs], axis=0))
