"""Three Ray nodes on loopback, started by the script in cluster/."""

import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from distmud import InputError, Result, Scenario, run
from distmud.actors import runtime
from distmud.errors import collected_warnings
from experiments.benchmarks.fault_campaign import survivors
from experiments.common import run_here
from tests import manual, plugins
from tests.actors.test_actors import SMALL
from tests.commands import invoke
from tests.emulation.test_in_process import digests


@contextmanager
def local_cluster():
    script = Path(__file__).parents[2] / "cluster" / "local.py"
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, text=True) as process:
        try:
            token, *_, address = next(line for line in process.stdout if "--address" in line).split()
            yield address, token.partition("=")[2], psutil.Process(process.pid)
        finally:
            children = {child.pid for child in psutil.Process(process.pid).children(recursive=True)}
            process.terminate()
    assert not survivors(children)


@pytest.fixture(scope="module")
def started():
    with local_cluster() as cluster:
        yield cluster


@pytest.fixture
def doomed(monkeypatch):
    """A cluster of its own, for a test that kills a node."""
    with local_cluster() as (where, token, process):
        monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", token)
        yield where, process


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
    manual.follow("own-receiver.md", tmp_path, python="mine.py")
    here, there = (Result.load(tmp_path / "out" / name).detectors for name in ("here", "there"))
    assert there["my-shared-packets"].decisions_sha256 == here["my-shared-packets"].decisions_sha256
    assert there["my-shared-packets"].bler < there["standard"].bler
    assert len({actor.node for actor in there["my-shared-packets"].actors}) == 3


def test_auto_finds_it_and_a_sweep_refuses_it_without_cpus(started, monkeypatch, tmp_path):
    (tmp_path / "study.toml").write_text("[run]\ndetectors = []")
    monkeypatch.setattr("ray.cluster_resources", dict)
    with pytest.raises(InputError, match="offers no CPUs"):
        invoke("sweep", tmp_path / "study.toml", "--out", tmp_path / "out", "--address", "auto")


def test_a_wrong_token(address, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "0" * 64)
    with pytest.raises(InputError, match="token"), runtime.session(address):
        pass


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


NETWORK = Scenario(preset="nb-iot-shell").with_values(
    {"terminals": {"area": "disc", "radius_km": 300, "count": 60}, "satellites.horizon_deg": None}
)


@pytest.mark.filterwarnings("ignore::distmud.DistmudWarning")
@pytest.mark.slow
@pytest.mark.parametrize("scenario", [SMALL, NETWORK], ids=["site", "network"])
def test_a_lost_node(doomed, scenario):
    import ray

    address, cluster = doomed
    killed = []

    def kill_a_node(_, share):
        if share > 0 and not killed:
            here = ray.get_runtime_context().get_node_id()
            others = (n for n in ray.nodes() if n["NodeID"] != here and "node:__internal_head__" not in n["Resources"])
            node = next(others)
            raylet = next(c for c in cluster.children() if f"--node_id={node['NodeID']}" in c.cmdline())
            for process in (*raylet.children(recursive=True), raylet):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            killed.append(node["NodeID"])

    result = run(
        scenario.with_values({"timeline": {"duration_s": 2, "step_s": 1}}), address=address, on_progress=kill_a_node
    )
    hybrid = result.detectors["hybrid"]
    alive = [actor.alive for actor in hybrid.actors]
    assert alive == [actor.node not in killed for actor in hybrid.actors]
    assert not all(alive)
    assert result.complete
    assert (
        hybrid.symbols == result.interference_free.symbols == 3 * (result.frame.data_symbols if result.frame else 512)
    )
    assert hybrid.packets == result.interference_free.packets
