"""The matching and the homes for one sky and the satellites that are left."""

import pickle
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from distmud.allocation.roles import NO_HOME, Roles, spread_homes, worth_cancelling
from distmud.allocation.targets.api import Allocation, solve
from distmud.allocation.targets.flow import good_assignment
from distmud.allocation.targets.problem import Links, Problem, checked_budget, checked_caps, default_capacity, links_of
from distmud.allocation.traffic import homes as methods
from distmud.arrays import Array, BoolArray, IntArray, ranks_within
from distmud.errors import InfeasibleError, InputError, NoMatchingFoundError, collected_warnings, warn
from distmud.receivers.catalogue import architecture
from distmud.receivers.view import View
from distmud.scenario.policies import is_local
from distmud.scenario.settings import (
    Scenario,
    chance_of_sending,
    chooses_by_pilots,
    coded,
    path_budgets_of,
    subcarriers,
)

_PER_USER = 3
_FULL_FLEET = 8  # the default of three satellites per user is meant for this many


@dataclass(frozen=True)
class Plan:
    """The coordinator's decisions."""

    members: tuple[int, ...]  # the satellites that take part; `allocation` has a column for each
    allocation: Allocation
    matching: BoolArray  # (K, J), with a column for every slot
    satellites_per_user: int
    users_per_satellite: int
    warnings: tuple[str, ...]
    homes: Array | None = None  # (K,), if a receiver decodes at homes
    predicted_bytes: float | None = None  # of reports, per frame
    seconds: float | None = None  # that the coordinator took to make it
    # These three serve the receivers that keep to their targets.
    cancels: BoolArray | None = None  # by the members' paths
    path_homes: IntArray | None = None  # (K,), among each terminal's followers
    powers: Array | None = None  # by the sky's paths, against the geometry's, if they were measured
    unmeasured: BoolArray | None = None  # by the sky's paths, if the satellites are to report their gains

    def __getstate__(self) -> bytes:
        """A network's matching is almost all zeros."""
        return zlib.compress(pickle.dumps(vars(self)), 1)

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(zlib.decompress(state)))


class Previous(NamedTuple):
    """What is in force, on the satellites that have stayed."""

    matching: BoolArray
    homes: Array | None


def budgets_of(scenario: Scenario) -> list[int | None]:
    budget = None if scenario.satellites.cpu_share else scenario.satellites.load_budget
    return list(budget) if isinstance(budget, tuple) else [budget] * scenario.satellites.count


def make_plan(
    scenario: Scenario, gains: Any, order: int, members: Sequence[int], previous: BoolArray | None = None
) -> Plan:
    """Allocate among `members`.

    Args:
        gains: (N, K, J), dense or a `coo_array`.
        previous: the matching in force, if the run is under way. The run must go on then, so
            `satellites_per_user` is lowered as far as it has to be.
    """
    settings = scenario.allocation
    users = gains.shape[1]
    own_gains = _of_members(gains, members)
    links = links_of(own_gains)
    ceilings = path_caps(scenario, users)[list(members)] if is_local(scenario) else None
    wanted = settings.satellites_per_user
    if wanted is None:
        wanted = _PER_USER if ceilings is None else _most_per_user(scenario, links, ceilings)
    may_lower = settings.satellites_per_user is None and (len(members) < _FULL_FLEET or ceilings is not None)
    flexible = previous is not None or may_lower
    capacity = settings.users_per_satellite
    if capacity is None:
        capacity = default_capacity(wanted, users, len(members)) if ceilings is None else int(ceilings.max())
    per_user = min(wanted, len(members)) if flexible else wanted
    needed = int(np.minimum(np.bincount(links.user), per_user).sum())
    if ceilings is not None and not flexible and per_user <= len(members) and needed > ceilings.sum():
        raise InfeasibleError(
            f"Infeasible: {users} terminals with {per_user} satellites each need {needed} paths, but the "
            f"budgets add up to {ceilings.sum()}. Raise satellites.path_budget, or lower satellites_per_user."
        )
    with collected_warnings() as warnings:
        while True:
            try:
                problem = _problem(scenario, links, (per_user, capacity), order, members, previous)
                is_asked_for = ceilings is None or settings.satellites_per_user is not None
                problem = replace(problem, ceilings=ceilings)
                allocation = solve(settings.method, problem, own_gains, per_user * is_asked_for)
                break
            except (InfeasibleError, NoMatchingFoundError):
                if not flexible or per_user == 0:
                    raise
                per_user -= 1
        if per_user < wanted:
            warn(
                f"{len(members)} satellite{'s' * (len(members) > 1)} cannot carry {wanted} per user within the caps "
                f"and budgets, so satellites_per_user is {per_user}."
            )
    matching = np.zeros(gains.shape[1:], bool)
    matching[:, members] = allocation.matching
    return Plan(tuple(members), allocation, matching, per_user, capacity, tuple(warnings))


def path_caps(scenario: Scenario, users: int) -> IntArray:
    """By satellite: the most terminals that it follows."""
    return np.array([users if budget is None else min(budget, users) for budget in path_budgets_of(scenario)])


def _of_members(gains: Any, members: Sequence[int]) -> Any:
    if not scipy.sparse.issparse(gains):
        return gains[:, :, members]
    sparse: Any = gains
    resource, user, satellite = sparse.coords
    places: Any = resource, user, np.searchsorted(members, satellite)
    return scipy.sparse.coo_array((sparse.data, places), shape=(*sparse.shape[:2], len(members)))


def _most_per_user(scenario: Scenario, links: Links, ceilings: IntArray) -> int:
    """As many as the budgets allow. `neediest` has its own rule for who needs more than one."""
    in_view = np.bincount(links.user, minlength=links.users)
    most = 1 if scenario.allocation.method == "neediest" else int(in_view.max())
    room = np.minimum(ceilings, np.bincount(links.satellite, minlength=links.satellites)).sum()
    fitting = [count for count in range(most + 1) if np.minimum(in_view, count).sum() <= room]
    for count in reversed(fitting[1:]):
        problem = _problem(scenario, links, (count, int(ceilings.max())), 2, range(links.satellites), None)
        if good_assignment(replace(problem, ceilings=ceilings), problem.bonus) is not None:
            return count
    return 0


def _problem(
    scenario: Scenario,
    links: Links,
    caps: tuple[int, int],
    order: int,
    members: Sequence[int],
    previous: BoolArray | None,
) -> Problem:
    """Under a path budget a handover costs nothing, since frames start afresh. The last matching is the start."""
    settings = scenario.allocation
    budgets = budgets_of(scenario)
    load_budget = None if budgets[0] is None else [budgets[index] or 0 for index in members]
    kept = None if previous is None else previous[:, members][links.user, links.satellite]
    pays = kept is not None and not is_local(scenario)
    return Problem(
        links,
        *checked_caps(links, *caps),
        checked_budget(load_budget, links.satellites),
        order,
        settings.epsilon,
        settings.model,
        bonus=np.where(kept, 0.0, -settings.handover_cost) if kept is not None and pays else np.zeros(len(links)),
        seed=scenario.run.seed,
        time_limit_s=settings.time_limit_s,
        polish=settings.polish,
        start=None if pays else kept,
    )


def decode_budgets_of(scenario: Scenario) -> list[int | None]:
    budget = scenario.satellites.decode_budget
    return list(budget) if isinstance(budget, tuple) else [budget] * scenario.satellites.count


def with_roles(
    plan: Plan, scenario: Scenario, paths: Roles, is_unmeasured: BoolArray | bool, serving: IntArray | None
) -> Plan:
    """Who cancels and who decodes.

    `paths` are all that the members hear, with the gains that the plan was made on. Their `follows` says which are high
    enough for that. In NB-IoT, the `serving` cell of each terminal comes first, and is its home.
    """
    terminals = len(plan.matching)
    follows = plan.matching[paths.terminal, paths.satellite]
    is_serving = np.zeros_like(follows) if serving is None else paths.satellite == serving[paths.terminal]
    follows = follows | is_serving
    if scenario.satellites.path_budget is not None and not chooses_by_pilots(scenario):  # a plug-in's may exceed it
        chosen = np.flatnonzero(follows)
        preference = paths.gain[chosen] + is_serving[chosen] * paths.gain.max(initial=0)
        satellite = paths.satellite[chosen]
        follows[chosen] = ranks_within(satellite, preference) < path_caps(scenario, terminals)[satellite]
    mean_power = paths.gain * chance_of_sending(scenario) / subcarriers(scenario)
    cancels = follows | worth_cancelling(paths.satellite, mean_power) | is_unmeasured
    followed = paths.of(follows)
    homes = spread_homes(followed.terminal, followed.satellite, followed.gain, terminals, decode_budgets_of(scenario))
    if scenario.satellites.decode_budget is None:
        homes[paths.terminal[is_serving & follows]] = paths.satellite[is_serving & follows]
    matching = np.zeros_like(plan.matching)
    matching[followed.terminal, followed.satellite] = True
    plan = replace(plan, matching=matching, cancels=cancels, path_homes=homes)
    if not is_local(scenario):
        return plan
    homeless = int((homes[np.unique(paths.terminal[paths.follows])] == NO_HOME).sum())
    short = f"The budgets leave {homeless:,} of the {terminals:,} terminals with no home, so their packets are lost."
    return replace(plan, homes=homes, warnings=(*plan.warnings, *[short] * bool(homeless)))


def with_homes(plan: Plan, view: View, previous: Array | None) -> Plan:
    """A run that is under way goes on even if the budgets no longer hold every terminal."""
    scenario = view.scenario
    users = len(view.codebook)
    if not (coded(scenario) and any(architecture(name, view).has_homes for name in scenario.run.detectors)):
        return plan
    budgets = [
        (users if budget is None else min(budget, users)) * (index in plan.members)
        for index, budget in enumerate(decode_budgets_of(scenario))
    ]
    short = f"The decode budgets hold {sum(budgets)} of the {users} terminals"
    if sum(budgets) < users and previous is None:
        raise InputError(f"{short}. Raise satellites.decode_budget or satellites.cpu_share.")
    predictor = view.predictor
    activity = scenario.terminals.activity
    bits = predictor.costs(activity)
    strength = predictor.alone
    each = activity * view.coded_framing.n / 8
    if scenario.allocation.homes == "least-traffic":
        # Where reports alone cannot decode a user, the strongest home needs the fewest packets cancelled.
        weakness = 1 - strength / strength.max(axis=1, keepdims=True).clip(1e-30)
        costs = (
            np.where(np.isfinite(bits), bits, bits[np.isfinite(bits)].max(initial=1) * (1 + weakness)) + 1e-3 * weakness
        ) * each
        if previous is not None:
            costs += scenario.allocation.home_cost * (previous[:, None] != np.arange(len(budgets)))
        homes = methods.least_cost(costs, budgets)
    else:
        homes = (
            methods.strongest(strength, budgets)
            if scenario.allocation.homes == "strongest"
            else methods.round_robin(users, budgets)
        )
    chosen = bits[np.arange(users), homes][homes >= 0]
    warnings = [f"{short}, so the others' packets are lost."] * (sum(budgets) < users)
    predicted = float(chosen[np.isfinite(chosen)].sum() * each)
    return replace(plan, homes=homes, predicted_bytes=predicted, warnings=(*plan.warnings, *warnings))
