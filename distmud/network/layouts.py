"""Which links a network has."""

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from distmud.arrays import FloatArray
from distmud.network.topology import Link, clears_earth, undirected
from distmud.radio.network_world import NetworkSky
from distmud.scenario.sections import Orbits
from distmud.scenario.settings import Scenario


def network_links(sky: NetworkSky, members: tuple[int, ...], scenario: Scenario) -> tuple[FloatArray, list[Link]]:
    """All nodes' positions, and the links. In a grid, satellites that hear nobody relay, and are numbered last."""
    settings = scenario.isl
    positions_km = sky.positions_km
    if settings.topology == "grid":
        objects = [*sky.objects, *sorted(set(range(len(sky.all_positions_km))) - set(sky.objects))]
        positions_km = sky.all_positions_km[objects]
        node_of = np.argsort(objects).tolist()
        pairs = {undirected((node_of[a], node_of[b])) for a, b in grid_pairs(scenario.orbits) if a != b}
    else:
        pairs = KDTree(positions_km).query_pairs(settings.max_range_km)
    is_dead = set(range(len(sky.objects))) - set(members)
    lengths = {pair: float(np.linalg.norm(positions_km[pair[0]] - positions_km[pair[1]])) for pair in sorted(pairs)}
    possible = {
        pair: length
        for pair, length in lengths.items()
        if length <= settings.max_range_km and is_dead.isdisjoint(pair) and clears_earth(*positions_km[list(pair)])
    }
    cap = settings.max_terminals
    return positions_km, list(possible) if cap is None else _within_terminals(possible, len(positions_km), cap)


def grid_pairs(shell: Orbits) -> list[Link]:
    """Of a Walker shell's objects: each with the next in its plane, and the same slot of the next plane."""
    pairs = []
    for plane in range(shell.planes):
        is_last = plane == shell.planes - 1  # the first plane comes round again, by then `phasing` slots on
        for slot in range(shell.per_plane):
            here = plane * shell.per_plane + slot
            pairs.append((here, plane * shell.per_plane + (slot + 1) % shell.per_plane))
            pairs.append((here, (slot + shell.phasing) % shell.per_plane if is_last else here + shell.per_plane))
    return pairs


def _within_terminals(lengths: dict[Link, float], nodes: int, cap: int) -> list[Link]:
    """The links of the shortest spanning tree come first, then the shortest others, while terminals last."""
    if not lengths:
        return []
    graph = coo_array((np.array(list(lengths.values())) + 1e-6, tuple(np.array(list(lengths)).T)), shape=(nodes, nodes))
    tree = {undirected((int(a), int(b))) for a, b in zip(*csgraph.minimum_spanning_tree(graph).nonzero(), strict=True)}
    free = [cap] * nodes
    chosen = []
    for a, b in sorted(lengths, key=lambda link: (link not in tree, lengths[link])):
        if free[a] and free[b]:
            chosen.append((a, b))
            free[a] -= 1
            free[b] -= 1
    return sorted(chosen)
