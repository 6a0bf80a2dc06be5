"""Which links a network has."""

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from distmud.arrays import FloatArray
from distmud.errors import warn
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
        pairs = {undirected((node_of[a], node_of[b])) for a, b in grid_pairs(scenario.orbits, sky.all_positions_km)}
    else:
        pairs = KDTree(positions_km).query_pairs(settings.max_range_km)
    is_dead = set(range(len(sky.objects))) - set(members)
    lengths = {pair: float(np.linalg.norm(positions_km[pair[0]] - positions_km[pair[1]])) for pair in sorted(pairs)}
    possible = {
        pair: length
        for pair, length in lengths.items()
        if is_dead.isdisjoint(pair) and _is_possible(*positions_km[list(pair)], max_range_km=settings.max_range_km)
    }
    cap = settings.max_terminals
    return positions_km, list(possible) if cap is None else _within_terminals(possible, len(positions_km), cap)


def grid_pairs(shell: Orbits, positions_km: FloatArray) -> list[Link]:
    """Of a Walker shell's objects: each with the next in its plane, and the nearest of the next plane.

    A star's first and last planes move in opposite directions, so no link crosses that seam.
    """
    planes = np.arange(shell.planes * shell.per_plane).reshape(shell.planes, shell.per_plane)
    ends = [(plane, np.roll(plane, -1)) for plane in planes]
    for number in range(shell.planes - (shell.pattern == "star")):
        plane = planes[number]
        shifted = [np.roll(planes[(number + 1) % shell.planes], -shift) for shift in range(shell.per_plane)]
        # One shift serves the whole plane, so that the links last all the way round the orbit.
        mean_squares = [np.mean((positions_km[plane] - positions_km[other]) ** 2) for other in shifted]
        ends.append((plane, shifted[int(np.argmin(mean_squares))]))
    pairs = (pair for here, there in ends for pair in zip(here.tolist(), there.tolist(), strict=True))
    return sorted({undirected(pair) for pair in pairs if pair[0] != pair[1]})


def warn_of_missing_grid_links(sky: NetworkSky, scenario: Scenario) -> None:
    range_km = scenario.isl.max_range_km
    pairs = grid_pairs(scenario.orbits, sky.all_positions_km)
    if missing := sum(not _is_possible(*sky.all_positions_km[list(pair)], max_range_km=range_km) for pair in pairs):
        warn(
            f"{missing:,} of the grid's {len(pairs):,} links are missing, since they are longer than isl.max_range_km "
            'or the Earth is in the way. Raise the range, add satellites, or set isl.topology = "mesh".'
        )


def _is_possible(start_km: FloatArray, end_km: FloatArray, *, max_range_km: float) -> bool:
    return bool(np.linalg.norm(end_km - start_km) <= max_range_km) and clears_earth(start_km, end_km)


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
