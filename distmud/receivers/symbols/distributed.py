"""`hybrid` and `targets-only`: every satellite detects, and they exchange LLRs."""

import numpy as np

from distmud.arrays import BoolArray, ComplexArray, FloatArray
from distmud.detection.symbols.central_gmp import CentralGmp
from distmud.detection.symbols.graph import load_of, within_budget
from distmud.detection.symbols.local import local_detector, require_local_enumerable
from distmud.detection.symbols.rules import distributed_rule
from distmud.detection.symbols.stopping import Detector, Progress, Rule
from distmud.isl.quantiser import Quantiser
from distmud.isl.topology import Part
from distmud.isl.wire import Wire
from distmud.receivers.direct import exchange
from distmud.receivers.interface import Architecture, Handler, Station
from distmud.receivers.port import Port
from distmud.receivers.symbols.flooding import Hub, Spoke
from distmud.receivers.symbols.peer import Agreement, Peer, Solitary
from distmud.receivers.symbols.ring import RingMember
from distmud.receivers.view import Job, Load, View
from distmud.scenario.sections import Isl
from distmud.simd.pool import Pool

_MOST_JOINED_EDGES = 2048  # beyond, all satellites' messages no longer fit the cache together


def llr_kind(settings: Isl, codebook: ComplexArray) -> str:
    """Bit LLRs lose little where each bit moves the codeword at right angles to the other."""
    if settings.llr_kind != "auto":
        return settings.llr_kind
    if codebook.shape[1] != 4 or settings.llr_bits == 32:
        return "symbol"  # for two codewords, the same thing
    first_move = codebook[:, 1] - codebook[:, 0]
    second_move = codebook[:, 2] - codebook[:, 0]
    moves_add_up = np.allclose(first_move + second_move, codebook[:, 3] - codebook[:, 0], atol=1e-3)
    at_right_angles = np.allclose((first_move * second_move.conj()).real, 0, atol=1e-3)
    return "bit" if moves_add_up and at_right_angles else "symbol"


def enumerated_targets(view: View, index: int) -> BoolArray:
    """(N, K): a satellite's targets, as far as its budget goes. A tracking detector enumerates none."""
    wanted = view.edges[:, :, index] & view.matching[:, index]
    if view.knowledge is not None:
        return np.zeros_like(wanted)
    if view.budgets[index] is None:
        return wanted
    return within_budget(view.gains[:, :, index], wanted, view.codebook.shape[1], view.budgets[index])


def load_of_targets(view: View, index: int, enumerated: BoolArray) -> Load:
    wanted = view.edges[:, :, index] & view.matching[:, index]
    return Load(load_of(enumerated, view.codebook.shape[1]), demoted=int(wanted.sum() - enumerated.sum()))


def require_enumerable_targets(view: View) -> None:
    """A share of a core becomes a budget only once the actors run."""
    if not view.scenario.satellites.cpu_share:
        for index in range(view.matching.shape[1]):
            require_local_enumerable(enumerated_targets(view, index), view.codebook.shape[1])


class Hybrid(Architecture):
    """A satellite enumerates its targets, and has LLRs for the other users too."""

    def __init__(self, name: str, view: View) -> None:
        super().__init__(name, view)
        isl = view.scenario.isl
        self.in_a_ring = view.scenario.detection.schedule == "round-robin"
        self.on_bits = view.on_bits and isl.llr_kind != "symbol"
        self._llr_kind = "bit" if self.on_bits else llr_kind(isl, view.codebook)
        self._agreements: dict[tuple[int, ...], Agreement] = {}

    @property
    def needs_matching(self) -> bool:
        return True

    @property
    def schedule(self) -> str:
        return self.view.scenario.detection.schedule

    def check(self) -> None:
        super().check()
        require_enumerable_targets(self.view)

    def members(self, part: Part, block: int) -> tuple[int, ...]:
        return part.ring if self.in_a_ring else part.star

    def gaussian_edges(self) -> BoolArray:
        return self.view.edges & ~self.view.matching

    def in_process(self) -> Detector:
        view = self.view
        rounds_nothing = self.on_bits and view.scenario.isl.llr_bits == 32
        if not (self.in_a_ring and rounds_nothing and view.edges.sum() <= _MOST_JOINED_EDGES):
            return _Together({index: _Station(self, index) for index in view.satellites})
        self.check()
        rule = self._rule(view.parts[0])
        return CentralGmp(view.codebook, view.edges, rule, bits=True, matching=view.matching, all_users=self.all_users)

    def prepare(self, index: int) -> Station:
        return _Station(self, index)

    def agreement(self, members: tuple[int, ...]) -> Agreement:
        if members not in self._agreements:
            quantiser = Quantiser.for_llrs(self.view.scenario.isl.llr_bits)
            wire = Wire(self._llr_kind, quantiser, len(members) if self.in_a_ring else 0)
            self._agreements[members] = Agreement(self._rule(members), wire)
        return self._agreements[members]

    def _rule(self, members: tuple[int, ...]) -> Rule:
        settings = self.view.scenario.detection
        rule = distributed_rule(self.view.edges[:, :, members], settings.schedule, all_users=self.all_users)
        return rule.overridden(settings.rounds, settings.damping)


class TargetsOnly(Hybrid):
    """The paper's receiver: a satellite has LLRs for its targets alone."""

    all_users = False

    def strength(self) -> FloatArray:
        return np.asarray(super().strength() * self.view.matching)


class _Station:
    """One satellite's detector, tuned to its channel."""

    def __init__(self, architecture: Hybrid, index: int) -> None:
        view = architecture.view
        enumerated = enumerated_targets(view, index)
        self._architecture = architecture
        self.load = load_of_targets(view, index, enumerated)
        self.detector = local_detector(
            view.codebook,
            view.edges[:, :, index],
            enumerated,
            all_users=architecture.all_users,
            bits=architecture.on_bits,
        )
        self.detector.tune(view.channel[..., index])

    def handler(self, port: Port, samples: ComplexArray) -> Handler:
        peer = Peer(self.detector, self._architecture.agreement(port.members), port, samples)
        if len(port.members) == 1:
            return Solitary(peer)
        if self._architecture.in_a_ring:
            return RingMember(peer)
        return Hub(peer) if peer.decides else Spoke(peer)


class _Together:
    """All satellites in this process, as one detector."""

    load = 0

    def __init__(self, stations: dict[int, _Station]) -> None:
        self._stations = stations

    def tune(self, channel: ComplexArray) -> None:
        """The stations have a constant channel already."""
        if channel.ndim == 4:
            for index, station in self._stations.items():
                station.detector.tune(channel[..., index])

    def detect(self, samples: ComplexArray, pool: Pool) -> Progress:
        job = Job("", 0, samples.shape[-1], tuple(self._stations))
        last_reaction = exchange(self._stations, job, samples, pool)[-1]
        outcome: Progress = last_reaction.deliveries[0].outcome
        return outcome
