"""`best-satellite`: no cooperation. Each user is decided by the satellite that hears it best."""

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray
from distmud.detection.graph import within_budget
from distmud.detection.local import LocalDetector
from distmud.detection.rules import distributed_rule
from distmud.detection.stopping import Detector, Progress, Rule
from distmud.receivers.architecture import Architecture
from distmud.receivers.base import Delivery, Receiver
from distmud.receivers.view import Job, Load
from distmud.simd.pool import Pool

_HYPOTHESES_PER_RE = 1024  # where there is no budget


class BestSatellite(Architecture):
    def strength(self) -> FloatArray:
        return np.asarray(self._best[:, None] == np.arange(self.view.edges.shape[2]), float)

    def gaussian_edges(self) -> BoolArray:
        return self.view.edges

    def in_process(self) -> Detector:
        return _Apart([BestSatellite(self.name, self.view) for _ in self.view.parts[0]])

    def prepare(self, index: int, pool: Pool) -> Load:
        super().prepare(index, pool)
        view, self.users = self.view, np.flatnonzero(self._best == index)
        edges, settings = view.edges[:, :, index], view.scenario.detection
        self.rule: Rule = distributed_rule(edges[:, :, None]).overridden(settings.rounds, settings.damping)
        self.detector = LocalDetector(view.codebook, edges, self.enumerated(index), all_users=True)
        self.detector.tune(view.channel[:, :, index])
        return Load(self.detector.load)

    def enumerated(self, index: int) -> BoolArray:
        view, edges = self.view, self.view.edges[:, :, index]
        budget = _HYPOTHESES_PER_RE * len(edges) if view.budgets[index] is None else view.budgets[index]
        return within_budget(view.gains[:, :, index], edges & (self._best == index), view.codebook.shape[1], budget)

    def receiver(self, job: Job) -> Receiver:
        return _Alone._create(self.view, job, self.index, self)

    @property
    def _best(self) -> Array:
        members = np.concatenate(self.view.parts)
        return np.asarray(members[self.view.gains.sum(axis=0)[:, members].argmax(axis=1)])


class _Alone(Receiver):
    def __init__(self, shared: BestSatellite) -> None:
        self._shared = shared

    def on_samples(self, samples: ComplexArray) -> None:
        shared = self._shared
        if len(shared.users):
            with shared.pool.borrowed() as pool:
                outcome = shared.detector.iterate(samples.T, shared.rule, pool)
                self._reaction.deliveries.append(Delivery(shared.users, outcome.decisions()[:, shared.users]))
            self._reaction.rounds, self._reaction.hypotheses = outcome.rounds, outcome.rounds * shared.detector.load


class _Apart:
    load = 0

    def __init__(self, satellites: list[BestSatellite]) -> None:
        for index, satellite in enumerate(satellites):
            satellite.prepare(index, Pool())
        self._satellites = [satellite for satellite in satellites if len(satellite.users)]

    def tune(self, channel: ComplexArray) -> None:
        for satellite in self._satellites:
            satellite.detector.tune(channel[..., satellite.index])

    def detect(self, samples: ComplexArray, pool: Pool) -> Progress:
        first, *others = (one.detector.iterate(samples[one.index], one.rule, pool) for one in self._satellites)
        for satellite, outcome in zip(self._satellites[1:], others, strict=True):
            first.llrs[:, satellite.users] = outcome.llrs[:, satellite.users]
            first.rounds = max(first.rounds, outcome.rounds)
        return first
