"""A satellite's set-up for the local exchange."""

from distmud.arrays import ComplexArray
from distmud.receivers.interface import TickHandler
from distmud.receivers.packets.local.handler import LocalHandler
from distmud.receivers.packets.local.names import Masks
from distmud.receivers.packets.local.planned import PlannedFinder
from distmud.receivers.packets.local.roles import Policy
from distmud.receivers.parts import making
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.tracks import planned_tracks
from distmud.receivers.port import Port
from distmud.receivers.view import Load, View

ITERATIONS = 14  # of the decoder in a tick; a tick costs more than they do
_TICK_MARGIN = 1.02
LEAST_TICK_S = 1e-6  # for a satellite with no links


class PlannedStation:
    """Its tracks are those that the plan lists."""

    load = Load()

    def __init__(self, view: View, index: int, policy: Policy) -> None:
        self._view = view
        self._policy = policy
        self._tracks = planned_tracks(view.roles_at(index), index, view.terminals.numbers)
        self._names = Masks(self._tracks)
        self._make_detector = making.tracking_detector(view, [index], by_rows=True)

    def handler(self, port: Port, samples: ComplexArray) -> TickHandler:
        baseband = Baseband(self._view, port, samples, self._make_detector, iterations=ITERATIONS, tracks=self._tracks)
        return LocalHandler(baseband, self._tracks, self._names, self._policy, PlannedFinder)


def tick_of(view: View) -> float:
    """In seconds."""
    llr_bytes = view.coded_framing.n * view.scenario.isl.llr_bits / 8
    typical_senders = view.scenario.terminals.activity * view.terminals_per_home
    return max(_TICK_MARGIN * view.crossing_s(llr_bytes * (typical_senders + 1)), LEAST_TICK_S)
