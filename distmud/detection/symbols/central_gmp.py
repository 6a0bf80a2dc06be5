"""Gaussian message passing on all samples: `hybrid` with no targets, on one processor.

Its cost is linear in the users.
"""

from distmud.arrays import BoolArray, ComplexArray
from distmud.detection.symbols.graph import stacked
from distmud.detection.symbols.local import local_detector
from distmud.detection.symbols.stopping import Progress, Rule
from distmud.simd.pool import Pool


class CentralGmp:
    """One local detector, to which every satellite's REs are further factors."""

    load = 0

    def __init__(
        self,
        codebook: ComplexArray,
        edges: BoolArray,
        rule: Rule,
        *,
        bits: bool,
        matching: BoolArray | None = None,
        all_users: bool = True,
    ) -> None:
        """With a `matching`, it does the arithmetic of a whole ring of satellites, with no messages in between."""
        enumerated = stacked(edges & (False if matching is None else matching))
        self._detector = local_detector(codebook, stacked(edges), enumerated, all_users=all_users, bits=bits)
        self._rule = rule

    def tune(self, channel: ComplexArray) -> None:
        self._detector.tune(stacked(channel))

    def detect(self, samples: ComplexArray, pool: Pool) -> Progress:
        return self._detector.iterate(samples.reshape(-1, samples.shape[-1]), self._rule, pool)
