"""`best-satellite`: no cooperation. Each user is decided by the satellite that hears it best."""

import numpy as np

from distmud.arrays import BoolArray, ComplexArray, FloatArray
from distmud.detection.symbols.local import LocalDetector
from distmud.detection.symbols.rules import distributed_rule
from distmud.detection.symbols.stopping import Detector, Progress
from distmud.receivers.interface import Architecture, Handler, Station
from distmud.receivers.parts.making import strongest_within_budget
from distmud.receivers.port import Delivery, Port
from distmud.receivers.view import Load, View
from distmud.simd.pool import Pool


def best_satellites(view: View) -> BoolArray:
    """(K, J): true for the one that hears each user best."""
    members = np.concatenate(view.parts)
    best = members[view.gains.sum(axis=0)[:, members].argmax(axis=1)]
    return np.asarray(best[:, None] == np.arange(view.edges.shape[2]))


class BestSatellite(Architecture):
    """No message is sent."""

    def strength(self) -> FloatArray:
        return best_satellites(self.view).astype(float)

    def gaussian_edges(self) -> BoolArray:
        return self.view.edges

    def in_process(self) -> Detector:
        return _Apart([_Station(self.view, index) for index in self.view.satellites])

    def prepare(self, index: int) -> Station:
        return _Station(self.view, index)


class _Station:
    """It enumerates its own users, as far as its budget goes."""

    def __init__(self, view: View, index: int) -> None:
        settings = view.scenario.detection
        edges = view.edges[:, :, index]
        is_own = best_satellites(view)[:, index]
        enumerated = strongest_within_budget(view, index, edges & is_own)
        self.index = index
        self.users = np.flatnonzero(is_own)
        self.rule = distributed_rule(edges[:, :, None]).overridden(settings.rounds, settings.damping)
        self.detector = LocalDetector(view.codebook, edges, enumerated, all_users=True)
        self.detector.tune(view.channel[:, :, index])
        self.load = Load(self.detector.load)

    def handler(self, port: Port, samples: ComplexArray) -> Handler:
        return _Alone(self, port, samples)


class _Alone:
    """It decides a block at once."""

    def __init__(self, station: _Station, port: Port, samples: ComplexArray) -> None:
        self._station = station
        self._port = port
        self._samples = samples

    def start(self) -> None:
        station = self._station
        if not len(station.users):
            return
        with self._port.pool.borrowed() as pool:
            outcome = station.detector.iterate(self._samples, station.rule, pool)
            self._port.deliver(Delivery(station.users, outcome.decisions()[:, station.users]))
        self._port.count_work(rounds=outcome.rounds, hypotheses=outcome.rounds * station.detector.load)

    def on_message(self, sender: int, message: bytes) -> None:
        self._port.reject()

    def on_failure(self, sender: int) -> None:
        pass


class _Apart:
    """All satellites in this process, as one detector."""

    load = 0

    def __init__(self, stations: list[_Station]) -> None:
        self._stations = [station for station in stations if len(station.users)]

    def tune(self, channel: ComplexArray) -> None:
        for station in self._stations:
            station.detector.tune(channel[..., station.index])

    def detect(self, samples: ComplexArray, pool: Pool) -> Progress:
        outcomes = [station.detector.iterate(samples[station.index], station.rule, pool) for station in self._stations]
        joined = outcomes[0]
        for station, outcome in zip(self._stations[1:], outcomes[1:], strict=True):
            joined.llrs[:, station.users] = outcome.llrs[:, station.users]
            joined.rounds = max(joined.rounds, outcome.rounds)
        return joined
