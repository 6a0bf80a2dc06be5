"""The one interface of all receivers, ours and users' own."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from distmud.arrays import Array, BoolArray, ComplexArray, finite_array, real_number
from distmud.errors import InputError
from distmud.receivers.view import Job, View
from distmud.simd import tiles
from distmud.simd.pool import Pool


class Send(NamedTuple):
    peer: int
    number: int  # counts a block's messages from this satellite to that peer
    kind: str
    size: int
    expected: bool = True  # the peer knows when it is due, and so learns if it fails


class Delivery(NamedTuple):
    users: Array
    values: Array  # (T, users) symbols; or for a frame, (users, bytes) payloads
    outcome: Any = None  # for `detect`, whatever holds the LLRs
    final: bool = True  # or else a guess at packets that have not passed, which a later one replaces


@dataclass(slots=True)
class Reaction:
    """What a receiver did on one event."""

    sends: list[Send] = field(default_factory=list)
    messages: list[bytes] = field(default_factory=list)  # these go straight to the peers, not to the coordinator
    deliveries: list[Delivery] = field(default_factory=list)
    timers: dict[int, float] = field(default_factory=dict)  # seconds, by the timer's number; infinite to cancel
    rejected: int = 0
    rounds: int = 0  # so far
    hypotheses: int = 0  # per symbol
    cpu_seconds: float = 0.0


class Receiver:
    """One satellite's part in receiving one block. Subclass it, and pass the class to `register_receiver`.

    A receiver never waits: it reacts to an event, and returns. To repeat under a seed, it must not read a clock or
    draw unseeded random numbers.

    Attributes:
        index: this satellite.
        members: the satellites that it can reach, itself included. The last is the most central.
        codebook: (K, M, N).
        channel: (N, K, J), over unit noise.
        matching: (K, J), true for a satellite's targets.
        senders: (K,), true for the terminals that send in this block.
    """

    index: int
    members: tuple[int, ...]
    codebook: ComplexArray
    channel: ComplexArray
    matching: BoolArray
    senders: BoolArray
    _view: View
    _job: Job
    _reaction: Reaction
    _numbers: dict[int, int]
    _first_number = 0
    _pool: Pool | None = None

    def on_samples(self, samples: ComplexArray) -> None:
        """This satellite has received the block: (T, N) samples."""
        raise NotImplementedError("a receiver needs an on_samples method")

    def on_message(self, sender: int, message: bytes) -> None:
        """A peer's message has arrived."""

    def on_timeout(self, sender: int | None) -> None:
        """A message from `sender` has failed, and is `isl.timeout_ms` overdue; or, for None, the timer has run out."""

    def send(self, peer: int, message: bytes, kind: str = "data") -> None:
        """Send any bytes to another member. The result counts the bytes of each `kind`."""
        if peer == self.index or peer not in self.members:
            raise InputError(f"Satellite {self.index} cannot send to {peer!r}: choose another of {self.members}.")
        if not isinstance(message, bytes | bytearray | memoryview):
            raise InputError(
                f"A message must be bytes, not {type(message).__name__}. Use tobytes() or msgpack.packb()."
            )
        number = self._numbers[peer] = self._numbers.get(peer, self._first_number - 1) + 1
        self._reaction.messages.append(bytes(message))
        self._reaction.sends.append(Send(int(peer), number, str(kind), len(self._reaction.messages[-1])))

    def set_timer(self, seconds: float | None) -> None:
        """Have `on_timeout(None)` called after this much emulated time. It replaces any earlier timer; None cancels."""
        self._reaction.timers[0] = math.inf if seconds is None else real_number("The timer", seconds, 0)

    def deliver(self, users: ArrayLike, llrs: ArrayLike) -> None:
        """Decide these users, by bit LLRs ln(P0/P1) of shape (T, users, log2 M). One satellite decides each user.

        With a code, the LLRs are decoded here, and the packets that pass their CRC are delivered.
        """
        count, order, _ = self.codebook.shape
        chosen = np.asarray(users)
        if chosen.size == 0:
            return
        if chosen.ndim != 1 or chosen.dtype.kind not in "iu" or not 0 <= chosen.min() <= chosen.max() < count:
            raise InputError(f"deliver takes a list of users from 0 to {count - 1}, not {str(users)[:60]}.")
        shape = self._job.symbols, len(chosen), order.bit_length() - 1
        values = finite_array("llrs", llrs, f"(symbols, users, bits) = {shape}", 3)
        if values.shape != shape or values.dtype.kind in "bc":
            raise InputError(f"llrs must be real, of shape (symbols, users, bits) = {shape}, not {values.shape}.")
        if self._view.framed:
            self._decode(chosen, values)
            return
        symbols = np.packbits(values < 0, axis=2, bitorder="little")[:, :, 0]
        self._reaction.deliveries.append(Delivery(chosen.copy(), symbols))

    def _decode(self, users: Array, values: Array) -> None:
        link = self._view.framing()
        llrs, users, values = (
            np.zeros((*link.shape, tiles.WIDTH), np.float32),
            users[self.senders[users]],
            values[:, self.senders[users]],
        )
        llrs[:, users] = tiles.tiled(values.clip(-1e4, 1e4).transpose(1, 2, 0))
        found = link.decoded(llrs, users)
        for final in (False, True):
            own = users[found.passed[users] == final]
            self._reaction.deliveries.append(Delivery(own, link.payloads(found.words[own]), final=final))

    @classmethod
    def _create(cls, view: View, job: Job, index: int, *arguments: Any) -> Self:
        """The attributes are there before `__init__` runs, so that a subclass need not pass anything on."""
        self = cls.__new__(cls)
        self._view, self._job, self._numbers, self._reaction = view, job, {}, Reaction()
        self.index, self.members = index, job.members
        self.codebook, self.channel, self.matching = view.codebook, view.channel, view.matching
        self.senders = np.ones(len(view.codebook), bool) if job.senders is None else job.senders
        cls.__init__(self, *arguments)
        return self

    def _on_timer(self, number: int) -> None:
        self.on_timeout(None)

    def _release(self) -> None:
        """The block is over, and its memory can serve the next."""
        if self._pool:
            self._pool.give_all()

    def _react(self, handler: Callable[..., None], *arguments: Any) -> Reaction:
        handler(*arguments)
        reaction, self._reaction = self._reaction, Reaction()
        return reaction
