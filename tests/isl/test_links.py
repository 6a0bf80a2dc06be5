"""Topology and timing against geometry and arithmetic."""

import hashlib
import struct
from collections import Counter

import numpy as np
import pytest

from distmud import Scenario
from distmud.isl.layouts import mesh_or_ring
from distmud.isl.timing import Network, Queues, new_messages
from distmud.isl.topology import clears_earth

RADIUS_KM, LIGHT_KM_S = 6978.137, 299_792.458


def at(*degrees):
    angles = np.radians(degrees)
    return RADIUS_KM * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)


def topology(positions, **settings):
    return mesh_or_ring(positions, range(len(positions)), Scenario(isl=settings).isl)


def carry(net, size, *, to=1, start=0.0, queues=None):
    """A message's latency, its fate, and the bytes on each link. It joins the `queues`."""
    network = Network(net, queues or Queues(), 0, start)
    network.carry(0, messages := new_messages(0, 0, to, size, start))
    then = messages["then_s"][0]
    if queues:
        queues.busy = network.queues.busy
    return then - start, list(network.traffic.fates)[-1], network.traffic.carried


def test_a_link_must_clear_the_earth_by_80_km():
    widest = 2 * np.degrees(np.arccos((6378.137 + 80) / RADIUS_KM))
    assert clears_earth(*at(0, widest - 0.01))
    assert not clears_earth(*at(0, widest + 0.01))


def test_far_satellites_are_reached_over_relays_that_pay_the_bytes():
    net = topology(at(0, 30, 60, 180), rate_mbps=8)
    assert [part.star for part in net.routes(0).parts] == [(0, 2, 1), (3,)]
    latency_s, _, carried = carry(net, 1000, to=2)
    assert carried == {(0, 1): 1000, (1, 2): 1000}
    assert latency_s == pytest.approx(2 * (1e-3 + 2 * RADIUS_KM * np.sin(np.radians(15)) / LIGHT_KM_S))


@pytest.mark.parametrize(
    ("settings", "count", "links", "degree"),
    [
        ({}, 6, 15, 5),
        ({"topology": "ring"}, 6, 6, 2),
        ({"topology": "ring"}, 2, 1, 1),
        ({"topology": "ring"}, 1, 0, 0),
        ({"max_terminals": 3}, 6, 8, 3),
        ({"max_terminals": 2}, 3, 3, 2),
    ],
)
def test_shapes_stay_connected(settings, count, links, degree):
    net = topology(at(*[0, 9, 3, 14, 6, 20][:count]), **settings)
    assert len(net.delays_s) >= links
    assert max(Counter(end for link in net.delays_s for end in link).values(), default=0) == degree
    assert len(net.routes(0).parts) == 1


def test_a_queue_serves_in_order_then_times_out_or_drops():
    def fates(**settings):
        net, queues = topology(at(0, 0), rate_mbps=8, **settings), Queues()
        return list(zip(*(carry(net, 10_000, queues=queues) for _ in range(4)), strict=True))

    assert fates()[0] == pytest.approx([0.01, 0.02, 0.03, 0.04])
    latencies, late, _ = fates(timeout_ms=15)
    assert late == ("sent", "sent", "late", "late")
    assert latencies[-1] == pytest.approx(0.025)
    assert fates(queue_mb=0.025)[1] == ("sent", "sent", "sent", "dropped")


def many(net, seed):
    network = Network(net, Queues(), seed, 0.0)
    network.carry(0, messages := new_messages(np.arange(4000), 0, 1, 10, np.arange(4000)))
    return messages[["then_s", "arrives"]].tolist(), network.traffic


def test_losses_are_seeded_and_at_the_stated_rate():
    first, again, other = (many(topology(at(0, 5), loss=0.2), seed) for seed in (1, 1, 2))
    assert first == again != other
    assert first[1].fates["lost"] / 4000 == pytest.approx(0.2, abs=0.02)


def test_an_outage_loses_what_is_in_flight_and_reroutes_the_rest():
    net = topology(at(0, 10, 20), outages=[{"between": [2, 0], "start_s": 1, "end_s": 2}])
    before, during, after = (carry(net, 8, to=2, start=start)[1:] for start in (0.999, 1.5, 2.0))
    assert before[0] == "outage"
    assert during == ("sent", {(0, 1): 8, (1, 2): 8})
    assert after == ("sent", {(0, 2): 8})


def test_retries_follow_the_geometric_law():
    net = topology(at(0, 5), loss=0.3, retries=2)
    outcomes, traffic = many(net, 0)
    assert traffic.fates["lost"] / 4000 == pytest.approx(0.3**3, abs=0.008)
    assert traffic.total / 40_000 == pytest.approx(1 + 0.3 + 0.3**2, rel=0.02)
    trips = {round((then - sent) / net.delays_s[0, 1], 2) for sent, (then, arrives) in enumerate(outcomes) if arrives}
    assert trips == {1, 3, 5}


def test_losses_are_those_of_blake2b_as_stored_scenarios_need():
    def chance(*key):
        digest = hashlib.blake2b(struct.pack(f"<{len(key)}q", *key), digest_size=8).digest()
        return (int.from_bytes(digest, "little") >> 11) / 2**53

    outcomes, _ = many(topology(at(0, 5), loss=0.5, retries=1), 7)
    keys = [(7, 0, number, 0, 1, 0, 1) for number in range(4000)]
    assert [arrives for _, arrives in outcomes] == [max(chance(*key), chance(*key, 1)) >= 0.5 for key in keys]
