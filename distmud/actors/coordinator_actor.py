"""The Ray shell round the coordinator, and its way of reaching the hosts."""

import itertools
import pickle
import time
from collections.abc import Callable, Collection
from typing import Any

import ray

from distmud.actors.host_actor import SIDE, Briefing, Shell
from distmud.actors.watch import Watch
from distmud.emulation.running.calls import Lost
from distmud.emulation.running.coordinator import Coordinator
from distmud.emulation.setup.setting import Settings


class CoordinatorActor(Shell):
    """Pings are served on a side thread, while the main one waits for the hosts."""

    def __init__(self, briefing: Briefing, groups: list[list[int]], stall_s: float) -> None:
        super().__init__(briefing)
        self.groups = groups
        self._stall_s = stall_s
        self._plays = itertools.count()

    def inner_for(self, settings: Settings) -> Coordinator:
        return Coordinator(settings, self)

    def ask(
        self, hosts: Collection[int], method: str, *arguments: Any, on_progress: Callable[[float], None] | None = None
    ) -> dict[int, Any]:
        shared = ray.put(pickle.dumps(arguments))
        play = next(self._plays)
        calls = {host: self.handles[host].work.remote(self.epoch, play, method, shared) for host in hosts}
        watch = Watch(self.handles, self._stall_s, self.groups.__getitem__)
        last_answers: dict[int, Any] = {}
        moved = time.monotonic()
        while (answers := watch.answers_to(calls)) is None:
            if watch.pongs != last_answers or any(is_at_work for _, is_at_work, _ in watch.pongs.values()):
                last_answers = dict(watch.pongs)
                moved = time.monotonic()
            elif time.monotonic() - moved > 2 * self._stall_s + 1:
                raise Lost({})  # Ray itself lost a call
            if on_progress and watch.pongs:
                on_progress(min(symbols for _, _, symbols in watch.pongs.values()))
        return answers

    @ray.method(concurrency_group=SIDE)  # type: ignore[untyped-decorator]
    def ping(self) -> Any:
        return self._inner.progress if self._inner else ("", 0.0)
