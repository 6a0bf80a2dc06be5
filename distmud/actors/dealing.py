"""Which node and which actor each satellite runs on."""

import numpy as np

from distmud.arrays import FloatArray
from distmud.radio.sky import Sky

_PATCHES_PER_ACTOR = 8
_PATHS_OF_A_RELAY = 10  # as much work as a satellite has that hears nobody

Groups = list[list[int]]


def expected_work(sky: Sky) -> FloatArray:
    """By satellite, in paths."""
    paths = np.bincount(sky.paths.satellite, minlength=len(sky.names))
    return paths.astype(float) + _PATHS_OF_A_RELAY


def nodes_by_size(cores: list[float], actors: int) -> list[int]:
    """By actor, its node. Each node gets a share in proportion to its cores."""
    middles = (np.arange(actors) + 0.5) / actors * sum(cores)
    return [int(node) for node in np.searchsorted(np.cumsum(cores), middles)]


def deal(positions_km: FloatArray, work: FloatArray, actors_by_node: list[int]) -> list[Groups]:
    """By node, each actor's satellites. There must be one for every actor.

    A node takes a region. Neighbours are busy at the same ticks, so an actor takes several patches of that.
    """
    regions = _cut(positions_km, work, list(range(len(work))), actors_by_node)
    by_node = []
    for region, actors in zip(regions, actors_by_node, strict=True):
        patches = _cut(positions_km, work, region, [1] * min(_PATCHES_PER_ACTOR * actors, len(region)))
        by_node.append(_evenly(patches, work, actors))
    return by_node


def _cut(positions_km: FloatArray, work: FloatArray, indices: list[int], shares: list[int]) -> Groups:
    """Across the widest extent, again and again. A part gets its share of the work, and at least so many satellites."""
    if len(shares) == 1:
        return [indices]
    first_shares = shares[: len(shares) // 2]
    last_shares = shares[len(shares) // 2 :]
    widest = np.ptp(positions_km[indices], axis=0).argmax()
    in_order = sorted(indices, key=lambda index: positions_km[index, widest])

    running_work = work[in_order].cumsum()
    wanted_work = running_work[-1] * sum(first_shares) / sum(shares)
    cut = int(np.abs(running_work - wanted_work).argmin()) + 1
    cut = min(max(cut, sum(first_shares)), len(indices) - sum(last_shares))
    first = _cut(positions_km, work, in_order[:cut], first_shares)
    return first + _cut(positions_km, work, in_order[cut:], last_shares)


def _evenly(patches: Groups, work: FloatArray, actors: int) -> Groups:
    """The heaviest first, each to the actor that has least so far."""
    groups: Groups = [[] for _ in range(actors)]
    loads = np.zeros(actors)
    for patch in sorted(patches, key=lambda patch: -work[patch].sum()):
        lightest = int(loads.argmin())
        groups[lightest] += patch
        loads[lightest] += work[patch].sum()
    return groups
