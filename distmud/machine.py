"""What distmud needs to know of the machine that it runs on."""

import importlib.util
import sys

from distmud.errors import InputError


def require_posix() -> None:
    """Refuse Windows, which lacks the file locks that distmud's processes share their work by."""
    if sys.platform == "win32" or not importlib.util.find_spec("fcntl"):
        raise InputError("distmud does not run on Windows itself. Install it inside WSL: run `wsl --install` first.")


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its cgroup's quota where the system has those."""
    import joblib  # it takes a while, and --help does not need it

    return int(joblib.cpu_count())
