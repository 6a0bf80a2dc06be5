"""The matching and the homes for one snapshot and the satellites that are left."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distmud.allocation.targets.api import Allocation, allocate
from distmud.allocation.targets.problem import default_capacity
from distmud.allocation.traffic import homes as methods
from distmud.arrays import Array, BoolArray, FloatArray
from distmud.errors import InfeasibleError, InputError, NoMatchingFoundError, collected_warnings, warn
from distmud.receivers.catalogue import architecture
from distmud.receivers.view import View
from distmud.scenario.settings import Scenario, coded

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
    budgets = budgets_of(scenario)
    users = gains.shape[1]
    wanted = _PER_USER if settings.satellites_per_user is None else settings.satellites_per_user
    flexible = previous is not None or (settings.satellites_per_user is None and len(members) < _FULL_FLEET)
    capacity = settings.users_per_satellite
    if capacity is None:
        capacity = default_capacity(wanted, users, len(members))
    per_user = min(wanted, len(members)) if flexible else wanted
    with collected_warnings() as warnings:
        while True:
            try:
                allocation = allocate(
                    gains[:, :, members],
                    satellites_per_user=per_user,
                    users_per_satellite=capacity,
                    epsilon=settings.epsilon,
                    method=settings.method,
                    model=settings.model,
                    load_budget=None if budgets[0] is None else [budgets[index] or 0 for index in members],
                    modulation_order=order,
                    seed=scenario.run.seed,
                    polish=settings.polish,
                    time_limit_s=settings.time_limit_s,
                    previous=None if previous is None else previous[:, members],
                    handover_cost=settings.handover_cost,
                )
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


def decode_budgets_of(scenario: Scenario) -> list[int | None]:
    budget = scenario.satellites.decode_budget
    return list(budget) if isinstance(budget, tuple) else [budget] * scenario.satellites.count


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
    each = activity * view.coded_framing.ldpc.n / 8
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
