"""What satellites and centralized detectors share: they take items, answer with items, and measure their work."""

import resource
import sys
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable

from distmud.emulation.orders import Account, Item, JobId, Outbox, Parcel, Start, Work
from distmud.simd.pool import Pool


class Station(ABC):
    """A plain object that never waits, so the same code runs in an actor and in a loop."""

    def __init__(self, address: int) -> None:
        self.address = address
        self._pool = Pool()
        self._work: dict[JobId, Work] = {}
        self._early: defaultdict[JobId, list[Parcel]] = defaultdict(list)

    def handle(self, items: Iterable[Item]) -> Outbox:
        outbox: Outbox = defaultdict(list)
        for item in items:
            began = time.thread_time()
            if isinstance(item, Start):
                job = item.job.id
                self._work[job] = Work()
                replies, parcels = self._start(item), self._early.pop(job, [])
            elif isinstance(item, Parcel) and item.job in self._work:
                job, replies, parcels = item.job, [], [item]
            else:
                assert isinstance(item, Parcel)
                self._early[item.job].append(item)  # a peer was quicker than the coordinator
                continue
            for parcel in parcels:
                replies += self._receive(parcel)
            self._work[job].cpu_seconds += time.thread_time() - began
            for address, reply in replies:
                outbox[address].append(reply)
        return outbox

    def account(self) -> Account:
        """The work since the last account. Its jobs are over, and are forgotten."""
        work, self._work = self._work, {}
        self._early.clear()
        self._forget()
        self._pool.give_all()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return Account(work, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))

    @abstractmethod
    def _start(self, start: Start) -> list[tuple[int, Item]]: ...

    @abstractmethod
    def _receive(self, parcel: Parcel) -> list[tuple[int, Item]]: ...

    @abstractmethod
    def _forget(self) -> None: ...
