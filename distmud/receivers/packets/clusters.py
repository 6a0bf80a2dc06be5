"""Centres for clusters of satellites. Each takes its cluster's samples, and shares its packets across the border."""

from collections.abc import Callable

import numpy as np

from distmud.arrays import IntArray
from distmud.isl.topology import Part
from distmud.receivers.packets.centre import Cluster, Gmp
from distmud.receivers.parts.turbo_loop import MOST_ROUNDS
from distmud.receivers.view import Job

# A centre hears many terminals that only another can decode, so long tries are mostly wasted on those. Short ones halve
# its work at the same BLER, and make the slowest packets half as late again.
_ROUNDS_IN_A_TRY = 4


class Clusters(Gmp):
    """`central-gmp`, where there is more than one centre or the satellites form a network."""

    duplicates = True

    @property
    def is_local(self) -> bool:
        return True

    @property
    def fixed_centre(self) -> bool:
        return False

    @property
    def rounds_in_a_try(self) -> int:
        if len(self.view.clusters) == 1:
            return MOST_ROUNDS
        return 1 if self.view.scenario.centre.shares == "llrs-always" else _ROUNDS_IN_A_TRY

    def multiply_adds(self, member: int) -> int:
        return 0

    def members(self, part: Part, block: int) -> tuple[int, ...]:
        return part.star

    def cluster_of(self, index: int) -> Cluster:
        return next(cluster for cluster in self.view.clusters if index in cluster)

    def expects_to_be_centre(self, index: int) -> bool:
        """A centre's tables are made when it first has its turn."""
        return False

    def branches(self, index: int, neighbours_of: Callable[[int], list[int]]) -> Cluster:
        cluster = self.cluster_of(index)
        return cluster if self._rotates or index == cluster[-1] else (index,)

    def processor_of(self, index: int, job: Job) -> int:
        cluster = self.cluster_of(index)
        return cluster[(job.block - 1) % len(cluster)] if self._rotates else cluster[-1]

    def wanted_by_others(self, cluster: Cluster) -> dict[Cluster, IntArray]:
        assert self.view.roles is not None
        roles = self.view.roles.of_terminals(self.view.terminals.numbers)
        nearby = set(roles.satellite.tolist()) - set(cluster)
        others = (other for other in self.view.clusters if not nearby.isdisjoint(other))
        return {other: np.unique(roles.terminal[roles.cancels & np.isin(roles.satellite, other)]) for other in others}

    @property
    def _rotates(self) -> bool:
        return self.view.scenario.centre.placement == "rotating"
