"""Waiting on Ray actors without ever waiting for one that has died or stalled."""

import time
from collections.abc import Iterable, Mapping
from typing import Any

import ray

from distmud.emulation.running.calls import OUT_OF_MEMORY, Lost

POLL_S = 0.25


def cause_of(error: Exception) -> str:
    """Only the call that was under way gets Ray's own class for this. Later ones have its words."""
    is_memory = isinstance(error, ray.exceptions.OutOfMemoryError) or "running low on memory" in str(error)
    return OUT_OF_MEMORY if is_memory else "died"


class Watch:
    """Pings actors. They answer on a thread of their own, so long work does not look like a stall."""

    def __init__(self, handles: Mapping[int, Any], stall_s: float) -> None:
        self._handles = handles
        self._stall_s = stall_s
        self._pings: dict[int, tuple[Any, float]] = {}
        self.answers: dict[int, Any] = {}

    def check(self, addresses: Iterable[int]) -> None:
        lost = {}
        for address in addresses:
            if address in self._pings:
                ping, sent = self._pings[address]
                try:
                    self.answers[address] = ray.get(ping, timeout=0)
                except ray.exceptions.GetTimeoutError:
                    if time.monotonic() - sent > self._stall_s:
                        lost[address] = "stalled"
                    continue
                except ray.exceptions.RayError as error:
                    lost[address] = cause_of(error)
            self._pings[address] = self._handles[address].ping.remote(), time.monotonic()
        if lost:
            raise Lost(lost)

    def ready(self, calls: Mapping[int, Any]) -> bool:
        """Wait a moment for calls on the actors at these addresses."""
        _, pending = ray.wait(list(calls.values()), num_returns=len(calls), timeout=POLL_S)
        if pending:
            self.check(calls)
        return not pending


def collect(calls: Mapping[int, Any]) -> dict[int, Any]:
    """The answers to finished calls. An actor returns an expected error as a value, and it is raised here."""
    answers = {}
    lost = {}
    for address, call in calls.items():
        try:
            answers[address] = ray.get(call)
        except ray.exceptions.RayTaskError:
            raise
        except ray.exceptions.RayError as error:
            lost[address] = cause_of(error)
    if lost:
        raise Lost(lost)
    for answer in answers.values():
        if isinstance(answer, Exception):
            raise answer
    return answers
