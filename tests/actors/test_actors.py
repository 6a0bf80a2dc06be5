"""Real Ray actors, in a Ray that the caller has started."""

import os
import signal

import pytest

from distmud import Scenario, run
from distmud.actors import runtime
from experiments.benchmarks.fault_campaign import network_on_ray, trial, troubled_network
from experiments.benchmarks.sabotage import sabotaged, survivors
from experiments.common import run_here
from tests.emulation.test_in_process import digests

SMALL = Scenario(
    run={"symbols": 512, "detectors": ["hybrid", "central-ep"]},
    satellites={"count": 3},
    allocation={"method": "local-search", "satellites_per_user": 1},
    faults={"stall_s": 4},
)
COORDINATOR = -1
pytestmark = pytest.mark.filterwarnings("ignore::distmud.DistmudWarning")


@pytest.fixture(scope="module")
def nodes():
    with runtime.session() as found:
        yield found


@pytest.mark.parametrize(
    "values",
    [
        {"isl": {"llr_bits": 32, "sample_bits": 32}, "run.detectors": ["targets-only", "hybrid", "central-lmmse"]},
        {
            "isl": {"loss": 0.2, "rate_mbps": 1, "topology": "ring"},
            "detection.schedule": "flooding",
            "faults.kill": [1],
        },
    ],
)
@pytest.mark.slow
def test_actors_decide_exactly_as_one_process_does(nodes, values):
    import ray

    scenario = SMALL.with_values(values)
    result, here = run(scenario), run_here(scenario)
    assert digests(result) == digests(here)
    assert result.events == here.events
    assert [d.links for d in result.detectors.values()] == [d.links for d in here.detectors.values()]
    actors = [actor for detector in result.detectors.values() for actor in detector.actors]
    pids = {actor.pid for actor in actors}
    assert len(pids - {os.getpid()}) == 3
    assert all(actor.process_cpu_seconds > actor.cpu_seconds > 0 and actor.peak_memory_mb > 10 for actor in actors)
    assert not survivors(pids)
    assert ray.is_initialized()


@pytest.mark.slow
def test_a_stalled_satellite_counts_as_dead(nodes):
    result = sabotaged(SMALL, nodes, {1: [(2, signal.SIGSTOP, 0)]})
    assert [(event.kind, event.satellite) for event in result.events[:2]] == [("stalled", 2), ("reallocated", None)]
    assert result.detectors["hybrid"].symbols == 512


@pytest.mark.slow
def test_a_killed_coordinator_restarts_and_changes_nothing(nodes):
    result = sabotaged(SMALL, nodes, {2: [(COORDINATOR, signal.SIGKILL, 0.002)]})
    assert [event.kind for event in result.events] == ["restarted"]
    assert digests(result) == digests(run_here(SMALL))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_random_faults(nodes, seed):
    assert trial(seed, nodes, 4).total() > 1


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_network_in_shared_actors_is_the_local_engines(nodes, seed):
    scenario = troubled_network(seed).with_values({"faults.kill": [2]})
    result, here = sabotaged(scenario, nodes, {}, 3), run_here(scenario)
    assert result.network.actors == 3
    assert sum(not actor.alive for actor in result.detectors["hybrid"].actors) == 1
    for name, found in result.detectors.items():
        keys = {"decisions_sha256", "links", "latency_ms", "messages", "isl_bytes_by_kind"}
        assert found.model_dump(include=keys) == here.detectors[name].model_dump(include=keys)


@pytest.mark.slow
def test_a_shared_actor_dies_in_mid_frame(nodes):
    assert network_on_ray(4, nodes)["packets"] > 0


@pytest.mark.parametrize("name", ["hybrid", "on-demand", "shared-packets", "central-gmp"])
@pytest.mark.slow
def test_actors_find_devices_as_one_process_does_under_loss_and_a_kill(nodes, name):
    trouble = {"isl": {"loss": 0.1, "retries": 1}, "faults": {"kill": [2], "kill_at": 0.5}}
    small = {"satellites.count": 4, "terminals.count": 30, "run": {"frames": 2, "detectors": name}}
    scenario = Scenario(preset="contention").with_values(small | trouble)
    there, here = run(scenario).detectors[name], run_here(scenario).detectors[name]
    keys = {"decisions_sha256", "links", "latency_ms", "messages", "isl_bytes_by_kind", "places"}
    assert there.model_dump(include=keys) == here.model_dump(include=keys)
    assert here.places.terminals
