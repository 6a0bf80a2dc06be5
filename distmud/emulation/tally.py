"""Counts that add up over blocks, in memory that does not grow with their number."""

import hashlib
from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from distmud.arrays import Array
from distmud.network.topology import Link

CENTRE = -2  # stands for whichever satellite hosts a fixed centre


@dataclass
class Tally:
    symbols: int = 0
    errors: int = 0
    squared_errors: int = 0  # Σ (a symbol's bit errors)², since errors come in bursts
    rounds: int = 0  # Σ over symbols
    partitioned: int = 0  # symbols detected while the network was in parts
    undelivered: int = 0  # Σ over symbols of the users that no satellite decided
    wall_seconds: float = 0.0
    bytes_by_kind: Counter[str] = field(default_factory=Counter)
    hosts: Counter[int] = field(default_factory=Counter)  # symbols, by the satellite that was the fixed centre
    process_seconds: Counter[int] = field(default_factory=Counter)
    messages: Counter[str] = field(default_factory=Counter)
    carried: Counter[Link] = field(default_factory=Counter)
    offered: Counter[Link] = field(default_factory=Counter)
    latency_ms: Counter[float] = field(default_factory=Counter)  # decisions, by latency to three digits
    latency_with_compute_ms: Counter[float] = field(default_factory=Counter)
    cpu_seconds: Counter[int] = field(default_factory=Counter)  # by satellite
    hypotheses: Counter[int] = field(default_factory=Counter)
    digests: list[bytes] = field(default_factory=list)

    def score(self, decisions: Array, sent: Array) -> None:
        errors = np.bitwise_count(decisions ^ sent).sum(axis=1, dtype=np.int64)
        self.symbols += len(sent)
        self.errors += int(errors.sum())
        self.squared_errors += int(errors @ errors)
        self.digests.append(hashlib.sha256(decisions.tobytes()).digest())

    def add(self, later: Self) -> None:
        for item in fields(self):
            total, more = getattr(self, item.name), getattr(later, item.name)
            if isinstance(total, Counter):
                total.update(more)
            elif item.name != "digests":
                setattr(self, item.name, total + more)
        for digest in later.digests:
            self.digests = [hashlib.sha256(b"".join([*self.digests, digest])).digest()]


def rounded_ms(seconds: float) -> float:
    return float(f"{seconds * 1e3:.3g}")


def quantile(histogram: Counter[float], share: float) -> float:
    needed = share * histogram.total()
    for value in sorted(histogram):
        needed -= histogram[value]
        if needed <= 0:
            return value
    return 0.0
