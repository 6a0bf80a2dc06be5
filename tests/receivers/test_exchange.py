"""The two schedules under loss and damage."""

import numpy as np
import pytest

from distmud import Scenario
from distmud.receivers.direct import exchange
from distmud.receivers.symbols.distributed import Hybrid
from distmud.receivers.view import Job, View
from distmud.simd.pool import Pool
from tests.reference import brute_force, codebook_on, gaussian, transmit

MEMBERS = (2, 0, 3, 1)
pytestmark = pytest.mark.parametrize("schedule", ["round-robin", "flooding"])


def outcome(schedule, kind, bits, rounds, link):
    """One user heard by four satellites, whose LLRs must simply add up."""
    generator = np.random.default_rng(0)
    codebook, channel, edges = codebook_on([[1]], generator), gaussian(generator, 1, 1, 4), np.ones((1, 1, 4), bool)
    _, received = transmit(codebook, channel, 1, 16, generator)
    scenario = Scenario(detection={"schedule": schedule, "rounds": rounds}, isl={"llr_kind": kind, "llr_bits": bits})
    view = View(scenario, codebook, channel, edges, edges[0], (None,) * 4, (MEMBERS,))
    stations = {index: Hybrid("hybrid", view).prepare(index) for index in MEMBERS}
    reactions = exchange(stations, Job("hybrid", 7, 16, MEMBERS), received.T, Pool(), link)
    (delivery,) = (delivery for reaction in reactions for delivery in reaction.deliveries)
    error = np.abs(delivery.outcome.bit_llrs() - brute_force(received, channel, codebook, 1)).max()
    return error, sum(reaction.rejected for reaction in reactions)


@pytest.mark.parametrize(
    ("kind", "bits", "tolerance"),
    [("symbol", 32, 1e-3), ("bit", 32, 1e-3), ("symbol", 16, 0.05), ("bit", 8, 0.5), ("symbol", 8, 0.8)],
)
@pytest.mark.parametrize("seed", range(3))
def test_losses_never_make_evidence_count_twice(schedule, kind, bits, tolerance, seed):
    losses = np.random.default_rng(seed)
    error, rejected = outcome(schedule, kind, bits, 40, lambda *sent: [None if losses.random() < 0.4 else sent[2]])
    assert error < tolerance
    assert rejected == 0


@pytest.mark.parametrize(
    "damage", [lambda m: [m[:-1]], lambda m: [m + bytes(999)], lambda m: [b"\x80\x04K\x01."], lambda m: [m, m]]
)
def test_damaged_and_repeated_messages_are_rejected_and_counted(schedule, damage):
    first = iter(range(3))
    error, rejected = outcome(
        schedule, "symbol", 32, 3, lambda *sent: sent[2:] if next(first, None) is None else damage(sent[2])
    )
    assert error < 1e-3
    assert rejected == 3
