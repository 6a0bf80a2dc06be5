"""Centres for clusters of satellites. Each takes its cluster's samples, and shares its packets across the border."""

import functools
from collections.abc import Callable

import numpy as np

from distmud.arrays import ComplexArray, IntArray
from distmud.detection.packets.users import among
from distmud.isl.wire import StaleError
from distmud.receivers.interface import Architecture, Handler, Station
from distmud.receivers.packets.border import Border
from distmud.receivers.packets.centre_roles import Forwarder
from distmud.receivers.parts import making
from distmud.receivers.parts.detector import MakeDetector
from distmud.receivers.parts.frame_handler import Frame, FrameStation, Role
from distmud.receivers.parts.messages import ListedLlrs, ListedPackets, Message, Samples
from distmud.receivers.parts.turbo_loop import MOST_ROUNDS
from distmud.receivers.port import Port
from distmud.receivers.view import Job, Load, View

Cluster = tuple[int, ...]
# A centre hears many terminals that only another can decode, so long tries are mostly wasted on those. Short ones halve
# its work at the same BLER, and make the slowest packets half as late again.
_ROUNDS_IN_A_TRY = 4
_MOST_EAGER_ROUNDS = 4 * MOST_ROUNDS  # or else overloaded centres keep each other busy for hundreds


class Clusters(Architecture):
    """`central-gmp`, where there is more than one centre or the satellites form a network."""

    tracks = True
    duplicates = True

    @property
    def keeps_to_targets(self) -> bool:
        return self.view.scenario.centre.paths == "matched"

    @property
    def is_local(self) -> bool:
        return True

    def check(self) -> None:
        making.require_trackable(self.view)

    def branches(self, index: int, neighbours_of: Callable[[int], list[int]]) -> Cluster:
        cluster = _cluster_of(self.view, index)
        return cluster if _may_be_centre(self.view, cluster, index) else (index,)

    def processor_of(self, index: int, job: Job) -> int:
        return _centre_of(self.view, _cluster_of(self.view, index), job.block)

    def prepare(self, index: int) -> Station:
        return _Station(self.view, index, self.keeps_to_targets)


def _cluster_of(view: View, index: int) -> Cluster:
    return next(cluster for cluster in view.clusters if index in cluster)


def _may_be_centre(view: View, cluster: Cluster, index: int) -> bool:
    return view.scenario.centre.placement == "rotating" or index == cluster[-1]


def _centre_of(view: View, cluster: Cluster, block: int) -> int:
    return cluster[(block - 1) % len(cluster)] if view.scenario.centre.placement == "rotating" else cluster[-1]


def _rounds_in_a_try(view: View) -> int:
    if len(view.clusters) == 1:
        return MOST_ROUNDS
    return 1 if view.scenario.centre.shares == "llrs-always" else _ROUNDS_IN_A_TRY


class _Station:
    """A centre's tables are made when it first has its turn."""

    load = Load()

    def __init__(self, view: View, index: int, keeps_to_targets: bool) -> None:
        self._view = view
        self._cluster = _cluster_of(view, index)
        self._followed = view.matching if keeps_to_targets else None

    @functools.cached_property
    def _make_detector(self) -> MakeDetector:
        return making.tracking_detector(self._view, list(self._cluster), self._followed)

    @functools.cached_property
    def _wanted_by(self) -> dict[Cluster, IntArray]:
        """The terminals that each other cluster cancels."""
        assert self._view.roles is not None
        roles = self._view.roles.of_terminals(self._view.terminals.numbers)
        nearby = set(roles.satellite.tolist()) - set(self._cluster)
        others = (cluster for cluster in self._view.clusters if not nearby.isdisjoint(cluster))
        return {
            cluster: np.unique(roles.terminal[roles.cancels & np.isin(roles.satellite, cluster)]) for cluster in others
        }

    def handler(self, port: Port, samples: ComplexArray) -> Handler:
        view = self._view
        centre = _centre_of(view, self._cluster, port.job.block)

        def role(frame: Frame) -> Role:
            if port.index != centre:
                return Forwarder(frame, None, centre) if centre in port.members else Role()
            peers = {_centre_of(view, cluster, port.job.block): users for cluster, users in self._wanted_by.items()}
            return _ClusterCentre(frame, self._cluster, peers)

        rounds = view.scenario.detection.central_rounds or _rounds_in_a_try(view)
        station = FrameStation(view, self.load, lambda port: self._make_detector(port), role, False, most_rounds=rounds)
        return station.handler(port, samples)


class _ClusterCentre(Role):
    """It waits for its cluster's samples, and then tries again while it makes progress or other centres bring news.

    LLRs take far more bytes than packets, so it may keep them until it is stuck. Sending them at once saves work.
    """

    def __init__(self, frame: Frame, cluster: Cluster, wanted_by: dict[int, IntArray]) -> None:
        port = frame.baseband.port
        self._frame = frame
        self._wanted_by = {peer: users for peer, users in wanted_by.items() if peer in port.members}
        self._awaited = {index for index in cluster if index != port.index and index in port.members}
        self._timer = port.new_timer(self._decode_and_share)
        self._try_is_due = False
        self._border = Border(frame.baseband.loop, frame.baseband.framing.shape)
        self._stuck_timer = port.new_timer(self._share_llrs_if_stuck)

    def start(self) -> None:
        if not self._awaited:
            self._decode_and_share()

    def on_message(self, sender: int, message: Message) -> None:
        baseband = self._frame.baseband
        if isinstance(message, ListedPackets):
            packets = message.packets.of(baseband.view.terminals.numbers)
            is_news = ~among(packets.users, baseband.loop.detector.cancelled)
            baseband.loop.detector.cancel(packets)
            if is_news.any():
                self._try_again_soon()
        elif isinstance(message, ListedLlrs):
            if self._border.take(sender, message.llrs):
                self._try_again_soon()
        elif isinstance(message, Samples) and sender in self._awaited:
            baseband.loop.detector.add_rows(sender, message.rows, message.samples, message.scale)
            self._stop_awaiting(sender)
        else:
            raise StaleError

    def on_failure(self, sender: int) -> None:
        if sender in self._awaited:
            self._stop_awaiting(sender)

    def _stop_awaiting(self, member: int) -> None:
        self._awaited.remove(member)
        if not self._awaited:
            self._decode_and_share()

    def _try_again_soon(self) -> None:
        """Late enough for one try to serve a whole wave of messages."""
        baseband = self._frame.baseband
        is_eager = baseband.view.scenario.centre.shares == "llrs-always"
        has_given_up = is_eager and baseband.loop.detector.sweeps >= _MOST_EAGER_ROUNDS
        if not (self._try_is_due or self._awaited or has_given_up):
            self._try_is_due = True
            self._timer.start(baseband.view.crossing_s(0))

    def _decode_and_share(self) -> None:
        baseband = self._frame.baseband
        self._try_is_due = False
        packets = baseband.loop.decode_alone(self._frame.senders, outside=self._border.outside())
        baseband.downlink.deliver(packets)
        baseband.downlink.report_guesses()
        for peer, users in self._wanted_by.items():
            if len(of_use := packets.of(users)):
                self._frame.mailbox.send(peer, ListedPackets(of_use))
        if not len(baseband.decoder.pending):
            return
        if baseband.decoder.idle_rounds == 0:
            self._try_again_soon()
        shares = baseband.view.scenario.centre.shares
        if shares == "llrs":
            self._stuck_timer.start(baseband.view.crossing_s(0))
        elif shares == "llrs-always":
            self._share_llrs()

    def _share_llrs_if_stuck(self) -> None:
        if not self._try_is_due:
            self._share_llrs()

    def _share_llrs(self) -> None:
        news = self._border.news()
        for peer, users in self._wanted_by.items():
            if len(of_use := news.users[among(news.users, users)]):
                self._frame.mailbox.send(peer, ListedLlrs(news.of(of_use)))
