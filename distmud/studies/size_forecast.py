"""`size` by the forecast alone. Its answers have the form of the emulation's, and also tell that where to look."""

import math
from collections.abc import Collection
from typing import NamedTuple

from distmud.forecast.capacity import Capacity, Design, capacity, designs_for, places_that_fall_short
from distmud.forecast.model import Prediction
from distmud.forecast.population import Population
from distmud.results.size_result import ReceiverSizing, Sizing, Trial
from distmud.scenario.settings import Scenario, terminal_count_key
from distmud.studies.size_search import ONE_CARRIER, Hint, carriers_by_limit, merit
from distmud.studies.size_trial import Target

_LINKS_PER_SATELLITE = 4
_LIGHTER_LOADS = (0.8, 0.6, 0.45, 0.3, 0.2, 0.1)  # shares of a capacity, for the curve and for a small processor


class Forecast(NamedTuple):
    """For one receiver."""

    sizing: ReceiverSizing
    hints: list[Hint]  # the designs that serve anybody, best first


def forecast_sizing(
    population: Population, scenario: Scenario, name: str, target: Target, choose: Collection[str], *, packs: bool
) -> Forecast:
    """The best design carries most on one carrier within the budget, or if it `packs` them, on all that fit."""
    rotating = {"centre.placement": "rotating"} if name == "central-gmp" and choose else {}
    start = round(8 * population.satellites / scenario.terminals.activity)
    found: list[Capacity] = []
    for design in designs_for(name, scenario, population.satellites, choose):
        design = design._replace(values=design.values | rotating)
        found.append(capacity(population, scenario, name, design, target.bler, start, _LIGHTER_LOADS))
        start = found[-1].terminals or start
    sizings = [_sizing(population, scenario, one, target, packs) for one in found]
    ranking = sorted(range(len(found)), key=lambda place: merit(sizings[place]), reverse=True)
    hints = [_hint(found[place], population, rotating) for place in ranking if found[place].terminals]

    best = found[ranking[0]]
    sizing = sizings.pop(ranking[0])
    terminals = (sizing.reduced or sizing.at_size).terminals
    trials = [trial for one in (sizing, *sizings) for trial in one.trials if not trial.fails]
    answer = ReceiverSizing(
        **dict(sizing),
        alternatives=sizings,
        short_places=places_that_fall_short(population, scenario, best.points[terminals], target.bler),
        curve=_envelope(trials, scenario.coding.payload_bits * population.satellites),
    )
    return Forecast(answer, hints)


def _hint(found: Capacity, population: Population, left_open: Collection[str]) -> Hint:
    values = {key: value for key, value in found.design.values.items() if key not in left_open}
    return Hint(Design(values, found.design.followers), found.terminals, population.satellites)


def _trial(population: Population, scenario: Scenario, terminals: int, found: Prediction, target: Target) -> Trial:
    links = scenario.isl.max_terminals or _LINKS_PER_SATELLITE
    return Trial(
        terminals=terminals,
        bler=found.bler,
        gops=found.gops,
        isl_mbps=found.isl_mbps,
        isl_share=found.isl_mbps / (links * scenario.isl.rate_mbps),
        isl_bytes_per_symbol=found.isl_bytes_per_symbol,
        goodput_bps=found.packets_per_s * scenario.coding.payload_bits,
        fails="bler" if found.bler > target.bler else None,
    )


def _sizing(population: Population, scenario: Scenario, found: Capacity, target: Target, packs: bool) -> Sizing:
    trials = {count: _trial(population, scenario, count, found.points[count], target) for count in sorted(found.points)}
    at_size = trials[found.terminals] if found.terminals else min(trials.values(), key=lambda trial: trial.bler)

    def fits(trial: Trial) -> dict[str, float]:
        return carriers_by_limit(trial, math.inf, target.gops)

    limits = fits(at_size)
    if not packs:
        limits[ONE_CARRIER] = 1
    carriers = int(min(limits.values())) * bool(found.terminals)
    lighter = [trial for trial in trials.values() if not trial.fails and min(fits(trial).values()) >= 1]
    reduced = lighter[-1] if lighter and not carriers else None
    terminals = (reduced or at_size).terminals
    count = {terminal_count_key(scenario): population.with_unseen(terminals)}
    return Sizing(
        settings=found.design.at(terminals, population.satellites) | count,
        terminals=found.terminals,
        carriers=carriers,
        goodput_bps=carriers * at_size.goodput_bps,
        limit=min(limits, key=lambda key: limits[key]) if found.terminals else "bler",
        terminals_limit="bler" if any(trial.fails for trial in trials.values()) else "budget",
        at_size=at_size,
        reduced=reduced,
        trials=list(trials.values()),
    )


def _envelope(trials: list[Trial], bits_per_packet_and_satellite: int) -> list[tuple[float, float, float]]:
    """The trials that carry more than any that takes less work."""
    curve: list[tuple[float, float, float]] = []
    for trial in sorted(trials, key=lambda trial: (trial.gops or 0, -trial.goodput_bps)):
        packets_per_s = trial.goodput_bps / bits_per_packet_and_satellite
        if not curve or packets_per_s > curve[-1][1]:
            curve.append((trial.gops or 0, packets_per_s, trial.isl_share))
    return curve
