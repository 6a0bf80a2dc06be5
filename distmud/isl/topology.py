"""Which ISLs exist, and the shortest routes over them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import csgraph

from distmud.arrays import Array, FloatArray
from distmud.radio.geometry import EARTH_RADIUS_KM, LIGHT_KM_PER_S
from distmud.scenario.sections import Isl

CLEARANCE_KM = 80.0
Link = tuple[int, int]


def undirected(ends: Link) -> Link:
    return min(ends), max(ends)


def clears_earth(start_km: FloatArray, end_km: FloatArray) -> bool:
    """Whether the straight path stays CLEARANCE_KM above a sphere of the equator's radius."""
    path = end_km - start_km
    along = np.clip(-float(start_km @ path) / max(float(path @ path), 1e-12), 0, 1)
    return bool(np.linalg.norm(start_km + along * path) >= EARTH_RADIUS_KM + CLEARANCE_KM)


def short_tour(cost: FloatArray, members: Sequence[int]) -> list[int]:
    """A short cycle through `members`, from the first: nearest neighbours, then 2-opt."""
    tour = [members[0]]
    rest = list(members[1:])
    while rest:
        tour.append(rest.pop(int(cost[tour[-1], rest].argmin())))
    improved = True
    while improved:
        improved = False
        for first, last in combinations(range(1, len(tour)), 2):
            a = tour[first - 1]
            b = tour[first]
            c = tour[last]
            d = tour[(last + 1) % len(tour)]
            if cost[a, c] + cost[b, d] < (cost[a, b] + cost[c, d]) * (1 - 1e-9):
                tour[first : last + 1] = tour[first : last + 1][::-1]
                improved = True
    return tour


@dataclass(frozen=True, eq=False)
class Part:
    """Satellites that can all reach each other."""

    star: tuple[int, ...]  # ending with the one whose farthest peer is nearest
    delay_s: FloatArray

    @functools.cached_property
    def ring(self) -> tuple[int, ...]:
        """In the order of a short tour."""
        return tuple(short_tour(self.delay_s, sorted(self.star)))


class Routes:
    """Shortest-delay routes over the links that are up."""

    def __init__(self, delays_s: dict[Link, float], members: Sequence[int], size: int) -> None:
        direct = np.zeros((size, size))
        for link, delay in delays_s.items():
            direct[link] = max(delay, 1e-7)  # a weight near zero would count as no link
        delay_s, previous = csgraph.shortest_path(direct, directed=False, return_predecessors=True)
        self.previous: Array = np.ascontiguousarray(previous)  # [sender, receiver]: the satellite before it, if any
        self.delay_s: FloatArray = delay_s
        self.longest_s = float(delay_s[np.isfinite(delay_s)].max())
        self.parts: list[Part] = []
        self._hops: dict[Link, list[Link]] = {}
        left = np.array(sorted(members), int)
        while len(left):
            is_reached = np.isfinite(delay_s[left[0], left])
            group = left[is_reached]
            hub = int(group[delay_s[np.ix_(group, group)].max(axis=1).argmin()])
            self.parts.append(Part((*group[group != hub].tolist(), hub), delay_s))
            left = left[~is_reached]

    def hop_counts(self, size: int, members: Sequence[int]) -> Array:
        """(size, size). Members that an outage parts may meet again, so they count as further apart than any route."""
        counts = np.zeros((size, size), int)
        for pair in combinations(members, 2):
            counts[pair] = counts[pair[::-1]] = len(self.hops(*pair)) or len(members)
        return counts

    def hops(self, sender: int, receiver: int) -> list[Link]:
        """Empty if there is no route."""
        if (sender, receiver) not in self._hops:
            hops: list[Link] = []
            node = receiver
            while self.previous[sender, node] >= 0:
                hops.append((int(self.previous[sender, node]), node))
                node = hops[-1][0]
            self._hops[sender, receiver] = hops[::-1]
        return self._hops[sender, receiver]


class Topology:
    """The links between `members` at one instant, as {(low index, high index): delay in seconds}."""

    def __init__(self, positions_km: FloatArray, members: Sequence[int], settings: Isl, links: list[Link]) -> None:
        self.members = tuple(members)
        self.settings = settings
        lengths_km = (np.linalg.norm(positions_km[a] - positions_km[b]) for a, b in links)
        self.delays_s = {link: float(km) / LIGHT_KM_PER_S for link, km in zip(links, lengths_km, strict=True)}
        self._routes: dict[frozenset[Link], Routes] = {}

        # For the kernel, each direction of a link has a number.
        self.directed = np.array([*links, *(link[::-1] for link in links)], np.int64).reshape(-1, 2)
        self.directed_delays_s = np.tile(list(self.delays_s.values()), 2)
        size = int(max([0, *members, self.directed.max(initial=0)])) + 1
        self.link_of = np.full((size, size), -1, np.int32)
        self.link_of[tuple(self.directed.T)] = np.arange(len(self.directed))
        rows = [
            (self.link_of[ends], outage.start_s, np.inf if outage.end_s is None else outage.end_s)
            for outage in settings.outages
            for ends in (outage.between, outage.between[::-1])
            if max(ends) < size
        ]
        self.outage_rows = np.array(rows, float).reshape(-1, 3)

    def down(self, start_s: float, end_s: float) -> frozenset[Link]:
        """The links with an outage at any time in the span."""
        return frozenset(
            undirected(outage.between)
            for outage in self.settings.outages
            if outage.start_s <= end_s and (outage.end_s is None or start_s < outage.end_s)
        )

    def routes(self, seconds: float) -> Routes:
        down = self.down(seconds, seconds) if self.settings.outages else frozenset()
        if down not in self._routes:
            up = {link: delay for link, delay in self.delays_s.items() if link not in down}
            self._routes[down] = Routes(up, self.members, len(self.link_of))
        return self._routes[down]
