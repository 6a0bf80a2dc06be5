"""Starting Ray on loopback only, or joining one that runs, and leaving everything as it was found."""

import logging
import os
import secrets
import signal
import site
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path

from distmud.actors import janitor
from distmud.errors import InputError, warn
from distmud.machine import usable_cores

# A head that ray.init did not start posts a report even with statistics off, unless it has nowhere to post.
_QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "", "RAY_IGNORE_UNHANDLED_ERRORS": "1"}
OBJECT_STORE_BYTES = 256 * 2**20
_LONGEST_TEMP = 20  # Ray adds up to 85 bytes, and a socket's path may have 107
_INLINE_BYTES = 8 * 2**20  # calls up to this size skip the object store, which costs three times as much


# A process has one Ray, which dies with the thread that started it. So threads take turns.
_TURN = threading.RLock()


@contextmanager
def session(address: str | None = None, actors: int = 0) -> Iterator[list[str]]:
    """A running Ray, as the ids of the nodes to work on."""
    with _TURN, _environment(_QUIET):
        import ray

        from distmud.actors import cluster

        if ray.is_initialized():
            if address:
                raise InputError("This process is connected to Ray already. Leave the address out to use that Ray.")
            yield cluster.checked_nodes()
            return
        with _signals_kept(), ExitStack() as stack:
            stack.callback(ray._raylet.AuthenticationTokenLoader.instance().reset_cache)
            if not address and (address := _address_of_job()):
                warn(f"This runs as a Ray Job, so it joins the job's cluster at {address}.")
            if address == "auto" and not os.environ.get("RAY_ADDRESS") and (local := cluster.announced()):
                address = local["address"]
                if not {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & os.environ.keys():
                    stack.enter_context(_environment({"RAY_AUTH_TOKEN_PATH": local["token"]}))
            if address:
                stack.enter_context(_loopback_only() if cluster.is_loopback_only(address) else nullcontext())
                stack.callback(ray.shutdown)
                cluster.join(address, log_to_driver=False, logging_level=logging.ERROR)
                yield cluster.checked_nodes()
                return
            scratch = stack.enter_context(private_setting())
            stack.callback(ray.shutdown, wait_for_processes=True)
            with scratch_home(scratch), _interrupt_deferred():
                ray.init(
                    address="local",
                    num_cpus=usable_cores(),
                    include_dashboard=False,
                    log_to_driver=False,
                    logging_level=logging.ERROR,
                    object_store_memory=OBJECT_STORE_BYTES,
                    _temp_dir=str(scratch),
                    _system_config={
                        "max_direct_call_object_size": _INLINE_BYTES,
                        # Ray prints a warning once it has four times this many workers.
                        "worker_maximum_startup_concurrency": max(usable_cores(), actors // 3 + 2),
                    },
                )
            yield [ray.get_runtime_context().get_node_id()]


def _address_of_job() -> str | None:
    """Ray gives the command of a job these two variables."""
    return os.environ.get("RAY_ADDRESS") if "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ else None


@contextmanager
def private_setting() -> Iterator[Path]:
    """A scratch folder, a token and the loopback address, for a Ray that is about to start."""
    import ray

    base = tempfile.gettempdir()
    scratch = Path(tempfile.mkdtemp(prefix="dm", dir=base if len(os.fsencode(base)) <= _LONGEST_TEMP else "/tmp"))
    ray._raylet.AuthenticationTokenLoader.instance().reset_cache()
    private = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32), "RAY_TMPDIR": str(scratch)}
    private["RAY_worker_niceness"] = "0"  # Ray would lower its workers' priority, and a busy machine starve them
    with janitor.watching(scratch), _environment(_QUIET | private), _loopback_only():
        (scratch / "ray").mkdir()
        yield scratch


@contextmanager
def scratch_home(scratch: Path) -> Iterator[None]:
    """The home for Ray's processes to inherit."""
    # Without this file in its home, Ray asks cloud metadata addresses who hosts it, even with statistics off.
    (scratch / "ray_bootstrap_config.yaml").write_text("{}\n")
    # What they would have found under the real home: compiled kernels, and packages installed with --user.
    cache = os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache")
    with _environment({"HOME": str(scratch), "XDG_CACHE_HOME": cache, "PYTHONUSERBASE": site.getuserbase()}):
        yield


@contextmanager
def _loopback_only() -> Iterator[None]:
    from ray._private import ray_constants

    # This process read the variable when it imported Ray, so it is told directly.
    before = ray_constants.ENABLE_RAY_CLUSTER
    ray_constants.ENABLE_RAY_CLUSTER = False
    try:
        with _environment({"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}):
            yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = before


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    """Set variables for a while. Whatever Ray sets meanwhile is undone too."""
    before = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _signals_kept() -> Iterator[None]:
    """Ray takes over SIGTERM, and does not give it back."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """A Ray that is interrupted half-way through its start can hang as it stops."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    interrupts: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if interrupts:
            signal.raise_signal(signal.SIGINT)
