"""One block's deliveries against what was sent, and what they cost."""

import numpy as np

from distmud.emulation.clock import Clock
from distmud.emulation.tally import CENTRE, Tally, rounded_ms
from distmud.errors import RunError, listing
from distmud.radio.transmitter import Transmission
from distmud.receivers.architecture import Architecture


def score(tally: Tally, architecture: Architecture, parts: list[Clock], transmission: Transmission) -> None:
    symbols, users = transmission.sent.shape
    deciding = np.zeros(users, int)
    if len(parts) > 1:
        tally.partitioned += symbols
        strength = architecture.strength()
        deciding = np.argmax([strength[:, clock.job.members].sum(axis=1) for clock in parts], axis=0)
    decisions, delivered = np.zeros_like(transmission.sent), np.zeros(users, int)
    for place, clock in enumerate(parts):
        for delivery, latency_s, with_compute_s in clock.deliveries:
            own = deciding[delivery.users] == place
            np.add.at(delivered, delivery.users[own], 1)
            decisions[:, delivery.users[own]] = delivery.values[:, own]
            tally.latency_ms[rounded_ms(latency_s)] += symbols * int(own.sum())
            tally.latency_with_compute_ms[rounded_ms(with_compute_s)] += symbols * int(own.sum())
        _add_costs(tally, architecture, clock)
    if (delivered > 1).any():
        raise RunError(
            f"The receiver {architecture.name!r} delivered these users more than once: "
            f"{listing(np.flatnonzero(delivered > 1))}. Let one satellite decide each."
        )
    tally.undelivered += symbols * int((delivered == 0).sum())
    tally.rounds += symbols * max(
        reaction.rounds for clock in parts for log in clock.log.values() for _, reaction in log
    )
    tally.score(decisions, transmission.sent)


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
