"""State evolution: the turbo loop on powers alone. A *group* is the paths of one sender whose evidence is summed.

sinr    = gain / (1 + the power that its satellite's other paths have left, as far as they overlap it)
quality = e / (unknowns + e) of its channel estimate, where e is the SINR over the pilots and the soft symbols
total   = Σ sinr · quality over its group. The packet passes once that reaches what it needs
left    = the share of its power that soft cancellation leaves: its symbols' variance, and the estimate's error

Where places are unknown, only a sender's own cell has its path at first. Another satellite finds its own once the
correlation with the home's soft symbols has enough energy, and two such finds give the place, and so all paths.
"""

import math
from typing import NamedTuple

from distmud.arrays import Array
from distmud.simd.jit import compiled, helper

_MOST_ROUNDS = 60
_PROGRESS = 1.02  # a group whose total grows by less is not worked on again
_OWN_SHARE = 0.8  # as in the detector
_ENERGIES_TO_FIND = 28.0, 14.0  # the first find is searched for everywhere, and the second only along a line


class Link(NamedTuple):
    """What all paths share."""

    overlaps: Array  # by the distance of two paths' places, with none in the middle
    axes: float  # times the SINR of a QPSK bit: 2 for BPSK
    cancels: bool
    detected_snr: float  # that a sender needs over the pilots of a segment, on all its paths together
    pilots: float  # infinite if the channel is known
    data_symbols: float
    unknowns: float  # of a path, counted in gains: its frequency and timing must be estimated too
    uncancelled: float  # the share of a path's power that is left at best
    shares_packets: bool
    foreign_pilot_share: float  # of the pilots' SNR, that counts for detecting another cell's sender
    searches_again: bool
    finds_paths: bool  # that it was not told of
    probe_symbols: float
    variances: Array  # of a soft QPSK symbol, by √SINR in hundredths


class Graph(NamedTuple):
    """By path, but for the last."""

    sender: Array
    satellite: Array
    place: Array
    is_own: Array  # a cell's own terminals are orthogonal, unless they share a tone
    group: Array
    gain: Array
    follows: Array
    is_told: Array  # known from the start
    needed: Array  # by sender: the total at which its packet passes


class State(NamedTuple):
    """All start at zero."""

    load: Array  # (2, satellites, places): of other cells' terminals, and of its own
    heard: Array  # the same, with the overlaps
    sinr: Array  # by path
    cancelled: Array  # 1 − left
    variance: Array
    is_known: Array
    total: Array  # by group
    worked_at: Array  # its total when it was last worked on
    pilot_snr: Array
    is_detected: Array
    has_passed: Array
    rounds: Array  # in which it was worked on
    is_delivered: Array  # by sender
    finds: Array


@compiled
def evolve(link: Link, graph: Graph, state: State) -> None:
    for path in range(len(graph.gain)):
        state.variance[path] = 1.0
        state.is_known[path] = graph.is_told[path]
    for round_ in range(_MOST_ROUNDS):
        _combine(link, graph, state)
        has_moved = _decode(link, graph, state, round_)
        if link.finds_paths:
            has_moved |= _find(link, graph, state)
        if not (has_moved and link.cancels):
            return
        _cancel(link, graph, state)


@helper
def _quality(link: Link, sinr: float, variance: float) -> float:
    symbols = link.pilots + link.data_symbols * (1 - variance)
    return 1 - link.unknowns / (link.unknowns + symbols * (sinr + 1e-12))


@helper
def _overlap(overlaps: Array, load: Array, heard: Array) -> None:
    """The band wraps."""
    places = load.shape[2]
    for kind in range(2):
        for satellite in range(load.shape[1]):
            for place in range(places):
                total = 0.0
                for step in range(len(overlaps)):
                    other = place + step - len(overlaps) // 2  # a negative one counts from the end
                    total += overlaps[step] * load[kind, satellite, other - places * (other >= places)]
                heard[kind, satellite, place] = total


@helper
def _combine(link: Link, graph: Graph, state: State) -> None:
    load = state.load
    for satellite in range(load.shape[1]):
        for place in range(load.shape[2]):
            load[0, satellite, place] = load[1, satellite, place] = 0.0
    for group in range(len(state.total)):
        state.total[group] = 0.0
        state.pilot_snr[group] = 0.0
    for path in range(len(graph.gain)):
        load[int(graph.is_own[path]), graph.satellite[path], graph.place[path]] += graph.gain[path] * (
            1 - state.cancelled[path]
        )
    _overlap(link.overlaps, load, state.heard)
    itself = link.overlaps[len(link.overlaps) // 2]
    for path in range(len(graph.gain)):
        satellite, place = graph.satellite[path], graph.place[path]
        left = graph.gain[path] * (1 - state.cancelled[path])
        others = state.heard[0, satellite, place]
        others += (
            (load[1, satellite, place] - left) * itself
            if graph.is_own[path]
            else state.heard[1, satellite, place] - left * itself
        )
        sinr = graph.gain[path] / (1 + others)
        state.sinr[path] = sinr
        if graph.follows[path] and state.is_known[path]:
            state.total[graph.group[path]] += sinr * _quality(link, sinr, state.variance[path])
            share = 1.0 if graph.is_own[path] else link.foreign_pilot_share
            state.pilot_snr[graph.group[path]] += share * link.pilots * (sinr + 1e-12) * _quality(link, sinr, 1.0)


@helper
def _decode(link: Link, graph: Graph, state: State, round_: int) -> bool:
    """False once nothing moves."""
    has_moved = False
    for path in range(len(graph.gain)):
        group = graph.group[path]
        if round_ == 0 or link.searches_again:
            state.is_detected[group] |= state.pilot_snr[group] > link.detected_snr
        if state.has_passed[group] or not state.is_detected[group]:
            continue
        if state.total[group] > _PROGRESS * state.worked_at[group]:
            state.worked_at[group] = state.total[group]
            state.rounds[group] += 1
            has_moved = True
        if state.total[group] >= graph.needed[graph.sender[path]]:
            state.has_passed[group] = True
            state.is_delivered[graph.sender[path]] = True
            has_moved = True
    return has_moved


@helper
def _find(link: Link, graph: Graph, state: State) -> bool:
    """True if it has found any path."""
    has_found = False
    for path in range(len(graph.gain)):
        sender, group = graph.sender[path], graph.group[path]
        if state.is_known[path]:
            continue
        finds = state.finds[sender]
        if finds < len(_ENERGIES_TO_FIND):
            quality = 1 - _variance(link, state.total[group] * state.is_detected[group])
            quality = 1.0 if state.is_delivered[sender] else quality
            if state.sinr[path] * link.probe_symbols * quality < _ENERGIES_TO_FIND[finds]:
                continue
            state.finds[sender] += 1
        state.is_known[path] = has_found = True
    return has_found


@helper
def _cancel(link: Link, graph: Graph, state: State) -> None:
    for path in range(len(graph.gain)):
        if not state.is_known[path]:
            continue
        group = graph.group[path]
        sinr = state.sinr[path]
        if state.has_passed[group] or (link.shares_packets and state.is_delivered[graph.sender[path]]):
            state.has_passed[group] = True
            state.variance[path] = 0.0
            soft_variance = 0.0
        elif graph.follows[path] and state.is_detected[group]:
            own = sinr * _quality(link, sinr, state.variance[path])
            state.variance[path] = _variance(link, state.total[group] - own)
            soft_variance = _variance(link, state.total[group] - (1 - _OWN_SHARE) * own)
        else:
            continue
        quality = _quality(link, sinr, state.variance[path])
        state.cancelled[path] = (1 - soft_variance) * quality * (1 - link.uncancelled)


@helper
def _variance(link: Link, sinr: float) -> float:
    return float(link.variances[min(int(100 * math.sqrt(max(sinr * link.axes, 0.0)) + 0.5), len(link.variances) - 1)])
