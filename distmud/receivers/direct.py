"""Receivers in this process, over links that take no time."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping

from distmud.arrays import ComplexArray
from distmud.receivers.interface import Session, Station
from distmud.receivers.port import Reaction
from distmud.receivers.view import Job
from distmud.simd.pool import Pool

Link = Callable[[int, int, bytes], Iterable[bytes | None]]  # what arrives of a message; None is a loss


def _perfect(sender: int, peer: int, message: bytes) -> list[bytes]:
    return [message]


def exchange(
    stations: Mapping[int, Station], job: Job, samples: ComplexArray, pool: Pool, link: Link = _perfect
) -> list[Reaction]:
    """All reactions to one block of (J, rows, length) samples. Timers run out only while no message is under way.

    Outcomes that lie in the pool's arrays can be read until the pool is next used.
    """
    sessions = {index: Session(station, job, index, samples[index], pool) for index, station in stations.items()}
    reactions: list[Reaction] = []
    mail: deque[tuple[int, int, bytes | None]] = deque()
    timers: dict[tuple[int, int], float] = {}
    awake: set[int] = set()
    now = 0.0

    def follow(index: int, reaction: Reaction) -> None:
        for send, message in zip(reaction.sends, reaction.messages, strict=True):
            arrivals = link(index, send.peer, message)
            mail.extend((index, send.peer, arrived) for arrived in arrivals if arrived is not None or send.expected)
        for number, seconds in reaction.timers.items():
            timers[index, number] = now + seconds
        if reaction.wants_tick:
            awake.add(index)
        reaction.messages = []
        reactions.append(reaction)

    for index, session in sessions.items():
        follow(index, session.start())
    tick = 0
    while job.tick_s and (mail or awake):
        tick += 1
        due: dict[int, list[tuple[int, bytes]]] = {index: [] for index in awake}
        for sender, index, message in mail:
            due.setdefault(index, []).append((sender, message or b""))
        mail.clear()
        awake.clear()
        for index in sorted(due):
            follow(index, sessions[index].on_tick(tick, due[index]))
    while mail or min(timers.values(), default=math.inf) < math.inf:
        if mail:
            sender, index, message = mail.popleft()
            session = sessions[index]
            follow(index, session.on_failure(sender) if message is None else session.on_message(sender, message))
        else:
            now, (index, number) = min((due, timer) for timer, due in timers.items())
            del timers[index, number]
            follow(index, sessions[index].on_timer(number))
    for session in sessions.values():
        session.close()
    return reactions
