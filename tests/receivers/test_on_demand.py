"""The protocols that ask on demand, their homes, and their messages."""

import itertools

import numpy as np
import pytest

from distmud import Scenario
from distmud.allocation.traffic import homes
from distmud.emulation.setup.experiment import Experiment
from distmud.isl import frame_wire, report_kernel
from distmud.receivers.catalogue import architecture
from distmud.receivers.direct import exchange
from distmud.receivers.view import Job
from distmud.simd.pool import Pool
from experiments.benchmarks.fault_campaign import local_trial
from experiments.common import samples_of
from experiments.packet_runs import CODED, Runs, centre, on_demand, one_run


@pytest.mark.parametrize("seed", range(12))
def test_least_traffic_equals_brute_force(seed):
    generator = np.random.default_rng(seed)
    costs, budgets = generator.exponential(size=(6, 3)), generator.multinomial(6 + seed % 2, [1 / 3] * 3).tolist()
    allowed = [
        np.array(one)
        for one in itertools.product(range(3), repeat=6)
        if (np.bincount(one, minlength=3) <= budgets).all()
    ]
    assert (
        homes.least_cost(costs, budgets).tolist() == min(allowed, key=lambda one: costs[range(6), one].sum()).tolist()
    )


@pytest.mark.parametrize(
    "method", [homes.least_cost, homes.strongest, lambda costs, room: homes.round_robin(len(costs), room)]
)
def test_budgets_hold_and_the_rest_are_homeless(method):
    assert np.bincount(method(np.random.default_rng(0).random((9, 3)), [4, 0, 2]) + 1, minlength=4).tolist() == [
        3,
        4,
        0,
        2,
    ]


def test_it_takes_a_fraction_of_the_bytes_and_about_those_predicted():
    best, dealt, thrifty = (
        Runs(values, 3, 2) for values in (on_demand(), on_demand() | {"allocation.homes": "round-robin"}, on_demand(-1))
    )
    assert best.bler("on-demand") == dealt.bler("on-demand") == thrifty.bler("on-demand") == 0
    assert (
        thrifty.bytes("on-demand").mean()
        < best.bytes("on-demand").mean()
        < min(35, 0.85 * dealt.bytes("on-demand").mean())
    )
    assert thrifty.latency_ms("on-demand").mean() > best.each("on-demand", lambda d: d.latency_ms.median).mean()
    predicted = [result.allocation.predicted_report_bytes / 320 for result in best.results]
    assert best.bytes("on-demand") == pytest.approx(predicted, rel=0.3)


def test_samples_on_demand_take_a_fraction_of_all_samples():
    asked, everything = (Runs(centre(3, request), 2, 2) for request in ("on-demand", "all"))
    assert asked.bler("central-gmp") == 0
    assert asked.bytes("central-gmp").mean() < everything.bytes("central-gmp").mean() / 4


def test_no_packet_comes_after_the_deadline():
    values = on_demand() | {"run.frames": 2, "radio.snr_db": 0}
    patient, hasty = (one_run(values | {"demand.deadline_ms": ms}).detectors["on-demand"] for ms in (500, 25))
    assert hasty.latency_ms.p99 <= 25 < patient.latency_ms.p99
    assert hasty.bler > patient.bler


def test_a_pass_pays_for_moving_a_home():
    values = on_demand() | {"run.frames": 1, "timeline": {"duration_s": 10, "step_s": 5}}
    free, dear = (one_run(values | {"allocation.home_cost": cost}).timeline for cost in (0, 1e4))
    assert sum(step.home_moves for step in dear) < sum(step.home_moves for step in free) / 2


@pytest.mark.parametrize(("width", "kept"), [(1, 0.70), (2, 0.88), (3, 0.96), (4, 0.99)])
def test_a_report_keeps_its_share_of_the_sinr_and_stays_calibrated(width, kept):
    sinr, users, qualities = 0.3, np.arange(1), np.empty(1, np.uint8)
    llrs = np.random.default_rng(0).normal(2 * sinr, 2 * sinr**0.5, (1, 2, 64_000)).astype(np.float32)
    widths, planes, read = np.full((1, 4), width, np.uint8), np.empty(llrs.size, np.uint8), np.zeros_like(llrs)
    size = report_kernel.write(llrs, users, widths, qualities, planes)
    assert (size, report_kernel.SINR_OF[qualities[0]]) == (llrs.size * width / 8, pytest.approx(sinr, rel=0.03))
    assert report_kernel.read(
        np.frombuffer(planes[:size].tobytes(), np.uint8), widths, qualities, read, users, read, users
    )
    assert read.mean() ** 2 / read.var() / sinr == pytest.approx(kept, abs=0.06)
    assert np.exp(-read).mean() == pytest.approx(1, abs=0.04)


def exchanged(values, link):
    scenario = Scenario().with_values(
        CODED | {"terminals.count": 16, "satellites.count": 5, "radio.snr_db": 3} | values
    )
    setting, (name,) = Experiment(scenario).first_setting, scenario.run.detectors
    plan = setting.plan(None)
    view = setting.views.whole(plan, setting.roles_of(plan))
    sent = setting.traffic.sent(7, 320)
    stations = {index: architecture(name, view).prepare(index) for index in range(5)}
    reactions = exchange(
        stations,
        Job(name, 7, 320, tuple(range(5)), None, architecture(name, view).tick_s),
        samples_of(setting, 7),
        Pool(),
        link,
    )
    packets = [
        (user, row) for one in reactions for d in one.deliveries if d.final for user, row in zip(*d[:2], strict=True)
    ]
    assert all((payload == sent.payloads[user]).all() for user, payload in packets)
    return sorted(user for user, _ in packets), *(
        sum(counts) for counts in zip(*((r.rejected, len(r.sends)) for r in reactions), strict=True)
    )


def of_another_frame(message):
    kind, serial, fields = frame_wire.unpack(message, 7)
    return frame_wire.pack(kind, 6, serial, tuple(fields))


UNKNOWN = {"receiver": {"channel": "estimated", "activity": "detected"}, "terminals.frequency_error_ppm": 0.1}
PROTOCOLS = {
    "on-demand": on_demand(-1, 4),
    "ring": {"run.detectors": "hybrid"},
    "flooding": {"run.detectors": "hybrid", "detection.schedule": "flooding"},
    "samples": centre(4, "on-demand", margin_db=-3),
    "local": {"run.detectors": "hybrid", "satellites.path_budget": 14} | UNKNOWN,
    "local on demand": {"run.detectors": "on-demand", "satellites.path_budget": 14} | UNKNOWN,
    "ring with recalls": {"run.detectors": "hybrid", "terminals.activity": 0.95} | UNKNOWN,
    "roll call": on_demand(0, 4) | {"receiver.channel": "estimated", "terminals.frequency_error_ppm": 0.1},
}


@pytest.mark.parametrize("values", PROTOCOLS.values(), ids=PROTOCOLS)
def test_repeated_and_late_messages_are_rejected_and_change_nothing(values):
    users, rejected, sent = exchanged(values, lambda *route: route[2:])
    assert (len(users), rejected) >= (14, 0)
    assert exchanged(values, lambda _, __, message: [of_another_frame(message), message, message]) == (
        users,
        2 * sent,
        sent,
    )


@pytest.mark.parametrize("values", PROTOCOLS.values(), ids=PROTOCOLS)
@pytest.mark.parametrize("damage", ["truncated", "long field"])
def test_damaged_messages_are_counted_and_deliver_nothing_wrong(values, damage):
    generator, damaged = np.random.default_rng(0), []

    def link(sender, peer, message):
        if damaged and generator.random() > 0.3:
            return [message]
        damaged.append(message)
        kind, serial, fields = frame_wire.unpack(message, 7)
        place = generator.integers(len(fields))
        fields[place] = fields[place] + b"\1"
        return [
            message[: generator.integers(len(message))]
            if damage == "truncated"
            else frame_wire.pack(kind, 7, serial, tuple(fields))
        ]

    users, rejected, _ = exchanged(values, link)
    assert len(set(users)) == len(users)
    assert rejected >= len(damaged) > 0


@pytest.mark.parametrize("seed", range(8))
def test_random_losses_outages_and_deaths(seed):
    assert local_trial(seed)["sent"] > 0
