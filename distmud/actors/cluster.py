"""Joining a user's Ray cluster, and checking that each of its nodes can run this distmud."""

import json
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import psutil
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distmud.errors import InputError
from distmud.scenario.text import read_text
from distmud.version import __version__

_CONNECT_S = 5.0
_ANSWER_S = 60.0


def join(address: str, **options: Any) -> None:
    path = os.environ.get("RAY_AUTH_TOKEN_PATH")
    # Ray would abort the process.
    if path and not os.environ.get("RAY_AUTH_TOKEN") and not read_text(Path(path)).strip():
        raise InputError(f"RAY_AUTH_TOKEN_PATH names {path}, which is empty. Put the cluster's token in it.")
    if address != "auto":
        _require_reachable(address)
    try:
        ray.init(address=address, **options)
    except ray.exceptions.AuthenticationError:
        raise InputError(
            f"The Ray cluster at {address} wants another authentication token. Put the cluster's token in "
            "RAY_AUTH_TOKEN, or name its file in RAY_AUTH_TOKEN_PATH. If it has none, set RAY_AUTH_MODE=disabled."
        ) from None
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise InputError(
            f"Cannot join the Ray cluster at {address}: {str(error).splitlines()[0]} Run distmud on one of its nodes, "
            "with the same versions of Ray and Python."
        ) from None


def _notices() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "distmud", "local-clusters")


@contextmanager
def announcing(address: str, token: Path) -> Iterator[None]:
    """Let `--address auto` find a cluster on loopback, which Ray itself would look for at the outward address."""
    process = psutil.Process()
    notice = _notices() / f"{process.pid}.json"
    notice.parent.mkdir(parents=True, exist_ok=True)
    notice.write_text(
        json.dumps({"address": address, "token": str(token), "process": [process.pid, process.create_time()]})
    )
    try:
        yield
    finally:
        notice.unlink(missing_ok=True)


def announced() -> dict[str, Any] | None:
    """The notice of the newest local cluster that still runs."""
    running: list[tuple[float, dict[str, Any]]] = []
    for notice in _notices().glob("*.json"):
        with suppress(OSError, ValueError, KeyError, TypeError, psutil.Error):
            found = json.loads(notice.read_text())
            pid, started_s = found["process"]
            if abs(psutil.Process(pid).create_time() - started_s) < 2:
                running.append((started_s, found))
    if not running:
        return None
    _, newest = max(running, key=lambda pair: pair[0])
    return newest


def is_loopback_only(address: str) -> bool:
    """Left to itself, Ray swaps a loopback address for the machine's outward one."""
    return address.rpartition(":")[0] in ("127.0.0.1", "localhost")


def _require_reachable(address: str) -> None:
    """Ray would retry for minutes."""
    try:
        parts = urlsplit(f"//{address}")
        place = parts.hostname, parts.port
    except ValueError:
        place = None, None
    if "/" in address or not (place[0] and place[1]):
        raise InputError(
            f"{address!r} is not a Ray address. Give the head's HOST:PORT, such as 127.0.0.1:6379, or auto."
        )
    try:
        socket.create_connection((place[0], place[1]), _CONNECT_S).close()
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"Cannot reach a Ray cluster at {address}: {error}. Check the address, and that it runs."
        ) from None


def checked_nodes() -> list[str]:
    """The ids of the live nodes that offer CPUs, once each has shown this version of distmud."""
    alive = sorted((node for node in ray.nodes() if node["Alive"]), key=lambda node: node["NodeID"])
    nodes = [node for node in alive if node["Resources"].get("CPU")] or alive

    # Nested, so that Ray sends it by value to nodes that could not import it.
    def installed() -> str:
        try:
            import distmud
        except ImportError:
            return "no distmud"
        return f"distmud {getattr(distmud, '__version__', 'of no known version')}"

    task = ray.remote(num_cpus=0, max_retries=0)(installed)
    places = [NodeAffinitySchedulingStrategy(node["NodeID"], soft=False) for node in nodes]
    for node, call in zip(nodes, [task.options(scheduling_strategy=place).remote() for place in places], strict=True):
        name = f"Ray node {node['NodeID'][:8]} at {node['NodeManagerAddress']}"
        try:
            found = ray.get(call, timeout=_ANSWER_S)
        except ray.exceptions.RayError as error:
            raise InputError(f"{name} cannot run a task ({type(error).__name__}). Restart or remove it.") from None
        if found != f"distmud {__version__}":
            raise InputError(f"{name} has {found}, but this is distmud {__version__}. Install the same on every node.")
    return [node["NodeID"] for node in nodes]
