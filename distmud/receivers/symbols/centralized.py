"""The centralized receivers: all satellites send their samples to one, which detects."""

import functools
from abc import abstractmethod

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.detection.symbols.central_ep import CentralEp, real_coordinates, require_linear_size
from distmud.detection.symbols.central_gmp import CentralGmp
from distmud.detection.symbols.central_mpa import CentralMpa, require_central_enumerable
from distmud.detection.symbols.graph import heard
from distmud.detection.symbols.rules import distributed_rule, ep_rule, mpa_rule
from distmud.detection.symbols.stopping import Detector, Rule
from distmud.isl.samples import SampleCodec
from distmud.isl.topology import Part
from distmud.isl.wire import Header, StaleError, WireError
from distmud.receivers import placement
from distmud.receivers.interface import PER_EDGE, Architecture, Handler, Station
from distmud.receivers.port import Delivery, Port
from distmud.receivers.view import Load, View


def require_linear(view: View) -> None:
    resources, users, satellites = view.edges.shape
    rank = real_coordinates(view.codebook)[2].shape[1]
    require_linear_size(users, rank, resources, satellites)


def centre_multiply_adds(view: View, name: str) -> int:
    """For each symbol and round, beside the hypotheses."""
    if view.knowledge:
        return 0
    resources, users, satellites = view.edges.shape
    matched_filters = 4 * users * resources * satellites
    linear: dict[str, int] = {"central-ep": matched_filters + 4 * users**2, "central-lmmse": matched_filters}
    return linear.get(name, PER_EDGE * int(view.edges.sum()))


class Centralized(Architecture):
    """The last member is the centre. Subclasses name its detector."""

    @abstractmethod
    def detector(self, edges: BoolArray, rounds: int | None, damping: float | None) -> Detector: ...

    @property
    def fixed_centre(self) -> bool:
        return self.view.scenario.centre.placement == "fixed"

    def multiply_adds(self, member: int) -> int:
        return centre_multiply_adds(self.view, self.name)

    def members(self, part: Part, block: int) -> tuple[int, ...]:
        return placement.with_last(part.star, placement.centre_of(self.view, part.star, block))

    def in_process(self) -> Detector:
        settings = self.view.scenario.detection
        return self.detector(self.view.edges, settings.central_rounds, settings.damping)

    def prepare(self, index: int) -> Station:
        return _Station(self, index)


class Mpa(Centralized):
    """Message passing that enumerates every user on an RE."""

    def detector(self, edges: BoolArray, rounds: int | None, damping: float | None) -> Detector:
        return CentralMpa(self.view.codebook, edges, mpa_rule(edges).overridden(rounds, damping))

    def check(self) -> None:
        super().check()
        require_central_enumerable(self.view.edges, self.view.codebook.shape[1])


class Ep(Centralized):
    """Expectation propagation."""

    def detector(self, edges: BoolArray, rounds: int | None, damping: float | None) -> Detector:
        return CentralEp(self.view.codebook, edges, ep_rule(edges, rounds, damping))

    def gaussian_edges(self) -> BoolArray | None:
        return np.zeros_like(self.view.edges)

    def check(self) -> None:
        super().check()
        require_linear(self.view)


class Lmmse(Ep):
    """EP's first round."""

    def detector(self, edges: BoolArray, rounds: int | None, damping: float | None) -> Detector:
        return CentralEp(self.view.codebook, edges, Rule(rounds=1))

    def gaussian_edges(self) -> None:
        return None


class Gmp(Centralized):
    """Gaussian message passing."""

    def detector(self, edges: BoolArray, rounds: int | None, damping: float | None) -> Detector:
        rule = distributed_rule(edges).overridden(rounds, damping)
        return CentralGmp(self.view.codebook, edges, rule, bits=self.view.on_bits)

    def gaussian_edges(self) -> BoolArray:
        return self.view.edges


class _Station:
    """An outage can make any satellite a centre. Only one that expects to be tunes its detector beforehand."""

    def __init__(self, architecture: Centralized, index: int) -> None:
        view = architecture.view
        self._architecture = architecture
        self._index = index
        self.codecs = [SampleCodec(power, view.scenario.isl.sample_bits) for power in view.gains.sum(axis=1).T]
        self.tuned = functools.lru_cache(16)(self._tuned)
        self.load = Load()
        star = next(part for part in view.parts if index in part)
        if index == star[-1] or not architecture.fixed_centre:
            detector, _ = self.tuned(tuple(sorted(star)))
            self.load = Load(detector.load)

    def handler(self, port: Port, samples: ComplexArray) -> Handler:
        if port.index == port.members[-1]:
            return _Centre(self, port, samples)
        return _Forwarder(self.codecs[port.index], port, samples)

    def _tuned(self, satellites: tuple[int, ...]) -> tuple[Detector, Array]:
        """The detector for the samples that arrived, and the (J, N, 1) scale that whitens their rounding noise."""
        view = self._architecture.view
        noise = np.array([self.codecs[satellite].noise_variance for satellite in satellites])
        noise[satellites.index(self._index)] = 1  # its own samples are not rounded
        scale = noise**-0.5
        channel = view.channel[:, :, satellites] * scale.T[:, None]
        detector = self._architecture.detector(
            heard(view.codebook, channel), view.scenario.detection.central_rounds, None
        )
        detector.tune(channel)
        return detector, scale[:, :, None].astype(np.float32)


class _Forwarder:
    """It sends its samples, and is done."""

    def __init__(self, codec: SampleCodec, port: Port, samples: ComplexArray) -> None:
        self._codec = codec
        self._port = port
        self._samples = samples

    def start(self) -> None:
        port = self._port
        message = self._codec.encode(Header(port.job.block, 0, port.index), self._samples)
        port.send(port.members[-1], message, "samples", expected=True)

    def on_message(self, sender: int, message: bytes) -> None:
        self._port.reject()

    def on_failure(self, sender: int) -> None:
        pass


class _Centre:
    """It detects once it awaits no more samples."""

    def __init__(self, station: _Station, port: Port, samples: ComplexArray) -> None:
        self._station = station
        self._port = port
        self._awaited = set(port.members)
        self._samples = {port.index: samples}

    def start(self) -> None:
        self._stop_awaiting(self._port.index)

    def on_message(self, sender: int, message: bytes) -> None:
        job = self._port.job
        try:
            if sender not in self._awaited:
                raise StaleError
            header = Header(job.block, 0, sender)
            self._samples[sender] = self._station.codecs[sender].decode(message, header, job.symbols)
        except WireError as error:
            self._port.reject()
            if isinstance(error, StaleError):
                return
        self._stop_awaiting(sender)

    def on_failure(self, sender: int) -> None:
        if sender in self._awaited:
            self._stop_awaiting(sender)

    def _stop_awaiting(self, satellite: int) -> None:
        self._awaited.remove(satellite)
        if self._awaited:
            return
        satellites = tuple(sorted(self._samples))
        detector, scale = self._station.tuned(satellites)
        samples = np.stack([self._samples.pop(index) for index in satellites])
        samples.view(np.float32)[...] *= scale
        with self._port.pool.borrowed() as pool:
            outcome = detector.detect(samples, pool)
            decisions = outcome.decisions()
        self._port.deliver(Delivery(np.arange(decisions.shape[1]), decisions))
        self._port.count_work(rounds=outcome.rounds, hypotheses=outcome.rounds * detector.load)
