"""Which links there are."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from distmud.arrays import FloatArray
from distmud.errors import warn
from distmud.isl.topology import Link, Topology, clears_earth, short_tour, undirected
from distmud.radio.sky import Sky
from distmud.scenario.policies import link_backbone
from distmud.scenario.sections import Isl, Orbits
from distmud.scenario.settings import Scenario

_IMPOSSIBLE_KM = 1e6


def topology_of(sky: Sky, members: tuple[int, ...], dead: Collection[int], scenario: Scenario) -> Topology:
    """In a grid, satellites that hear nobody relay. Those that have no slot are numbered last."""
    settings = scenario.isl
    if settings.topology != "grid":
        return mesh_or_ring(sky.positions_km, members, settings, link_backbone(scenario))
    objects = [*sky.objects, *sorted(set(range(len(sky.all_positions_km))) - set(sky.objects))]
    node_of = np.argsort(objects).tolist()
    pairs = (undirected((node_of[a], node_of[b])) for a, b in grid_pairs(scenario.orbits, sky.all_positions_km))
    positions_km = sky.all_positions_km[objects]
    lengths = _possible(positions_km, [pair for pair in pairs if set(pair).isdisjoint(dead)], settings)
    return Topology(positions_km, members, settings, _within_terminals(lengths, _tree(lengths), settings.max_terminals))


def mesh_or_ring(positions_km: FloatArray, members: Sequence[int], settings: Isl, backbone: str = "tour") -> Topology:
    """The backbone's links come first, and then in a mesh the shortest others, while terminals last."""
    in_order = sorted(members)
    near = KDTree(positions_km[in_order]).query_pairs(settings.max_range_km)
    lengths = _possible(positions_km, [(in_order[a], in_order[b]) for a, b in near], settings)
    links = list(lengths)
    if links and (settings.topology == "ring" or settings.max_terminals is not None):
        first = _tour(positions_km, members, lengths) if backbone == "tour" else _tree(lengths)
        allowed = {link: length for link, length in lengths.items() if link in first or settings.topology == "mesh"}
        links = _within_terminals(allowed, first, settings.max_terminals)
    return Topology(positions_km, members, settings, links)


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


def warn_of_missing_grid_links(sky: Sky, scenario: Scenario) -> None:
    pairs = grid_pairs(scenario.orbits, sky.all_positions_km)
    if missing := len(pairs) - len(_possible(sky.all_positions_km, pairs, scenario.isl)):
        warn(
            f"{missing:,} of the grid's {len(pairs):,} links are missing, since they are longer than isl.max_range_km "
            'or the Earth is in the way. Raise the range, add satellites, or set isl.topology = "mesh".'
        )


def _possible(positions_km: FloatArray, pairs: list[Link], settings: Isl) -> dict[Link, float]:
    """With their lengths."""
    lengths = {(a, b): float(np.linalg.norm(positions_km[a] - positions_km[b])) for a, b in sorted(pairs)}
    return {
        pair: length
        for pair, length in lengths.items()
        if length <= settings.max_range_km and clears_earth(*positions_km[list(pair)])
    }


def _tour(positions_km: FloatArray, members: Sequence[int], lengths: dict[Link, float]) -> set[Link]:
    cost = np.linalg.norm(positions_km[:, None] - positions_km[None], axis=-1) + _IMPOSSIBLE_KM
    for (a, b), length in lengths.items():
        cost[a, b] = cost[b, a] = length
    tour = short_tour(cost, members)
    return {undirected(pair) for pair in zip(tour, tour[1:] + tour[:1], strict=True)}


def _tree(lengths: dict[Link, float]) -> set[Link]:
    """The shortest that spans all."""
    if not lengths:
        return set()
    ends = np.array(list(lengths)).T
    graph = coo_array((np.array(list(lengths.values())) + 1e-6, tuple(ends)), shape=(ends.max() + 1,) * 2)
    return {undirected((int(a), int(b))) for a, b in zip(*csgraph.minimum_spanning_tree(graph).nonzero(), strict=True)}


def _within_terminals(lengths: dict[Link, float], first: set[Link], cap: int | None) -> list[Link]:
    used = Counter[int]()
    chosen = []
    for link in sorted(lengths, key=lambda link: (link not in first, lengths[link])):
        if cap is None or max(used[end] for end in link) < cap:
            chosen.append(link)
            used.update(link)
    return sorted(chosen)
