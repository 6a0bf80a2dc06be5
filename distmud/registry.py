"""Receivers and allocators by name. Ours are named here and imported on use; users' own are registered."""

import functools
import hashlib
import importlib.metadata
import pkgutil
import re
import runpy
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distmud.errors import InputError, RunError, plain, suggest


class Registry:
    """A name in a scenario only ever picks among what is here: it never causes an import."""

    def __init__(self, kind: str, built_in: dict[str, str]) -> None:
        self.kind = kind
        self.built_in = built_in
        self.added: dict[str, Any] = {}

    def add(self, name: str, plugin: Any) -> None:
        if not isinstance(name, str) or not re.fullmatch(r"[^\W_][\w.+-]{0,39}", name):
            raise InputError(f"{name!r} cannot name a {self.kind}. Use up to 40 letters, digits and hyphens.")
        if plain(name) in map(plain, (*self.built_in, "interference-free")):
            raise InputError(f"{name!r} is the name of one of distmud's own. Choose another for your {self.kind}.")
        self.added = {known: item for known, item in self.added.items() if plain(known) != plain(name)} | {name: plugin}

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.built_in, *self.added, *_entry_points(self.kind)]))

    def choose(self, value: object, what: str) -> str:
        for names in (lambda: self.built_in, self.names):  # listing the installed packages takes a while
            for name in names():
                if isinstance(value, str) and plain(value) == plain(name):
                    return name
        raise InputError(
            f"{value!r} is not a known {what}. {suggest(str(value), self.names())} Your own needs --plugin."
        )

    def plugins_among(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self.get(name) for name in names if name not in self.built_in}

    def get(self, name: str) -> Any:
        if name in self.built_in:
            return pkgutil.resolve_name(self.built_in[name])
        if name not in self.added:
            found = _installed(self.kind)[name]
            if isinstance(found, Exception):
                raise InputError(
                    f"The installed {self.kind} {name!r} cannot be loaded: {describe(found)}. Mend or remove it."
                )
            return found
        return self.added[name]


RECEIVERS = Registry(
    "receiver",
    {
        name: f"distmud.receivers.catalogue:{name.upper().replace('-', '_')}"
        for name in (
            *("hybrid", "targets-only", "on-demand", "shared-packets"),
            *("central-mpa", "central-ep", "central-lmmse", "central-gmp", "best-satellite", "any-satellite"),
            "standard",
        )
    },
)
ALLOCATORS = Registry(
    "allocator",
    {
        "slm": "distmud.allocation.targets.slm:slm",
        "greedy": "distmud.allocation.targets.greedy:greedy",
        "greedy-uncapped": "distmud.allocation.targets.greedy:greedy_uncapped",
        "round-robin": "distmud.allocation.targets.round_robin:round_robin",
        "local-search": "distmud.allocation.targets.local_search:local_search",
        "neediest": "distmud.allocation.targets.neediest:neediest",
        "exact": "distmud.allocation.targets.exact:exact",
    },
)

PLUGIN_MODULES: dict[str, Path] = {}  # those that plug-in files have imported from their own folders
Plugins = tuple[dict[str, Any], dict[str, Any]]


def is_rival(receiver: str) -> bool:
    """Whether reports count it among those that cooperation has to beat."""
    return receiver in RECEIVERS.built_in and receiver.startswith(("central-", "best-", "any-", "standard"))


def plugins(receivers: Any, allocators: Any) -> Plugins:
    """Users' own among these names, for another process to `install`."""
    return RECEIVERS.plugins_among(receivers), ALLOCATORS.plugins_among(allocators)


def install(shipped: Plugins) -> None:
    for registry, own in zip((RECEIVERS, ALLOCATORS), shipped, strict=True):
        registry.added |= own


def source_digest(plugin: Any) -> str:
    """Of the files that hold a plug-in's functions, and of the modules beside them."""
    functions = [item for item in (plugin, *getattr(plugin, "__dict__", {}).values()) if hasattr(item, "__code__")]
    paths = sorted({Path(function.__code__.co_filename) for function in functions} | set(PLUGIN_MODULES.values()))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths if path.is_file())).hexdigest()


def load_plugin(path: Path) -> None:
    """Run a file that the user named on the command line, for its registrations."""
    before = dict(RECEIVERS.added), dict(ALLOCATORS.added)
    if not path.is_file():
        raise InputError(f"Cannot read the plug-in {path}. Check the path.")
    # As under `python FILE.py`, it can import the modules beside it.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.insert(0, folder)
    loaded_before = set(sys.modules)
    try:
        runpy.run_path(str(path), run_name="distmud_plugin")
    except Exception as error:
        raise InputError(f"The plug-in {path} failed to load: {describe(error)}. Mend it.") from error
    for name in sys.modules.keys() - loaded_before:
        source = Path(getattr(sys.modules[name], "__file__", None) or "/")
        if source.is_relative_to(Path(folder, name.partition(".")[0])) or source == Path(folder, f"{name}.py"):
            PLUGIN_MODULES[name] = source
    if before == (RECEIVERS.added, ALLOCATORS.added):
        raise InputError(f"The plug-in {path} registers nothing. Call distmud.register_receiver or register_allocator.")


@contextmanager
def blamed_on_plugin(receiver: str, where: str) -> Iterator[None]:
    """An error in a user's receiver becomes one that names it, and its line."""
    try:
        yield
    except Exception as error:
        if receiver in RECEIVERS.built_in:
            raise
        raise RunError(f"The receiver {receiver!r} failed {where}: {describe(error)}.") from error


def describe(error: Exception) -> str:
    """An error in a user's code, with the last line that is theirs."""
    ours = str(Path(__file__).parent)
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith((ours, "<frozen"))
    ]
    frames = [frame for frame in frames if "site-packages" not in frame.filename] or frames[:1]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {str(error).rstrip('.')}{place}"


@functools.cache
def _entry_points(kind: str) -> dict[str, importlib.metadata.EntryPoint]:
    return {point.name: point for point in importlib.metadata.entry_points(group=f"distmud.{kind}s")}


@functools.cache
def _installed(kind: str) -> dict[str, Any]:
    """All are loaded together, so that what is imported depends on what is installed, and on no file."""
    loaded: dict[str, Any] = {}
    for name, point in _entry_points(kind).items():
        try:
            loaded[name] = point.load()
        except Exception as error:
            loaded[name] = error
    return loaded
