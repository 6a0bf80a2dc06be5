"""What becomes of each message, in emulated time. Nothing here depends on the real clock."""

import hashlib
import struct
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

from distmud.network.topology import Link, Topology, undirected

Message = tuple[int, int, int]  # round, sender, receiver


def messages_of(schedule: str, members: Sequence[int], rounds: int) -> Iterator[Message]:
    """A block's messages, each after all that it waits for. The last member decides."""
    *others, last = members
    for round_ in range(rounds if others else 0):
        if schedule == "round-robin":
            pairs = [(last, others[0])] * (round_ > 0) + list(pairwise(members))
        else:
            pairs = [(last, spoke) for spoke in others] * (round_ > 0) + [(spoke, last) for spoke in others]
        yield from ((round_, *pair) for pair in pairs)


@dataclass
class Transit:
    """One block's passage over the links."""

    latency_s: float = 0.0
    failed: dict[Message, str] = field(default_factory=dict)  # "lost", "outage", "dropped" or "late"
    carried: Counter[Link] = field(default_factory=Counter)  # bytes, by directed link
    offered: Counter[Link] = field(default_factory=Counter)


@dataclass
class Queues:
    """When each directed link is sending. Blocks are booked in order, so older ones go first."""

    busy: dict[Link, list[tuple[float, float]]] = field(default_factory=dict)

    def after(self, seconds: float) -> Self:
        """A copy without the spans that have ended."""
        spans = {link: [span for span in busy if span[1] > seconds] for link, busy in self.busy.items()}
        return type(self)({link: busy for link, busy in spans.items() if busy})

    def carry(self, topology: Topology, seed: int, block: int, start_s: float, sizes: Mapping[Message, int]) -> Transit:
        """Book a block's messages, given in the order of `messages_of`."""
        settings, routes, transit = topology.settings, topology.routes(start_s), Transit()
        ready: dict[int, float] = {}
        for message, size in sizes.items():
            _, sender, receiver = message
            now, length = ready.get(sender, start_s), size * 8e-6 / settings.rate_mbps
            # If an outage has cut the receiver off since the block began, the message runs into it.
            route = topology.routes(now).hops(sender, receiver) or routes.hops(sender, receiver)
            hops = [(hop, topology.delays_s[undirected(hop)]) for hop in route]
            deadline = now + sum(length + delay for _, delay in hops) + settings.timeout_ms / 1e3
            slack = settings.timeout_ms / 1e3
            transit.offered.update({hop: size for hop, _ in hops})
            for hop, delay in hops:
                place, begin = self._first_gap(hop, now, length)
                slack -= begin - now
                if (begin - now) * settings.rate_mbps / 8 > settings.queue_mb:
                    transit.failed[message] = "dropped"
                elif slack < 0:  # it could only come after the receiver has given up, so it leaves the queue
                    transit.failed[message] = "late"
                else:
                    self._book(hop, place, begin, begin + length)
                    transit.carried[hop] += size
                    now = begin + length + delay
                    if settings.outages and undirected(hop) in topology.down(begin, now):
                        transit.failed[message] = "outage"
                    elif settings.loss and _chance(seed, block, *message, *hop) < settings.loss:
                        transit.failed[message] = "lost"
                if message in transit.failed:
                    now = deadline
                    break
            ready[receiver] = max(ready.get(receiver, start_s), now)
            transit.latency_s = ready[receiver] - start_s
        return transit

    def _first_gap(self, link: Link, earliest: float, length: float) -> tuple[int, float]:
        busy = self.busy.setdefault(link, [])
        place = bisect_right(busy, earliest, key=lambda span: span[1])
        while place < len(busy) and busy[place][0] < earliest + length:
            earliest, place = busy[place][1], place + 1
        return place, earliest

    def _book(self, link: Link, place: int, begin: float, end: float) -> None:
        busy = self.busy[link]
        if place and busy[place - 1][1] == begin:
            busy[place - 1] = busy[place - 1][0], end
        else:
            busy.insert(place, (begin, end))


def _chance(*key: int) -> float:
    """A uniform number that depends on its key alone, whatever else is drawn and in whatever order."""
    digest = hashlib.blake2b(struct.pack(f"<{len(key)}q", *key), digest_size=8).digest()
    return (int.from_bytes(digest, "little") >> 11) / 2**53
