"""Who follows, cancels and decodes whom, path by path. Its size does not grow with the satellites."""

import math
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, FloatArray, IntArray, ranges

NO_HOME = -1
_LEFT_IN = 0.03  # the power that a satellite leaves uncancelled, against its noise: 0.13 dB
_HOME_SLACK = 1.25  # times an even share of the terminals


class Roles(NamedTuple):
    """By path, in the order of the terminals."""

    terminal: IntArray
    satellite: IntArray
    gain: FloatArray  # the SNR over all its REs, as far as the plan knows it
    follows: BoolArray
    cancels: BoolArray  # once the packet is known. Every follower does
    home: IntArray  # of its terminal

    def of(self, chosen: BoolArray | IntArray) -> "Roles":
        places = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        parts: list[Array] = [part[places] for part in self]
        return Roles(*parts)

    def of_terminals(self, terminals: IntArray) -> "Roles":
        firsts = np.searchsorted(self.terminal, terminals)
        return self.of(ranges(firsts, np.searchsorted(self.terminal, terminals, side="right") - firsts))


def dense_roles(gains: FloatArray, matching: BoolArray) -> Roles:
    """From (N, K, J) gains. Every satellite cancels all, and a terminal's home is its strongest follower."""
    total = gains.sum(axis=0)
    terminal, satellite = np.nonzero(total)
    homes = np.where(matching.any(axis=1), (total * matching).argmax(axis=1), NO_HOME)
    follows = matching[terminal, satellite]
    return Roles(terminal, satellite, total[terminal, satellite], follows, np.ones_like(follows), homes[terminal])


def worth_cancelling(satellite: IntArray, power: FloatArray) -> BoolArray:
    """All but each satellite's weakest paths. `power` is a path's mean on one RE, over the noise."""
    order = np.lexsort((power, satellite))
    running = np.cumsum(power[order])
    before = (running - power[order])[np.searchsorted(satellite[order], satellite[order])]
    is_worth_it = np.empty(len(order), bool)
    is_worth_it[order] = running - before > _LEFT_IN
    return is_worth_it


def spread_homes(
    terminal: IntArray, satellite: IntArray, gain: FloatArray, terminals: int, budgets: list[int | None]
) -> IntArray:
    """Each terminal's strongest satellite that has room, among these paths.

    A satellite without a budget takes little more than its share, unless a terminal has nowhere else to go.
    """
    homes = np.full(terminals, NO_HOME)
    followers = np.bincount(terminal, minlength=terminals)
    shares = np.bincount(satellite, 1 / followers[terminal], len(budgets))
    taken = [0] * len(budgets)
    strongest_first = np.argsort(-gain, kind="stable")
    paths = list(zip(terminal[strongest_first].tolist(), satellite[strongest_first].tolist(), strict=True))
    hard_limits = [math.inf if budget is None else budget for budget in budgets]
    for limits in (np.minimum(np.ceil(_HOME_SLACK * shares), hard_limits).tolist(), hard_limits):
        for user, home in paths:
            if taken[home] < limits[home] and homes[user] == NO_HOME:
                homes[user] = home
                taken[home] += 1
    return homes
