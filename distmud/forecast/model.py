"""One receiver's BLER, work and ISL bytes at one load."""

import functools
import math
from typing import NamedTuple

import numpy as np

from distmud.allocation.targets.neediest import neediest_first
from distmud.arrays import Array, BoolArray, FloatArray, IntArray, ranks_within
from distmud.emulation.running.grants import GRANT_BYTES
from distmud.forecast.evolution_kernel import Graph, Link, State, evolve
from distmud.forecast.population import Population, Senders
from distmud.forecast.waveforms import Waveform, narrowed, on_their_tones, thinning_for, waveform_of, work_of_a_visit
from distmud.radio.bound import SINRS, over_llrs
from distmud.scenario.nb_iot import SPACINGS_HZ
from distmud.scenario.policies import (
    OVERHEARING_RECEIVERS,
    can_be_forecast,
    fitted_exchange,
    is_local,
    overhears,
    splits_allocation,
)
from distmud.scenario.settings import (
    Scenario,
    chance_of_sending,
    chooses_by_pilots,
    finds_places,
    measures_gains,
    spacing_hz_of,
    subcarriers,
)


class Cost(NamedTuple):
    """Emulated over counted. It grows with the rounds, since a real loop slows down more near its threshold."""

    factor: float = 1.0
    power: float = 0.0

    def of(self, counted: float, rounds: float) -> float:
        return float(counted * self.factor * rounds**self.power)


class Fit(NamedTuple):
    """A way of working's constants."""

    margin_db: float  # that a packet needs beyond the decoder's own threshold
    crowding: float  # times the interference of an ideal detector
    work: Cost = Cost()
    traffic: Cost = Cost()
    headroom: float = 1.0  # times the fitted work, where that alone would break a budget


# Searches cost the same however few paths a sender has, so a sparse constellation works more than the fit says.
_FOR_SEARCHES = 1.6

# Fitted to emulated cases by experiments/studies/forecast_fit.py. NB-IoT's centre and mixture were limited by
# their tones there, so they take the eager mixture's first two constants.
FITS = {
    "alone": Fit(-0.5, 0.94, Cost(1.76, 0.84)),
    "shared": Fit(0.0, 0.84, Cost(4.14, 0.7), Cost(4.52, -0.79)),
    "centre": Fit(0.5, 0.75, Cost(0.756, 0.82), Cost(1.37, -0.03)),
    "clusters": Fit(0.0, 1.03, Cost(1.99, 0.74), Cost(1.49, 0.1)),
    "mixture": Fit(0.0, 1.66, Cost(2.47, 0.99), Cost(1.17, 0.98)),
    "eager mixture": Fit(0.5, 1.44, Cost(1.94, 0.31), Cost(1.12, -0.27)),
    "ring": Fit(1.0, 0.73, Cost(0.964, 0.82), Cost(0.989, 0.89)),
    "asking": Fit(1.0, 1.38, Cost(1.05, 1.14), Cost(0.245, 0.25)),
    "local": Fit(-1.0, 1.14, Cost(1.02, 0.5), Cost(1.69, 0.49)),
    "local on demand": Fit(0.0, 0.96, Cost(1.24, 0.49), Cost(1.82, 0.37)),
    "network": Fit(0.0, 1.25, Cost(1.28, 0.28), Cost(1.09, -0.02)),
    "network on demand": Fit(0.5, 1.23, Cost(1.34, 0.31), Cost(1.15, 0.01)),
    "NB-IoT standard": Fit(-1.0, 1.17, Cost(0.68)),
    "NB-IoT alone": Fit(-1.0, 0.92, Cost(3.92, 1.39), Cost(1.35, 0.2)),
    "NB-IoT shared": Fit(1.0, 0.7, Cost(3.64, 0.55), Cost(2.55, -0.03)),
    "NB-IoT centre": Fit(-0.25, 1.22, Cost(0.745, 0.58), Cost(1.52, 0.04)),
    "NB-IoT clusters": Fit(1.0, 0.9, Cost(2.15, 0.15), Cost(1.7, -0.04)),
    "NB-IoT mixture": Fit(-0.25, 1.22, Cost(1.05, 1.43), Cost(1.69, 0.22)),
    "NB-IoT eager mixture": Fit(-0.25, 1.22, Cost(2.01, 0.23), Cost(1.32, -0.42)),
    "NB-IoT local": Fit(-0.5, 1.43, Cost(1.5, -0.16), Cost(1.32, -0.18)),
    "NB-IoT local on demand": Fit(-0.5, 1.56, Cost(1.67, -0.06), Cost(1.81, -0.34)),
    "NB-IoT blind standard": Fit(0.25, 1.01, Cost(3.38)),
    "NB-IoT blind alone": Fit(0.25, 0.83, Cost(3.18)),
    "NB-IoT blind alone, overhearing": Fit(-0.25, 0.81, Cost(12.2)),
    "NB-IoT blind shared, overhearing": Fit(-1.0, 1.13, Cost(12.4), Cost(7.6)),
    "NB-IoT blind shared": Fit(0.25, 0.97, Cost(12.5), Cost(7.94)),
    "NB-IoT blind local": Fit(0.0, 0.99, Cost(6.08, 0.2), Cost(3.2, -0.05), _FOR_SEARCHES),
    "NB-IoT blind local on demand": Fit(-1.0, 1.04, Cost(8.52), Cost(3.77), _FOR_SEARCHES),
}
_FAMILIES = {"spread": "", "nb-iot": "NB-IoT "}  # how each waveform's keys in FITS begin
_BLIND = "blind "  # and how they go on, where places are unknown
_OVERHEARING = ", overhearing"  # and how they end, where a satellite searches its neighbours' cells
UNCANCELLED = 0.02
_VISITS_TO_CANCEL = 2.5
_ACROSS_BORDERS = 0.5  # of the LLRs that the satellites of clusters would otherwise exchange
_ROUNDS_OF_A_LOSS = 4
_DETECTED_SNR = 7.0
_FOUND_SNR = 20.0  # over all its pilots, where a sender's own cell must find it alone
_OVERHEARD_SHARE = 0.4  # of the SNR of another cell's pilots, that counts in a search that is so much wider
_PER_SCANNED_PILOT = 1e6  # multiply-adds, for the searches of all neighbours' cells


class Prediction(NamedTuple):
    """For one carrier."""

    bler: float
    packets_per_s: float  # delivered, by all satellites together
    gops: float  # of the busiest satellite
    isl_mbps: float  # that a mean satellite sends
    isl_bytes_per_symbol: float  # of all satellites, on every hop
    rounds: float  # of a mean packet
    terminals: IntArray  # the senders that were drawn, as the population numbers them
    is_lost: BoolArray
    turned_away: float  # in NB-IoT, the share of those that ask


def way_of(name: str, scenario: Scenario) -> str | None:
    """Its key in FITS, or None if there is no model of it."""
    if not can_be_forecast(scenario):
        return None
    local = fitted_exchange(scenario)
    of_clusters = {"packets": "clusters", "llrs": "mixture", "llrs-always": "eager mixture"}[scenario.centre.shares]
    ways = {
        "standard": "standard",
        "any-satellite": "alone",
        "shared-packets": "shared",
        "central-gmp": of_clusters if scenario.centre.cluster_size else "centre",
        "targets-only": local,
        "hybrid": local if is_local(scenario) else "ring",
        "on-demand": f"{local} on demand" if is_local(scenario) else "asking",
    }
    if name not in ways:
        return None
    way = _family_of(scenario) + ways[name] + _OVERHEARING * _overhears(name, scenario)
    return way if way in FITS else None


def _overhears(name: str, scenario: Scenario) -> bool:
    return name in OVERHEARING_RECEIVERS and overhears(scenario)


def _family_of(scenario: Scenario) -> str:
    return _FAMILIES[scenario.waveform.standard] + _BLIND * finds_places(scenario)


def predict(population: Population, scenario: Scenario, name: str, terminals: int, rough: bool = False) -> Prediction:
    """A `rough` prediction follows only a part of a busy carrier, and so is several times as quick."""
    way = way_of(name, scenario)
    assert way is not None
    fit = FITS[way]
    way = way.removeprefix(_family_of(scenario)).removesuffix(_OVERHEARING)
    is_overhearing = _overhears(name, scenario)
    waveform = waveform_of(scenario, population)
    thinning = thinning_for(scenario, waveform, terminals * scenario.terminals.activity) if rough else 1
    waveform = narrowed(waveform, thinning)
    senders = population.senders(terminals / thinning, scenario.terminals.activity)
    if waveform.has_cells:
        senders = on_their_tones(senders, scenario, population, subcarriers(scenario) // thinning, waveform.places)
    sent = terminals * scenario.terminals.activity * (1 - senders.turned_away)

    deviations = np.random.default_rng(0).standard_normal(len(senders.terminals))
    needed = 10 ** ((waveform.median_db + fit.margin_db + deviations * waveform.deviation_db) / 10)
    node = _nodes(population, scenario, way, senders)
    group = (
        senders.sender if node is None else np.unique(senders.sender * (node.max() + 1) + node, return_inverse=True)[1]
    )
    is_blind = finds_places(scenario)
    # Where packets are shared, overhearing adds little, and the fitted constants stand for it.
    follows_neighbours = is_overhearing and way == "alone"
    follows_only_own = way == "standard" or (is_blind and way in ("alone", "shared") and not follows_neighbours)
    follows = senders.is_own if follows_only_own else _followed(population, scenario, name, senders, sent)
    is_told = senders.is_own | (not is_blind) | follows_neighbours
    graph = Graph(
        senders.sender, senders.satellite, senders.place, senders.is_own, group, senders.gain, follows, is_told, needed
    )
    link = Link(
        overlaps=waveform.overlaps * fit.crowding,
        axes=2 / waveform.bits_per_symbol,
        cancels=way != "standard",
        detected_snr=_FOUND_SNR / waveform.segments if is_blind else _DETECTED_SNR,
        pilots=waveform.pilots / waveform.segments if scenario.receiver.channel == "estimated" else math.inf,
        data_symbols=waveform.data_symbols / waveform.segments,
        unknowns=waveform.unknowns,
        uncancelled=UNCANCELLED,
        shares_packets=way != "alone",
        foreign_pilot_share=_OVERHEARD_SHARE if follows_neighbours else 1.0,
        searches_again=way != "asking",
        finds_paths=is_blind and way not in ("standard", "alone"),
        probe_symbols=waveform.data_symbols + waveform.pilots,
        variances=_variances(),
    )
    band = senders.copies * population.satellites, waveform.places
    state = _blank_state(band, len(group), int(group.max(initial=0)) + 1, len(needed))
    evolve(link, graph, state)

    bler = 1 - float(state.is_delivered.mean())
    operations = _operations(population, scenario, graph, state, waveform, senders.is_high, link)
    operations *= thinning
    if is_overhearing:
        operations += _PER_SCANNED_PILOT * waveform.pilots
    if name == "central-gmp" and scenario.centre.placement == "fixed":
        operations = np.bincount(population.cluster_numbers(scenario.centre.cluster_size), operations).astype(float)
    on_one_hop = _bytes(population, scenario, way, graph, state, waveform, thinning) * thinning / senders.copies
    traffic = on_one_hop * population.hops
    rounds = max(float(state.rounds.mean()), 1)
    frame_bytes = fit.traffic.of(traffic, rounds)
    return Prediction(
        bler,
        sent * (1 - bler) / waveform.frame_s,
        fit.headroom * fit.work.of(operations.max(), rounds) / waveform.frame_s / 1e9,
        frame_bytes * 8e-6 / waveform.frame_s / population.satellites,
        frame_bytes / waveform.data_symbols,
        rounds,
        senders.terminals,
        ~state.is_delivered,
        senders.turned_away,
    )


def share_too_weak(population: Population, scenario: Scenario) -> float:
    """Of the terminals: those that miss the decoder's threshold with no interference, on all their paths together."""
    waveform = waveform_of(scenario, population)
    snr = (
        np.bincount(population.terminal, population.gain * population.is_high)
        * population.spacing_hz
        / spacing_hz_of(scenario)
    )
    return float(np.mean(snr < 10 ** ((waveform.median_db + 1.5 * waveform.deviation_db) / 10)))


@functools.cache
def _variances() -> FloatArray:
    return np.interp((np.arange(600) / 100) ** 2, SINRS, 1 - over_llrs(lambda llr: np.tanh(llr / 2)))


def _blank_state(band: tuple[int, int], paths: int, groups: int, senders: int) -> State:
    by_path: list[Array] = [np.zeros(paths, kind) for kind in (float, float, float, bool)]
    by_group: list[Array] = [np.zeros(groups, kind) for kind in (float, float, float, bool, bool, float)]
    by_sender: list[Array] = [np.zeros(senders, kind) for kind in (bool, np.int64)]
    return State(*[*np.zeros((2, 2, *band)), *by_path, *by_group, *by_sender])


def _nodes(population: Population, scenario: Scenario, way: str, senders: Senders) -> IntArray | None:
    """By path: where its evidence is summed. None if a sender's all is."""
    if way in ("alone", "shared"):
        return senders.satellite
    if way == "clusters":
        return population.cluster_numbers(scenario.centre.cluster_size)[senders.satellite % population.satellites]
    return None


def _followed(population: Population, scenario: Scenario, name: str, senders: Senders, sent: float) -> BoolArray:
    """A satellite's budget is spent on the silent terminals too, so the senders get their share of it."""
    budget = scenario.satellites.path_budget
    by_pilots = chooses_by_pilots(scenario)
    terminals = sent if by_pilots else sent / chance_of_sending(scenario)
    follows_all = name == "central-gmp" and scenario.centre.paths == "all"
    if budget is None and name == "targets-only" and not is_local(scenario):
        budget = math.ceil((scenario.allocation.satellites_per_user or 3) * terminals / population.satellites)
    if follows_all or budget is None:
        return senders.is_high
    count = len(senders.terminals) / senders.copies
    caps = np.resize(np.round(np.array(budget) * count / terminals), senders.copies * population.satellites).astype(int)
    sender = senders.sender[senders.is_high]
    satellite = senders.satellite[senders.is_high]
    gain = (senders.gain if measures_gains(scenario) else senders.mean_gain)[senders.is_high]
    follows = np.zeros_like(senders.is_high)
    if by_pilots:
        gain = senders.gain[senders.is_high]
        follows[senders.is_high] = ranks_within(satellite, gain / np.bincount(sender, gain)[sender]) < caps[satellite]
    elif scenario.allocation.method == "greedy" and splits_allocation(scenario):
        is_first = senders.is_own[senders.is_high] if senders.is_own.any() else ranks_within(sender, gain) == 0
        preference = gain + is_first * gain.max()
        follows[senders.is_high] = ranks_within(satellite, preference) < caps[satellite]
    else:
        follows[senders.is_high] = neediest_first(sender, satellite, gain, caps)
    return follows


def _operations(
    population: Population,
    scenario: Scenario,
    graph: Graph,
    state: State,
    waveform: Waveform,
    is_high: BoolArray,
    link: Link,
) -> FloatArray:
    """By satellite, in one frame."""
    symbols = waveform.data_symbols + waveform.pilots
    rounds = state.rounds[graph.group] * graph.follows * state.is_known
    if not link.cancels:  # powers settle at once, but a base station goes on while a lost packet grows surer
        rounds = np.where(state.has_passed[graph.group], rounds, _ROUNDS_OF_A_LOSS * graph.follows)
    cancelled = state.has_passed[graph.group] * link.cancels * state.is_known * np.where(is_high, 1, waveform.low_share)
    visits = rounds + graph.follows + _VISITS_TO_CANCEL * cancelled
    followers = np.bincount(graph.group, graph.follows).clip(1)[graph.group]
    # A wider tone has fewer taps, but the searches for its paths are no cheaper.
    widening = spacing_hz_of(scenario) / min(SPACINGS_HZ) if link.finds_paths else 1
    per_visit = work_of_a_visit(symbols, waveform.taps * widening)
    searches = (is_high if chooses_by_pilots(scenario) else graph.follows) * waveform.search
    by_path = visits * per_visit + searches + rounds / followers * waveform.decoding
    by_copy = np.bincount(graph.satellite, by_path, state.load.shape[1]).reshape(-1, population.satellites)
    return np.asarray(by_copy.mean(axis=0))


def _bytes(
    population: Population, scenario: Scenario, way: str, graph: Graph, state: State, waveform: Waveform, thinning: int
) -> float:
    """The ISL bytes of all copies, in one frame of the thinned carrier."""
    if way == "standard" or (way == "alone" and finds_places(scenario)):
        return 0.0
    grants = float(len(graph.sender) - len(graph.needed)) * GRANT_BYTES * waveform.has_cells
    copies_of_packets = float(state.is_delivered[graph.sender].sum() - state.is_delivered.sum())
    packets = copies_of_packets * scenario.coding.payload_bits / 8
    if way in ("alone", "shared"):
        return grants + packets * (way == "shared")
    reports = float((state.rounds[graph.group] * graph.follows).sum() - state.rounds.sum())
    if way in ("centre", "clusters", "mixture", "eager mixture"):
        clusters = int(population.cluster_numbers(scenario.centre.cluster_size).max()) + 1
        forwarders = state.load.shape[1] * (1 - clusters / population.satellites)
        taps = waveform.sampled_taps / thinning
        samples = forwarders * taps * (waveform.data_symbols + waveform.pilots) * 2 * scenario.isl.sample_bits / 8
        llrs = _ACROSS_BORDERS * reports * waveform.code_bits * scenario.isl.llr_bits / 8
        return float(samples + llrs * (way == "eager mixture"))
    bits = scenario.isl.llr_bits if way in ("ring", "local", "network") else 2
    return grants + packets + reports * waveform.code_bits * bits / 8
