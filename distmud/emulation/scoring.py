"""One block's deliveries against what was sent, and what they cost."""

import numpy as np

from distmud.arrays import Array
from distmud.emulation.clock import Clock
from distmud.emulation.sending import Sent
from distmud.emulation.tally import CENTRE, Tally, rounded_ms
from distmud.errors import RunError, listing
from distmud.receivers.architecture import Architecture
from distmud.receivers.base import Delivery


def score(tally: Tally, architecture: Architecture, parts: list[Clock], sent: Sent) -> None:
    symbols = len(sent.symbols)
    (_score_symbols if sent.senders is None else _score_packets)(tally, architecture, parts, sent)
    for clock in parts:
        _add_costs(tally, architecture, clock)
    tally.partitioned += symbols * (len(parts) > 1)
    reactions = (reaction for clock in parts for log in clock.log.values() for _, reaction in log)
    tally.rounds += symbols * max(reaction.rounds for reaction in reactions)


def _score_packets(tally: Tally, architecture: Architecture, parts: list[Clock], sent: Sent) -> None:
    """Parts of a split network may each deliver a packet. The ground keeps the first."""
    assert sent.senders is not None and sent.payloads is not None
    words, latency = np.zeros_like(sent.payloads), np.zeros((len(sent.senders), 2))
    delivered, noticed = np.zeros((2, len(words)), bool)
    for clock in parts:
        counts = np.zeros(len(words), int)
        for (users, payloads, _, final), *seconds in clock.deliveries:
            new = ~delivered[users]
            words[users[new]], latency[users[new]], noticed[users] = payloads[new], seconds, True
            delivered[users] |= final
            np.add.at(counts, users, final)
        _require_once(architecture, counts)
    right = tally.score_frame(len(sent.symbols), words, delivered, sent.payloads, sent.senders)
    tally.misses += int((sent.senders & ~noticed).sum())
    tally.false_alarms += int((noticed & ~sent.senders).sum())
    for histogram, column in zip((tally.latency_ms, tally.latency_with_compute_ms), latency[right].T, strict=True):
        histogram.update(map(rounded_ms, column.tolist()))


def _score_symbols(tally: Tally, architecture: Architecture, parts: list[Clock], sent: Sent) -> None:
    symbols, users = sent.symbols.shape
    deciding = np.zeros(users, int)
    if len(parts) > 1:
        strength = architecture.strength()
        deciding = np.argmax([strength[:, clock.job.members].sum(axis=1) for clock in parts], axis=0)
    decisions, delivered = np.zeros_like(sent.symbols), np.zeros(users, int)
    for place, clock in enumerate(parts):
        for delivery, latency_s, with_compute_s in (
            _last_guesses(clock) if architecture.view.framed else clock.deliveries
        ):
            own = deciding[delivery.users] == place
            np.add.at(delivered, delivery.users[own], 1)
            decisions[:, delivery.users[own]] = delivery.values[:, own]
            tally.latency_ms[rounded_ms(latency_s)] += symbols * int(own.sum())
            tally.latency_with_compute_ms[rounded_ms(with_compute_s)] += symbols * int(own.sum())
    _require_once(architecture, delivered)
    tally.undelivered += symbols * int((delivered == 0).sum())
    tally.score(decisions, sent.symbols)


def _last_guesses(clock: Clock) -> list[tuple[Delivery, float, float]]:
    """Without a code, a receiver of frames only ever guesses, and always at the same users."""
    last = {entry[0].users.tobytes(): entry for entry in clock.deliveries}
    return [(Delivery(delivery.users, delivery.values.T), alone, both) for delivery, alone, both in last.values()]


def _require_once(architecture: Architecture, counts: Array) -> None:
    if (counts > 1).any():
        raise RunError(
            f"The receiver {architecture.name!r} delivered these users more than once: "
            f"{listing(np.flatnonzero(counts > 1))}. Let one satellite decide each."
        )


def _add_costs(tally: Tally, architecture: Architecture, clock: Clock) -> None:
    traffic, job = clock.network.traffic, clock.job
    tally.messages.update(traffic.fates)
    tally.carried.update(traffic.carried)
    tally.offered.update(traffic.offered)
    tally.bytes_by_kind.update(clock.bytes_by_kind)
    for member, log in clock.log.items():
        address = member
        if architecture.fixed_centre and member == job.members[-1]:
            address = CENTRE
            tally.hosts[member] += job.symbols
        tally.messages["rejected"] += sum(reaction.rejected for _, reaction in log)
        tally.cpu_seconds.update({address: sum(reaction.cpu_seconds for _, reaction in log)})
        tally.hypotheses[address] += job.symbols * sum(reaction.hypotheses for _, reaction in log)
