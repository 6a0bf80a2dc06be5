"""The distributed detectors, with all satellites in this process and perfect links."""

import functools
from collections import deque

import numpy as np

from distmud.arrays import BoolArray, ComplexArray
from distmud.detection.flooding import HubPeer, SpokePeer
from distmud.detection.graph import crowding
from distmud.detection.peer import LonePeer, Peer, Protocol
from distmud.detection.ring import RingPeer
from distmud.detection.satellite import LocalDetector
from distmud.detection.stopping import Progress, Rule
from distmud.simd.pool import Pool


def peer_type(protocol: Protocol, index: int) -> type[Peer]:
    if len(protocol.members) == 1:
        return LonePeer
    if protocol.schedule == "round-robin":
        return RingPeer
    return HubPeer if index == protocol.members[-1] else SpokePeer


def distributed_rule(
    edges: BoolArray, method: str, schedule: str, rounds: int | None = None, damping: float | None = None
) -> Rule:
    """The rule for satellites that hear the (N, K, J) `edges`."""
    factors = edges.transpose(2, 0, 1).reshape(-1, edges.shape[1])
    if schedule == "flooding":  # each satellite adds its own rounding noise, so the beliefs never rest as fully
        tolerances = 0.0, 0.0, 0.3, 0.45, 0.4, 0.3, 0.25, 0.25, 0.25, 0.15
    else:
        # With samples to spare, each of hybrid's rounds moves only a fifth as far as the one before.
        third = 0.5 if method == "targets-only" else 1.5 if crowding(edges) < 0.4 else 0.9
        tolerances = 0.0, 0.3, third, 0.33, 0.15, 0.12, 0.12, 0.12, 0.12, 0.06
    return Rule(damping=0.2, undamped=3, tolerances=tolerances).on_graph(factors).overridden(rounds, damping)


class Distributed:
    def __init__(
        self, codebook: ComplexArray, edges: BoolArray, matching: BoolArray, protocol: Protocol, *, hybrid: bool
    ) -> None:
        self._codebook, self._protocol = codebook, protocol
        self._detectors = {}
        for index in protocol.members:
            own = edges[:, :, index]
            self._detectors[index] = LocalDetector(own, own & matching[:, index], codebook.shape[1], hybrid=hybrid)

    def tune(self, channel: ComplexArray) -> None:
        for index, detector in self._detectors.items():
            detector.tune(self._codebook, channel[..., index])

    def detect(self, samples: ComplexArray, pool: Pool) -> Progress:
        """One block of (J, N, T) samples."""
        peers = {
            index: peer_type(self._protocol, index)(detector, self._protocol, index, 0, samples[index], pool)
            for index, detector in self._detectors.items()
        }
        post = deque((index, send) for index, peer in peers.items() for send in peer.begin())
        while post:
            sender, send = post.popleft()
            replies = peers[send.receiver].receive(send.round, sender, send.message)
            post.extend((send.receiver, reply) for reply in replies)
        outcome = peers[self._protocol.members[-1]].outcome
        assert outcome is not None
        return outcome


@functools.cache
def warm_up(order: int) -> None:
    """Compile or load every kernel that a satellite runs, so that no measurement includes that."""
    edges = np.ones((1, 1, 2), bool)
    protocol = Protocol((0, 1), "round-robin", Rule(rounds=2, tolerances=(0,)), bits=8)
    detector = Distributed(np.ones((1, order, 1), complex), edges, edges[0], protocol, hybrid=True)
    detector.tune(edges.astype(complex))
    detector.detect(np.zeros((2, 1, 1), np.complex64), Pool())
