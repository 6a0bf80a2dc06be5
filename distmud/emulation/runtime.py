"""Starting Ray on loopback only, or joining one that runs, and leaving everything as it was found."""

import logging
import os
import secrets
import shutil
import signal
import site
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distmud.errors import InputError

_QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_IGNORE_UNHANDLED_ERRORS": "1"}
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_LONGEST_TEMP = 20  # Ray adds up to 85 bytes, and a socket's path may have 107
_INLINE_BYTES = 8 * 2**20  # calls up to this size skip the object store, which costs three times as much


@contextmanager
def session(address: str | None = None) -> Iterator[list[str]]:
    """A running Ray, as the ids of the nodes to work on."""
    with _environment(_QUIET):
        import ray

        from distmud.emulation import cluster

        if ray.is_initialized():
            if address:
                raise InputError("This process is connected to Ray already. Leave the address out to use that Ray.")
            yield cluster.checked_nodes()
            return
        with _signals_kept(), ExitStack() as stack:
            if address:
                stack.callback(ray.shutdown)
                cluster.join(address, log_to_driver=False, logging_level=logging.ERROR, configure_logging=False)
                yield cluster.checked_nodes()
            else:
                _start_local(ray, stack)
                yield [ray.get_runtime_context().get_node_id()]


def _start_local(ray: Any, stack: ExitStack) -> None:
    base = tempfile.gettempdir()
    scratch = Path(tempfile.mkdtemp(prefix="dm", dir=base if len(os.fsencode(base)) <= _LONGEST_TEMP else "/tmp"))
    stack.callback(shutil.rmtree, scratch, ignore_errors=True)
    # Without this file in its home, Ray asks cloud metadata addresses who hosts it, even with statistics off.
    (scratch / "ray_bootstrap_config.yaml").write_text("{}\n")
    tokens = ray._raylet.AuthenticationTokenLoader.instance()
    if tokens.has_token(ignore_auth_mode=True):
        token = tokens.get_raw_token(ignore_auth_mode=True)
    else:
        token = secrets.token_hex(32)
        tokens.reset_cache()
        stack.callback(tokens.reset_cache)
    stack.enter_context(_environment({"RAY_AUTH_TOKEN": token}))
    children = {
        "HOME": str(scratch),
        # What would have been found under the real home: compiled kernels, and packages installed with --user.
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache"),
        "PYTHONUSERBASE": site.getuserbase(),
    }
    # Ray reads the variable once, on import, which the caller may have done already.
    constants = ray._private.ray_constants
    stack.callback(setattr, constants, "ENABLE_RAY_CLUSTER", constants.ENABLE_RAY_CLUSTER)
    constants.ENABLE_RAY_CLUSTER = False
    stack.enter_context(_environment(_LOOPBACK))
    stack.callback(ray.shutdown, wait_for_processes=True)
    with _environment(children):
        ray.init(
            address="local",
            include_dashboard=False,
            log_to_driver=False,
            logging_level=logging.ERROR,
            object_store_memory=256 * 2**20,
            _temp_dir=str(scratch),
            _system_config={"max_direct_call_object_size": _INLINE_BYTES},
        )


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
