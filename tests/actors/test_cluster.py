"""Three Ray nodes on loopback, started by the script in cluster/.

`--address auto` finds the newest such cluster, so all tests that start one stay in this file, where they take turns.
"""

import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from distmud import InputError, Result, run
from distmud.actors import runtime
from distmud.actors.cluster import announced
from distmud.errors import collected_warnings
from experiments.benchmarks.fault_campaign import lose_a_node, network_losing_a_node
from experiments.benchmarks.sabotage import local_cluster, survivors
from experiments.common import run_here
from tests import commands, manual, plugins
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


@pytest.fixture
def usual_agent_port_taken():
    """Any other Ray on the machine holds this port."""
    from ray._private.ray_constants import DEFAULT_DASHBOARD_AGENT_LISTEN_PORT

    with socket.socket() as holder:
        with suppress(OSError):  # another test's Ray has it already
            holder.bind(("127.0.0.1", DEFAULT_DASHBOARD_AGENT_LISTEN_PORT))
            holder.listen()
        yield


@pytest.mark.slow
def test_a_ray_job_joins_its_own_cluster_beside_another(started, tmp_path, usual_agent_port_taken):
    from ray._private.services import find_bootstrap_address

    work = tmp_path / "work"
    work.mkdir()
    (work / "mine.toml").write_text("[run]\nseed = 5")
    small = commands.settings(
        satellites__count=3, run__symbols=64, run__detectors="hybrid", allocation__method="greedy"
    )
    job = [*commands.COMMAND, "run", "mine.toml", *small, "--out", tmp_path / "out"]
    with local_cluster("--jobs", "0") as cluster:
        # Ray would otherwise pick a cluster by lot, and the job could pass by luck.
        assert find_bootstrap_address(str(Path(cluster.token_path).parent)) == cluster.address
        assert announced()["address"] == cluster.address
        submit = ["job", "submit", "--address", cluster.jobs_address, "--working-dir", work, "--"]
        environment = os.environ | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": cluster.token_path}
        command = [Path(sys.executable).with_name("ray"), *submit, *job]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"joins the job's cluster at {cluster.address}" in done.stdout
    result = Result.load(tmp_path / "out")
    assert result.scenario["run"]["seed"] == 5
    assert len({actor.node for actor in result.detectors["hybrid"].actors}) == 3
    assert announced()["address"] == started.address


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
