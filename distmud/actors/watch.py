"""Waiting on Ray actors without ever waiting for one that has died or stalled."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import ray

from distmud.emulation.running.calls import OUT_OF_MEMORY, Lost

POLL_S = 0.25


def cause_of(error: Exception) -> str:
    """Only the call that was under way gets Ray's own class for this. Later ones have its words."""
    is_memory = isinstance(error, ray.exceptions.OutOfMemoryError) or "running low on memory" in str(error)
    return OUT_OF_MEMORY if is_memory else "died"


class Watch:
    """Pings actors. They answer on a thread of their own, so long work does not look like a stall.

    `addresses_of` gives those that die with an actor.
    """

    def __init__(
        self, handles: Mapping[int, Any], stall_s: float, addresses_of: Callable[[int], Iterable[int]]
    ) -> None:
        self.pongs: dict[int, Any] = {}
        self._handles = handles
        self._stall_s = stall_s
        self._addresses_of = addresses_of
        self._pings: dict[int, tuple[Any, float]] = {}
        self._answers: dict[int, Any] = {}

    def answers_to(self, calls: Mapping[int, Any]) -> dict[int, Any] | None:
        """After a moment's wait; None unless all are in. An actor returns an expected error, and it is raised here."""
        pending = {actor: call for actor, call in calls.items() if actor not in self._answers}
        ready, _ = ray.wait(list(pending.values()), num_returns=len(pending), timeout=POLL_S)
        lost = {}
        for actor, call in pending.items():
            try:
                if call in ready:
                    self._answers[actor] = ray.get(call)
                elif self._has_stalled(actor):
                    lost[actor] = "stalled"
            except ray.exceptions.RayTaskError:
                raise
            except ray.exceptions.RayError as error:
                lost[actor] = cause_of(error)
        for actor in self._answers:
            self.pongs.pop(actor, None)
        causes = {address: cause for actor, cause in lost.items() for address in self._addresses_of(actor)}
        errors = [answer for answer in self._answers.values() if isinstance(answer, Exception)]
        for failure in errors:
            if not isinstance(failure, Lost):
                raise failure
            causes |= failure.causes
        if lost or errors:
            raise Lost(causes)
        return self._answers if len(self._answers) == len(calls) else None

    def _has_stalled(self, actor: int) -> bool:
        if actor in self._pings:
            ping, sent = self._pings[actor]
            try:
                self.pongs[actor] = ray.get(ping, timeout=0)
            except ray.exceptions.GetTimeoutError:
                return time.monotonic() - sent > self._stall_s
        self._pings[actor] = self._handles[actor].ping.remote(), time.monotonic()
        return False
