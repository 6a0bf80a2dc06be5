"""The Ray shell round a host, and what it shares with the coordinator's."""

import os
import pickle
import tempfile
import threading
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

import ray
from threadpoolctl import threadpool_limits

from distmud.actors.cores import CoreTurns
from distmud.actors.shipping import unpack
from distmud.emulation.running.calls import Lost, Parcel
from distmud.emulation.running.host import Host
from distmud.emulation.setup.setting import Settings
from distmud.errors import DistmudError, collected_warnings
from distmud.radio.world import World
from distmud.scenario.study import with_files_at_hand

SIDE = "side"  # the thread that answers while the other works


class Briefing(NamedTuple):
    """All that an actor needs to make the world for itself."""

    scenario: bytes  # pickled, since it may name plug-ins
    files: dict[Path, bytes]
    block_symbols: int
    plugins: bytes


class Shell:
    """What every actor does for the plain object inside it. An *epoch* ends with each failure."""

    def __init__(self, briefing: Briefing) -> None:
        self.handles: dict[int, Any] = {}  # of the hosts
        self.epoch = 0  # of the call under way
        self._briefing = briefing
        self._inner: Any = None
        self._folder = tempfile.TemporaryDirectory(dir=ray._private.worker._global_node.get_session_dir_path())
        # CPU time is measured on the working thread, so no library may hand work to others.
        threadpool_limits(1)

    @ray.method(concurrency_group=SIDE)  # type: ignore[untyped-decorator]
    def connect(self, handles: dict[int, Any]) -> tuple[int, str]:
        self.handles.update(handles)
        return os.getpid(), ray.get_runtime_context().get_node_id()

    def call(self, epoch: int, method: str | None = None, arguments: bytes = b"") -> Any:
        """With no method, it only gets ready. The arguments are pickled, since they may name plug-ins."""
        self.epoch = epoch
        try:
            with collected_warnings():  # the driver's own world has given them
                self._inner = self._inner or self._make_inner()  # here, where an error has a way back to the user
                return method and getattr(self._inner, method)(*pickle.loads(arguments))
        except (DistmudError, Lost) as error:
            return error

    def inner_for(self, settings: Settings) -> Any:
        raise NotImplementedError

    def _make_inner(self) -> Any:
        scenario, files, block_symbols, plugins = self._briefing
        unpack(plugins)
        world = World(with_files_at_hand(pickle.loads(scenario), files, Path(self._folder.name)))
        world.sky_at(0)
        return self.inner_for(Settings(world, block_symbols))


class HostActor(Shell):
    """One satellite in a process of its own, or several neighbours. It is its host's way to the others."""

    def __init__(self, briefing: Briefing, number: int, indices: list[int]) -> None:
        super().__init__(briefing)
        self._number = number
        self._indices = indices
        self._dead: set[int] = set()
        self._cores = CoreTurns()
        self._news = threading.Condition()
        self._inbox: dict[tuple[int, int, int], dict[int, bytes]] = {}  # by epoch, play and window, and then by host
        self._latest_epoch = 0
        self._play = 0
        self._windows = 0
        self._is_at_work = False

    def inner_for(self, settings: Settings) -> Host:
        return Host(self._number, self._indices, settings, self, self._dead)

    def work(self, epoch: int, play: int, method: str, arguments: bytes) -> Any:
        """`play` counts the coordinator's calls."""
        self._play = play
        self._is_at_work = True
        try:
            return self.call(epoch, method, arguments)
        finally:
            self._is_at_work = False

    def exchange(self, window: int, parcels: dict[int, Parcel], awaited: set[int]) -> list[Parcel]:
        key = self.epoch, self._play, window
        for host, parcel in parcels.items():
            self.handles[host].deliver.remote(key, self._number, pickle.dumps(parcel))
        self._windows += 1
        self._is_at_work = False
        with self._news:
            self._news.wait_for(
                lambda: self._latest_epoch > self.epoch or len(self._inbox.get(key, ())) == len(awaited)
            )
            if self._latest_epoch > self.epoch:
                raise Lost({})
            received = self._inbox.pop(key, {})
        self._is_at_work = True
        return [pickle.loads(received[host]) for host in sorted(received)]

    def turn(self) -> AbstractContextManager[None]:
        return self._cores.turn()

    @ray.method(num_returns=0, concurrency_group=SIDE)  # type: ignore[untyped-decorator]
    def deliver(self, key: tuple[int, int, int], host: int, parcel: bytes) -> None:
        with self._news:
            if key[0] >= self._latest_epoch:
                self._inbox.setdefault(key, {})[host] = parcel
                self._news.notify()

    @ray.method(num_returns=0, concurrency_group=SIDE)  # type: ignore[untyped-decorator]
    def begin_epoch(self, epoch: int) -> None:
        """It waits no more for the parcels of an earlier one."""
        with self._news:
            self._latest_epoch = max(epoch, self._latest_epoch)
            self._inbox = {key: parcels for key, parcels in self._inbox.items() if key[0] >= epoch}
            self._news.notify()

    @ray.method(concurrency_group=SIDE)  # type: ignore[untyped-decorator]
    def drop(self, index: int) -> None:
        """A satellite that dies while its neighbours live on."""
        self._dead.add(index)

    @ray.method(concurrency_group=SIDE)  # type: ignore[untyped-decorator]
    def ping(self) -> tuple[int, bool, float]:
        return self._windows, self._is_at_work, self._inner.symbols_done if self._inner else 0.0
