"""Who follows whom in a network. Only the optimising methods need the whole of it in one place."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from distmud import limits
from distmud.allocation.roles import NO_HOME, Roles
from distmud.allocation.targets.api import Allocation, solve
from distmud.allocation.targets.constraints import best_assignment
from distmud.allocation.targets.neediest import neediest_first
from distmud.allocation.targets.objective import total_rate
from distmud.allocation.targets.problem import Problem, links_of
from distmud.arrays import BoolArray, ComplexArray, IntArray, ranks_within
from distmud.emulation.planning import Plan, assign_roles
from distmud.radio.codebooks import energies, occupied
from distmud.radio.network_world import PathList
from distmud.scenario.settings import Scenario, path_budgets_of


def network_plan(scenario: Scenario, codebook: ComplexArray, paths: PathList, members: tuple[int, ...]) -> Plan:
    users = len(codebook)
    count = scenario.satellites.count
    is_up = np.isin(paths.satellite, members)
    is_high = paths.is_high[is_up]
    nobody = np.zeros(is_up.sum(), bool)
    heard = Roles(
        paths.terminal[is_up], paths.satellite[is_up], paths.mean_gain[is_up], nobody, nobody, nobody.astype(int)
    )
    high = heard.of(is_high)
    caps = np.array([users if budget is None else min(budget, users) for budget in path_budgets_of(scenario)])
    gains = _by_resource(high, codebook, count)
    follows = nobody.copy()
    follows[is_high] = _matching(scenario, high, caps, gains)
    roles, homes = assign_roles(scenario, heard._replace(follows=follows), users)
    settings = scenario.allocation
    rate = total_rate(links_of(gains), roles.follows[is_high], settings.epsilon, settings.model)
    no_matrix = np.zeros((0, count), bool)
    allocation = Allocation(
        settings.method, no_matrix, rate, np.zeros(len(members), int), (), None, "feasible", (), (), ()
    )
    homeless = int((homes[np.unique(high.terminal)] == NO_HOME).sum())
    short = f"The budgets leave {homeless:,} of the {users:,} terminals with no home, so their packets are lost."
    return Plan(members, allocation, no_matrix, 1, int(caps.max()), (short,) * bool(homeless), homes, roles=roles)


def require_optimisable(method: str, paths: int) -> None:
    if method not in ("greedy", "neediest"):
        advice = 'Set allocation.method = "greedy" or "neediest", which have no such limit.'
        limits.require_at_most(f"The number of paths for {method}", paths, limits.OPTIMISED_PATHS, advice)


def _matching(scenario: Scenario, heard: Roles, caps: IntArray, gains: scipy.sparse.coo_array) -> BoolArray:
    """By path."""
    settings = scenario.allocation
    if settings.method == "greedy":
        return strongest_paths(heard, caps)
    if settings.method == "neediest":
        level = (
            1
            + np.bincount(heard.satellite, heard.gain) * scenario.terminals.activity * settings.epsilon / gains.shape[0]
        )
        return neediest_first(heard.terminal, heard.satellite, heard.gain / level[heard.satellite], caps)

    require_optimisable(settings.method, len(heard.gain))
    links = links_of(gains)
    in_view = np.bincount(links.user, minlength=links.users)
    problem = Problem(
        links,
        demand=np.minimum(settings.satellites_per_user or 0, in_view),
        capacity=int(caps.max()),
        budget=np.full(links.satellites, np.inf),
        order=2,
        epsilon=settings.epsilon,
        model=settings.model,
        bonus=np.zeros(len(links)),
        seed=scenario.run.seed,
        time_limit_s=settings.time_limit_s,
        polish=settings.polish,
        ceilings=caps,
    )
    if settings.satellites_per_user is None:  # as many as the budgets allow, as on one site
        for wanted in range(1, in_view.max() + 1):
            stricter = replace(problem, demand=np.minimum(wanted, in_view))
            if best_assignment(stricter, stricter.bonus) is None:
                break
            problem = stricter
    return np.asarray(solve(settings.method, problem, gains, 0).matching[heard.terminal, heard.satellite])


def strongest_paths(heard: Roles, caps: IntArray) -> BoolArray:
    """Each satellite by itself takes the terminals whose best it is, and then its strongest others."""
    is_best = ranks_within(heard.terminal, heard.gain) == 0
    preference = heard.gain + is_best * heard.gain.max()
    return np.asarray(ranks_within(heard.satellite, preference) < caps[heard.satellite])


def _by_resource(heard: Roles, codebook: ComplexArray, satellites: int) -> scipy.sparse.coo_array:
    """(N, K, J)."""
    resources = occupied(codebook)[heard.terminal]
    terminal = np.broadcast_to(heard.terminal[:, None], resources.shape)
    satellite = np.broadcast_to(heard.satellite[:, None], resources.shape)
    values = heard.gain[:, None] * energies(codebook)[resources, terminal]
    shape = codebook.shape[2], len(codebook), satellites
    return scipy.sparse.coo_array(
        (values.ravel(), (resources.ravel(), terminal.ravel(), satellite.ravel())), shape=shape
    )
