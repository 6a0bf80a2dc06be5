"""What Ray is handed, and what is left behind."""

import os
import signal
from pathlib import Path

import psutil
import pytest

from distmud.emulation import runtime
from experiments.fault_campaign import survivors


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
    before = dict(os.environ)
    with pytest.raises(KeyboardInterrupt), runtime.session():
        pass
    environment = handed["environment"]
    assert environment["RAY_USAGE_STATS_ENABLED"] == environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
    assert (handed["address"], handed["include_dashboard"], handed["address_used"]) == ("local", False, "127.0.0.1")
    assert handed["config"].strip() == "{}"
    assert len(environment["RAY_AUTH_TOKEN"]) >= 32
    assert len(handed["_temp_dir"]) < 32
    assert not Path(environment["HOME"]).exists()
    assert dict(os.environ) == before


def test_ray_starts_twice_on_loopback_and_leaves_nothing():
    import ray

    before = dict(os.environ), signal.getsignal(signal.SIGTERM), set(Path.home().iterdir())
    for _ in range(2):
        with runtime.session():
            assert ray.get(ray.remote(lambda: 7).remote()) == 7
            children = psutil.Process().children(recursive=True)
            sockets = [socket for child in children for socket in child.net_connections("tcp")]
            assert {socket.laddr.ip.removeprefix("::ffff:") for socket in sockets} <= {"127.0.0.1", "::1"}
        assert not survivors({child.pid for child in children})
    assert (dict(os.environ), signal.getsignal(signal.SIGTERM), set(Path.home().iterdir())) == before
