"""`hybrid` and `targets-only` on frames: each terminal's home adds its decoder's LLRs to those that are exchanged."""

import numpy as np

from distmud.arrays import FloatArray
from distmud.isl.topology import Part
from distmud.receivers.interface import Architecture, Station
from distmud.receivers.packets.flooding import Hub, Spoke
from distmud.receivers.packets.local.roles import ALWAYS
from distmud.receivers.packets.local.station import PlannedStation, tick_of
from distmud.receivers.packets.member import Member
from distmud.receivers.packets.ring import RingMember
from distmud.receivers.parts import making
from distmud.receivers.parts.frame_handler import Frame, FrameStation, Role
from distmud.receivers.symbols.distributed import enumerated_targets, load_of_targets, require_enumerable_targets
from distmud.receivers.view import Load
from distmud.scenario.settings import tracks_packets


class Hybrid(Architecture):
    """A satellite has LLRs for all senders, and enumerates its targets where the link is aligned."""

    has_homes = True
    tracks = True

    @property
    def needs_matching(self) -> bool:
        return True

    @property
    def keeps_to_targets(self) -> bool:
        return self.view.budgeted or (not self.all_users and tracks_packets(self.view.scenario))

    @property
    def schedule(self) -> str:
        return "local" if self.keeps_to_targets else self.view.scenario.detection.schedule

    @property
    def tick_s(self) -> float | None:
        return tick_of(self.view) if self.keeps_to_targets else None

    def check(self) -> None:
        making.require_trackable(self.view)
        require_enumerable_targets(self.view)

    def members(self, part: Part, block: int) -> tuple[int, ...]:
        return part.ring if self._in_a_ring and not self.keeps_to_targets else part.star

    def prepare(self, index: int) -> Station:
        view = self.view
        if self.keeps_to_targets:
            return PlannedStation(view, index, ALWAYS)
        enumerated = enumerated_targets(view, index)
        targets = None if self.all_users else view.matching[:, index]
        load = Load() if view.knowledge else load_of_targets(view, index, enumerated)
        return FrameStation(view, load, making.gaussian_detector(view, [index], enumerated, targets), self._role)

    @property
    def _in_a_ring(self) -> bool:
        return self.view.scenario.detection.schedule == "round-robin"

    def _role(self, frame: Frame) -> Role:
        port = frame.baseband.port
        member = Member(frame)
        if len(port.members) == 1:
            return _Solitary(member)
        if self._in_a_ring:
            return RingMember(member)
        return Hub(member) if port.index == port.members[-1] else Spoke(member)


class TargetsOnly(Hybrid):
    """The paper's receiver: a satellite has LLRs for its targets alone."""

    all_users = False

    def strength(self) -> FloatArray:
        return np.asarray(super().strength() * self.view.matching)


class _Solitary(Role):
    """It can reach no other satellite."""

    def __init__(self, member: Member) -> None:
        self._member = member

    def start(self) -> None:
        self._member.downlink.deliver(self._member.loop.iterate())
        self._member.call_again()
