"""What becomes of each message, in emulated time. Nothing here depends on the real clock."""

import hashlib
import struct
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, field
from typing import Self

from distmud.isl.topology import Link, Topology, undirected

Message = tuple[int, int, int, int]  # its block, its number between these two ends, the sender and the receiver


@dataclass
class Traffic:
    """What the links did for one block."""

    fates: Counter[str] = field(default_factory=Counter)  # "sent", then "lost", "outage", "dropped", "late" or "resent"
    carried: Counter[Link] = field(default_factory=Counter)  # bytes, by directed link
    offered: Counter[Link] = field(default_factory=Counter)
    total: int = 0


@dataclass
class Queues:
    """When each directed link is sending. Blocks are booked in order, so older ones go first."""

    busy: dict[Link, list[tuple[float, float]]] = field(default_factory=dict)

    def after(self, seconds: float) -> Self:
        """A copy without the spans that have ended."""
        spans = {link: [span for span in busy if span[1] > seconds] for link, busy in self.busy.items()}
        return type(self)({link: busy for link, busy in spans.items() if busy})

    def first_gap(self, link: Link, earliest: float, length: float) -> tuple[int, float]:
        busy = self.busy.setdefault(link, [])
        place = bisect_right(busy, earliest, key=lambda span: span[1])
        while place < len(busy) and busy[place][0] < earliest + length:
            earliest = busy[place][1]
            place = place + 1
        return place, earliest

    def book(self, link: Link, place: int, begin: float, end: float) -> None:
        busy = self.busy[link]
        if place and busy[place - 1][1] == begin:
            busy[place - 1] = busy[place - 1][0], end
        else:
            busy.insert(place, (begin, end))


class Network:
    """The links as one block meets them."""

    def __init__(self, topology: Topology, queues: Queues, seed: int, start_s: float) -> None:
        self.topology = topology
        self.queues = queues.after(start_s)
        self.start_s = start_s
        self.traffic = Traffic()
        self._seed = seed
        self._routes = topology.routes(start_s)

    def carry(self, message: Message, size: int, now: float) -> tuple[float, bool]:
        """Book a message. Returns when it arrives and True, or when its receiver gives up on it and False."""
        topology = self.topology
        settings = self.topology.settings
        traffic = self.traffic
        length = size * 8e-6 / settings.rate_mbps
        # If an outage has cut the receiver off since the block began, the message runs into it.
        route = topology.routes(now).hops(*message[2:]) or self._routes.hops(*message[2:])
        slack_s = settings.timeout_ms / 1e3
        deadline = now + sum(length + topology.delays_s[undirected(hop)] for hop in route) + slack_s
        traffic.fates["sent"] += 1
        for hop in route:
            traffic.offered[hop] += size
        for hop in route:
            now, waited_s, fate = self._cross(message, hop, size, now, slack_s)
            slack_s -= waited_s
            if fate:
                traffic.fates[fate] += 1
                return deadline, False
        return now, True

    def _cross(
        self, message: Message, hop: Link, size: int, now: float, slack_s: float
    ) -> tuple[float, float, str | None]:
        """When the message leaves this link, how much of its slack that took, and what failed, if anything."""
        settings = self.topology.settings
        traffic = self.traffic
        ready = now
        length = size * 8e-6 / settings.rate_mbps
        delay = self.topology.delays_s[undirected(hop)]
        for attempt in range(settings.retries + 1):
            place, begin = self.queues.first_gap(hop, now, length)
            if (begin - now) * settings.rate_mbps / 8 > settings.queue_mb:
                return now, 0, "dropped"
            if begin - ready > slack_s:  # it could only come after the receiver has given up
                return now, 0, "late"
            self.queues.book(hop, place, begin, begin + length)
            traffic.carried[hop] += size
            traffic.total += size
            if attempt:
                traffic.fates["resent"] += 1
                traffic.offered[hop] += size
            now = begin + length + delay
            if settings.outages and undirected(hop) in self.topology.down(begin, now):
                return now, 0, "outage"
            if not settings.loss or _chance(self._seed, *message, *hop, *[attempt][:attempt]) >= settings.loss:
                return now, begin - ready, None
            now += delay  # the acknowledgement fails to come
        return now, 0, "lost"


def _chance(*key: int) -> float:
    """A uniform number that depends on its key alone, whatever else is drawn and in whatever order."""
    digest = hashlib.blake2b(struct.pack(f"<{len(key)}q", *key), digest_size=8).digest()
    return (int.from_bytes(digest, "little") >> 11) / 2**53
