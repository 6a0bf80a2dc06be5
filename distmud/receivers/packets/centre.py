"""The centralized receivers of frames. They differ only in their detectors."""

import functools
from abc import abstractmethod

from distmud.arrays import ComplexArray, IntArray
from distmud.detection.packets.symbol_graph import EpMethod, MpaMethod
from distmud.detection.symbols.central_ep import real_coordinates
from distmud.detection.symbols.central_mpa import require_central_enumerable
from distmud.detection.symbols.graph import merged
from distmud.isl.topology import Part
from distmud.receivers import placement
from distmud.receivers.interface import Architecture, Handler, Station
from distmud.receivers.packets.centre_roles import AskingCentre, Centre, Forwarder
from distmud.receivers.packets.sample_plan import SamplePlan
from distmud.receivers.parts import making
from distmud.receivers.parts.detector import MakeDetector
from distmud.receivers.parts.frame_handler import Frame, FrameStation, Role
from distmud.receivers.parts.turbo_loop import MOST_ROUNDS
from distmud.receivers.port import Port
from distmud.receivers.symbols.centralized import centre_multiply_adds, require_linear
from distmud.receivers.view import Job, Load, View

_EP_DAMPING = 0.3
Cluster = tuple[int, ...]


class Centralized(Architecture):
    """Satellites that forward their samples to a centre, the last member. `plan` is None unless it asks for them."""

    def __init__(self, name: str, view: View) -> None:
        super().__init__(name, view)
        self.plan = SamplePlan(view) if view.scenario.centre.request == "on-demand" else None
        self._best_centres: dict[tuple[int, ...], int] = {}

    @abstractmethod
    def detector(self, satellites: list[int]) -> MakeDetector: ...

    def centre_load(self) -> Load:
        return Load()

    @property
    def rounds_in_a_try(self) -> int:
        return MOST_ROUNDS

    def cluster_of(self, index: int) -> Cluster:
        """The satellites whose samples meet this one's. With a single centre, all."""
        return tuple(self.view.satellites)

    def wanted_by_others(self, cluster: Cluster) -> dict[Cluster, IntArray]:
        """The terminals that each other cluster cancels."""
        return {}

    def expects_to_be_centre(self, index: int) -> bool:
        star = next(part for part in self.view.parts if index in part)
        return not self.fixed_centre or index == self.centre_of(star, 0)

    @property
    def is_local(self) -> bool:
        return False

    @property
    def fixed_centre(self) -> bool:
        return self.view.scenario.centre.placement == "fixed"

    def multiply_adds(self, member: int) -> int:
        return centre_multiply_adds(self.view, self.name)

    def members(self, part: Part, block: int) -> tuple[int, ...]:
        return placement.with_last(part.star, self.centre_of(part.star, block))

    def processor_of(self, index: int, job: Job) -> int:
        return job.members[-1]

    def centre_of(self, star: tuple[int, ...], block: int) -> int:
        if not (self.plan and self.fixed_centre):
            return placement.centre_of(self.view, star, block)
        if star not in self._best_centres:
            self._best_centres[star] = self.plan.best_centre(star)
        return self._best_centres[star]

    def prepare(self, index: int) -> Station:
        return _CentreStation(self, index)


class _CentreStation:
    """An outage can make any satellite a centre. Only one that expects to be works out the tables beforehand."""

    def __init__(self, receiver: Centralized, index: int) -> None:
        self._receiver = receiver
        self._cluster = receiver.cluster_of(index)
        self._detector_of = functools.cache(lambda satellites: receiver.detector(list(satellites)))
        self._wanted_by = functools.cache(receiver.wanted_by_others)
        self.load = Load()
        if receiver.expects_to_be_centre(index):
            self.load = receiver.centre_load()
            self._detector_of(self._cluster)

    def handler(self, port: Port, samples: ComplexArray) -> Handler:
        receiver = self._receiver
        centre = receiver.processor_of(port.index, port.job)
        is_centre = port.index == centre
        asks = receiver.plan is not None
        rounds = receiver.view.scenario.detection.central_rounds or receiver.rounds_in_a_try
        station = FrameStation(
            receiver.view,
            self.load,
            lambda port: self._detector_of(self._cluster if is_centre else (port.index,))(port),
            functools.partial(self._role, centre),
            joins_roll_call=asks,
            has_deadline=asks and is_centre,
            most_rounds=rounds if is_centre else None,
        )
        return station.handler(port, samples)

    def _role(self, centre: int, frame: Frame) -> Role:
        port = frame.baseband.port
        plan = self._receiver.plan
        if port.index != centre:
            return Forwarder(frame, plan, centre) if centre in port.members else Role()
        if plan:
            return AskingCentre(frame, plan)
        wanted_by = self._wanted_by(self._cluster)
        by_centre = {self._receiver.processor_of(other[0], port.job): users for other, users in wanted_by.items()}
        return Centre(frame, self._cluster, by_centre)


class Gmp(Centralized):
    """Gaussian message passing, the one centre that also works on the real link."""

    tracks = True

    @property
    def keeps_to_targets(self) -> bool:
        return self.view.scenario.centre.paths == "matched"

    def check(self) -> None:
        making.require_trackable(self.view)

    def detector(self, satellites: list[int]) -> MakeDetector:
        if self.keeps_to_targets:
            return making.tracking_detector(self.view, satellites, followed=self.view.matching)
        return making.gaussian_detector(self.view, satellites)


class Mpa(Centralized):
    """Message passing that enumerates every user on an RE."""

    def check(self) -> None:
        super().check()
        require_central_enumerable(self.view.edges, self.view.codebook.shape[1])

    def detector(self, satellites: list[int]) -> MakeDetector:
        return making.symbol_detector(self.view, satellites, lambda symbols: MpaMethod(), damping=0)

    def centre_load(self) -> Load:
        return making.load_of_enumerating(self.view, merged(self.view.edges))


class Ep(Centralized):
    """Expectation propagation."""

    linear = False

    def check(self) -> None:
        super().check()
        require_linear(self.view)

    def detector(self, satellites: list[int]) -> MakeDetector:
        method = functools.partial(EpMethod, real_coordinates(self.view.codebook), self.linear)
        return making.symbol_detector(self.view, satellites, method, _EP_DAMPING)


class Lmmse(Ep):
    """LMMSE with soft cancellation."""

    linear = True
