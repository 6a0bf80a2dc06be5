"""Each detector's rounds and damping, for (N, K, J) `edges`. experiments.studies.tuning measures alternatives."""

import numpy as np

from distmud.arrays import BoolArray
from distmud.detection.symbols.graph import crowding, merged, stacked
from distmud.detection.symbols.stopping import Rule


def distributed_rule(edges: BoolArray, schedule: str = "round-robin", *, all_users: bool = True) -> Rule:
    if schedule == "flooding":  # each satellite adds its own rounding noise, so the beliefs never rest as fully
        tolerances = 0.0, 0.0, 0.3, 0.45, 0.4, 0.3, 0.25, 0.25, 0.25, 0.15
    else:
        # With samples to spare, each of hybrid's rounds moves only a fifth as far as the one before.
        third = 0.5 if not all_users else 1.5 if crowding(edges) < 0.4 else 0.9
        tolerances = 0.0, 0.3, third, 0.33, 0.15, 0.12, 0.12, 0.12, 0.12, 0.06
    return Rule(damping=0.2, undamped=3, tolerances=tolerances).on_graph(stacked(edges))


def mpa_rule(edges: BoolArray) -> Rule:
    return Rule(tolerances=(0, 0, 0.15, 0.3, 0.15, 0.05)).on_graph(merged(edges))


def ep_rule(edges: BoolArray, rounds: int | None, damping: float | None) -> Rule:
    # The more users share each sample, the more damping EP needs; with few, it only slows EP down.
    share = float(np.interp(crowding(edges), [1 / 3, 2 / 3, 4 / 3], [0.1, 0.5, 0.85])) if damping is None else damping
    return Rule(tolerances=(0, 0.3, 0.9, 0.33, 0.15)).overridden(rounds, share)
