"""The two schedules under loss and damage."""

from collections import deque

import numpy as np
import pytest

from distmud.detection.distributed import peer_type
from distmud.detection.peer import Protocol
from distmud.detection.satellite import LocalDetector
from distmud.detection.stopping import Rule
from distmud.network.timing import messages_of
from distmud.simd.pool import Pool
from tests.reference import brute_force, codebook_on, gaussian, transmit

MEMBERS = (2, 0, 3, 1)


def exchange(schedule, kind, bits, rounds, link):
    """One user heard by four satellites, whose LLRs must simply add up."""
    generator = np.random.default_rng(0)
    codebook, channel, edges = codebook_on([[1]], generator), gaussian(generator, 1, 1, 4), np.ones((1, 1), bool)
    _, received = transmit(codebook, channel, 1, 16, generator)
    protocol, peers = Protocol(MEMBERS, schedule, Rule(rounds), kind, bits), {}
    for index in MEMBERS:
        detector = LocalDetector(edges, edges, 4, hybrid=True)
        detector.tune(codebook, channel[:, :, index])
        peers[index] = peer_type(protocol, index)(detector, protocol, index, 7, received[:, :, index].T, Pool())
    post, seen = deque((index, send) for index, peer in peers.items() for send in peer.begin()), []
    while post:
        sender, send = post.popleft()
        seen.append((send.round, sender, send.receiver))
        post.extend((send.receiver, reply) for reply in peers[send.receiver].receive(send.round, sender, link(send)))
    assert sorted(seen) == sorted(messages_of(schedule, MEMBERS, rounds))
    error = np.abs(peers[MEMBERS[-1]].outcome.bit_llrs() - brute_force(received, channel, codebook, 1)).max()
    return error, sum(peer.rejected for peer in peers.values())


@pytest.mark.parametrize("schedule", ["round-robin", "flooding"])
@pytest.mark.parametrize(
    ("kind", "bits", "tolerance"),
    [("symbol", 32, 1e-3), ("bit", 32, 1e-3), ("symbol", 16, 0.05), ("bit", 8, 0.5), ("symbol", 8, 0.8)],
)
@pytest.mark.parametrize("seed", range(3))
def test_losses_never_make_evidence_count_twice(schedule, kind, bits, tolerance, seed):
    losses = np.random.default_rng(seed)
    error, rejected = exchange(schedule, kind, bits, 40, lambda send: None if losses.random() < 0.4 else send.message)
    assert error < tolerance
    assert rejected == 0


@pytest.mark.parametrize("schedule", ["round-robin", "flooding"])
@pytest.mark.parametrize("damage", [lambda m: m[:-1], lambda m: m + bytes(999), lambda m: b"\x80\x04K\x01."])
def test_damaged_messages_are_rejected_and_counted(schedule, damage):
    error, rejected = exchange(
        schedule, "symbol", 32, 3, lambda send: send.message if send.round else damage(send.message)
    )
    assert error < 1e-3
    assert rejected == 3
