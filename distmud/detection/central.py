"""The centralized detectors by name."""

import numpy as np

from distmud.arrays import BoolArray, ComplexArray
from distmud.detection.central_ep import CentralEp
from distmud.detection.central_mpa import CentralMpa
from distmud.detection.graph import crowding, merged
from distmud.detection.stopping import Rule


def central_rule(method: str, edges: BoolArray, rounds: int | None = None, damping: float | None = None) -> Rule:
    """`edges` is (N, K, J), true where a satellite hears a user."""
    if method == "central-lmmse":
        return Rule(rounds=1)
    if method == "central-mpa":
        return Rule(tolerances=(0, 0, 0.15, 0.3, 0.15, 0.05)).on_graph(merged(edges)).overridden(rounds, damping)
    # The more users share each sample, the more damping EP needs; with few, it only slows EP down.
    share = float(np.interp(crowding(edges), [1 / 3, 2 / 3, 4 / 3], [0.1, 0.5, 0.85])) if damping is None else damping
    return Rule(tolerances=(0, 0.3, 0.9, 0.33, 0.15)).overridden(rounds, share)


def central_detector(method: str, codebook: ComplexArray, edges: BoolArray, rule: Rule) -> CentralMpa | CentralEp:
    return (CentralMpa if method == "central-mpa" else CentralEp)(codebook, edges, rule)
