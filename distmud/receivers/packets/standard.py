"""`standard`: today's base station. It decodes its own terminals, and takes all others as noise.

It measures each tone's interference, refines its estimates by the decoder's soft symbols, and cancels nothing.
"""

from dataclasses import replace

from distmud.arrays import IntArray
from distmud.receivers.interface import Architecture, Station
from distmud.receivers.parts import making
from distmud.receivers.parts.frame_handler import Frame, FrameStation, Role
from distmud.receivers.view import Job, Load

_ITERATIONS = 15  # of the decoder between two estimates
_HOPELESS = 0.7  # uncertainty. Nothing is cancelled here, so no packet has been seen to pass from above this


class Standard(Architecture):
    """It needs no link, and has no use for a matching."""

    tracks = True

    @property
    def is_local(self) -> bool:
        return True

    def processor_of(self, index: int, job: Job) -> int | None:
        return None

    def prepare(self, index: int) -> Station:
        view = self.view
        assert view.serving is not None
        own = view.terminals.numbers[view.serving == index]
        unlimited = replace(view, scenario=view.scenario.with_values({"allocation.gains": "given"}))
        detector = making.tracking_detector(unlimited, [index], cancels=False)
        return FrameStation(view, Load(), detector, lambda frame: _BaseStation(frame, own), joins_roll_call=False)


class _BaseStation(Role):
    def __init__(self, frame: Frame, own: IntArray) -> None:
        self._baseband = frame.baseband
        self._own = own

    def start(self) -> None:
        if not len(self._own):
            return
        loop = self._baseband.loop
        decoder = loop.decoder
        loop.detector.follow(self._own)
        decoder.start(self._own)
        while len(decoder.pending) and decoder.rounds < loop.most_rounds:
            passed = decoder.decode(loop.detector.detect(decoder.extrinsic), _ITERATIONS)
            loop.detector.drop(passed.users)
            self._baseband.downlink.deliver(passed)
            loop.detector.drop(decoder.give_up(_HOPELESS))
