"""The parts that a satellite is handed for one frame."""

import functools

import numpy as np

from distmud.arrays import ComplexArray, IntArray
from distmud.errors import InputError
from distmud.receivers.parts.decoder import Decoder
from distmud.receivers.parts.detector import MakeDetector
from distmud.receivers.parts.gain_report import pack_report
from distmud.receivers.parts.packets import Packets, require_size
from distmud.receivers.parts.turbo_loop import MOST_ROUNDS, TurboLoop
from distmud.receivers.port import Delivery, Port
from distmud.receivers.view import View


class Downlink:
    """Takes packets to the ground: those of the `served` terminals, if it is limited to some."""

    def __init__(self, port: Port, decoder: Decoder, served: IntArray | None) -> None:
        self._port = port
        self._decoder = decoder
        self._served = served
        self._rounds_reported = 0

    def deliver(self, packets: Packets) -> None:
        self._send(packets, final=True)

    def report_guesses(self) -> None:
        """For the scoring alone: the bit errors of lost packets, and which senders were tried."""
        if self._decoder.rounds > self._rounds_reported:
            self._rounds_reported = self._decoder.rounds
            self._send(self._decoder.guesses(), final=False)

    def _send(self, packets: Packets, final: bool) -> None:
        if len(packets) and self._served is not None:
            packets = packets.of(self._served)
        if len(packets):
            self._port.deliver(Delivery(packets.users, packets.payloads, self._decoder, final))


class Baseband:
    """The turbo loop with its detector and decoder, and the way to the ground.

    Attributes:
        samples: this satellite's own, (rows, length).
        candidates: the senders if they are known, and otherwise all terminals.
    """

    def __init__(
        self,
        view: View,
        port: Port,
        samples: ComplexArray,
        make_detector: MakeDetector,
        *,
        most_rounds: int | None = None,
        served: IntArray | None = None,
    ) -> None:
        senders = port.job.senders
        self.view = view
        self.port = port
        self.samples = samples
        self.framing = view.framing(port.job.symbols)
        numbers = view.terminals.numbers
        self.candidates: IntArray = numbers if senders is None else numbers[senders[numbers]]
        self.decoder = Decoder(self.framing, view.terminals.count, port.pool)
        self.downlink = Downlink(port, self.decoder, served)
        self._make_detector = make_detector
        self._most_rounds = most_rounds or view.scenario.detection.rounds or MOST_ROUNDS
        port.meter(self.decoder)

    @functools.cached_property
    def loop(self) -> TurboLoop:
        """On this satellite's samples. It is made on first use, since a satellite may have nothing to detect."""
        detector = self._make_detector(self.port)
        detector.add_rows(self.port.index, np.arange(len(self.samples)), self.samples)
        return TurboLoop(detector, self.decoder, self.framing, self._most_rounds)

    def report_gains(self) -> None:
        """If the coordinator wants that. A packet is cancelled just to measure its path only if nobody has yet."""
        unmeasured = self.view.unmeasured
        if unmeasured is None or "loop" not in vars(self):
            return
        detector = self.loop.detector
        layout = detector.layout
        detector.subtract_packets(only_for=np.asarray(unmeasured[:, layout.columns].any(axis=1)))
        self.port.report_gains(pack_report(detector.measurements(), layout.satellites, layout.terminals.numbers))

    def checked(self, packets: Packets) -> Packets:
        """A plug-in's packets, once they prove to be of this frame's size and terminals."""
        require_size(packets, self.framing.payload_bytes)
        if len(packets) and not 0 <= packets.users[0] <= packets.users[-1] < self.view.terminals.count:
            raise InputError(f"deliver takes packets of the terminals 0 to {self.view.terminals.count - 1}.")
        return packets
