"""A matching by the path budgets alone, with no constraint that ties satellites together. It scales to any size."""

import numpy as np
import scipy.sparse

from distmud.allocation.roles import Roles
from distmud.allocation.targets.api import Allocation
from distmud.allocation.targets.neediest import neediest_first
from distmud.allocation.targets.objective import total_rate
from distmud.allocation.targets.problem import links_of
from distmud.arrays import BoolArray, IntArray, ranks_within
from distmud.emulation.planning.plan import Plan, path_caps
from distmud.results.result import BY_THE_HOMES
from distmud.scenario.settings import Scenario, chance_of_sending, chooses_by_pilots


def split_plan(
    scenario: Scenario,
    paths: Roles,
    gains: scipy.sparse.coo_array,
    members: tuple[int, ...],
    is_serving: BoolArray | None,
) -> Plan:
    """`paths` are those that could be followed, and `gains` their (N, K, J)."""
    settings = scenario.allocation
    resources, users, satellites = gains.shape
    caps = path_caps(scenario, users)
    if chooses_by_pilots(scenario):  # among all of these
        follows = paths.follows
    elif settings.method == "greedy":
        follows = strongest_paths(paths, caps, is_serving)
    else:
        left = np.bincount(paths.satellite, paths.gain) * chance_of_sending(scenario) * settings.epsilon / resources
        follows = neediest_first(paths.terminal, paths.satellite, paths.gain / (1 + left[paths.satellite]), caps)
    matching = np.zeros((users, satellites), bool)
    matching[paths.terminal, paths.satellite] = follows
    rate = total_rate(links_of(gains), follows, settings.epsilon, settings.model)
    loads = np.zeros(len(members), int)
    allocation = Allocation(settings.method, matching[:0], rate, loads, (), None, "feasible", (), (), ())
    return Plan(members, allocation, matching, 1, int(caps.max()), ())


def no_plan(scenario: Scenario, users: int, members: tuple[int, ...]) -> Plan:
    """The coordinator knows no path, so each home chooses its devices' followers as it finds them."""
    matching = np.zeros((users, scenario.satellites.count), bool)
    allocation = Allocation(
        BY_THE_HOMES, matching[:0], 0.0, np.zeros(len(members), int), (), None, "feasible", (), (), ()
    )
    return Plan(members, allocation, matching, 0, 0, ())


def strongest_paths(paths: Roles, caps: IntArray, is_serving: BoolArray | None = None) -> BoolArray:
    """Each satellite by itself takes the terminals that it serves or hears best, and then its strongest others."""
    is_best = ranks_within(paths.terminal, paths.gain) == 0 if is_serving is None else is_serving
    preference = paths.gain + is_best * paths.gain.max(initial=0)
    return np.asarray(ranks_within(paths.satellite, preference) < caps[paths.satellite])
