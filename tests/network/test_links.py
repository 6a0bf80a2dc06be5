"""Topology and timing against geometry and arithmetic."""

from collections import Counter

import numpy as np
import pytest

from distmud import Scenario
from distmud.network.timing import Queues, messages_of
from distmud.network.topology import Topology, clears_earth

RADIUS_KM, LIGHT_KM_S = 6978.137, 299_792.458


def at(*degrees):
    angles = np.radians(degrees)
    return RADIUS_KM * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)


def topology(positions, **settings):
    return Topology(positions, range(len(positions)), Scenario(isl=settings).isl)


def test_a_link_must_clear_the_earth_by_80_km():
    widest = 2 * np.degrees(np.arccos((6378.137 + 80) / RADIUS_KM))
    assert clears_earth(*at(0, widest - 0.01))
    assert not clears_earth(*at(0, widest + 0.01))


def test_far_satellites_are_reached_over_relays_that_pay_the_bytes():
    net = topology(at(0, 30, 60, 180), rate_mbps=8)
    assert [part.star for part in net.routes(0).parts] == [(0, 2, 1), (3,)]
    transit = Queues().carry(net, 0, 0, 0.0, {(0, 0, 2): 1000})
    assert transit.carried == {(0, 1): 1000, (1, 2): 1000}
    assert transit.latency_s == pytest.approx(2 * (1e-3 + 2 * RADIUS_KM * np.sin(np.radians(15)) / LIGHT_KM_S))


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
        return [queues.carry(net, 0, block, 0.0, {(0, 0, 1): 10_000}) for block in range(4)]

    assert [transit.latency_s for transit in fates()] == pytest.approx([0.01, 0.02, 0.03, 0.04])
    late = fates(timeout_ms=15)
    assert [list(transit.failed.values()) for transit in late] == [[], [], ["late"], ["late"]]
    assert late[-1].latency_s == pytest.approx(0.025)
    assert [list(transit.failed.values()) for transit in fates(queue_mb=0.025)] == [[], [], [], ["dropped"]]


def test_losses_are_seeded_and_at_the_stated_rate():
    net, sizes = topology(at(0, 5), loss=0.2), dict.fromkeys(messages_of("round-robin", (0, 1), 2000), 10)
    first, again, other = (Queues().carry(net, seed, 0, 0.0, sizes).failed for seed in (1, 1, 2))
    assert first == again != other
    assert len(first) / len(sizes) == pytest.approx(0.2, abs=0.02)


def test_an_outage_loses_what_is_in_flight_and_reroutes_the_rest():
    net = topology(at(0, 10, 20), outages=[{"between": [2, 0], "start_s": 1, "end_s": 2}])
    before, during, after = (Queues().carry(net, 0, 0, start, {(0, 0, 2): 8}) for start in (0.999, 1.5, 2.0))
    assert list(before.failed.values()) == ["outage"]
    assert (during.failed, list(during.carried)) == ({}, [(0, 1), (1, 2)])
    assert (after.failed, list(after.carried)) == ({}, [(0, 2)])
