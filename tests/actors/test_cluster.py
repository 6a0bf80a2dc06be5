"""Three Ray nodes on loopback, started by the script in cluster/."""

import signal
import socket
import sys

import pytest

from distmud import InputError, Result, run
from distmud.actors import runtime
from distmud.errors import collected_warnings
from experiments.benchmarks.fault_campaign import lose_a_node, network_losing_a_node
from experiments.benchmarks.sabotage import local_cluster, survivors
from experiments.common import run_here
from tests import manual, plugins
from tests.actors.test_actors import SMALL
from tests.commands import invoke
from tests.emulation.test_in_process import digests


@pytest.fixture(scope="module")
def started():
    with local_cluster() as cluster:
        yield cluster


@pytest.fixture
def address(started, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", started[1])
    return started[0]


@pytest.mark.slow
def test_satellites_spread_over_the_nodes_and_decide_as_on_one(address):
    plugins.register()
    scenario = SMALL.with_values({"run.detectors": ["hybrid", "matched-filters"], "allocation.method": "strongest"})
    with collected_warnings():
        result = run(scenario, address=address)
    actors = result.detectors["hybrid"].actors
    assert len({actor.node for actor in actors}) == 3
    assert digests(result) == digests(run_here(scenario))
    assert not survivors({actor.pid for actor in actors})


@pytest.mark.slow
def test_the_walk_through_of_a_receiver(started, tmp_path):
    manual.follow("plugins.md", tmp_path, python="mine.py")
    here, there = (Result.load(tmp_path / "out" / name).detectors for name in ("here", "there"))
    assert there["my-shared-packets"].decisions_sha256 == here["my-shared-packets"].decisions_sha256
    assert there["my-shared-packets"].bler < there["standard"].bler
    assert len({actor.node for actor in there["my-shared-packets"].actors}) == 3


@pytest.mark.slow
def test_auto_finds_it_and_a_sweep_refuses_it_without_cpus(started, monkeypatch, tmp_path):
    (tmp_path / "study.toml").write_text("[run]\ndetectors = []")
    monkeypatch.setattr("ray.cluster_resources", dict)
    with pytest.raises(InputError, match="offers no CPUs"):
        invoke("sweep", tmp_path / "study.toml", "--out", tmp_path / "out", "--address", "auto")


@pytest.mark.slow
def test_a_wrong_token(address, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "0" * 64)
    with pytest.raises(InputError, match="token"), runtime.session(address):
        pass


@pytest.mark.slow
@pytest.mark.parametrize(
    ("package", "words"), [("__version__ = '0.0.1'", "has distmud 0.0.1"), ("raise ImportError", "has no distmud")]
)
def test_a_node_with_another_distmud_or_none(address, monkeypatch, tmp_path, package, words):
    (tmp_path / "distmud.py").write_text(package)
    monkeypatch.chdir(tmp_path)  # Ray puts the driver's folder first on its workers' path
    monkeypatch.setattr(sys, "argv", [str(tmp_path / "script.py")])
    with pytest.raises(InputError, match=words), runtime.session(address):
        pass


@pytest.mark.parametrize("kind", ["closed", "malformed"])
def test_an_unreachable_cluster(kind):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        where = f"127.0.0.1:{unused.getsockname()[1]}" if kind == "closed" else "127.0.0.1"
        with pytest.raises(InputError, match=r"Cannot reach|HOST:PORT"), runtime.session(where):
            pass


@pytest.mark.slow
def test_a_site_loses_a_node():
    result = lose_a_node(SMALL.with_values({"timeline": {"duration_s": 2, "step_s": 1}}), signal.SIGKILL)
    assert result.detectors["hybrid"].symbols == result.interference_free.symbols == 3 * 512


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "event"), [(0, "died"), (1, "stalled")])
def test_a_network_loses_a_node(seed, event):
    assert network_losing_a_node(seed)[event] > 0
