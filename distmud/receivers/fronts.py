"""Which front a plan calls for, made once for all its frames."""

import functools

import numpy as np

from distmud.arrays import Array, BoolArray
from distmud.detection.front import BitFront, Front, LoopRule, MakeFront
from distmud.detection.graph import stacked
from distmud.detection.local import BitDetector, fits_bits, on_axes
from distmud.detection.symbol_fronts import GaussianFront, Model
from distmud.detection.tracking import Tracker, TrackingFront
from distmud.receivers.view import View
from distmud.simd.pool import Pool

_DAMPING = 0.1


def model_of(view: View, satellites: list[int], damping: float = _DAMPING) -> Model:
    given = view.scenario.detection.damping
    channel = view.channel if view.varying is None else view.varying
    return Model(view.codebook, channel[..., satellites], LoopRule(damping=damping if given is None else given))


def gaussian_front(
    view: View, satellites: list[int], enumerated: BoolArray | None = None, targets: BoolArray | None = None
) -> MakeFront:
    """Message passing on these satellites' samples.

    Args:
        enumerated: (N, K), for one satellite. A tracking front enumerates nothing.
        targets: (K,), if only they are to get LLRs.
    """
    if view.knowledge is not None:
        return _tracking(view, satellites, np.ones(len(view.codebook), bool) if targets is None else targets)
    model, rows = model_of(view, satellites), stacked(view.edges[:, :, satellites])
    enumerated = rows & False if enumerated is None else enumerated
    if not (
        fits_bits(view.codebook, enumerated) and view.scenario.detection.kernel == "auto" and on_axes(view.codebook)
    ):
        return functools.partial(GaussianFront, enumerated, targets is None, model)
    detector = BitDetector(view.codebook, rows, enumerated, all_users=targets is None)
    detector.tune(stacked(model.channel))
    return functools.partial(BitFront, detector, model.rule)


def _tracking(view: View, satellites: list[int], listens: BoolArray) -> MakeFront:
    @functools.cache
    def tracker(symbols: int) -> Tracker:
        assert view.knowledge is not None
        return Tracker(view.codebook, view.channel, satellites, view.knowledge, view.pilots(symbols))

    def make(live: BoolArray, signs: Array, symbols: int, pool: Pool) -> Front:
        return TrackingFront(tracker(symbols), listens, live, signs, pool)

    return make
