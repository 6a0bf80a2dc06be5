"""The matching and the homes for one snapshot and the satellites that are left."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distmud.allocation.roles import NO_HOME, Roles, dense_roles, spread_homes, worth_cancelling
from distmud.allocation.targets.api import Allocation, solve
from distmud.allocation.targets.problem import Links, Problem, checked_budget, checked_caps, default_capacity, links_of
from distmud.allocation.traffic import homes as methods
from distmud.arrays import Array, BoolArray, FloatArray, IntArray, ranks_within
from distmud.errors import InfeasibleError, InputError, NoMatchingFoundError, collected_warnings, warn
from distmud.receivers.catalogue import architecture
from distmud.receivers.view import View
from distmud.scenario.settings import Scenario, coded, has_path_budget, path_budgets_of, tracks_packets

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
    roles: Roles | None = None  # for the receivers that keep to their targets
    unmeasured: BoolArray | None = None  # (K, J), if the satellites are to report their gains


class Previous(NamedTuple):
    """What is in force, on the satellites that have stayed."""

    matching: BoolArray
    homes: Array | None


def budgets_of(scenario: Scenario) -> list[int | None]:
    budget = None if scenario.satellites.cpu_share else scenario.satellites.load_budget
    return list(budget) if isinstance(budget, tuple) else [budget] * scenario.satellites.count


def make_plan(
    scenario: Scenario, gains: FloatArray, order: int, members: Sequence[int], previous: BoolArray | None = None
) -> Plan:
    """Allocate among `members`.

    Args:
        previous: the matching in force, if the run is under way. The run must go on then, so
            `satellites_per_user` is lowered as far as it has to be.
    """
    settings = scenario.allocation
    users = gains.shape[1]
    ceilings = np.array([path_budgets_of(scenario)[index] for index in members]) if has_path_budget(scenario) else None
    wanted = settings.satellites_per_user
    if wanted is None:
        wanted = _PER_USER if ceilings is None else min(int(ceilings.sum()) // users, len(members))
        if ceilings is not None and settings.method == "neediest":  # its own rule says who needs more
            wanted = min(wanted, 1)
    may_lower = settings.satellites_per_user is None and (len(members) < _FULL_FLEET or ceilings is not None)
    flexible = previous is not None or may_lower
    capacity = settings.users_per_satellite
    if capacity is None:
        capacity = default_capacity(wanted, users, len(members)) if ceilings is None else int(ceilings.max())
    per_user = min(wanted, len(members)) if flexible else wanted
    if ceilings is not None and not flexible and per_user * users > ceilings.sum():
        raise InfeasibleError(
            f"Infeasible: {users} terminals with {per_user} satellites each need {per_user * users} paths, but the "
            f"budgets add up to {ceilings.sum()}. Raise satellites.path_budget, or lower satellites_per_user."
        )
    links = links_of(gains[:, :, members])
    with collected_warnings() as warnings:
        while True:
            try:
                problem = _problem(scenario, links, (per_user, capacity), order, members, previous)
                allocation = solve(settings.method, replace(problem, ceilings=ceilings), gains[:, :, members], per_user)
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
    pays = kept is not None and not has_path_budget(scenario)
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


def assign_roles(
    scenario: Scenario, paths: Roles, terminals: int, *, is_unmeasured: BoolArray | bool = False
) -> tuple[Roles, IntArray]:
    """Complete `paths`, of which `follows` is the matching. Returns each terminal's home too."""
    follows = paths.follows
    if scenario.satellites.path_budget is not None:  # a plug-in's matching may exceed it
        budgets = np.array([terminals if budget is None else budget for budget in path_budgets_of(scenario)])
        follows = follows & (ranks_within(paths.satellite, paths.gain * follows) < budgets[paths.satellite])
    mean_power = paths.gain * scenario.terminals.activity / scenario.waveform.resources
    cancels = follows | worth_cancelling(paths.satellite, mean_power) | is_unmeasured
    followed = paths.of(follows)
    homes = spread_homes(followed.terminal, followed.satellite, followed.gain, terminals, decode_budgets_of(scenario))
    return paths._replace(follows=follows, cancels=cancels, home=homes[paths.terminal]), homes


def with_roles(plan: Plan, scenario: Scenario, gains: FloatArray, unmeasured: BoolArray | None = None) -> Plan:
    """`gains` is (N, K, J)."""
    if not tracks_packets(scenario):
        return plan
    paths = dense_roles(gains, plan.matching)
    is_unmeasured = False if unmeasured is None else unmeasured[paths.terminal, paths.satellite]
    roles, homes = assign_roles(scenario, paths, len(plan.matching), is_unmeasured=is_unmeasured)
    matching = np.zeros_like(plan.matching)
    matching[roles.terminal, roles.satellite] = roles.follows
    plan = replace(plan, matching=matching, roles=roles, unmeasured=unmeasured)
    if not has_path_budget(scenario):
        return plan
    homeless = int((homes == NO_HOME).sum())
    short = f"The budgets leave {homeless:,} of the {len(homes):,} terminals with no home, so their packets are lost."
    return replace(plan, homes=homes, warnings=(*plan.warnings, *[short] * bool(homeless)))


def with_homes(plan: Plan, view: View, previous: Array | None) -> Plan:
    """A run that is under way goes on even if the budgets no longer hold every terminal."""
    scenario = view.scenario
    users = len(view.codebook)
    if has_path_budget(scenario):
        return plan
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
