"""A satellite: it runs the distributed detectors, and ships its samples to the centralized ones."""

import time

import numpy as np

from distmud.arrays import BoolArray
from distmud.detection.distributed import peer_type, warm_up
from distmud.detection.graph import heard, load_of
from distmud.detection.peer import Peer, Protocol, Send
from distmud.detection.satellite import LocalDetector, enumerated_edges
from distmud.detection.stopping import Rule
from distmud.emulation.orders import COORDINATOR, Duty, Item, Job, JobId, Parcel, SatelliteView, Start, Verdict
from distmud.emulation.station import Station
from distmud.network.samples import SampleCodec
from distmud.network.wire import Header
from distmud.radio.codebooks import energies
from distmud.scenario.choices import is_central
from distmud.simd.pool import Pool
from distmud.simd.tiles import tile_count

_CALIBRATION_SYMBOLS, _CALIBRATION_ROUNDS = 256, 8


class SatelliteStation(Station):
    def __init__(self, address: int) -> None:
        super().__init__(address)
        self._peers: dict[JobId, tuple[Job, Peer]] = {}

    def prepare(self, view: SatelliteView) -> Duty:
        self.account()
        users, order, _ = view.codebook.shape
        if view.detectors:
            warm_up(order)
        edges = heard(view.codebook, view.channel[:, :, None])[:, :, 0]
        enumerated = enumerated_edges(view.codebook, view.channel, edges, view.targets, view.load_budget)
        self._codec = SampleCodec((np.abs(view.channel) ** 2 * energies(view.codebook)).sum(axis=1), view.sample_bits)
        self._pool, self._detectors = Pool(), {}
        blocks, tiles = view.blocks[0], tile_count(view.blocks[1])
        for name in (name for name in view.detectors if not is_central(name)):
            self._detectors[name] = detector = LocalDetector(edges, enumerated, order, hybrid=name == "hybrid")
            detector.tune(view.codebook, view.channel)
        for edge_count in {len(detector.graph.edge_user) for detector in self._detectors.values()}:
            self._pool.reserve(blocks, tiles, edge_count, order)
        if self._detectors:
            self._pool.reserve(2 * blocks + 2, tiles, users, order)
            self._pool.reserve(3 * blocks + 1, tiles, users, order.bit_length() - 1)
        return Duty(load_of(enumerated, order), int((edges & view.targets).sum() - enumerated.sum()))

    def calibrate(self, view: SatelliteView) -> tuple[float, float]:
        """This process's CPU seconds per symbol and round: those of no targets, and those of each hypothesis."""
        order = view.codebook.shape[1]
        warm_up(order)
        edges = heard(view.codebook, view.channel[:, :, None])[:, :, 0]
        some = enumerated_edges(view.codebook, view.channel, edges, edges, 256 * len(edges))
        fixed, loaded = (min(self._time(view, edges, targets) for _ in range(3)) for targets in (edges & False, some))
        return fixed, max(loaded - fixed, 0.01 * loaded) / max(load_of(some, order), 1)

    def _time(self, view: SatelliteView, edges: BoolArray, enumerated: BoolArray) -> float:
        """One member of a ring whose every message is lost does all the work of a real one."""
        detector = LocalDetector(edges, enumerated, view.codebook.shape[1], hybrid=True)
        detector.tune(view.codebook, view.channel)
        protocol, samples = Protocol((0, 1), "round-robin", Rule()), np.ones((len(edges), _CALIBRATION_SYMBOLS), "c8")
        peer = peer_type(protocol, 0)(detector, protocol, 0, 0, samples, self._pool)
        peer.begin()
        began = time.thread_time()
        for round_ in range(_CALIBRATION_ROUNDS):
            peer.receive(round_ + 1, 1, None)
        spent = time.thread_time() - began
        self._pool.give_all()
        return spent / (_CALIBRATION_SYMBOLS * _CALIBRATION_ROUNDS)

    def _start(self, start: Start) -> list[tuple[int, Item]]:
        job, samples = start
        assert samples is not None
        if job.central is not None:
            message = self._codec.encode(Header(job.block, 0, self.address), samples)
            return [(job.central, self._parcel(job, Send(0, job.protocol.members[-1], message)))]
        detector = self._detectors[job.detector]
        peer = peer_type(job.protocol, self.address)(
            detector, job.protocol, self.address, job.block, samples, self._pool
        )
        self._peers[job.id], self._work[job.id].load = (job, peer), detector.load
        return self._replies(job, peer, peer.begin())

    def _receive(self, parcel: Parcel) -> list[tuple[int, Item]]:
        job, peer = self._peers[parcel.job]
        return self._replies(job, peer, peer.receive(parcel.round, parcel.sender, parcel.message))

    def _replies(self, job: Job, peer: Peer, sends: list[Send]) -> list[tuple[int, Item]]:
        self._work[job.id].rejected = peer.rejected
        if peer.outcome is not None:
            return [(COORDINATOR, Verdict(job.id, peer.outcome.decisions(), peer.outcome.rounds))]
        return [(send.receiver, self._parcel(job, send)) for send in sends]

    def _parcel(self, job: Job, send: Send) -> Parcel:
        key = send.round, self.address, send.receiver
        self._work[job.id].sent[key] = len(send.message)
        return Parcel(job.id, send.round, self.address, None if key in job.failing else send.message)

    def _forget(self) -> None:
        self._peers.clear()
