"""The sky and the satellites that work, from one step or failure to the next. All else follows from it."""

import functools
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import scipy.sparse

from distmud.allocation.roles import Roles
from distmud.arrays import BoolArray, ComplexArray, FloatArray
from distmud.detection.symbols.graph import load_of, within_budget
from distmud.emulation.planning.plan import Plan, Previous, budgets_of, make_plan, with_homes, with_roles
from distmud.emulation.planning.split_plan import split_plan
from distmud.emulation.planning.survey import Survey
from distmud.emulation.setup.uplink import Uplink
from distmud.emulation.setup.views import Views
from distmud.isl.layouts import topology_of
from distmud.isl.topology import Topology
from distmud.radio.sky import Sky
from distmud.scenario.policies import is_local, splits_allocation
from distmud.scenario.settings import Scenario, tracks_packets


@dataclass(frozen=True)
class Setting:
    """`core_share` is that of one core which a satellite has."""

    scenario: Scenario
    codebook: ComplexArray
    sky: Sky
    block_symbols: int
    dead: frozenset[int] = frozenset()
    core_share: float = 1.0

    def __getstate__(self) -> dict[str, Any]:
        """Without what it has worked out."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @functools.cached_property
    def members(self) -> tuple[int, ...]:
        return tuple(index for index in self.sky.present if index not in self.dead)

    @functools.cached_property
    def topology(self) -> Topology:
        return topology_of(self.sky, self.members, self.dead, self.scenario)

    @functools.cached_property
    def views(self) -> Views:
        return Views(self.scenario, self.codebook, self.sky, self.members, self.block_symbols, lambda: self.topology)

    @functools.cached_property
    def uplink(self) -> Uplink:
        return Uplink(self.scenario, self.codebook, self.sky, self.members)

    def plan(self, previous: Previous | None) -> Plan:
        gains = self._expected_gains
        plan = self._with_roles(self._matched(gains, previous and previous.matching), gains, None)
        if is_local(self.scenario):
            return plan
        return with_homes(plan, self.views.whole(None), previous and previous.homes)

    def plan_from(self, survey: Survey, last: Plan) -> Plan:
        """On the gains as they were measured."""
        gains = self._expected_gains * survey.power[:, None]
        plan = self._matched(gains, last.matching) if (survey.variance < 1).any() else last
        return self._with_roles(plan, gains, survey.unmeasured)

    def planned_loads(self, plan: Plan) -> list[int]:
        """Each satellite's hypotheses, once it has cut its targets down to its budget."""
        if is_local(self.scenario):  # nothing is enumerated there
            return [0] * self.scenario.satellites.count
        gains = self.views.whole(None).gains.transpose(2, 0, 1)
        order = self.codebook.shape[1]
        own = zip(gains, plan.matching.T, budgets_of(self.scenario), strict=True)
        return [
            load_of(within_budget(gain, (gain > 0) & targets, order, budget), order) for gain, targets, budget in own
        ]

    @functools.cached_property
    def _is_up(self) -> BoolArray:
        """By path."""
        return np.isin(self.sky.paths.satellite, self.members)

    @functools.cached_property
    def _expected_gains(self) -> FloatArray:
        """(paths, W), as far as the receivers know them."""
        if self.scenario.receiver.channel == "known":
            return self.sky.path_gains(self.codebook)
        return np.asarray(self.sky.paths.mean_gain[:, None] * self.sky.path_energies(self.codebook))

    def _heard(self, gains: FloatArray) -> Roles:
        """The members' paths, where `follows` says which could be."""
        terminal, satellite, _, _, is_high = self.sky.paths
        return Roles(terminal, satellite, gains.sum(axis=1), is_high, is_high, satellite).of(self._is_up)

    def _matched(self, gains: FloatArray, previous: BoolArray | None) -> Plan:
        sky = self.sky
        paths, columns = np.nonzero(gains * (self._is_up & sky.paths.is_high)[:, None])
        terminal = sky.paths.terminal[paths]
        places = sky.resources[terminal, columns], terminal, sky.paths.satellite[paths]
        shape = sky.resource_count, len(self.codebook), len(sky.names)
        by_resource = scipy.sparse.coo_array((gains[paths, columns], places), shape=shape)
        if splits_allocation(self.scenario):
            heard = self._heard(gains)
            return split_plan(self.scenario, heard.of(heard.follows), by_resource, self.members)
        return make_plan(self.scenario, by_resource, self.codebook.shape[1], self.members, previous)

    def _with_roles(self, plan: Plan, gains: FloatArray, unmeasured: BoolArray | None) -> Plan:
        if not tracks_packets(self.scenario):
            return plan
        is_unmeasured = False if unmeasured is None else (unmeasured & self.sky.paths.is_high)[self._is_up]
        return replace(with_roles(plan, self.scenario, self._heard(gains), is_unmeasured), unmeasured=unmeasured)
