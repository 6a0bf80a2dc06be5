"""The base classes of users' own receivers. docs/plugins.md explains them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from distmud.arrays import BoolArray, ComplexArray, IntArray, finite_array, real_number
from distmud.errors import InputError
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.decoder import Decoder
from distmud.receivers.parts.detector import Detector
from distmud.receivers.parts.packets import Packets
from distmud.receivers.port import Delivery, Port, Timer
from distmud.receivers.view import View


class Endpoint:
    """What both kinds of receiver share. One is made for each satellite and block.

    It never waits: it reacts to an event, and returns. To repeat under a seed, it must not read a clock or draw
    unseeded random numbers. The attributes are set before `__init__` runs, so a subclass need pass nothing on.

    Attributes:
        index: this satellite.
        members: the satellites that it can reach, itself included. The last is the most central.
    """

    index: int
    members: tuple[int, ...]
    _view: View
    _port: Port
    _timer: Timer

    def on_samples(self, samples: ComplexArray) -> None:
        """This satellite has received the block: (T, N) samples, or on the real link (length, 1) time samples."""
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
        self._port.send(int(peer), bytes(message), str(kind), expected=True)

    def set_timer(self, seconds: float | None) -> None:
        """Have `on_timeout(None)` called after this much emulated time. It replaces any earlier timer; None cancels."""
        if seconds is None:
            self._timer.cancel()
        else:
            self._timer.start(real_number("The timer", seconds, 0))


class Receiver(Endpoint):
    """A receiver of aligned terminals with known channels. Subclass it, and pass the class to `register_receiver`.

    Attributes:
        codebook: (K, M, N).
        channel: (N, K, J), over unit noise.
        matching: (K, J), true for a satellite's targets.
        senders: (K,), true for the terminals that send in this block.
    """

    codebook: ComplexArray
    channel: ComplexArray
    matching: BoolArray
    senders: BoolArray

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
        shape = self._port.job.symbols, len(chosen), order.bit_length() - 1
        values = finite_array("llrs", llrs, f"(symbols, users, bits) = {shape}", 3)
        if values.shape != shape or values.dtype.kind in "bc":
            raise InputError(f"llrs must be real, of shape (symbols, users, bits) = {shape}, not {values.shape}.")
        if not self._view.framed:
            symbols = np.packbits(values < 0, axis=2, bitorder="little")[:, :, 0]
            self._port.deliver(Delivery(chosen.copy(), symbols))
            return
        sending = self.senders[chosen]
        senders = chosen[sending].astype(np.int64)
        by_user = values[:, sending].clip(-1e4, 1e4).transpose(1, 2, 0)
        payloads, passed = self._view.coded_framing.decode_once(senders, by_user)
        self._port.deliver(Delivery(senders[~passed], payloads[~passed], final=False))
        self._port.deliver(Delivery(senders[passed], payloads[passed]))


class PacketReceiver(Endpoint):
    """A receiver of packets, on any link. Subclass it, and pass the class to `register_receiver`.

    Terminals are given as rising arrays of their numbers.

    Attributes:
        candidates: the terminals that this satellite hears, and that may have sent in this frame.
        targets: those of them that the matching gives it.
    """

    candidates: IntArray
    targets: IntArray
    _affordable: IntArray
    _baseband: Baseband
    _heard_by: Callable[[int], IntArray]
    _joint_detector: Callable[[], Detector]

    @property
    def detector(self) -> Detector:
        """It holds this satellite's samples."""
        return self._baseband.loop.detector

    @property
    def llr_bits(self) -> int:
        """The scenario's `isl.llr_bits`, for `Llrs.pack`."""
        return self._view.scenario.isl.llr_bits

    @property
    def decoder(self) -> Decoder:
        return self._baseband.decoder

    def joint_detector(self) -> Detector:
        """A new one that takes the samples of any members, and holds none yet."""
        return self._joint_detector()

    def heard_by(self, satellite: int) -> IntArray:
        """The terminals that both this satellite and that one hear. Under a path budget, only those that it cancels."""
        return self._heard_by(satellite)

    def decode_alone(self) -> Packets:
        """Search, detect, decode and cancel until nothing more passes. Returns the new packets."""
        return self._baseband.loop.decode_alone(self._affordable)

    def deliver(self, packets: Packets) -> None:
        """Send packets to the ground, which drops any that another satellite has delivered too."""
        self._baseband.downlink.deliver(self._baseband.checked(packets))
