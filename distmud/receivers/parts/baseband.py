"""The parts that a satellite is handed for one frame."""

import functools

import numpy as np

from distmud.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from distmud.coding.framing import TrackFraming
from distmud.errors import InputError
from distmud.receivers.parts.decoder import ITERATIONS, Decoder
from distmud.receivers.parts.detector import MakeDetector
from distmud.receivers.parts.gain_report import pack_report
from distmud.receivers.parts.packets import Packets, require_size
from distmud.receivers.parts.tracks import Tracks
from distmud.receivers.parts.turbo_loop import MOST_ROUNDS, TurboLoop
from distmud.receivers.port import Delivery, Port
from distmud.receivers.view import View


class Downlink:
    """Takes packets to the ground: those of the `served` terminals, if it is limited to some."""

    def __init__(self, port: Port, decoder: Decoder, served: IntArray | None, tracks: Tracks | None) -> None:
        self._tracks = tracks
        self._port = port
        self._decoder = decoder
        self._served = served
        self._rounds_reported = 0

    def deliver(self, packets: Packets) -> None:
        self._send(packets, final=True)

    def report_places(self, packets: Packets, places: FloatArray) -> None:
        """Of packets that it has delivered, as `Delivery` takes them. Each replaces any earlier one."""
        self._send(packets, final=False, places=places)

    def report_guesses(self) -> None:
        """For the scoring alone: the bit errors of lost packets, and which senders were tried."""
        if self._decoder.rounds > self._rounds_reported:
            self._rounds_reported = self._decoder.rounds
            self._send(self._decoder.guesses(), final=False)

    def _send(self, packets: Packets, final: bool, places: FloatArray | None = None) -> None:
        if len(packets) and self._served is not None:
            packets = packets.of(self._served)
        if len(packets):
            terminals = packets.users if self._tracks is None else self._tracks.terminal[packets.users]
            self._port.deliver(Delivery(terminals, packets.payloads, self._decoder, final, places))


class Baseband:
    """The turbo loop with its detector and decoder, and the way to the ground.

    Attributes:
        samples: this satellite's own, (rows, length).
        candidates: the senders if they are known, and otherwise all terminals.
        is_candidate: the same, by row.
    """

    def __init__(
        self,
        view: View,
        port: Port,
        samples: ComplexArray,
        make_detector: MakeDetector,
        *,
        most_rounds: int | None = None,
        iterations: int = ITERATIONS,
        served: IntArray | None = None,
        tracks: Tracks | None = None,
    ) -> None:
        """With `tracks`, the users of the detector and the decoder are that table's rows."""
        senders = port.job.senders
        self.view = view
        self.port = port
        self.samples = samples
        self.framing = view.framing(port.job.symbols)
        numbers = view.terminals.numbers
        if tracks:
            self.framing = TrackFraming(self.framing, tracks.format)
            numbers = tracks.terminal
        self.is_candidate: BoolArray = np.ones(len(numbers), bool) if senders is None else senders[numbers]
        self.candidates: IntArray = numbers[self.is_candidate]
        self.decoder = Decoder(self.framing, len(numbers) if tracks else view.terminals.count, port.pool)
        self.downlink = Downlink(port, self.decoder, served, tracks)
        self._make_detector = make_detector
        self._most_rounds = most_rounds or view.scenario.detection.rounds or MOST_ROUNDS
        self._iterations = iterations
        port.meter(self.decoder)

    @functools.cached_property
    def loop(self) -> TurboLoop:
        """On this satellite's samples. It is made on first use, since a satellite may have nothing to detect."""
        detector = self._make_detector(self.port)
        detector.add_rows(self.port.index, np.arange(len(self.samples)), self.samples)
        return TurboLoop(detector, self.decoder, self.framing, self._most_rounds, self._iterations)

    def report_gains(self) -> None:
        """If the coordinator wants that. A packet is cancelled just to measure its path only if nobody has yet."""
        unmeasured = self.view.unmeasured
        if unmeasured is None or "loop" not in vars(self):
            return
        detector = self.loop.detector
        layout = detector.layout
        detector.subtract_packets(only_for=np.asarray(unmeasured[:, layout.columns].any(axis=1)))
        self.port.report_gains(pack_report(detector.measurements(), layout.satellites, self.view.terminals.numbers))

    def checked(self, packets: Packets) -> Packets:
        """A plug-in's packets, once they prove to be of this frame's size and terminals."""
        require_size(packets, self.framing.payload_bytes)
        if len(packets) and not 0 <= packets.users[0] <= packets.users[-1] < self.view.terminals.count:
            raise InputError(f"deliver takes packets of the terminals 0 to {self.view.terminals.count - 1}.")
        return packets
