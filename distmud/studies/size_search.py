"""The search for the most terminals that one receiver serves. It asks for draws, and does not care who runs them."""

import itertools
import math
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from distmud import limits
from distmud.results.intervals import rate_interval
from distmud.results.size_result import ReceiverSizing, Sizing, Trial
from distmud.scenario.settings import Scenario, has_offsets, has_pilots
from distmud.studies.draw import draw_result

Found = TypeVar("Found")
Measured = dict[str, float] | str  # a draw's figures, or the error that stopped it
Asking = Generator[list[tuple[Scenario, int]], list[Measured], Found]

_BUDGET = "satellites.decode_budget"
_STEP = 1.08  # the resolution of the answer
_PACKETS_PER_DRAW, _MOST_FRAMES = 60, 8
_MOST_ENUMERATED = 4**9  # by central-mpa on one RE; it is then hundreds of times slower than real time


class Target(NamedTuple):
    bler: float
    latency_ms: float | None


def measure(scenario: Scenario, draw: int, files: Mapping[Path, bytes]) -> Measured:
    outcome = draw_result(scenario, draw, files)
    if isinstance(outcome, str):
        return outcome
    (found,) = outcome[0].detectors.values()
    return {
        "packets": found.packets or 0,
        "errors": found.packet_errors or 0,
        "latency_ms": found.latency_with_compute_ms.p99,
        "cores": 1 / (found.real_time_factor or math.inf),
        "isl_share": max((link.demand for link in found.links), default=0.0),
        "isl_bytes_per_symbol": found.isl_bytes / found.symbols,
        "goodput_bps": found.goodput_bps or 0.0,
    }


def settings_to_try(name: str, scenario: Scenario) -> list[dict[str, Any]]:
    """Each search starts from the answer of the one before."""
    if name == "on-demand" and scenario.satellites.decode_budget is None:
        return [{}, {_BUDGET: "spread"}]
    if not name.startswith("central-"):
        return [{}]
    keys = "centre.request", "isl.sample_bits", "centre.placement"
    asking = [("all", 6), ("all", 4), ("all", 3), ("all", 2), ("on-demand", 3)]
    return [dict(zip(keys, (*how, where), strict=True)) for how in asking for where in ("fixed", "rotating")]


class Search:
    def __init__(self, scenario: Scenario, name: str, target: Target, first: int) -> None:
        self._name, self._target, self._first, self.done = name, target, first, 0.0
        self._share = scenario.satellites.cpu_share or 1.0
        own: dict[str, Any] = {
            "run.detectors": [name],
            "satellites.cpu_share": None,
            "faults.kill": [],
            "timeline.duration_s": 0,
        }
        if scenario.allocation.method in ("slm", "exact"):
            own["allocation.method"] = "local-search"
        if (
            name.startswith(("central-", "best-"))
            or name == "hybrid"
            or (name == "on-demand" and not scenario.demand.enumerate)
        ):
            own |= {
                "allocation.satellites_per_user": 0,
                "allocation.users_per_satellite": None,
                "allocation.method": "greedy",
            }
        elif has_offsets(scenario) or has_pilots(scenario):
            own["satellites.load_budget"] = None
        if target.latency_ms is not None:
            own["demand.deadline_ms"] = min(scenario.demand.deadline_ms, target.latency_ms)
        self._scenario = scenario.with_values(own)
        self._own = {
            key: value for key, value in own.items() if key.startswith(("allocation.", "demand.", "satellites.load"))
        }

    def run(self) -> Asking[ReceiverSizing]:
        options, start, found = settings_to_try(self._name, self._scenario), self._first, list[Sizing]()
        for settings in options:
            found.append((yield from self._search(settings, start, 2.0 if not found else _STEP, sure=False)))
            start, self.done = found[-1].terminals or start, len(found) / (len(options) + 1)
        best = max(found, key=merit)
        settings = options[found.index(best)]
        sure = yield from self._search(settings, best.terminals or best.at_size.terminals, _STEP, sure=True)
        self.done = 1.0
        return ReceiverSizing(**dict(sure), alternatives=[other for other in found if other is not best])

    def _search(self, settings: dict[str, Any], count: int, step: float, *, sure: bool) -> Asking[Sizing]:
        """Step away from `count`, further each time, until the outcome changes. Then halve the gap."""
        served, failed, trials = 0, limits.USERS + 1, dict[int, Trial]()
        while True:
            trials[count] = yield from self._trial(settings, count, sure)
            served, failed = (served, count) if trials[count].fails else (count, failed)
            if failed <= max(served + 1, math.ceil(served * _STEP)):
                return self._sizing(settings, served, trials.get(failed), trials)
            if served and failed <= limits.USERS:
                count = round(math.sqrt(served * failed))
            else:
                count = math.ceil(count * step) if served else math.ceil(count / step)
            count, step = min(max(count, served + 1), failed - 1), min(step * step, 2.0) if len(trials) > 1 else step

    def _trial(self, settings: dict[str, Any], count: int, sure: bool) -> Asking[Trial]:
        """Draw until the interval leaves the target on one side, or the draws are spent."""
        base, target = self._scenario, self._target
        senders, waveform = count * base.terminals.activity, base.waveform
        if (
            self._name == "central-mpa"
            and 4 ** math.ceil(count * waveform.resources_per_user / waveform.resources) > _MOST_ENUMERATED
        ):
            return Trial(terminals=count, fails="budget", error="Its enumeration would take far longer than real time.")
        frames = min(math.ceil(_PACKETS_PER_DRAW / senders), _MOST_FRAMES)
        if settings.get("centre.placement") == "rotating":
            frames = base.satellites.count
        size = {"terminals.take" if base.terminals.file else "terminals.count": count, "run.frames": frames}
        scenario, draws = base.with_values(self._at(settings, count) | size), list[dict[str, float]]()
        # A frame can fail as a whole, so there must be enough frames as well as enough packets.
        most_frames = max((4 if sure else 0.6) / target.bler, (300 if sure else 40) / target.bler / senders)
        most = max(min(math.ceil(most_frames / frames), math.ceil(15 / target.bler)), 6 if sure else 1)
        for batch in itertools.count():
            wanted = min(len(draws) + max(2, len(draws) // 2) + 2 * sure * (not batch), most)
            for outcome in (yield [(scenario, draw) for draw in range(len(draws), wanted)]):
                if isinstance(outcome, str):
                    return Trial(terminals=count, fails="budget", error=outcome)
                draws.append(outcome)
            trial = _summed(count, draws, senders)
            low, high = trial.bler_interval
            slow = target.latency_ms is not None and trial.latency_ms > target.latency_ms
            plain = trial.bler > min(3 * target.bler, 0.95) or (
                trial.bler < target.bler / 5 and trial.packets * target.bler > 10 and not sure
            )
            if (
                low > target.bler
                or high <= target.bler
                or (plain and trial.packets > 30)
                or len(draws) == most
                or (slow and len(draws) > 5)
            ):
                # With the draws spent, a sure answer must leave half of the interval's upper arm as its margin.
                lossy = (trial.bler + high) / 2 > target.bler if sure else trial.bler > target.bler
                return trial.model_copy(update={"fails": "bler" if lossy else "latency" if slow else None})
        raise AssertionError

    def _at(self, settings: dict[str, Any], count: int) -> dict[str, Any]:
        """Homes that are spread may each take twice an even share."""
        return settings | (
            {_BUDGET: math.ceil(2 * count / self._scenario.satellites.count)} if _BUDGET in settings else {}
        )

    def _sizing(self, settings: dict[str, Any], served: int, above: Trial | None, trials: dict[int, Trial]) -> Sizing:
        at_size = trials[served] if served else min(trials.values(), key=lambda one: (one.fails != "latency", one.bler))
        fits = {"cpu": self._share / max(at_size.cores, 1e-9), "isl": 1 / max(at_size.isl_share, 1e-9)}
        carriers, reason = int(min(fits.values())) * bool(served), (above and above.fails) or "budget"
        return Sizing(
            settings=self._own | self._at(settings, at_size.terminals),
            terminals=served,
            carriers=carriers,
            goodput_bps=carriers * at_size.goodput_bps,
            limit=min(fits, key=lambda key: fits[key]) if served else at_size.fails or reason,
            terminals_limit=reason,
            at_size=at_size,
            trials=[trials[count] for count in sorted(trials)],
        )


def merit(sizing: Sizing) -> tuple[float, ...]:
    """The most goodput; or else the nearest to fitting a carrier; or else the least BLER."""
    trial = sizing.at_size
    return (
        sizing.goodput_bps,
        sizing.terminals > 0,
        -max(trial.cores, trial.isl_share) if sizing.terminals else -trial.bler,
    )


def _summed(count: int, draws: list[dict[str, float]], senders: float) -> Trial:
    packets, errors = sum(int(draw["packets"]) for draw in draws), [int(draw["errors"]) for draw in draws]
    interval = rate_interval(sum(errors), sum(n * n for n in errors), len(draws), packets / len(draws), senders / 2)
    means: dict[str, Any] = {
        key: float(np.mean([draw[key] for draw in draws])) for key in draws[0].keys() - {"packets", "errors"}
    }
    return Trial(
        terminals=count,
        draws=len(draws),
        packets=packets,
        bler=sum(errors) / max(packets, 1),
        bler_interval=interval,
        **means,
    )
