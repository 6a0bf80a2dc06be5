"""How long to wait for answers to a request. Nobody is told that a message was lost."""

from collections.abc import Callable

from distmud.receivers.parts.baseband import Baseband

_TRIES_WITHIN_DEADLINE = 20  # at 5% loss and 2 dB, on-demand then loses no packet; with 2, it loses a fifth


class ReplyTimer:
    """It waits for the round trip and a little more. That margin doubles whenever an answer proves to be only late."""

    def __init__(self, baseband: Baseband, on_overdue: Callable[[], None]) -> None:
        scenario = baseband.view.scenario
        self._longest_s = scenario.isl.timeout_ms / 1e3
        self._margin_s = min(scenario.isl.timeout_ms, scenario.demand.deadline_ms / _TRIES_WITHIN_DEADLINE) / 1e3
        self._timer = baseband.port.new_timer(on_overdue)

    def start(self, round_trip_s: float) -> None:
        self._timer.start(round_trip_s + self._margin_s)

    def cancel(self) -> None:
        self._timer.cancel()

    def note_late_answer(self) -> None:
        self._margin_s = min(2 * self._margin_s, self._longest_s)
