"""Which rows of samples a centre on demand asks for."""

import functools

import numpy as np

from distmud.allocation.traffic.row_kernel import choose_rows
from distmud.arrays import BoolArray, IntArray
from distmud.isl.frame_wire import RowCodec
from distmud.receivers.view import View

_GROWTH = 1.3  # each further request aims this much higher
TAKES_ALL = 4  # the request that asks for everything of any use


class SamplePlan:
    """Rows are (N, J) masks, by RE and satellite. Under offsets, a satellite's come all together."""

    def __init__(self, view: View) -> None:
        power = 1 + view.gains.sum(axis=1) * view.scenario.terminals.activity
        self._view = view
        self._noise = RowCodec(view.scenario.isl.sample_bits).noise(power)
        self._first_rows = functools.lru_cache(256)(self._work_out_first_rows)

    def first_rows(self, members: tuple[int, ...], centre: int, senders: IntArray) -> BoolArray:
        """The request that every satellite can work out from the plan, so that it need not be sent."""
        return self._first_rows(tuple(sorted(members)), centre, senders.tobytes())

    def best_centre(self, members: tuple[int, ...]) -> int:
        """The one that is predicted to need the fewest bytes."""
        everyone = np.arange(len(self._view.codebook))
        hops = self._view.predictor.hops
        return min(members, key=lambda centre: self.first_rows(members, centre, everyone).sum(axis=0) @ hops[centre])

    def more_rows(
        self, members: tuple[int, ...], centre: int, undecoded: IntArray, present: BoolArray, request: int
    ) -> BoolArray:
        """Those that are `present`, and those to ask for."""
        view = self._view
        predictor = view.predictor
        noise = self._noise.copy()
        noise[:, centre] = 1  # its own samples are not rounded
        prices = np.zeros(predictor.satellites)
        prices[list(members)] = predictor.hops[centre, list(members)]
        power_left = np.zeros(predictor.users)
        power_left[undecoded] = 1
        wanted = (power_left > 0) & view.hopeful(members)
        aim = predictor.aim * _GROWTH**request if request < TAKES_ALL else np.inf
        whole_satellites = bool(view.knowledge and view.knowledge.air)

        rows = present.copy()
        scratch = np.empty((2, *noise.shape))
        least = min(request, 1)
        choose_rows(predictor.paths, noise, prices, wanted, aim, least, whole_satellites, power_left, rows, scratch)
        return rows

    def _work_out_first_rows(self, members: tuple[int, ...], centre: int, senders: bytes) -> BoolArray:
        own = np.zeros(self._noise.shape, bool)
        own[:, centre] = True
        return self.more_rows(members, centre, np.frombuffer(senders, np.int64), own, 0)
