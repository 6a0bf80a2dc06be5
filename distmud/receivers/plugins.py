"""Users' own receivers as architectures."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from distmud.allocation.roles import Roles
from distmud.arrays import ComplexArray, IntArray
from distmud.detection.packets.users import among
from distmud.errors import InputError
from distmud.receivers.interface import Architecture, Handler, Station, aligning_keys
from distmud.receivers.parts import making
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.detector import MakeDetector
from distmud.receivers.port import Port
from distmud.receivers.public import Endpoint, PacketReceiver, Receiver
from distmud.receivers.view import Load, View
from distmud.registry import RECEIVERS
from distmud.scenario.settings import coded


def register_receiver(name: str, receiver: type[Receiver] | type[PacketReceiver]) -> None:
    """Make `name` a value of `run.detectors`."""
    _require_receiver(name, receiver)
    RECEIVERS.add(name, receiver)


def plugin_architecture(receiver: Any, name: str, view: View) -> Architecture:
    _require_receiver(name, receiver)
    if issubclass(receiver, PacketReceiver):
        return PacketPlugin(receiver, name, view)
    return AlignedPlugin(receiver, name, view)


def _require_receiver(name: str, receiver: object) -> None:
    if not (isinstance(receiver, type) and issubclass(receiver, Receiver | PacketReceiver)):
        raise InputError(
            f"The receiver {name!r} must be a subclass of distmud.Receiver or distmud.PacketReceiver, not {receiver!r}."
        )


class _PluginHandler:
    """Makes the user's object, with `attributes` in place before its own `__init__` runs, and passes the events on."""

    def __init__(
        self,
        kind: type[Endpoint],
        view: View,
        port: Port,
        samples: ComplexArray,
        attributes: dict[str, Any],
        baseband: Baseband | None = None,
    ) -> None:
        self._samples = samples
        self._baseband = baseband
        self._receiver = kind.__new__(kind)
        timer = port.new_timer(lambda: self.on_failure(None))
        common = {"index": port.index, "members": port.members, "_view": view, "_port": port, "_timer": timer}
        vars(self._receiver).update(common | attributes)
        kind.__init__(self._receiver)

    def start(self) -> None:
        self._receiver.on_samples(self._samples.T)
        self._report()

    def on_message(self, sender: int, message: bytes) -> None:
        self._receiver.on_message(sender, message)
        self._report()

    def on_failure(self, sender: int | None) -> None:
        self._receiver.on_timeout(sender)
        self._report()

    def _report(self) -> None:
        if self._baseband:
            self._baseband.downlink.report_guesses()
            if self._baseband.port.has_worked:
                self._baseband.report_gains()


class AlignedPlugin(Architecture):
    """It needs no tables, and so is its own station."""

    load = Load()

    def __init__(self, receiver: type[Receiver], name: str, view: View) -> None:
        super().__init__(name, view)
        self._receiver = receiver

    def check(self) -> None:
        if self.view.knowledge is not None:
            raise InputError(
                f"{self.name} is a distmud.Receiver, which needs aligned terminals with known channels and senders. "
                f"Base it on distmud.PacketReceiver, as docs/plugins.md shows; or {aligning_keys(self.view)}."
            )

    def prepare(self, index: int) -> Station:
        return self

    def handler(self, port: Port, samples: ComplexArray) -> Handler:
        view = self.view
        senders = np.ones(len(view.codebook), bool) if port.job.senders is None else port.job.senders
        attributes = {"codebook": view.codebook, "channel": view.channel, "matching": view.matching, "senders": senders}
        return _PluginHandler(self._receiver, view, port, samples, attributes)


class PacketPlugin(Architecture):
    """Runs a `PacketReceiver`."""

    tracks = True
    duplicates = True
    hears_for_all_branches = False

    def __init__(self, receiver: type[PacketReceiver], name: str, view: View) -> None:
        super().__init__(name, view)
        self._receiver = receiver

    def branches(self, index: int, neighbours_of: Callable[[int], list[int]]) -> tuple[int, ...]:
        """A user's receiver may ask for a joint detector."""
        return (index,) if self.name in RECEIVERS.built_in else (index, *neighbours_of(index))

    @property
    def keeps_to_targets(self) -> bool:
        return self.view.budgeted

    def check(self) -> None:
        if not coded(self.view.scenario):
            raise InputError(f'{self.name} receives packets, so it needs a code. Set coding.scheme = "nr-ldpc".')
        making.require_trackable(self.view)

    def prepare(self, index: int) -> Station:
        return _PacketStation(self._receiver, self.view, index)


def _wanted_by(roles: Roles, index: int) -> dict[int, IntArray]:
    """The terminals that each satellite cancels, and all that this one hears."""
    roles = roles.of(np.argsort(roles.satellite, kind="stable"))
    satellites, starts = np.unique(roles.satellite, return_index=True)
    is_kept = roles.cancels | (roles.satellite == index)
    each = np.split(roles.terminal[is_kept], np.r_[0, is_kept.cumsum()][starts[1:]])
    return dict(zip(satellites.tolist(), each, strict=False))


class _PacketStation:
    """The same detector as `any-satellite` has."""

    def __init__(self, receiver: type[PacketReceiver], view: View, index: int) -> None:
        column = view.column(index)
        enumerated = making.strongest_within_budget(view, column, view.edges[:, :, column])
        self.load = making.load_of_enumerating(view, enumerated)
        self._receiver = receiver
        self._view = view
        self._make_detector = making.gaussian_detector(view, [index], enumerated)
        self._index = index
        self._wanted_by = _wanted_by(view.roles_at(index), index) if view.budgeted and view.roles else None
        self._heard = self._heard_by(index)
        self._targets = view.terminals.numbers[view.matching[:, column]]

    def _heard_by(self, satellite: int) -> IntArray:
        if self._wanted_by is None:
            return self._view.heard_by_both(self._index, satellite)
        return self._wanted_by.get(satellite, np.empty(0, np.int64))

    @functools.cached_property
    def _make_joint_detector(self) -> MakeDetector:
        view = self._view
        return making.gaussian_detector(view, list(view.subset.satellites) if view.subset else view.satellites)

    def handler(self, port: Port, samples: ComplexArray) -> Handler:
        baseband = Baseband(self._view, port, samples, self._make_detector)
        candidates = baseband.candidates[among(baseband.candidates, self._heard)]
        targets = candidates[among(candidates, self._targets)]
        members = port.members
        if self._view.subset and self._wanted_by is not None:
            members = tuple(index for index in members if index == port.index or index in self._wanted_by)
        attributes = {
            "members": members,
            "candidates": candidates,
            "targets": targets,
            "_affordable": targets if self._view.budgeted else candidates,
            "_heard_by": self._heard_by,
            "_baseband": baseband,
            "_joint_detector": lambda: self._make_joint_detector(port),
        }
        return _PluginHandler(self._receiver, self._view, port, samples, attributes, baseband)
