"""A centralized detector: it sits on one satellite, and gets the others' samples over the ISLs."""

import functools

import numpy as np

from distmud.arrays import ComplexArray
from distmud.detection.central import central_detector, central_rule
from distmud.detection.central_ep import CentralEp
from distmud.detection.central_mpa import CentralMpa
from distmud.detection.graph import heard
from distmud.emulation.orders import COORDINATOR, CentralView, Duty, Item, Job, JobId, Parcel, Start, Verdict
from distmud.emulation.station import Station
from distmud.network.samples import SampleCodec
from distmud.network.wire import Header, WireError
from distmud.radio.codebooks import energies
from distmud.simd.pool import Pool


class CentralStation(Station):
    def __init__(self, address: int) -> None:
        super().__init__(address)
        self._waiting: dict[JobId, tuple[Job, dict[int, ComplexArray | None]]] = {}

    def prepare(self, view: CentralView) -> Duty:
        self.account()
        self._view, self._pool = view, Pool()
        power = np.einsum("nkj,nk->jn", np.abs(view.channel) ** 2, energies(view.codebook))
        self._codecs = [SampleCodec(row, view.sample_bits) for row in power]
        self._detector = functools.lru_cache(16)(self._build)
        # As on the satellites, start-up is not measured: a block of silence loads the kernels and touches the memory.
        symbols, header, loads = 1 if view.method == "central-mpa" else view.block_symbols, Header(0, 0, 0), []
        for part in view.parts:
            silence = np.zeros((len(part), power.shape[1], symbols), np.complex64)
            self._codecs[0].decode(self._codecs[0].encode(header, silence[0]), header, symbols)
            detector, _ = self._detector(tuple(sorted(part)), part[-1])
            detector.detect(silence, self._pool)
            self._pool.give_all()
            loads.append(detector.load)
        return Duty(max(loads), 0)

    def _build(self, senders: tuple[int, ...], host: int) -> tuple[CentralMpa | CentralEp, np.ndarray]:
        """The detector for the samples that arrived, and the (J, N, 1) scale that whitens their rounding noise."""
        view = self._view
        scale = np.array([self._codecs[index].noise_variance ** (0 if index == host else -0.5) for index in senders])
        channel = view.channel[:, :, senders] * scale.T[:, None]
        edges = heard(view.codebook, channel)
        detector = central_detector(view.method, view.codebook, edges, central_rule(view.method, edges, view.rounds))
        detector.tune(channel)
        return detector, scale[:, :, None].astype(np.float32)

    def _start(self, start: Start) -> list[tuple[int, Item]]:
        self._waiting[start.job.id] = start.job, {self._host(start.job): start.samples}
        return self._detect_when_ready(start.job.id)

    def _receive(self, parcel: Parcel) -> list[tuple[int, Item]]:
        job, arrived = self._waiting.get(parcel.job, (None, {}))
        if job is None or parcel.sender in arrived or parcel.sender not in job.protocol.members:
            self._work[parcel.job].rejected += 1
            return []
        arrived[parcel.sender] = None
        try:
            if parcel.message is not None:
                header = Header(job.block, 0, parcel.sender)
                arrived[parcel.sender] = self._codecs[parcel.sender].decode(parcel.message, header, job.symbols)
        except WireError:
            self._work[parcel.job].rejected += 1
        return self._detect_when_ready(parcel.job)

    def _detect_when_ready(self, key: JobId) -> list[tuple[int, Item]]:
        job, arrived = self._waiting[key]
        if len(arrived) < len(job.protocol.members):
            return []
        del self._waiting[key]
        usable = {sender: samples for sender, samples in sorted(arrived.items()) if samples is not None}
        detector, scale = self._detector(tuple(usable), self._host(job))
        samples = np.stack(list(usable.values()))
        samples.view(np.float32)[...] *= scale
        outcome = detector.detect(samples, self._pool)
        verdict = Verdict(key, outcome.decisions(), outcome.rounds)
        self._work[key].load = detector.load
        self._pool.give_all()
        return [(COORDINATOR, verdict)]

    @staticmethod
    def _host(job: Job) -> int:
        return job.protocol.members[-1]

    def _forget(self) -> None:
        self._waiting.clear()
