"""Counts that add up over blocks. But for the packets' places, their memory does not grow with the run."""

import hashlib
from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from distmud.arrays import Array, BoolArray, FloatArray
from distmud.isl.timing import Traffic
from distmud.isl.topology import Link

CENTRE = -2  # stands for whichever satellite hosts a fixed centre


@dataclass
class Tally:
    """One receiver's errors and costs."""

    symbols: int = 0
    errors: int = 0
    squared_errors: int = 0  # Σ (a symbol's bit errors)², since errors come in bursts
    rounds: int = 0  # Σ over symbols
    partitioned: int = 0  # symbols detected while the network was in parts
    undelivered: int = 0  # Σ over symbols of the users that no satellite decided
    frames: int = 0
    packets: int = 0
    packet_errors: int = 0
    squared_packet_errors: int = 0  # Σ over frames, whose packets fail together
    false_packets: int = 0
    misses: int = 0
    false_alarms: int = 0
    outages: int = 0
    turned_away: int = 0  # Σ over frames
    out_of_view: int = 0
    sent_by_terminal: Counter[int] = field(default_factory=Counter)
    lost_by_terminal: Counter[int] = field(default_factory=Counter)
    wall_seconds: float = 0.0
    bytes_by_kind: Counter[str] = field(default_factory=Counter)
    hosts: Counter[int] = field(default_factory=Counter)  # symbols, by the satellite that was the fixed centre
    process_seconds: Counter[int] = field(default_factory=Counter)
    messages: Counter[str] = field(default_factory=Counter)
    carried: Counter[Link] = field(default_factory=Counter)
    offered: Counter[Link] = field(default_factory=Counter)
    latency_ms: Counter[float] = field(default_factory=Counter)  # decisions, by latency to three digits
    latency_with_compute_ms: Counter[tuple[int, float]] = field(default_factory=Counter)  # by place in CARRIERS too
    cpu_seconds: Counter[int] = field(default_factory=Counter)  # by satellite
    hypotheses: Counter[int] = field(default_factory=Counter)
    operations: Counter[int] = field(default_factory=Counter)
    paths: Counter[int] = field(default_factory=Counter)  # Σ over frames
    places: list[list[float]] = field(default_factory=list)  # by packet: its terminal, its `Delivery.places`, its error
    digests: list[bytes] = field(default_factory=list)

    def score(self, decisions: Array, sent: Array) -> None:
        errors = np.bitwise_count(decisions ^ sent).sum(axis=1, dtype=np.int64)
        self.symbols += len(sent)
        self.errors += int(errors.sum())
        self.squared_errors += int(errors @ errors)
        self.digests.append(hashlib.sha256(decisions.tobytes()).digest())

    def score_frame(
        self, symbols: int, words: Array, delivered: BoolArray, payloads: Array, senders: BoolArray
    ) -> BoolArray:
        """Bit errors count over the payloads, those of lost packets by their best guess. Returns who got through."""
        wrong = np.bitwise_count(words ^ payloads).sum(axis=1, dtype=np.int64) * senders
        right = delivered & senders & (wrong == 0)
        lost = (senders & ~right).nonzero()[0].tolist()
        errors = int(wrong.sum())
        self.symbols = self.symbols + symbols
        self.frames = self.frames + 1
        self.packets = self.packets + int(senders.sum())
        self.errors = self.errors + errors
        self.squared_errors = self.squared_errors + errors**2
        self.packet_errors += len(lost)
        self.squared_packet_errors += len(lost) ** 2
        self.sent_by_terminal.update(senders.nonzero()[0].tolist())
        self.lost_by_terminal.update(lost)
        self.digests.append(hashlib.sha256(words.tobytes() + delivered.tobytes()).digest())
        return np.asarray(right)

    def add_traffic(self, traffic: Traffic) -> None:
        self.messages.update(traffic.fates)
        self.carried.update(traffic.carried)
        self.offered.update(traffic.offered)

    def note_latencies(self, latencies_s: FloatArray, decisions: int) -> None:
        """Each row is for so many decisions: without compute, and then with it for each number of carriers."""
        for place, column_ms in enumerate(1e3 * latencies_s.T):
            scale = 10 ** (2 - np.floor(np.log10(column_ms.clip(1e-12))))
            values_ms, counts = np.unique(np.round(column_ms * scale) / scale, return_counts=True)
            for value_ms, count in zip(values_ms.tolist(), counts.tolist(), strict=True):
                rounded_ms = float(f"{value_ms:.3g}")
                if place:
                    self.latency_with_compute_ms[place - 1, rounded_ms] += count * decisions
                else:
                    self.latency_ms[rounded_ms] += count * decisions

    def latencies_with_compute_ms(self, place: int) -> Counter[float]:
        """For the number of carriers at this place in CARRIERS."""
        return Counter({ms: count for (at, ms), count in self.latency_with_compute_ms.items() if at == place})

    def add(self, later: Self) -> None:
        for item in fields(self):
            total = getattr(self, item.name)
            more = getattr(later, item.name)
            if isinstance(total, Counter):
                total.update(more)
            elif item.name != "digests":
                setattr(self, item.name, total + more)
        for digest in later.digests:
            self.digests = [hashlib.sha256(b"".join([*self.digests, digest])).digest()]


def quantile(histogram: Counter[float], share: float) -> float:
    needed = share * histogram.total()
    for value in sorted(histogram):
        needed -= histogram[value]
        if needed <= 0:
            return value
    return 0.0
