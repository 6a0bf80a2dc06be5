"""What a host takes from its own satellites' reactions: their decisions, and their costs."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, FloatArray, IntArray
from distmud.emulation.running.clock import CARRIERS, Clock
from distmud.emulation.scoring.tally import CENTRE, Tally
from distmud.receivers.interface import PER_HYPOTHESIS, Architecture
from distmud.receivers.port import Reaction


class Deliveries(NamedTuple):
    """With a row for each user of each delivery."""

    order: IntArray  # of its reaction, among the job's
    users: IntArray
    values: Array  # its payload, or its symbols
    is_final: BoolArray
    latency_s: FloatArray  # (rows, 1 + carriers): without compute, and then with it
    places: FloatArray  # (rows, 3), as a `Delivery` has them, or NaN


class Decided(NamedTuple):
    """In one job."""

    members: tuple[int, ...]
    rounds: int
    deliveries: Deliveries | None


def decided_in(clock: Clock, reactions: Mapping[int, list[Reaction]], *, by_user: bool) -> Decided:
    """Receivers of aligned symbols deliver (T, users), and all others `by_user`."""
    entries, deliveries = [], []
    for member, own in reactions.items():
        for entry, reaction in zip(clock.log[member], own, strict=True):
            entries += [entry] * len(reaction.deliveries)
            deliveries += reaction.deliveries
    rounds = max((reaction.rounds for own in reactions.values() for reaction in own), default=0)
    if not deliveries:
        return Decided(clock.job.members, rounds, None)
    source = np.arange(len(deliveries)).repeat([len(delivery.users) for delivery in deliveries])
    times_s = np.array([(entry.seconds, *entry.done) for entry in entries]).reshape(-1, 1 + len(CARRIERS))
    rows = Deliveries(
        np.array([entry.order for entry in entries])[source],
        np.concatenate([delivery.users for delivery in deliveries]).astype(np.int64),
        np.concatenate([delivery.values if by_user else delivery.values.T for delivery in deliveries]),
        np.array([delivery.final for delivery in deliveries])[source],
        times_s[source] - clock.network.start_s,
        np.concatenate(
            [np.full((len(one.users), 3), np.nan) if one.places is None else one.places for one in deliveries]
        ),
    )
    return Decided(clock.job.members, rounds, rows)


def joined(of_hosts: list[Decided]) -> Decided:
    """In the order of time."""
    rounds = max(one.rounds for one in of_hosts)
    given = [one.deliveries for one in of_hosts if one.deliveries]
    if not given:
        return of_hosts[0]._replace(rounds=rounds)
    parts = [np.concatenate(part) for part in zip(*given, strict=True)]
    order = np.argsort(parts[0], kind="stable")
    return Decided(of_hosts[0].members, rounds, Deliveries(*(part[order] for part in parts)))


def add_costs(tally: Tally, receiver: Architecture, clock: Clock, reactions: Mapping[int, list[Reaction]]) -> None:
    job = clock.job
    for member, own in reactions.items():
        address = member
        if receiver.fixed_centre and member == job.members[-1]:
            address = CENTRE
            tally.hosts[member] += job.symbols
        for entry, reaction in zip(clock.log[member], own, strict=True):
            for send, carried in zip(reaction.sends, entry.carried.tolist(), strict=True):
                tally.bytes_by_kind[send.kind] += carried
        tally.messages["rejected"] += sum(reaction.rejected for reaction in own)
        tally.cpu_seconds.update({address: sum(reaction.cpu_seconds for reaction in own)})
        hypotheses = job.symbols * sum(reaction.hypotheses for reaction in own)
        rounds = max(reaction.rounds for reaction in own)
        of_rounds = job.symbols * rounds * receiver.multiply_adds(member) if rounds else 0
        tally.hypotheses[address] += hypotheses
        tally.operations[address] += PER_HYPOTHESIS * hypotheses + of_rounds + sum(one.operations for one in own)
        tally.paths[address] += max(reaction.paths for reaction in own)
