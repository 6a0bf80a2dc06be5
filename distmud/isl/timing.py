"""What becomes of each message, in emulated time. Nothing here depends on the real clock."""

import itertools
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from distmud.arrays import Array
from distmud.isl import chance_kernel, link_kernel
from distmud.isl.link_kernel import END, FATES, LINK, MESSAGE, NODE, Rules, State
from distmud.isl.topology import Link, Topology

_SPAN = np.dtype([("sender", "i4"), ("receiver", "i4"), ("begin", "f8"), ("end", "f8")])


@dataclass
class Traffic:
    """What the links did for one block."""

    fates: Counter[str]
    carried: Counter[Link]  # bytes, by directed link
    offered: Counter[Link]

    @property
    def total(self) -> int:
        return self.carried.total()


@dataclass
class Queues:
    """When each directed link is sending. Blocks are booked in order, so older ones go first."""

    busy: Array = field(default_factory=lambda: np.empty(0, _SPAN))

    def after(self, seconds: float) -> "Queues":
        """A copy without the spans that have ended."""
        return Queues(self.busy[self.busy["end"] > seconds])


def new_messages(
    number: Array | int, sender: Array | int, receiver: Array | int, size: Array | int, sent_s: Array | float
) -> Array:
    """The arguments broadcast."""
    messages = np.zeros(np.broadcast(number, sender, receiver, size, sent_s).size, MESSAGE)
    messages["number"] = number
    messages["sender"] = sender
    messages["receiver"] = receiver
    messages["size"] = size
    messages["sent_s"] = sent_s
    return messages


class Network:
    """The links as one block meets them."""

    def __init__(self, topology: Topology, queues: Queues, seed: int, start_s: float) -> None:
        self.topology = topology
        self.start_s = start_s
        settings = topology.settings
        timeout_s = settings.timeout_ms / 1e3
        rates = float(settings.rate_mbps), float(settings.loss)
        self._rules = Rules(seed, *rates, settings.retries, float(settings.queue_mb), timeout_s, topology.outage_rows)

        links = np.zeros(len(topology.directed), LINK)
        links["delay_s"] = topology.directed_delays_s
        links["past"] = np.arange(len(links))
        nodes = self._linked(queues.after(start_s).busy)
        scratch = np.zeros(len(topology.link_of) + 1, np.int64), np.zeros((2, chance_kernel.WORDS), np.uint64)
        self._state = State(links, nodes, np.array([len(nodes)]), np.zeros(len(FATES), np.int64), *scratch)

    @property
    def queues(self) -> Queues:
        state = self._state
        numbers, places = np.empty((2, state.nodes_used[0] - len(state.links)), np.int64)
        link_kernel.list_spans(len(state.links), state.nodes, numbers, places)
        busy = np.empty(len(places), _SPAN)
        busy["sender"], busy["receiver"] = self.topology.directed[numbers].T
        busy["begin"] = state.nodes["begin"][places]
        busy["end"] = state.nodes["end"][places]
        return Queues(busy)

    @property
    def traffic(self) -> Traffic:
        def by_link(sizes: Array) -> Counter[Link]:
            used = np.flatnonzero(sizes)
            senders, receivers = self.topology.directed[used].T.tolist()
            return Counter(dict(zip(zip(senders, receivers, strict=True), sizes[used].tolist(), strict=True)))

        fates = +Counter(dict(zip(FATES, self._state.fates.tolist(), strict=True)))
        return Traffic(fates, by_link(self._state.links["carried"]), by_link(self._state.links["offered"]))

    def carry(self, block: int, messages: Array, floor_s: float | None = None) -> None:
        """Book these in their order, and fill in what becomes of them. None from now on is sent before `floor_s`."""
        floor_s = self.start_s if floor_s is None else floor_s
        cuts = [0, len(messages)]
        if self.topology.settings.outages:  # the routes change with the time
            cuts[1:1] = (np.flatnonzero(np.diff(messages["sent_s"])) + 1).tolist()
        at_start = self.topology.routes(self.start_s).previous
        for first, end in itertools.pairwise(cuts):
            while first < end:
                previous = self.topology.routes(float(messages["sent_s"][first])).previous, at_start
                first += link_kernel.carry(
                    block,
                    messages[first:end],
                    float(floor_s),
                    previous,
                    self.topology.link_of,
                    self._rules,
                    self._state,
                )
                if first < end:
                    nodes = self._state.nodes
                    self._state = self._state._replace(nodes=np.concatenate([nodes, np.empty(len(nodes) + 256, NODE)]))

    def rewind(self) -> None:
        """So that messages can be sent from its start again."""
        self._state.links["past"] = np.arange(len(self._state.links))

    def _linked(self, busy: Array) -> Array:
        """The spans of the links that this topology has, as nodes."""
        link_of = self.topology.link_of
        heads = len(self.topology.directed)
        busy = busy[np.maximum(busy["sender"], busy["receiver"]) < len(link_of)]
        numbers = link_of[busy["sender"], busy["receiver"]]
        busy, numbers = busy[numbers >= 0], numbers[numbers >= 0]
        nodes = np.zeros(heads + len(busy), NODE)
        nodes["next"] = END
        nodes["begin"][heads:] = busy["begin"]
        nodes["end"][heads:] = busy["end"]
        places = np.arange(heads, len(nodes))
        is_first = np.diff(numbers, prepend=-1) != 0
        nodes["next"][np.where(is_first, numbers, places - 1)] = places
        return nodes
