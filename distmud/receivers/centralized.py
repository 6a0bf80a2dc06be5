"""The centralized receivers: all satellites send their samples to one, which detects."""

import functools
from typing import ClassVar

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.detection.central_ep import CentralEp, real_coordinates, require_linear_size
from distmud.detection.central_gmp import CentralGmp
from distmud.detection.central_mpa import CentralMpa, require_central_enumerable
from distmud.detection.graph import heard
from distmud.detection.rules import distributed_rule, ep_rule, mpa_rule
from distmud.detection.stopping import Detector, Rule
from distmud.network.samples import SampleCodec
from distmud.network.topology import Part
from distmud.network.wire import Header, StaleError, WireError
from distmud.receivers.architecture import Architecture
from distmud.receivers.base import Delivery, Receiver
from distmud.receivers.view import Job, Load
from distmud.simd.pool import Pool
from distmud.stopwatch import uncounted


@functools.lru_cache(64)
def _turns(budgets: tuple[int | None, ...]) -> list[int]:
    """A cycle in which each satellite comes up evenly, and in proportion to its budget."""
    shares = np.array([budget or 0 for budget in budgets], float) if any(budgets) else np.ones(len(budgets))
    counts = np.round(shares / shares.sum() * 64 * len(shares)).astype(int).tolist()
    return [seat for _, seat in sorted(((turn + 0.5) / n, seat) for seat, n in enumerate(counts) for turn in range(n))]


class Centralized(Architecture):
    rehearsal_symbols: ClassVar[int] = 2**30

    def detector(self, edges: BoolArray, rounds: int | None, damping: float | None) -> Detector:
        raise NotImplementedError

    @property
    def fixed_centre(self) -> bool:
        return self.view.scenario.centre.placement == "fixed"

    def members(self, part: Part, block: int) -> tuple[int, ...]:
        if self.fixed_centre:
            return part.star
        turns = _turns(tuple(self.view.budgets[index] for index in part.star))
        centre = part.star[turns[block % len(turns)]]
        return (*(index for index in part.star if index != centre), centre)

    def in_process(self) -> Detector:
        settings = self.view.scenario.detection
        return self.detector(self.view.edges, settings.central_rounds, settings.damping)

    def prepare(self, index: int, pool: Pool) -> Load:
        super().prepare(index, pool)
        view = self.view
        self.codecs = [SampleCodec(power, view.scenario.isl.sample_bits) for power in view.gains.sum(axis=1).T]
        self.tuned = functools.lru_cache(16)(self._tuned)
        # A block of silence loads the kernels and touches the memory.
        symbols, header = min(view.blocks[1], self.rehearsal_symbols), Header(0, 0, 0)
        part = next(part for part in view.parts if index in part)
        silence = np.zeros((len(part), view.codebook.shape[2], symbols), np.complex64)
        self.codecs[index].decode(self.codecs[index].encode(header, silence[0]), header, symbols)
        if self.fixed_centre and index != part[-1]:
            return Load()
        detector, _ = self.tuned(tuple(sorted(part)))
        with uncounted():
            detector.detect(silence, pool)
        pool.give_all()
        return Load(detector.load)

    def receiver(self, job: Job) -> Receiver:
        return (_Centre if self.index == job.members[-1] else _Forwarder)._create(self.view, job, self.index, self)

    def _tuned(self, senders: tuple[int, ...]) -> tuple[Detector, Array]:
        """The detector for the samples that arrived, and the (J, N, 1) scale that whitens their rounding noise."""
        view = self.view
        scale = np.array([self.codecs[j].noise_variance ** (0 if j == self.index else -0.5) for j in senders])
        channel = view.channel[:, :, senders] * scale.T[:, None]
        detector = self.detector(heard(view.codebook, channel), view.scenario.detection.central_rounds, None)
        detector.tune(channel)
        return detector, scale[:, :, None].astype(np.float32)


class Mpa(Centralized):
    rehearsal_symbols = 1

    def detector(self, edges: BoolArray, rounds: int | None, damping: float | None) -> Detector:
        return CentralMpa(self.view.codebook, edges, mpa_rule(edges).overridden(rounds, damping))

    def check(self) -> None:
        require_central_enumerable(self.view.edges, self.view.codebook.shape[1])


class Ep(Centralized):
    def detector(self, edges: BoolArray, rounds: int | None, damping: float | None) -> Detector:
        return CentralEp(self.view.codebook, edges, ep_rule(edges, rounds, damping))

    def gaussian_edges(self) -> BoolArray | None:
        return np.zeros_like(self.view.edges)

    def check(self) -> None:
        resources, users, satellites = self.view.edges.shape
        require_linear_size(users, real_coordinates(self.view.codebook)[2].shape[1], resources, satellites)


class Lmmse(Ep):
    def detector(self, edges: BoolArray, rounds: int | None, damping: float | None) -> Detector:
        return CentralEp(self.view.codebook, edges, Rule(rounds=1))

    def gaussian_edges(self) -> None:
        return None


class Gmp(Centralized):
    def detector(self, edges: BoolArray, rounds: int | None, damping: float | None) -> Detector:
        return CentralGmp(
            self.view.codebook, edges, distributed_rule(edges).overridden(rounds, damping), bits=self.view.on_bits
        )

    def gaussian_edges(self) -> BoolArray:
        return self.view.edges


class _Forwarder(Receiver):
    def __init__(self, shared: Centralized) -> None:
        self._codec = shared.codecs[self.index]

    def on_samples(self, samples: ComplexArray) -> None:
        self.send(self.members[-1], self._codec.encode(Header(self._job.block, 0, self.index), samples.T), "samples")

    def on_message(self, sender: int, message: bytes) -> None:
        self._reaction.rejected += 1


class _Centre(Receiver):
    def __init__(self, shared: Centralized) -> None:
        self._shared, self._awaited = shared, set(self.members)
        self._samples: dict[int, ComplexArray] = {}

    def on_samples(self, samples: ComplexArray) -> None:
        self._samples[self.index] = samples.T
        self.on_timeout(self.index)

    def on_message(self, sender: int, message: bytes) -> None:
        try:
            if sender not in self._awaited:
                raise StaleError
            header = Header(self._job.block, 0, sender)
            self._samples[sender] = self._shared.codecs[sender].decode(message, header, self._job.symbols)
        except WireError as error:
            self._reaction.rejected += 1
            if isinstance(error, StaleError):
                return
        self.on_timeout(sender)

    def on_timeout(self, sender: int | None) -> None:
        """Wait for this satellite no longer."""
        last = self._awaited == {sender}
        self._awaited -= {sender}
        if not last:
            return
        senders = tuple(sorted(self._samples))
        detector, scale = self._shared.tuned(senders)
        samples = np.stack([self._samples.pop(index) for index in senders])
        samples.view(np.float32)[...] *= scale
        with self._shared.pool.borrowed() as pool:
            outcome = detector.detect(samples, pool)
            self._reaction.deliveries.append(Delivery(np.arange(len(self.codebook)), outcome.decisions()))
        self._reaction.rounds, self._reaction.hypotheses = outcome.rounds, outcome.rounds * detector.load
