"""The centralized detectors by name."""

from distmud.arrays import BoolArray, ComplexArray
from distmud.detection.central_ep import CentralEp
from distmud.detection.central_mpa import CentralMpa
from distmud.detection.stopping import RULES


def central_detector(
    method: str, codebook: ComplexArray, edges: BoolArray, rounds: int | None = None, damping: float | None = None
) -> CentralMpa | CentralEp:
    """`edges` is (N, K, J), true where a satellite hears a user."""
    rule = RULES[method]
    if method == "central-mpa":
        return CentralMpa(codebook, edges, rule.on_graph(edges.any(axis=2)).overridden(rounds, damping))
    return CentralEp(codebook, edges, rule if method == "central-lmmse" else rule.overridden(rounds, damping))
