"""A satellite's work in `on-demand` for its own terminals: it gathers LLRs until their packets pass."""

from enum import Enum, auto

import numpy as np

from distmud.allocation.traffic.request_kernel import PARTS
from distmud.arrays import IntArray
from distmud.detection.packets.llrs import Llrs, zero_llrs
from distmud.isl.wire import StaleError
from distmud.receivers.packets.helper import PacketSpreader, Reporter
from distmud.receivers.packets.orders import PRIOR_WIDTH, FirstOrders, Order, order_of
from distmud.receivers.packets.request_planner import NextRequest, RequestPlanner
from distmud.receivers.parts import coarse_llrs
from distmud.receivers.parts.frame_handler import Frame
from distmud.receivers.parts.messages import LlrReport, LlrRequest, Priors
from distmud.receivers.parts.reply_timer import ReplyTimer


class State(Enum):
    """Of a home."""

    AWAITING_REPORTS = auto()
    AWAITING_PACKETS = auto()  # the helpers have no more to offer, unless other homes' packets free them
    FINISHED = auto()


class Home:
    """All changes of state are in `_proceed`."""

    def __init__(self, frame: Frame, first: FirstOrders, reporter: Reporter, spreader: PacketSpreader) -> None:
        baseband = frame.baseband
        self._frame = frame
        self._own = first.own
        self._reporter = reporter
        self._spreader = spreader
        self._loop = reporter.loop
        self._planner = RequestPlanner(baseband.view, baseband.port.index, baseband.port.members, first.offers)
        self._timer = ReplyTimer(baseband, self._on_overdue)
        self._state = State.AWAITING_REPORTS
        self._awaited = {helper: order for helper, order in first.to_await.items() if helper in baseband.port.members}
        self._evidence: dict[int, Llrs] = {}  # by helper
        self._has_news = True  # since it last decoded

    def start(self) -> None:
        self._loop.decoder.start(self._own)
        self._start_timer()
        self._proceed()

    def on_report(self, helper: int, report: LlrReport) -> None:
        order = self._awaited.get(helper)
        if order is None or report.checksum != order.checksum:
            self._timer.note_late_answer()
            raise StaleError
        if helper not in self._evidence:
            self._evidence[helper] = zero_llrs(self._own, self._frame.baseband.framing.shape)
        held = self._evidence[helper]
        qualities = coarse_llrs.replace_with(report.llrs, order.users, order.widths, held, self._reporter.outside)
        self._planner.note_report(helper, order, qualities)
        self._has_news |= len(report.llrs.planes) > 0
        self.stop_awaiting(helper)

    def on_packets(self) -> None:
        if self._state is not State.FINISHED and self._loop.detector.behind:
            self._has_news = True
            self._planner.note_packets()
            self._proceed()

    def stop_awaiting(self, helper: int) -> None:
        if self._awaited.pop(helper, None):
            self._proceed()

    def on_deadline(self) -> None:
        self._awaited.clear()
        self._proceed(out_of_time=True)

    def _on_overdue(self) -> None:
        if self._awaited:
            self._awaited.clear()
            self._proceed()

    def _proceed(self, out_of_time: bool = False) -> None:
        if self._awaited or self._state is State.FINISHED:
            return
        if self._has_news and not out_of_time:
            self._decode_news()

        decoder = self._loop.decoder
        request = self._planner.next_request(self._loop) if len(decoder.pending) and not out_of_time else None
        if request:
            self._state = State.AWAITING_REPORTS
            self._send(request)
        else:
            self._frame.baseband.downlink.deliver(self._loop.iterate(self._reporter.outside))
            self._state = State.AWAITING_PACKETS if len(decoder.pending) and not out_of_time else State.FINISHED

        if self._state is State.FINISHED:
            self._frame.deadline.cancel()
            self._timer.cancel()
        self._spreader.spread()

    def _decode_news(self) -> None:
        """It stops at the first idle round, since asking for more may be quicker than going on."""
        outside = self._reporter.outside
        self._reporter.catch_up()
        passed = self._loop.decode(outside)
        passed += self._loop.iterate(outside, patience=1)
        self._frame.baseband.downlink.deliver(passed)
        self._has_news = False

    def _send(self, request: NextRequest) -> None:
        if request.stuck_level:
            self._spreader.note_stuck(self._frame.baseband.port.index, request.users, request.stuck_level)
        for helper in request.helpers:
            self._send_priors(helper, self._planner.worth_priors_at(helper, request.with_priors))
            order = order_of(request.users, np.ascontiguousarray(request.widths[:, helper]), request.number)
            self._awaited[helper] = order
            self._frame.mailbox.send(helper, LlrRequest(request.number, request.stuck_level, order.users, order.widths))
        self._start_timer()

    def _send_priors(self, helper: int, users: IntArray) -> None:
        if not len(users):
            return
        llrs = self._loop.decoder.posterior(users)
        if helper in self._evidence:
            llrs -= self._evidence[helper]
        widths = np.full((len(users), PARTS), PRIOR_WIDTH, np.uint8)
        self._frame.mailbox.send(helper, Priors(users, coarse_llrs.coarsened(llrs, users, widths)))

    def _start_timer(self) -> None:
        """Priors may go out at about the size of the largest report."""
        if self._awaited:
            size = max(map(self._report_bytes, self._awaited.values()))
            self._timer.start(2 * self._frame.baseband.view.crossing_s(size))

    def _report_bytes(self, order: Order) -> float:
        return int(order.widths.sum()) * self._frame.baseband.view.coded_framing.n / (8 * PARTS)
