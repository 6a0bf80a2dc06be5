"""The decoder of some users' packets, which keeps its state while their LLRs improve."""

import numpy as np

from distmud.arrays import Array, BoolArray
from distmud.coding import decoder_kernel
from distmud.coding.decoder_kernel import Findings, Lanes, Test
from distmud.coding.tanner import Tanner
from distmud.simd.narrow import LANES
from distmud.simd.pool import Pool


class Decoder:
    """`mapping` holds, for each user and code bit, its place in a flat array of LLRs and whether it is flipped."""

    def __init__(self, graph: Tanner, test: Test, mapping: tuple[Array, Array], users: Array, pool: Pool) -> None:
        groups, everyone = -(-len(users) // LANES), len(mapping[0])
        seats = np.full(groups * LANES, -1)
        seats[: len(users)] = users
        # LANES narrow integers take the room of one of the pool's vectors.
        messages, sums = pool.zeros(groups, len(graph.checks.bits)), pool.take(graph.size + 1)
        inputs = pool.take(graph.size, 2).reshape(-1, LANES)
        self._lanes = Lanes(seats, messages.view(np.int16), sums.view(np.int16), inputs)
        self._code = graph, test, mapping
        self.findings = Findings(
            np.zeros((everyone, -(-test.k // 8)), np.uint8), np.zeros(everyone, bool), np.ones(everyone)
        )

    def run(self, llrs: Array, iterations: int, extrinsic: Array, most: float = 0, early_stop: bool = True) -> None:
        decoder_kernel.decode(
            *self._code,
            self._lanes,
            llrs.ravel(),
            iterations,
            early_stop,
            self.findings,
            extrinsic.ravel(),
            float(most),
        )

    def keep(self, wanted: BoolArray) -> None:
        """The other users cost no more work."""
        groups = decoder_kernel.compact(self._lanes, wanted)
        if groups < len(self._lanes.messages):
            self._lanes = self._lanes._replace(messages=self._lanes.messages[:groups])

    def restart(self, count: int) -> None:
        """Start afresh on the first `count` users."""
        self._lanes.users[count:] = -1
        self._lanes.messages.fill(0)
        self.findings.passed.fill(False)
