"""What the coordinator tells the satellites."""

import functools
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from distmud.allocation.roles import Roles
from distmud.allocation.traffic.requests import Predictor
from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray
from distmud.coding.framing import CodedFraming, Framing, UncodedFraming
from distmud.coding.packets import PacketCode, framing_of
from distmud.coding.pilots import Pilots, pilots
from distmud.detection.packets.acquisition import FOREIGN, Acquisition
from distmud.detection.packets.knowledge import Knowledge
from distmud.detection.packets.users import Numbering
from distmud.detection.symbols.graph import heard
from distmud.detection.symbols.local import suits_bits
from distmud.radio.codebooks import as_signatures, energies
from distmud.radio.offsets import Tones
from distmud.receivers.almanac import Almanac, OwnGrants
from distmud.scenario.frames import pilot_count
from distmud.scenario.policies import is_local
from distmud.scenario.settings import Scenario, coded, finds_places, has_pilots, subcarriers

_PERFECT_LINKS = {
    "isl.llr_bits": 32,
    "isl.sample_bits": 32,
    "centre.request": "all",
    "centre.paths": "all",
    "centre.cluster_size": None,
    "satellites.cpu_share": None,
    "satellites.path_budget": None,
    "allocation.gains": "given",
}


class Subset(NamedTuple):
    """Which terminals and satellites a view's rows and columns stand for."""

    terminals: Numbering
    satellites: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class View:
    """The plan, from one step or failure to the next."""

    scenario: Scenario
    codebook: ComplexArray  # of all terminals, even in a subset
    channel: ComplexArray  # (N, K, J)
    edges: BoolArray  # (N, K, J), where a satellite hears a user
    matching: BoolArray  # (K, J)
    budgets: tuple[int | None, ...]
    parts: tuple[tuple[int, ...], ...]  # the groups of satellites to expect, each with its most central one last
    block_symbols: int = 0  # of most blocks, if it is known

    homes: Array | None = None  # (K,), where each user is decoded
    hops: Array | None = None  # (J, J)
    longest_route_s: float = 0.0
    most_hops: int = 1  # where `hops` is None
    knowledge: Knowledge | None = None  # if the receivers must track or estimate; then `channel` may be only its mean
    code: CodedFraming | None = None  # in place of the scenario's
    given_pilots: Pilots | None = None  # in place of the standard ones
    varying: ComplexArray | None = None  # (T, N, K, J), where the channel changes within a frame
    roles: Roles | None = None  # if satellites keep to their targets
    unmeasured: BoolArray | None = None  # (K, J), if the coordinator wants reports: the paths that it has none of
    clusters: tuple[tuple[int, ...], ...] = ()  # if there are several centres
    subset: Subset | None = None  # if the arrays hold only what concerns one satellite
    is_high: BoolArray | None = None  # (K, J), if some paths are too low to be followed, and can only be cancelled
    serving: IntArray | None = None  # (K,): in NB-IoT, each terminal's cell
    almanac: Almanac | None = None  # in NB-IoT, where the satellites find or fit the places
    own_grants: dict[int, OwnGrants] | None = None  # by satellite, if the places are unknown but the grants are not
    registered: FloatArray | None = None  # (K, 3) zeniths, if the homes are to fit them
    # The codebook and what `spreading` found in it. Copies of the view share this, since the codebook never changes.
    splits: list[tuple[ComplexArray, tuple[ComplexArray, ComplexArray] | None]] = field(default_factory=list)

    @property
    def framed(self) -> bool:
        """Whether the receivers are those of frames."""
        return coded(self.scenario) or self.knowledge is not None

    @property
    def satellites(self) -> list[int]:
        """Those that take part."""
        return sorted(index for part in self.parts for index in part)

    @functools.cached_property
    def terminals(self) -> Numbering:
        return self.subset.terminals if self.subset else Numbering(len(self.codebook))

    def column(self, satellite: int) -> int:
        if self.subset is None:
            return satellite
        return self.subset.satellites.index(satellite) if satellite in self.subset.satellites else FOREIGN

    @property
    def terminals_per_home(self) -> float:
        """On average. Where nobody knows, one on each tone."""
        if finds_places(self.scenario):
            return subcarriers(self.scenario)
        return self.terminals.count / self.scenario.satellites.count

    @property
    def budgeted(self) -> bool:
        """Whether each satellite keeps to its targets."""
        return is_local(self.scenario)

    @functools.cached_property
    def coded_framing(self) -> CodedFraming:
        return self.code or framing_for(self.scenario, self.terminals.count, self.codebook.shape[1])

    def framing(self, symbols: int) -> Framing:
        """With a code, the frame's length follows from it."""
        return self.coded_framing if coded(self.scenario) else UncodedFraming(symbols, self.codebook.shape[1])

    def sample_shape(self, symbols: int) -> tuple[int, int]:
        """A satellite's rows of samples and their length, for so many data symbols."""
        if self.almanac:
            return 1, self.almanac.occasions * self.almanac.occasion_length
        with_pilots = symbols + len(self.pilots(symbols).places)
        if self.knowledge and self.knowledge.air:
            return 1, self.knowledge.air.length(with_pilots)
        return self.codebook.shape[2], with_pilots

    def roles_at(self, satellite: int) -> Roles:
        """Those of the terminals that it hears, at all satellites."""
        assert self.roles is not None
        roles = self.roles.of_terminals(self.terminals.numbers)
        heard = roles.terminal[roles.satellite == satellite]
        return roles if len(heard) == len(self.terminals) else roles.of_terminals(heard)

    def heard_by_both(self, satellite: int, other: int) -> IntArray:
        return np.flatnonzero(self._heard[:, satellite] & self._heard[:, other])

    @functools.cached_property
    def _heard(self) -> BoolArray:
        return np.asarray(self.edges.any(axis=0))

    def pilots(self, symbols: int) -> Pilots:
        return self.given_pilots or pilots(
            pilot_count(symbols) * has_pilots(self.scenario), symbols, len(self.codebook)
        )

    @property
    def spreading(self) -> tuple[ComplexArray, ComplexArray] | None:
        """The (K, N) signatures and (K, M) points, if the codebook is made of such."""
        if not self.splits or self.splits[0][0] is not self.codebook:
            self.splits[:] = [(self.codebook, as_signatures(self.codebook))]
        split = self.splits[0][1]
        return (split[0][self.terminals.numbers], split[1][self.terminals.numbers]) if split and self.subset else split

    @functools.cached_property
    def acquisition(self) -> Acquisition | None:
        """None if the senders and their frequencies are known."""
        if self.knowledge is None or not self.knowledge.acquires:
            return None
        _, users, satellites = self.channel.shape
        known = self.pilots(self.coded_framing.symbols)
        return Acquisition(self.knowledge, known, (users, satellites))

    @property
    def tones(self) -> Tones | None:
        return self.knowledge.air.tones if self.knowledge and self.knowledge.air else None

    @functools.cached_property
    def predictor(self) -> Predictor:
        code = self.coded_framing
        hops = 1 - np.eye(self.channel.shape[2]) if self.hops is None else self.hops
        return Predictor(self.codebook, self.gains, hops, code.k, code.n, self.scenario.demand.margin_db)

    def crossing_s(self, size: float) -> float:
        """The longest that so many bytes take to another satellite, or in a subset to a neighbour, over idle links."""
        hops = self.most_hops if self.hops is None else int(self.hops.max())
        return self.longest_route_s + hops * size * 8e-6 / self.scenario.isl.rate_mbps

    def hopeful(self, members: tuple[int, ...]) -> BoolArray:
        """(K,): the users that these satellites might decode, with no interference."""
        doubt = 0.05 if self.knowledge and self.knowledge.estimated else 0.7
        return np.asarray(self.predictor.alone[:, members].sum(axis=1) > doubt * self.predictor.needed)

    @functools.cached_property
    def on_bits(self) -> bool:
        """Whether message passing works on bit LLRs."""
        return self.scenario.detection.kernel == "auto" and suits_bits(self.codebook, self.edges)

    @functools.cached_property
    def gains(self) -> FloatArray:
        """(N, K, J) linear SNRs."""
        return np.asarray(np.abs(self.channel) ** 2 * energies(self.codebook[self.terminals.numbers])[:, :, None])


def framing_for(scenario: Scenario, users: int, order: int) -> CodedFraming:
    return framing_of(PacketCode(scenario.coding.payload_bits, scenario.coding.rate), users, order)


def over_perfect_links(
    scenario: Scenario, codebook: ComplexArray, channel: ComplexArray, knowledge: Knowledge | None
) -> View:
    """For receivers in this process, which all reach each other, round nothing, and have no matching yet."""
    changes = {key: value for key, value in _PERFECT_LINKS.items() if attrgetter(key)(scenario) != value}
    _, users, satellites = channel.shape
    return View(
        scenario.with_values(changes) if changes else scenario,
        codebook,
        channel,
        edges=heard(codebook, channel),
        matching=np.zeros((users, satellites), bool),
        budgets=(None,) * satellites,
        parts=(tuple(range(satellites)),),
        knowledge=knowledge,
    )


class Job(NamedTuple):
    """One block, for one receiver, in one connected part of the network."""

    detector: str
    block: int
    symbols: int
    members: tuple[int, ...]
    senders: BoolArray | None = None  # with a code, unless the receivers must detect them
    tick_s: float | None = None  # if the receiver acts only at ticks


class Load(NamedTuple):
    """What a plan asks of a satellite."""

    load: int = 0  # hypotheses per symbol and round
    demoted: int = 0  # (RE, target) pairs that it soft-cancels to stay within its budget
