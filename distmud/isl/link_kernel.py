"""Messages over the links, hop by hop. Each takes the first gap on a link that is long enough.

The spans in which a directed link is sending form a list in the order of time. Node i of the first few heads link i's.
"""

from typing import NamedTuple

import numpy as np

from distmud.arrays import Array
from distmud.isl.chance_kernel import chance
from distmud.simd.jit import compiled, helper, routine

FATES = "sent", "resent", "lost", "outage", "dropped", "late"
SENT, RESENT, LOST, OUTAGE, DROPPED, LATE = range(len(FATES))
END = -1

NODE = np.dtype([("begin", "f8"), ("end", "f8"), ("next", "i8")])
LINK = np.dtype([("delay_s", "f8"), ("carried", "i8"), ("offered", "i8"), ("past", "i8")])  # a node that has ended
MESSAGE = np.dtype(
    [
        ("number", "i8"),  # between these two ends
        ("sender", "i8"),
        ("receiver", "i8"),
        ("size", "i8"),
        ("sent_s", "f8"),
        ("then_s", "f8"),  # when it arrives, or else when its receiver gives up on it
        ("arrives", "?"),
        ("carried", "i8"),  # bytes, on all hops and in all attempts
    ],
    align=True,
)


class Rules(NamedTuple):
    """As in the scenario's `isl`."""

    seed: int
    rate_mbps: float
    loss: float
    retries: int
    queue_mb: float
    timeout_s: float
    outages: Array  # rows of a link's number, a start and an end


class State(NamedTuple):
    """What booking changes."""

    links: Array  # of LINK
    nodes: Array  # of NODE
    nodes_used: Array  # one number
    fates: Array
    route: Array  # scratch: the satellites on it, from the receiver back
    hashed: Array  # scratch: (2, WORDS)


@compiled
def carry(
    block: int,
    messages: Array,
    floor_s: float,
    previous: tuple[Array, Array],
    link_of: Array,
    rules: Rules,
    state: State,
) -> int:
    """Book messages in their order, while there are nodes enough. Returns how many. None is sent before `floor_s`.

    `previous` has each route's last hop, as the routes are now and as they were when the block began.
    """
    for index in range(len(messages)):
        message = messages[index]
        # If an outage has cut the receiver off since the block began, the message runs into it.
        hops = _trace(previous[0], message.sender, message.receiver, state.route)
        hops = hops or _trace(previous[1], message.sender, message.receiver, state.route)
        if state.nodes_used[0] + hops * (rules.retries + 1) > len(state.nodes):
            return index
        length_s = message.size * 8e-6 / rules.rate_mbps
        idle_s = 0.0
        for hop in range(hops, 0, -1):
            link = state.links[link_of[state.route[hop], state.route[hop - 1]]]
            link.offered += message.size
            idle_s += length_s + link.delay_s
        state.fates[SENT] += 1

        message.then_s = message.sent_s
        message.carried = 0
        slack_s = rules.timeout_s
        fate = SENT
        for hop in range(hops, 0, -1):
            ends = state.route[hop], state.route[hop - 1]
            fate, waited_s = _cross(block, messages, index, ends, link_of[ends], slack_s, floor_s, rules, state)
            slack_s -= waited_s
            if fate != SENT:
                state.fates[fate] += 1
                message.then_s = message.sent_s + idle_s + rules.timeout_s
                break
        message.arrives = fate == SENT
    return len(messages)


@compiled
def list_spans(links: int, nodes: Array, link_numbers: Array, places: Array) -> None:
    """Each span's link and node, in the order of the links and of time."""
    count = 0
    for link in range(links):
        node = nodes[link].next
        while node != END:
            link_numbers[count] = link
            places[count] = node
            count += 1
            node = nodes[node].next


@helper
def _trace(previous: Array, sender: int, receiver: int, route: Array) -> int:
    """Returns the hops, or 0 if there is no route."""
    hops = 0
    route[0] = receiver
    while previous[sender, route[hops]] >= 0:
        route[hops + 1] = previous[sender, route[hops]]
        hops += 1
    return hops


@routine
def _cross(
    block: int,
    messages: Array,
    index: int,
    ends: tuple[int, int],
    number: int,
    slack_s: float,
    floor_s: float,
    rules: Rules,
    state: State,
) -> tuple[int, float]:
    """Move its `then_s` on to when it leaves this link. Returns its fate, and how much of its slack that took."""
    message = messages[index]
    link = state.links[number]
    ready_s = now_s = message.then_s
    length_s = message.size * 8e-6 / rules.rate_mbps
    link.past = _last_before(state.nodes, link.past, floor_s)
    for attempt in range(rules.retries + 1):
        before, begin_s = _first_gap(state.nodes, link.past, now_s, length_s)
        if (begin_s - now_s) * rules.rate_mbps / 8 > rules.queue_mb:
            return DROPPED, 0.0
        if begin_s - ready_s > slack_s:  # it could only come after the receiver has given up
            return LATE, 0.0
        _book(state, before, before == link.past, begin_s, begin_s + length_s)
        link.carried += message.size
        message.carried += message.size
        if attempt:
            state.fates[RESENT] += 1
            link.offered += message.size
        now_s = begin_s + length_s + link.delay_s
        for outage in range(len(rules.outages)):
            if (
                rules.outages[outage, 0] == number
                and rules.outages[outage, 1] <= now_s
                and begin_s < rules.outages[outage, 2]
            ):
                return OUTAGE, 0.0
        key = rules.seed, block, message.number, message.sender, message.receiver, ends[0], ends[1], attempt
        if not rules.loss or _chance_of(key, state.hashed) >= rules.loss:
            message.then_s = now_s
            return SENT, begin_s - ready_s
        now_s += link.delay_s  # the acknowledgement fails to come
    return LOST, 0.0


@helper
def _chance_of(key: tuple[int, ...], hashed: Array) -> float:
    for word in range(len(key)):
        hashed[0, word] = np.uint64(key[word])
    return chance(hashed[0], len(key) - (key[-1] == 0), hashed[1])


@helper
def _last_before(nodes: Array, node: int, seconds: float) -> int:
    while nodes[node].next != END and nodes[nodes[node].next].end <= seconds:
        node = nodes[node].next
    return node


@helper
def _first_gap(nodes: Array, node: int, earliest_s: float, length_s: float) -> tuple[int, float]:
    """The node before it, and its beginning."""
    node = _last_before(nodes, node, earliest_s)
    while nodes[node].next != END and nodes[nodes[node].next].begin < earliest_s + length_s:
        node = nodes[node].next
        earliest_s = nodes[node].end
    return node, earliest_s


@helper
def _book(state: State, before: int, is_past: bool, begin_s: float, end_s: float) -> None:
    """A span that joins the one before it makes that longer, unless later searches start beyond it."""
    nodes = state.nodes
    if nodes[before].end == begin_s and not is_past:
        nodes[before].end = end_s
        return
    new = state.nodes_used[0]
    state.nodes_used[0] += 1
    nodes[new].begin = begin_s
    nodes[new].end = end_s
    nodes[new].next = nodes[before].next
    nodes[before].next = new
