"""`size` by the forecast alone. Its answers have the form of the emulation's, and also tell that where to look."""

import math
from collections.abc import Callable, Collection
from datetime import datetime
from typing import NamedTuple

from distmud.forecast.capacity import MOST_TURNED_AWAY, Capacity, capacity, places_that_fall_short
from distmud.forecast.day import Day, Instant
from distmud.forecast.designs import Axis, Design, axes_for, explore
from distmud.forecast.model import Prediction
from distmud.forecast.population import Population
from distmud.results.size_result import ReceiverSizing, Sizing, Trial
from distmud.scenario.policies import has_fixed_satellites
from distmud.scenario.settings import Scenario, contends, terminal_count_key
from distmud.studies.size_mean import mean_sizing
from distmud.studies.size_search import ONE_CARRIER, Hint, carriers_by_limit, merit
from distmud.studies.size_trial import Target, with_downlink

_LINKS_PER_SATELLITE = 4
_INSTANTS_FOR_ONE = 12  # of a day, for each that the designs are compared on
_FIRST_SENDERS = 8  # for each satellite
_SAFE_LOAD = 0.85  # of a capacity. It leaves the forecast's error as a margin
_SAFE_CONTENTION = 0.7  # the same. Its cliff is steeper, and the forecast less sure of it
_LIGHTER_LOADS = _SAFE_LOAD, _SAFE_CONTENTION, 0.55, 0.4, 0.25, 0.1
_KNEE_POWER = 1 / 3  # beyond the knee, twice the work buys less than 2 to this power times the packets


class Forecast(NamedTuple):
    """For one receiver."""

    sizing: ReceiverSizing
    hints_at: Callable[[Instant], list[Hint]]  # the designs that serve anybody, best first
    over: Callable[[list[Instant]], Sizing]  # the best design, as other instants would have it


def forecast_sizing(
    day: Day, scenario: Scenario, name: str, target: Target, choose: Collection[str], *, packs: bool
) -> Forecast:
    """The best design carries most on one carrier within the budget, or if it `packs` them, on all that fit."""
    rotating = {"centre.placement": "rotating"} if name == "central-gmp" and choose else {}
    some = day.some(math.ceil(len(day.instants) / _INSTANTS_FOR_ONE))
    satellites = max(instant.population.satellites for instant in some)
    ranker = _Finder(scenario, name, target, packs, rough=not has_fixed_satellites(scenario))
    axes = [*axes_for(name, scenario, satellites, choose), Axis([Design(rotating)])]
    designs = explore(axes, lambda design: ranker.merit(ranker.over(some, design)))
    best, *others = designs
    served = [design for design in designs if ranker.over(some, design).terminals]

    sizings = [ranker.over(some, design) for design in others]
    finder = ranker.refined(some[0], best)
    sizing = finder.over(day.instants, best)
    trials = [trial for one in (sizing, *sizings) for trial in one.trials if finder.is_safe(trial, one.terminals)]
    answer = ReceiverSizing(
        **dict(sizing),
        alternatives=sizings,
        short_places=finder.short_places(day.some(1)[0], best),
        curve=_envelope(trials, scenario.coding.payload_bits * day.satellites),
    )

    def hints_at(instant: Instant) -> list[Hint]:
        found = ((finder if design is best else ranker).capacity_at(instant, design) for design in served)
        return [_hint(one, instant.population, rotating) for one in found if one.terminals]

    return Forecast(answer, hints_at, lambda instants: finder.over(instants, best))


class _Finder:
    """One receiver's capacities, by instant and design. Each search starts from the last one's answer."""

    def __init__(self, scenario: Scenario, name: str, target: Target, packs: bool, *, rough: bool) -> None:
        self._rough = rough
        self._scenario = scenario
        self._name = name
        self._target = target
        self._packs = packs
        self._found: dict[tuple[datetime, str], Capacity] = {}
        self._per_satellite = _FIRST_SENDERS / scenario.terminals.activity

    def refined(self, instant: Instant, design: Design) -> "_Finder":
        """A finder that predicts in full, and starts from this one's answer for that instant and design."""
        if not self._rough:
            return self
        finder = _Finder(self._scenario, self._name, self._target, self._packs, rough=False)
        terminals = self.capacity_at(instant, design).terminals
        finder._per_satellite = terminals / instant.population.satellites or finder._per_satellite
        return finder

    def capacity_at(self, instant: Instant, design: Design) -> Capacity:
        population = instant.population
        scenario = self._scenario

        def fits(prediction: Prediction) -> bool:
            return _fits(_trial(instant, scenario, 0, prediction, self._target), self._target)

        key = instant.time, repr(design)
        if key not in self._found:
            start = round(self._per_satellite * population.satellites)
            bler = self._target.bler
            found = capacity(population, scenario, self._name, design, bler, start, _LIGHTER_LOADS, fits, self._rough)
            self._per_satellite = found.terminals / population.satellites or self._per_satellite
            self._found[key] = found
        return self._found[key]

    @property
    def _keeps_margin(self) -> bool:
        """A base station's losses grow slowly, so it has no cliff to keep away from."""
        return not (self._packs or self._name == "standard")

    @property
    def _seeks_knee(self) -> bool:
        return self._keeps_margin and not self._target.gops

    def is_safe(self, trial: Trial, most_terminals: int) -> bool:
        """Whether this load may be recommended, where the target fails beyond `most_terminals`."""
        safe_share = _SAFE_CONTENTION if contends(self._scenario) else _SAFE_LOAD
        share = safe_share if self._keeps_margin else 1
        return not trial.fails and trial.terminals <= math.ceil(share * most_terminals)

    def merit(self, sizing: Sizing) -> tuple[float, ...]:
        goodput, *rest = merit(sizing)
        if not self._seeks_knee:
            return goodput, *rest
        return _yield(sizing.reduced) if sizing.reduced else 0.0, *rest

    def over(self, instants: list[Instant], design: Design) -> Sizing:
        sizings = [self._at(instant, design) for instant in instants]
        return mean_sizing(sizings, [instant.weight for instant in instants], _LIGHTER_LOADS)

    def short_places(self, instant: Instant, design: Design) -> dict[str, float]:
        sizing = self._at(instant, design)
        trial = sizing.at_size if sizing.carriers else sizing.advised
        prediction = self.capacity_at(instant, design).points[trial.terminals]
        return places_that_fall_short(instant.population, self._scenario, prediction, self._target.bler)

    def _at(self, instant: Instant, design: Design) -> Sizing:
        found = self.capacity_at(instant, design)
        target = self._target
        trials = [_trial(instant, self._scenario, count, found.points[count], target) for count in sorted(found.points)]
        served = [trial for trial in trials if trial.terminals == found.terminals]
        at_size = served[0] if served else min(trials, key=lambda trial: trial.bler)
        carriers = int(min(self._limits(at_size).values())) * bool(served)

        reduced = None
        if self._keeps_margin or not carriers:
            safe = [trial for trial in trials if self.is_safe(trial, found.terminals) and _fits(trial, target)]
            reduced = max(safe, key=_yield if self._seeks_knee else lambda trial: trial.terminals, default=None)
        limits = self._limits(at_size)
        if reduced and not carriers:  # work grows faster than the load, so another limit may bind here
            limits = carriers_by_limit(reduced, math.inf, target)

        terminals = (reduced or at_size).terminals
        count = {terminal_count_key(self._scenario): instant.population.with_unseen(terminals)}
        causes = (trial.fails for trial in trials if trial.fails and trial.terminals > found.terminals)
        return Sizing(
            settings=design.at(terminals, instant.population.satellites) | count | instant.settings,
            terminals=found.terminals,
            carriers=carriers,
            goodput_bps=carriers * at_size.goodput_bps,
            limit=min(limits, key=lambda key: limits[key]) if served else "bler",
            terminals_limit=next(causes, "budget"),
            at_size=at_size,
            reduced=reduced,
            trials=trials,
        )

    def _limits(self, trial: Trial) -> dict[str, float]:
        limits = carriers_by_limit(trial, math.inf, self._target)
        return limits if self._packs else limits | {ONE_CARRIER: 1}


def _hint(found: Capacity, population: Population, left_open: Collection[str]) -> Hint:
    values = {key: value for key, value in found.design.values.items() if key not in left_open}
    return Hint(Design(values, found.design.followers), found.terminals, population.satellites)


def _trial(instant: Instant, scenario: Scenario, terminals: int, found: Prediction, target: Target) -> Trial:
    links = scenario.isl.max_terminals or _LINKS_PER_SATELLITE
    trial = Trial(
        terminals=terminals,
        bler=found.bler,
        gops=found.gops,
        isl_mbps=found.isl_mbps,
        isl_share=found.isl_mbps / (links * scenario.isl.rate_mbps),
        isl_bytes_per_symbol=found.isl_bytes_per_symbol,
        goodput_bps=found.packets_per_s * scenario.coding.payload_bits,
        turned_away=found.turned_away,
        fails="bler" if found.bler > target.bler else "tones" if found.turned_away > MOST_TURNED_AWAY else None,
    )
    return with_downlink(trial, instant.downlink, scenario)


def _yield(trial: Trial) -> float:
    return float(trial.goodput_bps / max(trial.gops or 0, 1e-9) ** _KNEE_POWER)


def _fits(trial: Trial, target: Target) -> bool:
    return min(carriers_by_limit(trial, math.inf, target).values()) >= 1


def _envelope(trials: list[Trial], bits_per_packet_and_satellite: float) -> list[tuple[float, float, float]]:
    """The trials that carry more than any that takes less work."""
    curve: list[tuple[float, float, float]] = []
    for trial in sorted(trials, key=lambda trial: (trial.gops or 0, -trial.goodput_bps)):
        packets_per_s = trial.goodput_bps / bits_per_packet_and_satellite
        if not curve or packets_per_s > curve[-1][1]:
            curve.append((trial.gops or 0, packets_per_s, trial.isl_share))
    return curve
