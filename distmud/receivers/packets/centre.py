"""The centralized receivers of frames. They differ only in their detectors."""

import functools
from abc import abstractmethod

from distmud.arrays import ComplexArray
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
from distmud.receivers.parts.detector import Detector, MakeDetector
from distmud.receivers.parts.frame_handler import FrameStation
from distmud.receivers.parts.turbo_loop import MOST_ROUNDS
from distmud.receivers.port import Port
from distmud.receivers.symbols.centralized import centre_multiply_adds, require_linear
from distmud.receivers.view import Job, Load, View

_EP_DAMPING = 0.3


class Centralized(Architecture):
    """The last member is the centre. `plan` is None unless it asks for samples on demand."""

    def __init__(self, name: str, view: View) -> None:
        super().__init__(name, view)
        self.plan = SamplePlan(view) if view.scenario.centre.request == "on-demand" else None
        self._best_centres: dict[tuple[int, ...], int] = {}

    @abstractmethod
    def detector(self, satellites: list[int]) -> MakeDetector: ...

    def centre_load(self) -> Load:
        return Load()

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

    def __init__(self, architecture: Centralized, index: int) -> None:
        view = architecture.view
        plan = architecture.plan
        star = next(part for part in view.parts if index in part)
        joint_detector = functools.cache(lambda: architecture.detector(view.satellites))
        own_detector = functools.cache(lambda: architecture.detector([index]))
        self.load = Load()
        if not architecture.fixed_centre or index == architecture.centre_of(star, 0):
            self.load = architecture.centre_load()
            joint_detector()

        def make_joint(port: Port) -> Detector:
            return joint_detector()(port)

        def make_own(port: Port) -> Detector:
            return own_detector()(port)

        asks = plan is not None
        self._as_centre = FrameStation(
            view,
            self.load,
            make_joint,
            lambda frame: AskingCentre(frame, plan) if plan else Centre(frame),
            joins_roll_call=asks,
            has_deadline=asks,
            most_rounds=view.scenario.detection.central_rounds or MOST_ROUNDS,
        )
        self._as_forwarder = FrameStation(
            view, Load(), make_own, lambda frame: Forwarder(frame, plan, frame.baseband.port.members[-1]), asks
        )

    def handler(self, port: Port, samples: ComplexArray) -> Handler:
        station = self._as_centre if port.index == port.members[-1] else self._as_forwarder
        return station.handler(port, samples)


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
