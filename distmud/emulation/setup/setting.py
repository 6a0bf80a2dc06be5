"""The sky and the satellites that work, from one step or failure to the next. All else follows from it."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

from distmud.allocation.roles import Roles
from distmud.arrays import BoolArray, ComplexArray, FloatArray
from distmud.detection.symbols.graph import load_of, within_budget
from distmud.emulation.planning.plan import Plan, Previous, budgets_of, make_plan, with_homes, with_roles
from distmud.emulation.planning.split_plan import no_plan, split_plan
from distmud.emulation.planning.survey import Survey
from distmud.emulation.setup.traffic import Traffic
from distmud.emulation.setup.uplink import Uplink
from distmud.emulation.setup.views import Views
from distmud.isl.layouts import topology_of
from distmud.isl.topology import Topology
from distmud.radio.sky import Sky
from distmud.radio.world import World
from distmud.scenario.policies import is_local, splits_allocation
from distmud.scenario.settings import Scenario, finds_places, tracks_packets


@dataclass(frozen=True)
class Setting:
    """`core_share` is that of one core which a satellite has."""

    scenario: Scenario
    codebook: ComplexArray
    sky: Sky
    block_symbols: int
    dead: frozenset[int] = frozenset()
    core_share: float = 1.0

    @functools.cached_property
    def members(self) -> tuple[int, ...]:
        return tuple(index for index in self.sky.present if index not in self.dead)

    @functools.cached_property
    def topology(self) -> Topology:
        return topology_of(self.sky, self.members, self.dead, self.scenario)

    @functools.cached_property
    def traffic(self) -> Traffic:
        return Traffic(self.scenario, self.codebook, self.sky, self.block_symbols)

    @functools.cached_property
    def views(self) -> Views:
        arguments = self.scenario, self.codebook, self.sky, self.members, self.block_symbols, self.traffic
        return Views(*arguments, lambda: self.topology)

    @functools.cached_property
    def uplink(self) -> Uplink:
        return Uplink(self.scenario, self.codebook, self.sky, self.members, self.traffic)

    def plan(self, previous: Previous | None) -> Plan:
        if finds_places(self.scenario):
            return no_plan(self.scenario, len(self.codebook), self.members)
        gains = self._expected_gains
        plan = self._with_roles(self._matched(gains, previous and previous.matching), gains, None)
        if is_local(self.scenario):
            return plan
        return with_homes(plan, self.views.whole(), previous and previous.homes)

    def plan_from(self, survey: Survey, last: Plan) -> Plan:
        """On the gains as they were measured."""
        gains = self._expected_gains * survey.power[:, None]
        plan = self._matched(gains, last.matching) if (survey.variance < 1).any() else last
        return replace(self._with_roles(plan, gains, survey.unmeasured), powers=survey.power.astype(np.float32))

    def roles_of(self, plan: Plan) -> Roles | None:
        """A plan holds only what a satellite cannot work out for itself."""
        if plan.cancels is None or plan.path_homes is None:
            return None
        gains = self._expected_gains if plan.powers is None else self._expected_gains * plan.powers[:, None]
        paths = self._heard(gains)
        follows = plan.matching[paths.terminal, paths.satellite]
        return paths._replace(follows=follows, cancels=plan.cancels, home=plan.path_homes[paths.terminal])

    def planned_loads(self, plan: Plan) -> list[int]:
        """Each satellite's hypotheses, once it has cut its targets down to its budget."""
        if is_local(self.scenario):  # nothing is enumerated there
            return [0] * self.scenario.satellites.count
        gains = self.views.whole().gains.transpose(2, 0, 1)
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
        paths = Roles(terminal, satellite, gains.sum(axis=1), is_high, is_high, satellite)
        return paths if self._is_up.all() else paths.of(self._is_up)

    def _matched(self, gains: FloatArray, previous: BoolArray | None) -> Plan:
        sky = self.sky
        paths, columns = np.nonzero(gains * (self._is_up & sky.paths.is_high)[:, None])
        terminal = sky.paths.terminal[paths]
        places = sky.path_subcarriers[paths, columns], terminal, sky.paths.satellite[paths]
        shape = sky.subcarrier_count, len(self.codebook), len(sky.names)
        by_resource = scipy.sparse.coo_array((gains[paths, columns], places), shape=shape)
        if splits_allocation(self.scenario):
            heard = self._heard(gains)
            high = heard.of(heard.follows)
            is_serving = high.satellite == sky.cells.serving[high.terminal] if sky.cells else None
            return split_plan(self.scenario, high, by_resource, self.members, is_serving)
        return make_plan(self.scenario, by_resource, self.codebook.shape[1], self.members, previous)

    def _with_roles(self, plan: Plan, gains: FloatArray, unmeasured: BoolArray | None) -> Plan:
        if not tracks_packets(self.scenario):
            return plan
        serving = self.sky.cells.serving if self.sky.cells else None
        is_unmeasured = False if unmeasured is None else (unmeasured & self.sky.paths.is_high)[self._is_up]
        return replace(
            with_roles(plan, self.scenario, self._heard(gains), is_unmeasured, serving), unmeasured=unmeasured
        )


class Stage(NamedTuple):
    """All that a process needs to work out a setting from its own world."""

    scenario: Scenario  # with the budgets that a calibration has given
    step: int
    dead: frozenset[int] = frozenset()
    core_share: float = 1.0


class Settings:
    """Those of one world. It keeps the last, with all that that has worked out."""

    def __init__(self, world: World, block_symbols: int) -> None:
        self._world = world
        self._block_symbols = block_symbols
        self._last: tuple[Stage, Setting] | None = None

    def at(self, stage: Stage) -> Setting:
        if self._last is None or self._last[0] != stage:
            self._last = None
            sky = self._world.sky_at(stage.step, stage.dead)
            setting = Setting(
                stage.scenario, self._world.codebook, sky, self._block_symbols, stage.dead, stage.core_share
            )
            self._last = stage, setting
        return self._last[1]
