"""What the receivers of frames share: their set-up, their messages' envelope, and the roll call."""

from collections.abc import Callable

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.detection.front import MakeFront
from distmud.detection.tracking import TrackingFront
from distmud.errors import InputError
from distmud.network import frame_wire
from distmud.network.frame_wire import Kind, from_mask, to_array, to_mask
from distmud.network.wire import StaleError, WireError
from distmud.radio.codebooks import as_signatures
from distmud.receivers.architecture import Architecture
from distmud.receivers.base import Delivery, Receiver
from distmud.receivers.loop import MOST_ROUNDS, PATIENCE, Loop
from distmud.receivers.roll_call import RollCall
from distmud.simd.pool import Pool
from distmud.stopwatch import uncounted


class Framed(Architecture):
    tracks = True
    make_front: MakeFront

    def check(self) -> None:
        super().check()
        if self.view.knowledge and as_signatures(self.view.codebook) is None:
            raise InputError(
                "To track offsets or estimate channels, each terminal must spread one symbol by a signature, which "
                'this SCMA codebook does not. Use signatures, or a known channel with receiver.offsets = "ignored".'
            )

    @property
    def most_rounds(self) -> int:
        return self.view.scenario.detection.rounds or MOST_ROUNDS

    def rehearse(self, extra: int = 0) -> None:
        """Touch the memory of all the frames that will be in flight, each with `extra` arrays of LLRs."""
        blocks, symbols = self.view.blocks
        if not blocks:
            return
        link, nobody = self.view.framing(symbols), np.zeros(len(self.view.codebook), bool)
        Loop(link, self.make_front, nobody, self.pool)
        self.pool.give_all()
        with uncounted():
            for _ in range(blocks):
                Loop(link, self.make_front, nobody, self.pool)
                for _ in range(extra):
                    self.pool.zeros(*link.shape)
        self.pool.give_all()


class FrameReceiver(Receiver):
    """Subclasses get `_begin` once the senders are known, and then `_read` and `_missed`."""

    _pool: Pool
    _loop: Loop

    def __init__(self, way: Framed) -> None:
        self._way, self._pool = way, way.pool.lease()
        self._sent: dict[int, int] = {}
        settings = self._view.scenario
        self._patience_s = min(settings.isl.timeout_ms, settings.demand.deadline_ms / 20) / 1e3
        self._latest: dict[int, int] = {}
        self._serials: dict[tuple[int, int], int] = {}
        self._roll_call: RollCall | None = None
        self._held_back: list[Callable[[], None]] = []

    def on_samples(self, samples: ComplexArray) -> None:
        self._samples = samples.T
        if self._has_deadline():
            self.set_timer(self._view.scenario.demand.deadline_ms / 1e3)
        if self._view.knowledge and self._view.knowledge.acquires and self._calls_the_roll():
            self._roll_call = RollCall(self)
            self._roll_call.open()
        else:
            self._begin()

    def on_message(self, sender: int, message: bytes) -> None:
        try:
            kind, serial, fields = frame_wire.unpack(message, self._job.block)
            if self._roll_call and kind not in (Kind.VOTES, Kind.SENDERS):
                self._held_back.append(lambda: self.on_message(sender, message))
                return
            if serial <= self._serials.get((sender, kind), -1):
                raise StaleError
            if kind in (Kind.VOTES, Kind.SENDERS) and not self._roll_call:
                raise StaleError
            (self._roll_call.read if self._roll_call else self._read)(sender, kind, fields)
            self._serials[sender, kind] = serial
            latest = self._latest.get(sender, 0)
            self._latest[sender] = max(serial, latest)
            if serial > latest + 1 and not self._roll_call:
                self._gap(sender)
        except WireError as error:
            self._reaction.rejected += 1
            if not isinstance(error, StaleError) and not (self._roll_call and self._roll_call.missed(sender)):
                self.on_timeout(sender)

    def on_timeout(self, sender: int | None) -> None:
        if not self._roll_call:
            self._missed(sender)
        else:
            self._held_back.append(lambda: self.on_timeout(sender))

    def _on_timer(self, number: int) -> None:
        if number == 0:
            self.on_timeout(None)
        elif self._roll_call:
            self._roll_call.give_up()
        else:
            self._overdue()

    def _wait(self, seconds: float) -> None:
        self._reaction.timers[1] = seconds

    def _was_late(self) -> None:
        self._patience_s = min(2 * self._patience_s, self._view.scenario.isl.timeout_ms / 1e3)

    def _overdue(self) -> None:
        pass

    def _gap(self, sender: int) -> None:
        pass

    def _has_deadline(self) -> bool:
        return False

    def _calls_the_roll(self) -> bool:
        return True

    def _begin(self) -> None:
        raise NotImplementedError

    def _read(self, sender: int, kind: int, fields: list[bytes]) -> None:
        """Raise WireError, before anything has changed, if the message must not be used."""
        raise StaleError

    def _missed(self, sender: int | None) -> None:
        pass

    def _open_loop(self) -> Loop:
        """The loop on this satellite's own samples."""
        if not hasattr(self, "_loop"):
            self._loop = Loop(self._view.framing(self._job.symbols), self._make_front(), self.senders, self._pool)
            self._loop.front.add(np.arange(len(self._samples)) + self._first_row(), self._samples)
        return self._loop

    def _make_front(self) -> MakeFront:
        return self._way.make_front

    def _first_row(self) -> int:
        return 0

    def _take_roll(self, senders: BoolArray, drifts: Array) -> None:
        loop, self.senders, self._roll_call = self._loop, senders, None
        assert isinstance(loop.front, TrackingFront)
        self._wait(np.inf)
        loop.live[:] = senders
        loop.front.start(senders.nonzero()[0], drifts)
        self._begin()
        for event in self._held_back:
            event()

    def _post(self, peer: int, kind: Kind, *fields: bytes) -> None:
        serial = self._sent[peer] = self._sent.get(peer, 0) + 1
        self.send(peer, frame_wire.pack(kind, self._job.block, serial, fields), frame_wire.NAMES[kind])
        expected = kind == Kind.LLRS or (kind == Kind.SAMPLES and not self._calls_the_roll())
        self._reaction.sends[-1] = self._reaction.sends[-1]._replace(expected=expected)

    def _sweep(self, outside: Array | None) -> None:
        self._loop.detect(outside)
        self._reaction.rounds = self._loop.rounds
        self._reaction.hypotheses += self._loop.front.load

    def _round(self, outside: Array | None = None) -> None:
        self._sweep(outside)
        self._decode_own(outside)

    def _decode_own(self, outside: Array | None) -> None:
        """Deliver the packets that pass."""
        loop = self._loop
        new = loop.decode(outside) if len(loop.own) else loop.own
        if len(mine := self._mine(new)):
            self._reaction.deliveries.append(Delivery(mine, loop.payloads(mine), loop))

    def _iterate(self, outside: Array | None = None, patience: int = PATIENCE) -> None:
        """Go on until all are decoded, or none grows surer."""
        loop = self._loop
        loop.idle = 0
        for _ in range(self._way.most_rounds):
            if loop.idle >= patience or not len(self._mine(loop.own)):
                break
            self._round(outside)
        self._guess()

    def _guess(self) -> None:
        if len(users := self._mine(self._loop.own)):
            self._reaction.deliveries.append(Delivery(users, self._loop.guesses(users), self._loop, final=False))

    def _mine(self, users: Array) -> Array:
        """Those that this satellite is to deliver."""
        return users

    def _packets(self, users: BoolArray) -> tuple[bytes, bytes]:
        return from_mask(users), self._loop.payloads(users.nonzero()[0]).tobytes()

    def _unpacked(self, mask: bytes, payloads: bytes) -> tuple[BoolArray, Array]:
        users, size = to_mask(mask, len(self.senders)), self._view.framing(self._job.symbols).payload_bytes
        return users, to_array(payloads, size * int(users.sum())).reshape(-1, size)

    def _learn(self, users: BoolArray, payloads: Array) -> bool:
        """True if any is news."""
        new = self._loop.live[users]
        if news := bool(new.any()):
            self._loop.learn(users.nonzero()[0][new], payloads[new])
        return news
