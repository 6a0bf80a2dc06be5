"""One block's deliveries against what was sent, and what they cost."""

import numpy as np

from distmud.arrays import Array, BoolArray, FloatArray
from distmud.emulation.running.clock import CARRIERS, Clock
from distmud.emulation.scoring.tally import CENTRE, Tally
from distmud.emulation.setup.uplink import Sent
from distmud.errors import RunError, listing
from distmud.receivers.interface import PER_HYPOTHESIS, Architecture
from distmud.receivers.port import Delivery


def score(tally: Tally, architecture: Architecture, parts: list[Clock], sent: Sent) -> None:
    symbols = len(sent.symbols)
    (_score_symbols if sent.senders is None else _score_packets)(tally, architecture, parts, sent)
    for clock in parts:
        _add_costs(tally, architecture, clock)
    tally.partitioned += symbols * (len(parts) > 1)
    reactions = (reaction for clock in parts for log in clock.log.values() for _, reaction in log)
    tally.rounds += symbols * max(reaction.rounds for reaction in reactions)


class Ground:
    """What reaches the ground of one frame. It drops a copy that equals an earlier one.

    Attributes:
        words: (K, bytes), each terminal's right packet, or else its first wrong one, or else the last guess at it.
        latency_s: (K, 1 + carriers), of the earliest right copy: without compute, and then with it.
    """

    def __init__(self, senders: BoolArray, payloads: Array) -> None:
        self._senders = senders
        self._payloads = payloads
        self.words = np.zeros_like(payloads)
        self.tried = np.zeros_like(senders)
        self.delivered = np.zeros_like(senders)
        self.latency_s = np.full((len(senders), 1 + len(CARRIERS)), np.inf)
        self.false_packets: set[tuple[int, bytes]] = set()

    def receive(self, delivery: Delivery, latency_s: FloatArray) -> None:
        users = delivery.users
        words = delivery.values
        new = ~self.delivered[users]
        self.words[users[new]] = words[new]
        self.tried[users] = True
        if not delivery.final:
            return
        self.delivered[users] = True
        right = self._senders[users] & (words == self._payloads[users]).all(axis=1)
        self.words[users[right]] = words[right]
        self.latency_s[users[right]] = np.minimum(self.latency_s[users[right]], latency_s)
        wrong = zip(users[~right].tolist(), words[~right], strict=True)
        self.false_packets.update((user, word.tobytes()) for user, word in wrong)


def _score_packets(tally: Tally, architecture: Architecture, parts: list[Clock], sent: Sent) -> None:
    """Parts of a split network may each deliver a packet, and so may the satellites of some receivers."""
    assert sent.senders is not None and sent.payloads is not None
    ground = Ground(sent.senders, sent.payloads)
    for clock in parts:
        copies = np.zeros(len(sent.senders), int)
        for delivery, latency_s, with_compute_s in clock.deliveries:
            ground.receive(delivery, np.append(latency_s, with_compute_s))
            np.add.at(copies, delivery.users, delivery.final)
        if not architecture.duplicates:
            _require_once(architecture, copies)
    right = tally.score_frame(len(sent.symbols), ground.words, ground.delivered, sent.payloads, sent.senders)
    tally.false_packets += len(ground.false_packets)
    tally.misses += int((sent.senders & ~ground.tried).sum())
    tally.false_alarms += int((ground.tried & ~sent.senders).sum())
    latencies, counts = np.unique(ground.latency_s[right], axis=0, return_counts=True)
    for latency_s, count in zip(latencies, counts.tolist(), strict=True):
        tally.note_latency(latency_s[0], latency_s[1:], count)


def _score_symbols(tally: Tally, architecture: Architecture, parts: list[Clock], sent: Sent) -> None:
    symbols, users = sent.symbols.shape
    deciding = np.zeros(users, int)
    if len(parts) > 1:
        strength = architecture.strength()
        deciding = np.argmax([strength[:, clock.job.members].sum(axis=1) for clock in parts], axis=0)
    decisions = np.zeros_like(sent.symbols)
    delivered = np.zeros(users, int)
    for place, clock in enumerate(parts):
        for delivery, latency_s, with_compute_s in (
            _last_guesses(clock) if architecture.view.framed else clock.deliveries
        ):
            own = deciding[delivery.users] == place
            np.add.at(delivered, delivery.users[own], 1)
            decisions[:, delivery.users[own]] = delivery.values[:, own]
            tally.note_latency(latency_s, with_compute_s, symbols * int(own.sum()))
    _require_once(architecture, delivered)
    tally.undelivered += symbols * int((delivered == 0).sum())
    tally.score(decisions, sent.symbols)


def _last_guesses(clock: Clock) -> list[tuple[Delivery, float, FloatArray]]:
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
    job = clock.job
    tally.add_traffic(clock.network.traffic)
    tally.bytes_by_kind.update(clock.bytes_by_kind)
    for member, log in clock.log.items():
        address = member
        if architecture.fixed_centre and member == job.members[-1]:
            address = CENTRE
            tally.hosts[member] += job.symbols
        tally.messages["rejected"] += sum(reaction.rejected for _, reaction in log)
        tally.cpu_seconds.update({address: sum(reaction.cpu_seconds for _, reaction in log)})
        hypotheses = job.symbols * sum(reaction.hypotheses for _, reaction in log)
        rounds = max(reaction.rounds for _, reaction in log)
        of_rounds = job.symbols * rounds * architecture.multiply_adds(member) if rounds else 0
        tally.hypotheses[address] += hypotheses
        tally.operations[address] += PER_HYPOTHESIS * hypotheses + of_rounds + sum(one.operations for _, one in log)
        tally.paths[address] += max(reaction.paths for _, reaction in log)
