"""Our receivers. Each has one form for blocks of aligned, uncoded symbols, and one for frames."""

from typing import NamedTuple

from distmud.receivers import centralized, distributed, frame_alone, frame_centre, frame_exchange
from distmud.receivers.architecture import Architecture
from distmud.receivers.best_satellite import BestSatellite
from distmud.receivers.on_demand import OnDemand
from distmud.receivers.view import View


class Forms(NamedTuple):
    blocks: type[Architecture]
    frames: type[Architecture]

    def __call__(self, name: str, view: View) -> Architecture:
        return (self.frames if view.framed else self.blocks)(name, view)


HYBRID = Forms(distributed.Hybrid, frame_exchange.FrameHybrid)
TARGETS_ONLY = Forms(distributed.TargetsOnly, frame_exchange.FrameTargetsOnly)
ON_DEMAND = Forms(OnDemand, OnDemand)
CENTRAL_MPA = Forms(centralized.Mpa, frame_centre.FrameMpa)
CENTRAL_EP = Forms(centralized.Ep, frame_centre.FrameEp)
CENTRAL_LMMSE = Forms(centralized.Lmmse, frame_centre.FrameLmmse)
CENTRAL_GMP = Forms(centralized.Gmp, frame_centre.FrameCentre)
BEST_SATELLITE = Forms(BestSatellite, frame_alone.FrameBestSatellite)


ANY_SATELLITE = Forms(frame_alone.AnySatellite, frame_alone.AnySatellite)
