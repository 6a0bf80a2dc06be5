"""What a home asks for next, from what its helpers' reports have held and offered. It sends nothing itself."""

from typing import NamedTuple

import numpy as np

from distmud.allocation.traffic import request_kernel
from distmud.allocation.traffic.request_kernel import KEPT, PARTS, WORTH_TRYING, Needs
from distmud.allocation.traffic.requests import FIRST_PRICE
from distmud.arrays import Array, BoolArray, FloatArray, IntArray
from distmud.isl.report_kernel import SINR_OF, USELESS
from distmud.receivers.packets.orders import Order
from distmud.receivers.parts.coarse_llrs import qualities_of
from distmud.receivers.parts.turbo_loop import TurboLoop
from distmud.receivers.view import View

# Tuned for the fewest bytes within 0.25 dB of a centre (experiments/studies/on_demand.py and packets.py).
_PRICE_GROWTH = 1.6  # from one request to the next
_RISE = 1.02  # the least growth of an SINR that counts as any
_PRIORS_LEVEL = 4  # of being stuck, from which priors are sent; one sooner where channels are estimated
_LAST_LEVEL = 5
_WORTH_PRIORS = 0.4  # the share of the SINR that a packet needs, from which its priors help
_WORTH_PRIORS_ESTIMATED = 0.1
_WORTH_SENDING_TO = 0.05  # the same share, that a helper must hear of a terminal to get its priors
_MOST_IDLE_REQUESTS = 2
_MOST_REQUESTS = 60


class NextRequest(NamedTuple):
    """What a home is to send, and to which helpers."""

    number: int
    stuck_level: int  # 0 if it is not stuck
    users: IntArray
    widths: Array  # (users, J, PARTS)
    helpers: list[int]
    with_priors: IntArray  # the terminals whose priors go out first


class RequestPlanner:
    """SINRs here are those of a bit. `offers` is (K, J), as the plan predicts them."""

    def __init__(self, view: View, index: int, members: tuple[int, ...], offers: FloatArray) -> None:
        predictor = view.predictor
        self._view = view
        self._members = members
        self._estimated = bool(view.knowledge and view.knowledge.estimated)
        self._prices = np.zeros(predictor.satellites)  # in hops; 0 marks whom not to ask
        self._prices[list(members)] = predictor.hops[index, list(members)]
        self._offers = offers.copy()
        self._held = np.zeros((*offers.shape, PARTS))
        self._sinr_of_last_priors = np.zeros(len(offers))
        self._has_new_llrs = np.zeros(len(offers), bool)
        self._unread: list[tuple[int, Order, Array]] = []
        self._requests_sent = 0
        self._stuck_level = 0
        self._idle_requests = 0
        self._last_prospect = 0.0

    def note_report(self, helper: int, order: Order, qualities: Array) -> None:
        """It is read only if there is another request, which most frames do not need."""
        self._unread.append((helper, order, qualities))

    def note_packets(self) -> None:
        """Cancelling them may have raised the offers."""
        self._idle_requests = 0

    def worth_priors_at(self, helper: int, users: IntArray) -> IntArray:
        predictor = self._view.predictor
        return np.asarray(users[predictor.alone[users, helper] > _WORTH_SENDING_TO * predictor.needed])

    def next_request(self, loop: TurboLoop) -> NextRequest | None:
        """None if there is no more to be had, until new packets come."""
        self._read_reports()
        pending = loop.decoder.pending
        users = pending[self._view.hopeful(self._members)[pending]]
        own_sinrs = SINR_OF[qualities_of(loop.llrs, users)]
        sends_priors = self._stuck_level >= _PRIORS_LEVEL - self._estimated
        with_priors = self._grown_surer(loop) if sends_priors else users[:0]
        self._has_new_llrs.fill(False)
        self._held[with_priors] = 0  # the priors will change these LLRs, whatever their quality seemed

        widths, too_dear = self._cheapest_widths(users, own_sinrs, sends_priors)
        asks_for_llrs = bool(widths.any())
        self._note_prospects(users, own_sinrs, has_news=asks_for_llrs or len(with_priors) > 0)
        exhausted = self._idle_requests >= _MOST_IDLE_REQUESTS or self._requests_sent >= _MOST_REQUESTS
        if exhausted or not len(users) or not self._prices.any():
            return None

        self._requests_sent += 1
        stuck = sends_priors or not asks_for_llrs or too_dear.sum() > len(users) // 2
        if stuck:
            self._stuck_level = min(self._stuck_level + 1, _LAST_LEVEL)
        is_helper = self._prices > 0 if stuck else widths.any(axis=(0, 2))
        level = self._stuck_level if stuck else 0
        return NextRequest(self._requests_sent, level, users, widths, np.flatnonzero(is_helper).tolist(), with_priors)

    def _read_reports(self) -> None:
        for helper, order, qualities in self._unread:
            users = order.users
            offers = SINR_OF[qualities] * (qualities >= USELESS)
            was_sent = (order.widths > 0) & (offers[:, None] > 0)
            self._offers[users, helper] = offers
            kept = KEPT[order.widths] * offers[:, None]
            self._held[users, helper] = np.where(was_sent, kept, self._held[users, helper])
            self._has_new_llrs[users] |= was_sent.any(axis=1)
        self._unread.clear()

    def _grown_surer(self, loop: TurboLoop) -> IntArray:
        """The terminals of which clearly more is known than when their priors were last sent."""
        pending = loop.decoder.pending
        users = pending[self._has_new_llrs[pending]]
        sinrs = SINR_OF[qualities_of(loop.decoder.posterior(users), users)]
        surer = sinrs > _RISE * self._sinr_of_last_priors[users]
        self._sinr_of_last_priors[users[surer]] = sinrs[surer]
        return np.asarray(users[surer])

    def _cheapest_widths(self, users: IntArray, own_sinrs: FloatArray, sends_priors: bool) -> tuple[Array, BoolArray]:
        """(users, J, PARTS), and for which users no request is worth its price."""
        predictor = self._view.predictor
        worth = WORTH_TRYING
        if sends_priors:
            worth = _WORTH_PRIORS_ESTIMATED if self._estimated else _WORTH_PRIORS
        price = FIRST_PRICE * _PRICE_GROWTH**self._requests_sent
        needs = Needs(predictor.needed, predictor.aim, price, worth)
        widths = np.zeros((len(users), *self._held.shape[1:]), np.uint8)
        costs = np.zeros(len(users))
        request_kernel.ask_again(own_sinrs, self._offers[users], self._prices, self._held[users], needs, widths, costs)
        return widths, np.isinf(costs)

    def _note_prospects(self, users: IntArray, own_sinrs: FloatArray, has_news: bool) -> None:
        """A request is idle if it brings nothing, no offer has risen, and the home is as stuck as it can be."""
        reachable = self._offers[users] @ (self._prices > 0) + own_sinrs
        prospect = float(reachable.sum() / max(len(users), 1))
        hopeful = has_news or prospect > _RISE * self._last_prospect or self._stuck_level < _LAST_LEVEL
        self._idle_requests = 0 if hopeful else self._idle_requests + 1
        self._last_prospect = prospect
