"""Detection and decoding in one loop: each takes the other's extrinsic LLRs as its prior."""

import numpy as np

from distmud.arrays import IntArray
from distmud.coding.framing import Framing
from distmud.detection.packets.llrs import Llrs, sum_of, zero_llrs
from distmud.detection.packets.users import among
from distmud.receivers.parts.coarse_llrs import qualities_of
from distmud.receivers.parts.decoder import ITERATIONS, PATIENCE, Decoder
from distmud.receivers.parts.detector import Detector
from distmud.receivers.parts.packets import Packets, no_packets

MOST_ROUNDS = 40
_HOPELESS_QUALITY = 15  # the mean of tanh²(LLR / 2), in 255ths
WORTH_A_SEARCH = 1.1  # times as many packets must be cancelled as at the last, to have cleared much
SEARCHES = 4  # for senders, in one frame


class TurboLoop:
    """A packet that passes is cancelled, and costs no more work. `outside` LLRs are other satellites' evidence.

    Attributes:
        llrs: the detector's, from its last sweep.
    """

    def __init__(
        self, detector: Detector, decoder: Decoder, framing: Framing, most_rounds: int, iterations: int = ITERATIONS
    ) -> None:
        """`iterations` are the decoder's, in a round."""
        self._iterations = iterations
        self.detector = detector
        self.decoder = decoder
        self.most_rounds = most_rounds
        self.llrs = zero_llrs(detector.followed, framing.shape)
        self._shape = framing.shape
        self._cancelled_at_search = -1
        self._nothing = no_packets(framing.payload_bytes)

    def detect(self, *outside: Llrs | None) -> None:
        self.llrs = self.detector.detect(self.decoder.extrinsic, *outside)

    def decode(self, outside: Llrs | None = None) -> Packets:
        """One round of the decoder on the last sweep's LLRs. Returns the packets that pass."""
        pending = self.decoder.pending
        if not len(pending):
            return self._nothing
        llrs = self.llrs if outside is None else sum_of(pending, self._shape, self.llrs, outside)
        passed = self.decoder.decode(llrs, self._iterations)
        if len(passed):
            self.detector.cancel(passed)
        return passed

    def round(self, outside: Llrs | None = None) -> Packets:
        self.detect(outside)
        return self.decode(outside)

    def iterate(self, outside: Llrs | None = None, patience: int = PATIENCE, wanted: IntArray | None = None) -> Packets:
        """Go on until all the `wanted` packets have passed, or none has grown surer for `patience` rounds."""
        decoder = self.decoder
        decoder.idle_rounds = 0
        passed = self._nothing
        for _ in range(self.most_rounds):
            waiting = len(decoder.pending) if wanted is None else among(decoder.pending, wanted).any()
            if decoder.idle_rounds >= patience or not waiting:
                break
            passed += self.round(outside)
        return passed

    def learn(self, packets: Packets) -> bool:
        """Take packets that were decoded elsewhere, of the terminals that it follows. True if there are any."""
        new = packets.of(self.detector.followed) if len(packets) else packets
        if len(new):
            self.detector.cancel(new)
            self.decoder.drop(new.users)
        return len(new) > 0

    def evidence(self, outside: Llrs | None = None) -> Llrs:
        """What this satellite's samples and decoder say of the terminals that it follows, plus `outside`."""
        return sum_of(self.detector.followed, self._shape, self.llrs, self.decoder.extrinsic, outside)

    def decode_alone(
        self, candidates: IntArray, wanted: IntArray | None = None, outside: Llrs | None = None
    ) -> Packets:
        """All that it can with no further help. It searches again once the strong senders are cancelled."""
        detector = self.detector
        if detector.acquisition is None:
            detector.follow(candidates)
            self.decoder.drop(detector.cancelled)
            if not len(self.decoder.pending):
                self.decoder.start(detector.followed)
            return self.iterate(outside, wanted=wanted)

        passed = self._nothing
        self.decoder.drop(detector.cancelled)
        for _ in range(SEARCHES):
            has_found_more = self._is_worth_a_search() and self._follow_more(candidates, outside)
            is_vouched_for = outside is not None and self._follow_too(outside.users)
            if has_found_more or is_vouched_for:
                self.decoder.add(detector.followed)
                passed += self.round(outside)
            passed += self.iterate(outside, wanted=wanted)
            if not self._is_worth_a_search():
                break
        return passed

    def hopeless(self, *outside: Llrs | None) -> IntArray:
        """The terminals that it follows in vain: they may be silent, or at another frequency."""
        known = sum_of(self.detector.followed, self._shape, self.llrs, *outside)
        return np.asarray(known.users[qualities_of(known, known.users) < _HOPELESS_QUALITY])

    def _is_worth_a_search(self) -> bool:
        return len(self.detector.cancelled) > WORTH_A_SEARCH * self._cancelled_at_search

    def _follow_too(self, senders: IntArray) -> bool:
        """Those that another satellite has found. True if any is new."""
        followed_before = len(self.detector.followed)
        self.detector.follow_blindly(senders)
        return len(self.detector.followed) > followed_before

    def _follow_more(self, candidates: IntArray, outside: Llrs | None) -> bool:
        """The promising terminals stay subtracted meanwhile. True if the decoder has more to take up."""
        detector = self.detector
        self._cancelled_at_search = len(detector.cancelled)
        is_promising = among(candidates, detector.followed) & ~among(candidates, self.hopeless(outside))
        users = candidates[~is_promising & ~among(candidates, detector.cancelled)]
        if len(users):
            detector.follow(detector.search(users))
        self.decoder.drop(users)
        return bool(among(users, detector.followed).any() or not among(detector.followed, self.decoder.pending).all())
