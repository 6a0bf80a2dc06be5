"""One site, from one snapshot or failure to the next: its plans, and what the satellites are told."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distmud.allocation.clusters import clusters_of
from distmud.allocation.roles import dense_roles
from distmud.arrays import ComplexArray
from distmud.detection.symbols.graph import heard, load_of, within_budget
from distmud.emulation.knowledge import what_is_known
from distmud.emulation.planning import Plan, Previous, budgets_of, make_plan, with_homes, with_roles
from distmud.emulation.scene import Scene
from distmud.emulation.sending import Sender
from distmud.emulation.survey import Survey
from distmud.network.topology import Topology
from distmud.radio.snapshot import Snapshot
from distmud.receivers.interface import Architecture
from distmud.receivers.view import View
from distmud.scenario.settings import Scenario, coded


class Setting(NamedTuple):
    """All satellites are told the same."""

    scenario: Scenario
    codebook: ComplexArray
    snapshot: Snapshot
    members: tuple[int, ...]
    block_symbols: int
    core_share: float = 1.0  # of one core, that a satellite has

    def topology(self) -> Topology:
        return Topology(self.snapshot.positions_km, self.members, self.scenario.isl)

    def channel(self) -> ComplexArray:
        """The true one, to the satellites that take part."""
        return np.asarray(self.snapshot.channel * np.isin(np.arange(self.scenario.satellites.count), self.members))

    def view(self, plan: Plan | None) -> View:
        scenario, codebook, snapshot, members, block_symbols, _ = self
        channel, knowledge = what_is_known(scenario, snapshot, self.channel(), members, block_symbols)
        matching = plan.matching if plan else np.zeros(channel.shape[1:], bool)
        routes = self.topology().routes(snapshot.seconds)
        budgets = tuple(budgets_of(scenario))
        view = View(
            scenario,
            codebook,
            channel,
            heard(codebook, channel),
            matching,
            budgets,
            tuple(part.star for part in routes.parts),
            block_symbols,
        )
        hops = routes.hop_counts(scenario.satellites.count, members) if coded(scenario) else None
        roles = plan.roles if plan else None
        size = scenario.centre.cluster_size
        return replace(
            view,
            homes=plan.homes if plan else None,
            hops=hops,
            longest_route_s=routes.longest_s,
            knowledge=knowledge,
            roles=roles,
            unmeasured=plan.unmeasured if plan else None,
            clusters=clusters_of(dense_roles(view.gains, matching), members, size) if size else (),
        )

    def views(self, plan: Plan, view: View, receiver: Architecture) -> dict[int, View]:
        """By satellite. `view` is the plan's."""
        return dict.fromkeys(self.members, view)

    def scenes(self) -> dict[int, Scene]:
        """None are needed, since the coordinator makes the samples."""
        return {}

    def sender(self, view: View) -> Sender:
        return Sender(view, self.channel(), self.snapshot.air)

    def plan(self, previous: Previous | None) -> Plan:
        view = self.view(None)
        plan = make_plan(
            self.scenario, view.gains, self.codebook.shape[1], self.members, previous and previous.matching
        )
        return with_homes(with_roles(plan, self.scenario, view.gains), view, previous and previous.homes)

    def plan_from(self, survey: Survey, last: Plan) -> Plan:
        """On the gains as they were measured."""
        gains = self.view(None).gains * survey.power
        plan = last
        if (survey.variance < 1).any():
            plan = make_plan(self.scenario, gains, self.codebook.shape[1], self.members, last.matching)
        return with_roles(plan, self.scenario, gains, survey.unmeasured)

    def planned_loads(self, plan: Plan) -> list[int]:
        """Each satellite's hypotheses, once it has cut its targets down to its budget."""
        gains = self.view(plan).gains.transpose(2, 0, 1)
        order = self.codebook.shape[1]
        own = zip(gains, plan.matching.T, budgets_of(self.scenario), strict=True)
        return [
            load_of(within_budget(gain, (gain > 0) & targets, order, budget), order) for gain, targets, budget in own
        ]
