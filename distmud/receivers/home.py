"""A satellite's part in `on-demand` for its own users: it gathers LLRs until their packets pass."""

import numpy as np

from distmud.allocation import request_kernel
from distmud.allocation.request_kernel import KEPT, PARTS, WORTH_TRYING, Needs
from distmud.allocation.requests import FIRST_PRICE
from distmud.arrays import Array, BoolArray
from distmud.network import report_kernel
from distmud.network.frame_wire import Kind, from_mask
from distmud.network.report_kernel import SINR_OF, USELESS
from distmud.network.wire import StaleError
from distmud.receivers.helper import PRIOR_WIDTH, Helper, Order, order_of
from distmud.receivers.loop import PATIENCE

_PRICE_GROWTH, _SURER = 1.6, 1.02
_LAST_LEVEL, _PRIORS_LEVEL = 5, 4  # of being stuck
_IDLE_REQUESTS, _MOST_REQUESTS = 2, 60
_WORTH_PRIORS, _WORTH_PRIORS_ESTIMATED = 0.4, 0.1  # of the SINR that a packet needs


class Home(Helper):
    def _has_deadline(self) -> bool:
        return True

    def _begin(self) -> None:
        super()._begin()
        own = self._standing.own
        self._awaited = {helper: order for helper, order in self._standing.to_await.items() if helper in self.members}
        self._working = bool(own.any())
        if not self._working:
            self.set_timer(None)
            return
        self._open_loop().adopt(own)
        self._seats, self._evidence = own.cumsum() - 1, dict[int, Array]()
        self._reports: list[tuple[int, Order, Array]] = []
        self._requests = self._level = self._idle = 0
        self._news, self._promise = True, 0.0
        self._await_reports()
        self._proceed()

    def _read(self, sender: int, kind: int, fields: list[bytes]) -> None:
        if kind == Kind.REPORT:
            self._take_report(sender, fields)
            return
        super()._read(sender, kind, fields)
        if kind == Kind.PACKETS and self._working and self._loop.behind:
            self._news, self._idle = True, 0
            self._proceed()

    def _missed(self, sender: int | None) -> None:
        super()._missed(sender)
        if sender is not None:
            self._give_up_on(sender)
        elif self._working:
            self._awaited.clear()
            self._iterate(self._outside)
            self._working = False
            self._spread()

    def _await_reports(self) -> None:
        if self._awaited:
            view = self._view
            size = (
                max(int(order.widths.sum()) for order in self._awaited.values()) * view.framing().ldpc.n / (8 * PARTS)
            )
            self._wait(2 * view.crossing_s(size) + self._patience_s)

    def _overdue(self) -> None:
        if self._awaited:
            self._awaited.clear()
            self._proceed()

    def _take_report(self, helper: int, fields: list[bytes]) -> None:
        order = self._awaited.get(helper)
        if order is None or fields[0] != order.ticket:
            self._was_late()
            raise StaleError
        if helper not in self._evidence:
            tiles, _, bits = self._loop.framing.shape
            self._evidence[helper] = self._pool.zeros(tiles, int(self._seats[-1]) + 1, bits)
        self._reports.append((helper, order, self._read_llrs(order, fields[1:], self._seats, self._evidence[helper])))
        self._news |= bool(fields[2])
        self._give_up_on(helper)

    def _give_up_on(self, helper: int) -> None:
        if self._awaited.pop(helper, None):
            self._proceed()

    def _proceed(self) -> None:
        if self._awaited or not self._working:
            return
        loop = self._loop
        if self._news:
            self._catch_up()
            self._decode_own(self._outside)
            self._iterate(self._outside, 1)
            self._news = False
        if len(loop.own) and not self._ask():
            self._iterate(self._outside, PATIENCE)
        if not len(loop.own):
            self._working = False
            self.set_timer(None)
        self._spread()

    def _take_stock(self) -> BoolArray:
        """Note what the reports hold and offer. Returns the users of which they brought new LLRs."""
        if not self._requests:
            self._offers = self._standing.offers.copy()
            self._held = np.zeros((*self._offers.shape, PARTS))
            self._sureness = np.zeros(len(self._offers))
        renewed = np.zeros(len(self._offers), bool)
        for helper, (users, widths, _), qualities in self._reports:
            self._offers[users, helper] = offers = SINR_OF[qualities] * (qualities >= USELESS)
            sent = (widths > 0) & (offers[:, None] > 0)
            self._held[users, helper] = np.where(sent, KEPT[widths] * offers[:, None], self._held[users, helper])
            renewed[users] |= sent.any(axis=1)
        self._reports.clear()
        return renewed

    def _ask(self) -> bool:
        """False if there is no more to be had, until new packets come."""
        view, loop, predictor, renewed = self._view, self._loop, self._view.predictor, self._take_stock()
        users, prices = loop.own[view.hopeful(self.members)[loop.own]], np.zeros(predictor.satellites)
        prices[list(self.members)] = predictor.hops[self.index, list(self.members)]
        qualities, (local, costs) = np.empty(len(users), np.uint8), np.zeros((2, len(renewed)))
        report_kernel.measure(loop.llrs, users, qualities)
        local[users], widths = SINR_OF[qualities], np.zeros(self._held.shape, np.uint8)
        estimated = view.knowledge and view.knowledge.estimated
        priors = self._level >= _PRIORS_LEVEL - bool(estimated)
        share = WORTH_TRYING if not priors else _WORTH_PRIORS_ESTIMATED if estimated else _WORTH_PRIORS
        renewed &= loop.live & priors
        if renewed.any():
            renewed = self._surer(renewed)
            self._held[renewed] = 0  # the priors will change these LLRs, whatever their quality seemed
        needs = Needs(predictor.needed, predictor.aim, FIRST_PRICE * _PRICE_GROWTH**self._requests, share)
        request_kernel.ask_again(users, local, self._offers, prices, self._held, needs, widths, costs)
        asked = np.asarray(widths[users].any(axis=2))
        stuck = not asked.any() or np.isinf(costs).sum() > len(users) // 2 or priors
        promise = float((self._offers[users] @ (prices > 0) + local[users]).sum() / max(len(users), 1))
        rising = asked.any() or renewed.any() or promise > 1.02 * self._promise or self._level < _LAST_LEVEL
        self._idle, self._promise = 0 if rising else self._idle + 1, promise
        if self._idle >= _IDLE_REQUESTS or self._requests >= _MOST_REQUESTS or not len(users) or not prices.any():
            return False
        self._requests, self._level = self._requests + 1, min(self._level + stuck, _LAST_LEVEL)
        wanted, head = np.zeros_like(renewed), bytes([self._requests, self._level * stuck])
        wanted[users] = True
        if stuck:
            self._stuck[self.index] = users, self._level
            self._spread()
        for helper in np.flatnonzero(prices > 0 if stuck else asked.any(axis=0)).tolist():
            self._send_priors(helper, renewed & (predictor.alone[:, helper] > 0.05 * predictor.needed))
            self._awaited[helper] = order = order_of(users, widths[users, helper], self._requests)
            nibbles = order.widths[asked[:, helper]].reshape(-1, 2)
            packed = (nibbles[:, 0] << 4 | nibbles[:, 1]).tobytes()
            self._post(helper, Kind.REQUEST, head, from_mask(wanted), from_mask(asked[:, helper]), packed)
        self._await_reports()
        return True

    def _surer(self, chosen: BoolArray) -> BoolArray:
        """Those of which clearly more is known than when their priors were last sent."""
        users, surer = chosen.nonzero()[0], np.zeros_like(chosen)
        qualities = np.empty(len(users), np.uint8)
        report_kernel.measure(self._loop.beliefs(), users, qualities)
        surer[users] = SINR_OF[qualities] > _SURER * self._sureness[users]
        self._sureness[surer] = SINR_OF[qualities][surer[users]]
        return surer

    def _send_priors(self, helper: int, chosen: BoolArray) -> None:
        """All that is known of these users here, but for that helper's own evidence."""
        if len(users := chosen.nonzero()[0]):
            llrs = self._loop.beliefs().take(users, axis=1)
            if helper in self._evidence:
                llrs -= self._evidence[helper].take(self._seats[users], axis=1)
            order = Order(np.arange(len(users)), np.full((len(users), PARTS), PRIOR_WIDTH, np.uint8), b"")
            self._post(helper, Kind.PRIORS, from_mask(chosen), *self._written_llrs(llrs, order))
