"""The search for the most terminals that one receiver serves. It asks for draws, and does not care who runs them."""

import bisect
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from distmud.forecast.designs import Design
from distmud.forecast.downlink import Downlink, subframes_of
from distmud.registry import is_rival
from distmud.results.size_result import ReceiverSizing, Sizing, Trial
from distmud.scenario.policies import (
    fewest_senders,
    has_clusters,
    has_fixed_satellites,
    is_local,
    most_terminals,
    packs_carriers,
)
from distmud.scenario.settings import (
    Scenario,
    has_offsets,
    has_pilots,
    measures_gains,
    terminal_count_key,
    tracks_packets,
)
from distmud.studies.size_trial import Asking, Target, packed_latency_ms, trial, with_downlink

Settings = dict[str, Any]

_BUDGET = "satellites.decode_budget"
_PLACEMENT = "centre.placement"
_REQUEST = "centre.request"
_FINE = 1.08
_COARSE = 1.16  # the resolution of the answer, and of the comparison of settings
_FINALISTS = 2
_SHORT_TRY = 4  # rounds. Others' packets come soon, so this saves much work, and costs few terminals
_BORNE_OUT = 0.7  # a design is kept if this share of its forecast's terminals meets this share of the BLER
_NO_DEADLINE_MS = 1e9
ONE_CARRIER = "none"  # the limit of an answer that is for one carrier, though more would fit
GOPS_PER_CORE = 20.0  # about what these kernels reach; it only ranks settings


class Hint(NamedTuple):
    """A design, and the terminals that the forecast expects of it."""

    design: Design
    terminals: int
    satellites: int


class _Tried(NamedTuple):
    """Settings, and what they serve."""

    settings: Settings
    sizing: Sizing


def settings_to_try(name: str, scenario: Scenario) -> list[Settings]:
    """A centre's widest samples come first."""
    if name == "on-demand" and scenario.satellites.decode_budget is None and not is_local(scenario):
        return [{}, {_BUDGET: "spread"}]
    if not name.startswith("central-"):
        return [{}]
    if scenario.centre.cluster_size:  # that spreads the work, for hardly more bytes
        return [{_PLACEMENT: "rotating"}]
    if has_clusters(scenario):
        return [{_PLACEMENT: "fixed"}]
    asking = [("all", 6), ("all", 4), ("all", 3), ("all", 2), ("on-demand", 4)]
    return [{_REQUEST: request, "isl.sample_bits": bits, _PLACEMENT: "fixed"} for request, bits in asking]


def _quick_allocation(name: str, scenario: Scenario, is_budgeted: bool) -> Settings:
    """Every draw allocates anew, so a slow method gives way, and a receiver that needs no targets gets none."""
    is_slow = scenario.allocation.method in ("slm", "exact", "local-search")
    follows_all = name.startswith("central-") and scenario.centre.paths == "all"
    if not has_fixed_satellites(scenario) or (is_budgeted and tracks_packets(scenario) and not follows_all):
        return {"allocation.method": "neediest"} if is_slow else {}
    asks_without_targets = name == "on-demand" and not scenario.demand.enumerate
    if is_rival(name) or name in ("hybrid", "shared-packets") or asks_without_targets:
        return {"allocation.method": "greedy", "allocation.satellites_per_user": 0, "allocation.users_per_satellite": 0}
    return {"allocation.method": "local-search"} if is_slow else {}


def carriers_by_limit(found: Trial, cores: float, target: Target) -> dict[str, float]:
    processor = target.gops / max(found.gops or 0, 1e-9) if target.gops else cores / max(found.cores, 1e-9)
    links = 1 / max(found.isl_share, 1e-9)
    if target.isl_mbps:
        links = min(links, target.isl_mbps / max(found.isl_mbps or 0, 1e-9))
    limits = {"cpu": processor, "isl": links}
    if target.downlink_carriers:
        limits["downlink"] = subframes_of(target.downlink_carriers) / max(found.downlink_subframes_per_s or 0, 1e-9)
    return limits


def merit(sizing: Sizing) -> tuple[float, ...]:
    """The most goodput that fits; or else the nearest to fitting; or else the least BLER."""
    found = sizing.at_size
    reduced = sizing.reduced
    # Counted work repeats, and measured time does not.
    cores = found.gops / GOPS_PER_CORE if found.gops else found.cores
    nearness = found.goodput_bps / max(cores, found.isl_share, 1e-9) if sizing.terminals else -found.bler
    return reduced.goodput_bps if reduced else sizing.goodput_bps, sizing.terminals > 0, nearness


def level_with(sizing: Sizing, best: Sizing) -> bool:
    """Whether their goodputs differ by less than the search resolves, with its few draws and its measured CPU times."""
    return merit(sizing)[0] * _COARSE >= merit(best)[0] > 0


class Search:
    """`done` is the share of it that is over. The forecast's `hints` give the settings, and where to start."""

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        target: Target,
        hints: Sequence[Hint] = (),
        seen_share: float = 1.0,
        downlink: Downlink | None = None,
    ) -> None:
        """Its counts are of the terminals that a satellite sees, which are this share of the scenario's."""
        self._seen_share = seen_share
        self._downlink = downlink
        self._hints = hints
        self._hint: Hint | None = None
        self._most = math.floor(seen_share * most_terminals(scenario))
        self._least = max(math.ceil(fewest_senders(scenario) / scenario.terminals.activity), 1)
        self._name = name
        self._target = target
        self._share = scenario.satellites.cpu_share or 1.0
        self.done = 0.0
        self._scenario = scenario.with_values({"run.detectors": [name], "faults.kill": [], "timeline.duration_s": 0})

    def run(self) -> Asking[ReceiverSizing]:
        yield from self._choose_hint()
        start = min(self._hint.terminals, self._most) if self._hint else self._scenario.terminals.count
        options = settings_to_try(self._name, self._scenario.with_values(self._settings({}, start)))
        chosen = options[0]
        alternatives = list[Sizing]()
        if len(options) > 1 or self._hint is None:
            (chosen, rough), *others = yield from self._compare(options, start)
            start = rough.at_size.terminals
            alternatives = [other.sizing for other in others]
        self.done = 0.6
        best = yield from self._size(chosen, start, _FINE, self._most, sure=True)
        best = yield from self._reduce(chosen, best)
        self.done = 1.0
        return ReceiverSizing(**dict(best), alternatives=alternatives)

    def _compare(self, options: list[Settings], start: int) -> Asking[list[_Tried]]:
        """Roughly, and best first. Each search starts from the answer of the one before."""
        tried = list[_Tried]()
        most = self._most
        for settings in options:
            step = _COARSE if tried or self._hint else 2.0
            sizing = yield from self._size(settings, start, step, most, sure=False)
            tried.append(_Tried(settings, sizing))
            start = sizing.at_size.terminals
            if _REQUEST in settings:  # with fewer bits it serves no more, and overloaded draws are the slowest
                most = max(one.sizing.at_size.terminals for one in tried)
            self.done = 0.4 * len(tried) / len(options)
        if _REQUEST in options[0]:
            tried += yield from self._in_turns(tried)
        tried.sort(key=lambda one: merit(one.sizing)[1:], reverse=True)
        for place, (settings, sizing) in enumerate(tried[:_FINALISTS]):
            tried[place] = _Tried(settings, (yield from self._reduce(settings, sizing)))
        return sorted(tried, key=lambda one: merit(one.sizing), reverse=True)

    def _in_turns(self, fixed: list[_Tried]) -> Asking[list[_Tried]]:
        """The most promising centres again, rotating. That spreads their work, and hardly changes their BLER."""

        def promise(one: _Tried) -> float:
            fits = self._fit(one.sizing.at_size)
            carriers = min(fits["cpu"] * self._scenario.satellites.count, fits["isl"])
            return carriers * one.sizing.at_size.goodput_bps * bool(one.sizing.terminals)

        rotating = []
        for settings, sizing in sorted(fixed, key=promise, reverse=True)[:_FINALISTS]:
            in_turns = settings | {_PLACEMENT: "rotating"}
            most = sizing.at_size.terminals
            rotating.append(_Tried(in_turns, (yield from self._size(in_turns, most, _COARSE, most, sure=False))))
        return rotating

    def _choose_hint(self) -> Asking[None]:
        """The best one that the emulation bears out. Near an error floor, the forecast can be wrong many times over."""
        for hint in self._hints:
            self._hint = hint
            if len(self._hints) == 1:
                return
            count = min(math.ceil(_BORNE_OUT * hint.terminals), self._most)
            probe = yield from self._trial({}, count, False)
            if not probe.fails and probe.bler <= _BORNE_OUT * self._target.bler:
                return
        # With none borne out, the most robust design is the likeliest to serve anybody.
        self._hint = max(self._hints, key=lambda hint: hint.terminals, default=None)

    def _settings(self, chosen: Settings, count: int) -> Settings:
        """All that differs from the scenario, for this many terminals."""
        scenario = self._scenario
        name = self._name
        settings = (self._hint.design.at(count, self._hint.satellites) if self._hint else {}) | chosen
        settings[terminal_count_key(scenario)] = math.ceil(count / self._seen_share)
        if _BUDGET in chosen:  # each home may take twice an even share
            settings[_BUDGET] = math.ceil(2 * count / scenario.satellites.count)
        if measures_gains(scenario) and "allocation.gains" not in settings:  # a trial is too short to learn them
            settings["allocation.gains"] = "given"
        if name == "shared-packets" and scenario.detection.rounds is None:
            settings["detection.rounds"] = _SHORT_TRY
        is_budgeted = settings.get("satellites.path_budget", scenario.satellites.path_budget) is not None
        settings |= _quick_allocation(name, scenario, is_budgeted)
        if scenario.satellites.load_budget is not None and (has_offsets(scenario) or has_pilots(scenario)):
            settings["satellites.load_budget"] = None
        if self._target.latency_ms is not None:
            settings["demand.deadline_ms"] = min(scenario.demand.deadline_ms, self._target.latency_ms)
        return settings

    def _trial(self, settings: Settings, count: int, sure: bool) -> Asking[Trial]:
        scenario = self._scenario.with_values(self._settings(settings, count))
        found = yield from trial(scenario, count, self._target, sure=sure)
        return with_downlink(found, self._downlink, scenario)

    def _fit(self, found: Trial) -> dict[str, float]:
        """The carriers that each limit allows."""
        return carriers_by_limit(found, self._share, self._target)

    def _within_latency(self, found: Trial, most: int) -> float:
        """Carriers that share a processor and links slow each other down. Infinite if `most` of them are in time."""
        limit_ms = self._target.latency_ms
        if limit_ms is None or packed_latency_ms(found, most) <= limit_ms:
            return math.inf
        return bisect.bisect_right(range(1, most + 1), limit_ms, key=lambda count: packed_latency_ms(found, count))

    def _cause(self, settings: Settings, failure: Trial) -> Asking[str | None]:
        """A receiver that asks on demand gives late packets up. Were they only late, the latency is to blame."""
        hurried = self._settings(settings, failure.terminals)
        asks = self._name == "on-demand" or hurried.get(_REQUEST) == "on-demand"
        if failure.fails != "bler" or not asks or self._target.latency_ms is None:
            return failure.fails
        patient = self._scenario.with_values(hurried | {"demand.deadline_ms": _NO_DEADLINE_MS})
        unhurried = yield from trial(patient, failure.terminals, Target(self._target.bler, None), sure=False)
        return unhurried.fails or "latency"

    def _size(self, settings: Settings, start: int, step: float, most: int, *, sure: bool) -> Asking[Sizing]:
        trials: dict[int, Trial] = {}
        served, failed = yield from _boundary(
            lambda count: self._trial(settings, count, sure),
            trials,
            start,
            step,
            (self._least, most),
            _FINE if sure else _COARSE,
        )
        found = trials[served] if served else min(trials.values(), key=lambda one: (one.fails != "latency", one.bler))
        reason = (yield from self._cause(settings, trials[failed])) if failed in trials else None
        fits = self._fit(found)
        fits["latency"] = self._within_latency(found, int(min(fits.values())))
        if not packs_carriers(self._scenario):
            fits[ONE_CARRIER] = 1
        carriers = int(min(fits.values())) * bool(served)
        return Sizing(
            settings=self._settings(settings, found.terminals),
            terminals=served,
            carriers=carriers,
            goodput_bps=carriers * found.goodput_bps,
            limit=min(fits, key=lambda key: fits[key]) if served else reason or "budget",
            latency_ms=packed_latency_ms(found, carriers) if carriers else None,
            terminals_limit=reason or ("bler" if most < self._most else "budget"),
            at_size=found,
            reduced=None,
            trials=[trials[count] for count in sorted(trials)],
        )

    def _reduce(self, settings: Settings, sizing: Sizing) -> Asking[Sizing]:
        """Where not even one full carrier fits, find the most terminals with which one does."""
        if sizing.carriers or sizing.terminals <= self._least:
            return sizing

        def fitting(count: int) -> Asking[Trial]:
            found = yield from self._trial(settings, count, False)
            return found.model_copy(
                update={"fails": found.fails or ("budget" if min(self._fit(found).values()) < 1 else None)}
            )

        trials = dict[int, Trial]()
        most = sizing.terminals - 1
        start = min(math.ceil(sizing.terminals * min(self._fit(sizing.at_size).values()) ** 0.6), most)
        served, _ = yield from _boundary(fitting, trials, start, _COARSE, (self._least, most), _COARSE)
        return sizing.model_copy(update={"reduced": trials.get(served)})


def _boundary(
    attempt: Callable[[int], Asking[Trial]],
    trials: dict[int, Trial],
    count: int,
    step: float,
    bounds: tuple[int, int],
    resolution: float,
) -> Asking[tuple[int, int]]:
    """The most that passes and the least that fails: step away, further each time, and then halve the gap."""
    least, most = bounds
    count = max(count, least)
    served = 0
    failed = most + 1
    while True:
        trials[count] = yield from attempt(count)
        served, failed = (served, count) if trials[count].fails else (count, failed)
        if failed <= max(served + 1, math.ceil(served * resolution), least):
            return served, failed
        if served and failed in trials:
            count = round(math.sqrt(served * failed))
        else:
            count = math.ceil(count * step if served else count / step)
        count = min(max(count, served + 1, least), failed - 1)
        step = min(step * step, 2.0) if len(trials) > 1 else step
