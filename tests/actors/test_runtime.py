"""What Ray is handed, and what is left behind."""

import os
import runpy
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from distmud.actors import runtime
from experiments.benchmarks.sabotage import survivors
from tests import commands


def test_ray_is_handed_a_private_setting(monkeypatch, tmp_path):
    import ray

    def inspect(**options):
        home = Path(os.environ["HOME"])
        handed.update(options, environment=dict(os.environ), config=(home / "ray_bootstrap_config.yaml").read_text())
        handed["address_used"] = (
            ray.util.get_node_ip_address() if not ray._private.ray_constants.ENABLE_RAY_CLUSTER else None
        )
        raise KeyboardInterrupt

    handed, long = {}, tmp_path / ("x" * 120)
    long.mkdir()
    monkeypatch.setattr(ray, "init", inspect)
    monkeypatch.setattr(ray._private.ray_constants, "ENABLE_RAY_CLUSTER", True)
    monkeypatch.setattr("tempfile.tempdir", str(long))
    for name in ("RAY_USAGE_STATS_ENABLED", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"):
        monkeypatch.setenv(name, "1")
    monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
    monkeypatch.delenv("RAY_USAGE_STATS_REPORT_URL", raising=False)
    before = dict(os.environ)
    with pytest.raises(KeyboardInterrupt), runtime.session():
        pass
    environment = handed["environment"]
    assert environment["RAY_USAGE_STATS_ENABLED"] == environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
    assert (handed["address"], handed["include_dashboard"], handed["address_used"]) == ("local", False, "127.0.0.1")
    assert handed["config"].strip() == "{}"
    assert len(environment["RAY_AUTH_TOKEN"]) >= 32
    assert (environment["RAY_AUTH_MODE"], environment["RAY_USAGE_STATS_REPORT_URL"]) == ("token", "")
    assert len(handed["_temp_dir"]) < 32
    assert not Path(environment["HOME"]).exists()
    assert dict(os.environ) == before


def test_the_local_cluster_is_handed_no_address_for_a_report(monkeypatch):
    def inspect(**_):
        handed.update(os.environ, config=Path(os.environ["HOME"], "ray_bootstrap_config.yaml").exists())
        raise KeyboardInterrupt

    handed = {}
    monkeypatch.delenv("RAY_USAGE_STATS_REPORT_URL", raising=False)
    monkeypatch.setattr("ray.cluster_utils.Cluster", inspect)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("sys.argv", ["local.py"])
    runpy.run_path(str(Path(__file__).parents[2] / "cluster" / "local.py"), run_name="__main__")
    assert (handed["RAY_USAGE_STATS_REPORT_URL"], handed["config"]) == ("", True)


@pytest.mark.slow
def test_two_threads_each_get_a_ray_on_loopback_and_leave_nothing():
    import ray

    def work(_):
        with runtime.session():
            assert ray.get(ray.remote(lambda: 7).remote()) == 7
            children = psutil.Process().children(recursive=True)
            sockets = [socket for child in children for socket in child.net_connections("tcp")]
            assert {socket.laddr.ip.removeprefix("::ffff:") for socket in sockets} <= {"127.0.0.1", "::1"}
        return {child.pid for child in children}

    before = dict(os.environ), signal.getsignal(signal.SIGTERM), set(Path.home().iterdir())
    with ThreadPoolExecutor(2) as threads:
        assert not survivors(set().union(*threads.map(work, range(2))))
    assert (dict(os.environ), signal.getsignal(signal.SIGTERM), set(Path.home().iterdir())) == before


@pytest.mark.slow
def test_a_kill_by_the_memory_monitor_is_named():
    words = commands.settings(satellites__count=2, run__symbols=10**6, run__detectors="hybrid")
    tight = {"RAY_memory_usage_threshold": "0.001", "RAY_min_memory_free_bytes": "-1"}
    assert "memory monitor" in commands.distmud("run", *words, code=1, **tight).stderr
