"""`hybrid` and `targets-only`: every satellite detects, and they exchange LLRs."""

import numpy as np

from distmud.arrays import BoolArray, ComplexArray, FloatArray
from distmud.detection.central_gmp import CentralGmp
from distmud.detection.graph import load_of, within_budget
from distmud.detection.local import local_detector, require_local_enumerable
from distmud.detection.rules import distributed_rule
from distmud.detection.stopping import Detector, Progress, Rule
from distmud.network.topology import Part
from distmud.receivers.architecture import Architecture
from distmud.receivers.base import Receiver
from distmud.receivers.direct import exchange
from distmud.receivers.flooding import HubPeer, SpokePeer
from distmud.receivers.peer import Peer, Protocol
from distmud.receivers.ring import RingPeer
from distmud.receivers.view import Job, Load, View
from distmud.scenario.sections import Isl
from distmud.simd.pool import Pool
from distmud.simd.tiles import tile_count

_MOST_JOINED_EDGES = 2048  # beyond, all satellites' messages no longer fit the cache together


def llr_kind(settings: Isl, codebook: ComplexArray) -> str:
    """Bit LLRs lose little where each bit moves the codeword at right angles to the other."""
    if settings.llr_kind != "auto":
        return settings.llr_kind
    if codebook.shape[1] != 4 or settings.llr_bits == 32:
        return "symbol"  # for two codewords, the same thing
    first, second, both = (codebook[:, symbol] - codebook[:, 0] for symbol in (1, 2, 3))
    square = np.allclose(first + second, both, atol=1e-3) and np.allclose((first * second.conj()).real, 0, atol=1e-3)
    return "bit" if square else "symbol"


class Hybrid(Architecture):
    """A satellite enumerates its targets, and has LLRs for the other users too."""

    needs_matching = True

    def __init__(self, name: str, view: View) -> None:
        super().__init__(name, view)
        self._ring = view.scenario.detection.schedule == "round-robin"
        self._protocols: dict[tuple[int, ...], Protocol] = {}

    def check(self) -> None:
        if not (self.view.scenario.satellites.cpu_share or self.view.knowledge):
            for index in range(self.view.matching.shape[1]):
                require_local_enumerable(self._enumerated(index), self.view.codebook.shape[1])

    def members(self, part: Part, block: int) -> tuple[int, ...]:
        return part.ring if self._ring else part.star

    def gaussian_edges(self) -> BoolArray:
        return self.view.edges & ~self.view.matching

    def in_process(self) -> Detector:
        view, isl = self.view, self.view.scenario.isl
        exact = view.on_bits and isl.llr_bits == 32 and isl.llr_kind != "symbol"
        if self._ring and exact and view.edges.sum() <= _MOST_JOINED_EDGES:
            self.check()
            rule = self._rule(view.parts[0])
            return CentralGmp(
                view.codebook, view.edges, rule, bits=True, matching=view.matching, all_users=self.all_users
            )
        return _Together([type(self)(self.name, self.view) for _ in self.view.parts[0]])

    def prepare(self, index: int, pool: Pool) -> Load:
        super().prepare(index, pool)
        view, edges, enumerated = self.view, self.view.edges[:, :, index], self._enumerated(index)
        users, order, _ = view.codebook.shape
        bits = view.on_bits and view.scenario.isl.llr_kind != "symbol"
        self._kind = "bit" if bits else llr_kind(view.scenario.isl, view.codebook)
        self.detector = local_detector(view.codebook, edges, enumerated, all_users=self.all_users, bits=bits)
        self.detector.tune(view.channel[..., index])
        if blocks := view.blocks[0]:
            tiles = tile_count(view.blocks[1])
            self.detector.reserve(pool, blocks, tiles)
            pool.reserve(2 * blocks + 2, tiles, users, self.detector.width)
            pool.reserve((3 + 2 * bits) * blocks + 3, tiles, users, order.bit_length() - 1)
        return Load(load_of(enumerated, order), int((edges & view.matching[:, index]).sum() - enumerated.sum()))

    def receiver(self, job: Job) -> Receiver:
        last = self.index == job.members[-1]
        role = Peer if len(job.members) == 1 else RingPeer if self._ring else HubPeer if last else SpokePeer
        return role._create(self.view, job, self.index, self.detector, self._protocol(job.members), self.pool.lease())

    def _enumerated(self, index: int) -> BoolArray:
        view = self.view
        wanted = view.edges[:, :, index] & view.matching[:, index]
        budget = view.budgets[index]
        return (
            wanted if budget is None else within_budget(view.gains[:, :, index], wanted, view.codebook.shape[1], budget)
        )

    def _protocol(self, members: tuple[int, ...]) -> Protocol:
        if members not in self._protocols:
            bits, tally = self.view.scenario.isl.llr_bits, len(members) * self._ring
            self._protocols[members] = Protocol.of(self._rule(members), self._kind, bits, tally)
        return self._protocols[members]

    def _rule(self, members: tuple[int, ...]) -> Rule:
        settings = self.view.scenario.detection
        rule = distributed_rule(self.view.edges[:, :, members], settings.schedule, all_users=self.all_users)
        return rule.overridden(settings.rounds, settings.damping)


class TargetsOnly(Hybrid):
    """The paper's receiver: a satellite has LLRs for its targets alone."""

    all_users = False

    def strength(self) -> FloatArray:
        return super().strength() * self.view.matching


class _Together:
    load = 0

    def __init__(self, satellites: list[Hybrid]) -> None:
        self._satellites, self._last = satellites, dict[int, Receiver]()
        for index, satellite in enumerate(satellites):
            satellite._protocols = satellites[0]._protocols
            satellite.prepare(index, Pool())

    def tune(self, channel: ComplexArray) -> None:
        for satellite in self._satellites if channel.ndim == 4 else ():
            satellite.detector.tune(channel[..., satellite.index])

    def detect(self, samples: ComplexArray, pool: Pool) -> Progress:
        job = Job("", 0, samples.shape[-1], tuple(range(len(samples))))
        for satellite in self._satellites:
            satellite.pool = pool
        for receiver in self._last.values():  # the last block's outcome has been read by now
            receiver._release()
        self._last = {satellite.index: satellite.receiver(job) for satellite in self._satellites}
        outcome: Progress = exchange(self._last, samples)[-1].deliveries[0].outcome
        return outcome
