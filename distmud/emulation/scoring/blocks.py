"""One block's deliveries against what was sent."""

import numpy as np

from distmud.arrays import Array, BoolArray, FloatArray
from distmud.emulation.running.clock import CARRIERS
from distmud.emulation.scoring.deliveries import Decided, Deliveries
from distmud.emulation.scoring.tally import Tally
from distmud.emulation.setup.traffic import Sent
from distmud.emulation.setup.uplink import Alone
from distmud.errors import RunError, listing
from distmud.radio.geometry import ground_position_km, zenith
from distmud.receivers.interface import Architecture
from distmud.receivers.port import UNNAMED


def score(tally: Tally, receiver: Architecture, parts: list[Decided], sent: Sent, zeniths: FloatArray) -> None:
    """`zeniths` are where the terminals really are."""
    symbols = len(sent.symbols)
    if sent.senders is None:
        _score_symbols(tally, receiver, parts, sent)
    else:
        _score_packets(tally, receiver, parts, sent, zeniths)
    tally.partitioned += symbols * (len(parts) > 1)
    tally.rounds += symbols * max(part.rounds for part in parts)


def score_bounds(tally: Tally, pieces: list[Alone], sent: Sent) -> None:
    if sent.senders is None or sent.payloads is None:
        tally.score(pieces[0].words, sent.symbols)
        return
    words = np.zeros_like(sent.payloads)
    passed = np.zeros_like(sent.senders)
    for piece in pieces:
        words[piece.users] = piece.words
        passed[piece.users] = piece.passed
        tally.outages += piece.outages
    right = tally.score_frame(len(sent.symbols), words, passed, sent.payloads, sent.senders)
    tally.false_packets += int((passed & ~right).sum())


class Ground:
    """What reaches the ground of one frame. It drops a copy that equals an earlier one.

    Attributes:
        words: (K, bytes), each terminal's right packet, or else its first wrong one, or else the last guess at it.
        latency_s: (K, 1 + carriers), of the earliest right copy: without compute, and then with it.
        places: (K, 3), the last estimate that came with each terminal's right packet.
    """

    def __init__(self, senders: BoolArray, payloads: Array) -> None:
        self._senders = senders
        self._payloads = payloads
        self.words = np.zeros_like(payloads)
        self.tried = np.zeros_like(senders)
        self.delivered = np.zeros_like(senders)
        self.latency_s = np.full((len(senders), 1 + len(CARRIERS)), np.inf)
        self.places = np.full((len(senders), 3), np.nan)
        self.false_packets: set[tuple[int, bytes]] = set()

    def receive(self, deliveries: Deliveries) -> None:
        _, users, words, is_final, latency_s, places = self._named(deliveries)
        is_sent = self._senders[users] & (words == self._payloads[users]).all(axis=1)
        is_right = is_final & is_sent
        is_placed = is_sent & ~np.isnan(places[:, 0])
        self.places[users[is_placed]] = places[is_placed]
        is_new = ~self.delivered[users]
        for rows in (
            np.flatnonzero(is_new & ~is_final),
            np.flatnonzero(is_new & is_final)[::-1],
            np.flatnonzero(is_right),
        ):
            self.words[users[rows]] = words[rows]  # the last of a user's rows stays
        self.tried[users] = True
        self.delivered[users[is_final]] = True
        np.minimum.at(self.latency_s, users[is_right], latency_s[is_right])
        wrong = zip(users[is_final & ~is_right].tolist(), words[is_final & ~is_right], strict=True)
        self.false_packets.update((user, word.tobytes()) for user, word in wrong)

    def _named(self, deliveries: Deliveries) -> Deliveries:
        """With each unnamed packet's sender, by its payload alone. One that nobody sent is false, and left out."""
        unnamed = np.flatnonzero(deliveries.users == UNNAMED)
        if not len(unnamed):
            return deliveries
        sender_of = {self._payloads[user].tobytes(): user for user in np.flatnonzero(self._senders).tolist()}
        users = deliveries.users.copy()
        users[unnamed] = [sender_of.get(word.tobytes(), UNNAMED) for word in deliveries.values[unnamed]]
        is_false = (users == UNNAMED) & deliveries.is_final
        self.false_packets.update((UNNAMED, word.tobytes()) for word in deliveries.values[is_false])
        return Deliveries._make(part[users != UNNAMED] for part in deliveries._replace(users=users))


def _score_packets(tally: Tally, receiver: Architecture, parts: list[Decided], sent: Sent, zeniths: FloatArray) -> None:
    """Parts of a split network may each deliver a packet, and so may the satellites of some receivers."""
    assert sent.senders is not None and sent.payloads is not None
    ground = Ground(sent.senders, sent.payloads)
    for deliveries in filter(None, (part.deliveries for part in parts)):
        ground.receive(deliveries)
        if not receiver.duplicates:
            _require_once(receiver, np.bincount(deliveries.users[deliveries.is_final]))

    right = tally.score_frame(len(sent.symbols), ground.words, ground.delivered, sent.payloads, sent.senders)
    tally.false_packets += len(ground.false_packets)
    tally.misses += int((sent.senders & ~ground.tried).sum())
    tally.false_alarms += int((ground.tried & ~sent.senders).sum())
    tally.note_latencies(ground.latency_s[right], 1)
    placed = np.flatnonzero(right & ~np.isnan(ground.places[:, 0]))
    if len(placed):
        estimated_km = ground_position_km(zenith(ground.places[placed, 0], ground.places[placed, 1]))
        errors_km = np.linalg.norm(estimated_km - ground_position_km(zeniths[placed]), axis=1)
        tally.places += np.column_stack([placed, ground.places[placed], errors_km]).tolist()


def _score_symbols(tally: Tally, receiver: Architecture, parts: list[Decided], sent: Sent) -> None:
    symbols, users = sent.symbols.shape
    deciding = np.zeros(users, int)
    if len(parts) > 1:
        strength = receiver.strength()
        deciding = np.argmax([strength[:, part.members].sum(axis=1) for part in parts], axis=0)

    decisions = np.zeros_like(sent.symbols)
    delivered = np.zeros(users, int)
    for place, deliveries in enumerate(part.deliveries for part in parts):
        if deliveries is None:
            continue
        rows = np.flatnonzero(deciding[deliveries.users] == place)
        if receiver.view.framed:  # without a code, a receiver of frames only ever guesses
            rows = rows[::-1][np.unique(deliveries.users[rows[::-1]], return_index=True)[1]]
        delivered += np.bincount(deliveries.users[rows], minlength=users)
        decisions[:, deliveries.users[rows]] = deliveries.values[rows].T
        tally.note_latencies(deliveries.latency_s[rows], symbols)
    _require_once(receiver, delivered)
    tally.undelivered += symbols * int((delivered == 0).sum())
    tally.score(decisions, sent.symbols)


def _require_once(receiver: Architecture, counts: Array) -> None:
    if (counts > 1).any():
        raise RunError(
            f"The receiver {receiver.name!r} delivered these users more than once: "
            f"{listing(np.flatnonzero(counts > 1))}. Let one satellite decide each."
        )
