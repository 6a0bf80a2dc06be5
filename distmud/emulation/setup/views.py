"""What each satellite is told. A receiver that keeps to its neighbourhood is told only of that."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from distmud import limits
from distmud.allocation.clusters import clusters_of
from distmud.allocation.roles import NO_HOME, Roles
from distmud.arrays import ComplexArray, IntArray, ranges_at
from distmud.detection.packets.users import Numbering
from distmud.emulation.planning.plan import Plan, budgets_of
from distmud.emulation.setup.blind_views import almanac_of, blind_view, with_links, with_own_grants
from distmud.emulation.setup.knowledge import what_is_known
from distmud.emulation.setup.traffic import Traffic
from distmud.isl.topology import Topology
from distmud.radio.codebooks import energies
from distmud.radio.sky import Sky, Table
from distmud.receivers.almanac import Almanac
from distmud.receivers.catalogue import architecture
from distmud.receivers.interface import Architecture
from distmud.receivers.view import Subset, View
from distmud.scenario.policies import is_local, refines_places
from distmud.scenario.settings import Scenario, coded, finds_places


class Views:
    """Of one setting. The topology is worked out only if it is needed."""

    def __init__(
        self,
        scenario: Scenario,
        codebook: ComplexArray,
        sky: Sky,
        members: tuple[int, ...],
        block_symbols: int,
        traffic: Traffic,
        topology: Callable[[], Topology],
    ) -> None:
        self._scenario = scenario
        self._codebook = codebook
        self._sky = sky
        self._members = members
        self._block_symbols = block_symbols
        self._traffic = traffic
        self._is_on = energies(codebook) > 0
        self._splits: list[Any] = []
        self._topology = topology

    def of_receiver(self, name: str, plan: Plan | None = None, roles: Roles | None = None) -> View:
        """What all its satellites must agree on: the whole, or if it is local, one satellite's as a sample."""
        if finds_places(self._scenario):
            return self._blind
        if is_local(self._scenario) and architecture(name, self._sample).is_local:
            return replace(self._with_links(self._sample, roles), clusters=self._clusters)
        return self.whole(plan, roles)

    def whole(self, plan: Plan | None = None, roles: Roles | None = None) -> View:
        scenario = self._scenario
        table = self._sky.whole
        view = self._bare(table, is_part=False)
        routes = self._topology().routes(self._sky.seconds)
        view = replace(
            view,
            budgets=tuple(budgets_of(scenario)),
            parts=tuple(part.star for part in routes.parts),
            hops=routes.hop_counts(scenario.satellites.count, self._members) if coded(scenario) else None,
            longest_route_s=routes.longest_s,
            clusters=self._clusters,
        )
        return view if plan is None else replace(self._with_plan(view, table, plan), roles=roles, homes=plan.homes)

    def of_satellites(
        self, receiver: Architecture, plan: Plan, roles: Roles | None, indices: Iterable[int]
    ) -> dict[int, View]:
        """`receiver` has the view of `of_receiver`."""
        if not receiver.is_local:
            return dict.fromkeys(indices, receiver.view)
        if finds_places(self._scenario):
            return {
                index: with_own_grants(self._blind, self._sky, receiver.branches(index, self._neighbours))
                for index in indices
            }
        linked = self._with_links(receiver.view, roles)

        @functools.cache
        def view_of(branches: tuple[int, ...]) -> View:
            table = self._table(branches, receiver.hears_for_all_branches)
            return replace(
                self._with_plan(self._bare(table, is_part=True), table, plan),
                roles=roles,
                clusters=linked.clusters,
                longest_route_s=linked.longest_route_s,
                most_hops=linked.most_hops,
            )

        return {index: view_of(receiver.branches(index, self._neighbours)) for index in indices}

    @functools.cached_property
    def _almanac(self) -> Almanac:
        return almanac_of(self._scenario, self._sky)

    @functools.cached_property
    def _blind(self) -> View:
        view = blind_view(self._almanac, self._scenario, self._codebook, self._members)
        return with_links(view, self._topology(), self._sky.seconds) if self._members else view

    @functools.cached_property
    def _sample(self) -> View:
        return self._bare(self._table(self._members[:1] or (0,), hears_for_all=True), is_part=True)

    def _table(self, branches: tuple[int, ...], hears_for_all: bool) -> Table:
        """With a row for each terminal that any of them hears, or only the first."""
        sky = self._sky
        paths = np.concatenate(
            [sky.paths_by_satellite[index] for index in (branches if hears_for_all else branches[:1])]
        )
        terminals = np.unique(sky.paths.terminal[paths]) if len(paths) else np.zeros(1, np.int64)
        entries = len(terminals) * len(branches)
        advice = "Set centre.cluster_size, or lower it."
        limits.require_at_most("A centre's terminals × satellites", entries, limits.JOINT_PATHS, advice)
        return Table(sky, terminals, branches)

    def _bare(self, table: Table, *, is_part: bool) -> View:
        """Before there is a plan."""
        scenario = self._scenario
        channel, knowledge = what_is_known(scenario, self._sky, table, self._members, self._block_symbols)
        pilots = self._traffic.pilots
        cells = self._sky.cells
        is_on = self._is_on[:, table.terminals, None]
        return View(
            scenario,
            self._codebook,
            channel,
            edges=is_on & (channel != 0),
            splits=self._splits,
            matching=np.zeros(channel.shape[1:], bool),
            budgets=(None,) * len(table.satellites),
            parts=(table.satellites,),
            block_symbols=self._block_symbols,
            knowledge=knowledge,
            code=self._traffic.framing,
            given_pilots=pilots.for_users(table.terminals) if is_part or cells else None,
            serving=cells.serving[table.terminals] if cells else None,
            subset=Subset(Numbering(len(self._codebook), table.terminals), table.satellites) if is_part else None,
            is_high=table.of(self._sky.paths.is_high),
            almanac=self._almanac if refines_places(scenario) else None,
            registered=self._sky.registered[table.terminals] if refines_places(scenario) else None,
        )

    def _with_plan(self, view: View, table: Table, plan: Plan) -> View:
        unmeasured = None if plan.unmeasured is None else table.of(plan.unmeasured & self._sky.paths.is_high)
        return replace(
            view, matching=plan.matching[np.ix_(table.terminals, np.array(table.satellites))], unmeasured=unmeasured
        )

    def _with_links(self, view: View, roles: Roles | None) -> View:
        """With the longest route between a follower and its terminal's home."""
        if roles is None:
            return view
        routes = self._topology().routes(self._sky.seconds)
        followed = roles.of(roles.follows & (roles.home != NO_HOME))
        delays_s = np.nan_to_num(routes.delay_s[followed.satellite, followed.home], posinf=0)
        view = replace(view, longest_route_s=float(delays_s.max(initial=0)))
        if not delays_s.any():
            return view
        worst = delays_s.argmax()
        return replace(view, most_hops=len(routes.hops(int(followed.satellite[worst]), int(followed.home[worst]))))

    @functools.cached_property
    def _clusters(self) -> tuple[tuple[int, ...], ...]:
        size = self._scenario.centre.cluster_size
        if not size:
            return (self._members,)
        terminal, satellite, mean_gain, _, is_high = self._sky.paths
        paths = Roles(terminal, satellite, mean_gain, is_high, is_high, satellite)
        is_of_use = is_high & np.isin(satellite, self._members)
        return clusters_of(paths.of(is_of_use), self._members, size)

    def _neighbours(self, index: int) -> list[int]:
        sky = self._sky
        theirs: IntArray = ranges_at(sky.paths.terminal[sky.paths_by_satellite[index]], sky.first_paths)
        return [peer for peer in np.intersect1d(sky.paths.satellite[theirs], self._members).tolist() if peer != index]
