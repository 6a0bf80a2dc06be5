"""No cooperation: each satellite decodes all that it can, since cancelling a packet frees the others."""

import numpy as np

from distmud.arrays import BoolArray, FloatArray, IntArray
from distmud.detection.packets.users import among
from distmud.errors import InputError
from distmud.receivers.interface import Architecture, Station
from distmud.receivers.parts import making
from distmud.receivers.parts.frame_handler import Frame, FrameStation, Role
from distmud.receivers.symbols.best_satellite import best_satellites
from distmud.receivers.view import Load, View
from distmud.scenario.settings import coded, path_budgets_of


class AnySatellite(Architecture):
    """A satellite delivers whatever it decodes, and the ground drops the duplicates."""

    tracks = True
    duplicates = True

    @property
    def keeps_to_targets(self) -> bool:
        return self.view.budgeted

    def check(self) -> None:
        if not coded(self.view.scenario):
            raise InputError(
                "any-satellite lets the checks pick each packet's satellite, so it needs a code. Give one."
            )
        making.require_trackable(self.view)

    def prepare(self, index: int) -> Station:
        if self.keeps_to_targets:
            targets = self.view.terminals.numbers[self.view.matching[:, self.view.column(index)]]
            return _station_within_budget(self.view, index, targets, targets)
        return _station(self.view, index, np.asarray(self.view.edges[:, :, index].any(axis=0)))


class BestSatellite(Architecture):
    """A satellite delivers only the terminals that it is expected to hear best."""

    tracks = True

    def check(self) -> None:
        making.require_trackable(self.view)

    def strength(self) -> FloatArray:
        return best_satellites(self.view).astype(float)

    def prepare(self, index: int) -> Station:
        view = self.view
        is_served = best_satellites(view)[:, index]
        budget = path_budgets_of(view.scenario)[index]
        if budget is None:
            return _station(view, index, is_served)
        # The matching is made for satellites that cooperate. This one needs its own terminals first.
        best_first = np.lexsort((-view.gains[:, :, index].sum(axis=0), ~is_served))
        return _station_within_budget(view, index, np.sort(best_first[:budget]), np.flatnonzero(is_served))


def _station(view: View, index: int, is_served: BoolArray) -> Station:
    enumerated = making.strongest_within_budget(view, index, view.edges[:, :, index] & is_served)
    served = np.flatnonzero(is_served)
    return FrameStation(
        view,
        making.load_of_enumerating(view, enumerated),
        making.gaussian_detector(view, [index], enumerated),
        lambda frame: _Alone(frame, served),
        joins_roll_call=False,
        served=served,
    )


def _station_within_budget(view: View, index: int, targets: IntArray, served: IntArray) -> Station:
    def role(frame: Frame) -> Role:
        return _Alone(frame._replace(senders=frame.senders[among(frame.senders, targets)]), served)

    detector = making.tracking_detector(view, [index])
    return FrameStation(view, Load(), detector, role, joins_roll_call=False, served=served)


class _Alone(Role):
    """It stops once the terminals that it serves are decoded."""

    def __init__(self, frame: Frame, served: IntArray) -> None:
        self._baseband = frame.baseband
        self._senders = frame.senders
        self._served = served

    def start(self) -> None:
        if among(self._senders, self._served).any():
            self._baseband.downlink.deliver(self._baseband.loop.decode_alone(self._senders, wanted=self._served))
