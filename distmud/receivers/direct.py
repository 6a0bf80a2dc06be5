"""Receivers in this process, over links that are perfect and take no time."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping

from distmud.arrays import ComplexArray
from distmud.receivers.base import Reaction, Receiver

Link = Callable[[int, int, bytes], Iterable[bytes | None]]  # what arrives of a message; None is a timeout


def exchange(
    receivers: Mapping[int, Receiver], samples: ComplexArray, link: Link = lambda *message: message[2:]
) -> list[Reaction]:
    """All reactions to one block of (J, N, T) samples."""
    reactions: list[Reaction] = []
    mail: deque[tuple[int, int, bytes | None]] = deque()
    timers: list[tuple[float, int, int]] = []
    now = 0.0

    def react(index: int, handler: Callable[..., None], *arguments: object) -> None:
        reactions.append(reaction := receivers[index]._react(handler, *arguments))
        for send, message in zip(reaction.sends, reaction.messages, strict=True):
            arrivals = link(index, send.peer, message)
            mail.extend((index, send.peer, arrived) for arrived in arrivals if arrived is not None or send.expected)
        reaction.messages = []
        for number, seconds in reaction.timers.items():
            others = [timer for timer in timers if timer[1:] != (index, number)]
            timers[:] = sorted([*others, (now + seconds, index, number)])

    for index, receiver in receivers.items():
        react(index, receiver.on_samples, samples[index].T)
    while mail or (timers and timers[0][0] < math.inf):
        if not mail:
            now, index, number = heapq.heappop(timers)
            react(index, receivers[index]._on_timer, number)
            continue
        sender, index, message = mail.popleft()
        if message is None:
            react(index, receivers[index].on_timeout, sender)
        else:
            react(index, receivers[index].on_message, sender, message)
    return reactions
