"""What the coordinator tells the satellites."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distmud.arrays import BoolArray, ComplexArray, FloatArray
from distmud.detection.local import suits_bits
from distmud.radio.codebooks import energies
from distmud.scenario.settings import Scenario


@dataclass(frozen=True, eq=False)
class View:
    """The plan, from one snapshot or failure to the next."""

    scenario: Scenario
    codebook: ComplexArray
    channel: ComplexArray  # (N, K, J)
    edges: BoolArray  # (N, K, J), where a satellite hears a user
    matching: BoolArray  # (K, J)
    budgets: tuple[int | None, ...]
    parts: tuple[tuple[int, ...], ...]  # the groups of satellites to expect, each with its most central one last
    blocks: tuple[int, int] = (0, 0)  # how many will be in flight, and their symbols

    @functools.cached_property
    def on_bits(self) -> bool:
        """Whether message passing works on bit LLRs."""
        return self.scenario.detection.kernel == "auto" and suits_bits(self.codebook, self.edges)

    @functools.cached_property
    def gains(self) -> FloatArray:
        """(N, K, J) linear SNRs."""
        return np.asarray(np.abs(self.channel) ** 2 * energies(self.codebook)[:, :, None])


class Job(NamedTuple):
    """One block, for one receiver, in one connected part of the network."""

    detector: str
    block: int
    symbols: int
    members: tuple[int, ...]


class Load(NamedTuple):
    """What a plan asks of a satellite."""

    load: int = 0  # hypotheses per symbol and round
    demoted: int = 0  # (RE, target) pairs that it soft-cancels to stay within its budget
