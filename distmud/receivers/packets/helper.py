"""A satellite's work in `on-demand` for the other homes: it reports LLRs, and hands them its packets."""

import functools
from collections import Counter

import numpy as np

from distmud.allocation.traffic.request_kernel import PARTS
from distmud.arrays import IntArray
from distmud.detection.packets.llrs import Llrs, zero_llrs
from distmud.detection.packets.users import among
from distmud.receivers.packets.orders import PRIOR_WIDTH, Order
from distmud.receivers.parts import coarse_llrs
from distmud.receivers.parts.frame_handler import Frame
from distmud.receivers.parts.messages import DecodedPackets, LlrReport, Priors, ResendRequest
from distmud.receivers.parts.turbo_loop import TurboLoop

# Tuned for the fewest bytes at an unchanged BLER (experiments/studies/on_demand.py).
_FIRST_GAIN = 1.0  # the SINR that cancelling a packet must bring to a home that is stuck,
_GAIN_FALL = 4.0  # which falls by this factor with each level
_FIRST_SWEEPS = 2  # on an aligned link. The tracking detector's first sweep is a double one
_SWEEPS_AFTER_PRIORS = 2  # the second estimates from the soft symbols of the first
_MOST_RESENDS = 3


class Reporter:
    """Keeps this satellite's LLRs up to date, sweeping only when somebody needs them."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._sweeps_owed = 1 if frame.baseband.view.knowledge else _FIRST_SWEEPS

    @functools.cached_property
    def loop(self) -> TurboLoop:
        loop = self._frame.baseband.loop
        loop.detector.follow(self._frame.senders)
        return loop

    @functools.cached_property
    def outside(self) -> Llrs:
        """Other satellites' LLRs: reports for its own terminals, and priors for the rest."""
        return zero_llrs(self._frame.senders, self._frame.baseband.framing.shape)

    def catch_up(self) -> None:
        for _ in range(max(self._sweeps_owed, self.loop.detector.behind)):
            self.loop.detect(self.outside)
        self._sweeps_owed = 0

    def report(self, home: int, order: Order) -> None:
        self.catch_up()
        llrs = coarse_llrs.coarsened(self.loop.llrs, order.users, order.widths)
        self._frame.mailbox.send(home, LlrReport(order.checksum, llrs))

    def take_priors(self, priors: Priors) -> None:
        widths = np.full((len(priors.users), PARTS), PRIOR_WIDTH, np.uint8)
        coarse_llrs.replace_with(priors.llrs, priors.users, widths, held=self.outside, total=self.outside)
        self._sweeps_owed = _SWEEPS_AFTER_PRIORS


class PacketSpreader:
    """Sends this home's packets to the satellites at which they stand in the way of a home that is stuck."""

    def __init__(self, frame: Frame, reporter: Reporter, own: IntArray) -> None:
        self._frame = frame
        self._reporter = reporter
        self._own = own
        self._stuck: dict[int, tuple[IntArray, int]] = {}  # by home: its terminals, and its level
        self._has: dict[int, IntArray] = {}  # by satellite: the packets that it has been sent, or says it has
        self._resends: Counter[int] = Counter()

    def note_stuck(self, home: int, users: IntArray, level: int) -> None:
        self._stuck[home] = users, level
        self.spread()

    def resend(self, peer: int, request: ResendRequest) -> None:
        self._has[peer] = request.known
        self.spread()

    def ask_to_resend(self, peer: int) -> None:
        """A message that went missing may have held packets."""
        self._resends[peer] += 1
        if self._resends[peer] <= _MOST_RESENDS:
            self._frame.mailbox.send(peer, ResendRequest(self._reporter.loop.detector.cancelled))

    def spread(self) -> None:
        if not self._stuck:
            return
        baseband = self._frame.baseband
        detector = self._reporter.loop.detector
        decoded = self._own[among(self._own, detector.cancelled)]
        if not len(decoded):
            return

        predictor = baseband.view.predictor
        is_useful = np.zeros((len(decoded), predictor.satellites), bool)
        for users, level in self._stuck.values():
            undecoded = users[among(users, detector.followed)]
            if len(undecoded):
                is_useful |= predictor.cancelling_gains(undecoded, decoded) >= _FIRST_GAIN / _GAIN_FALL**level

        for peer in np.flatnonzero(is_useful.any(axis=0)).tolist():
            has = self._has.get(peer, decoded[:0])
            new = decoded[is_useful[:, peer] & ~among(decoded, has)]
            if peer != baseband.port.index and peer in baseband.port.members and len(new):
                self._has[peer] = np.union1d(has, new)
                self._frame.mailbox.send(peer, DecodedPackets(detector.packets_of(new)))
