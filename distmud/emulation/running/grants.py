"""NB-IoT's cells tell their neighbours their grants, as a frame begins. docs/messages.md has the layout."""

import functools
from typing import NamedTuple

import numpy as np

from distmud.allocation.roles import Roles
from distmud.arrays import BoolArray, IntArray
from distmud.isl.timing import Network, new_messages
from distmud.receivers.interface import Architecture
from distmud.receivers.view import Job

_NUMBER = -3  # stands in for that of a message
_HEADER_BYTES = 10
GRANT_BYTES = 7


class Told(NamedTuple):
    """What one frame's grants have done."""

    has_grants: BoolArray  # [satellite, cell]
    serving: IntArray

    def senders_at(self, satellite: int, senders: BoolArray) -> BoolArray:
        return np.asarray(senders & self.has_grants[satellite][self.serving])


class Grants:
    """For one receiver and plan. A satellite is told of the terminals that it follows or cancels."""

    def __init__(self, receiver: Architecture, roles: Roles, serving: IntArray, satellites: int) -> None:
        self._receiver = receiver
        self._paths = roles.of(roles.cancels)
        self._serving = serving
        self._satellites = satellites
        self._counts = functools.lru_cache(16)(self._count)

    def tell(self, job: Job, network: Network, needed_s: float) -> Told:
        """From the `network`'s start. One that is lost, or not there at `needed_s`, leaves a satellite untold."""
        processors = np.full(self._satellites, -1)
        for member in job.members:
            processor = self._receiver.processor_of(member, job)
            processors[member] = -1 if processor is None else processor
        is_member = np.isin(np.arange(self._satellites), job.members)
        counts = self._counts(processors.tobytes()) * is_member * is_member[:, None]
        cell, listener = np.nonzero(counts.T)
        sizes = _HEADER_BYTES + GRANT_BYTES * counts[listener, cell]
        messages = new_messages(_NUMBER, cell, listener, sizes, network.start_s)
        network.carry(job.block, messages)
        has_grants = np.eye(self._satellites, dtype=bool)
        has_grants[listener, cell] = messages["arrives"] & (messages["then_s"] <= needed_s)
        return Told(has_grants, self._serving)

    def _count(self, processors: bytes) -> IntArray:
        """[listener, cell]: the terminals of other cells."""
        listener = np.frombuffer(processors, np.int64)[self._paths.satellite]
        keys = np.unique((self._paths.terminal * self._satellites + listener)[listener >= 0])
        terminal, listener = np.divmod(keys, self._satellites)
        counts = np.bincount(listener * self._satellites + self._serving[terminal], minlength=self._satellites**2)
        return np.asarray(counts.reshape(self._satellites, -1) * ~np.eye(self._satellites, dtype=bool))
