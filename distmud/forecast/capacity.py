"""The most terminals that the forecast lets a receiver serve, at each of its settings."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from distmud.forecast.designs import Design
from distmud.forecast.model import Prediction, predict
from distmud.forecast.population import Population
from distmud.scenario.policies import has_fixed_satellites, has_many_places, most_terminals
from distmud.scenario.settings import Scenario

MOST_TURNED_AWAY = 0.1  # they ask again, but beyond this some places would hardly ever get a grant
_RESOLUTION = 1.03
_FIRST_STEP = 1.06
_LONGEST_STEP = 2.0
_FEWEST_SENDERS = 0.25  # for each satellite
_MOST_PLACES = 5
_BEYOND_EMULATION = 4  # times the terminals that a network can be emulated with


class Capacity(NamedTuple):
    """`points` has the prediction for every number of terminals that was tried."""

    design: Design
    terminals: int
    points: dict[int, Prediction]


def capacity(
    population: Population,
    scenario: Scenario,
    name: str,
    design: Design,
    bler: float,
    start: int,
    lighter: Collection[float] = (),
    fits: Callable[[Prediction], bool] = lambda prediction: True,
    rough: bool = False,
) -> Capacity:
    """It also tries these `lighter` shares of its answer, and looks for the most that `fits` a payload."""
    points: dict[int, Prediction] = {}

    def at(terminals: int) -> Prediction:
        if terminals not in points:
            own = scenario.with_values(design.at(terminals, population.satellites))
            points[terminals] = predict(population, own, name, terminals, rough)
        return points[terminals]

    least = math.ceil(_FEWEST_SENDERS * population.satellites / scenario.terminals.activity)
    most = most_terminals(scenario) * (1 if has_fixed_satellites(scenario) else _BEYOND_EMULATION)
    served = _most_that(
        lambda terminals: at(terminals).bler <= bler and at(terminals).turned_away <= MOST_TURNED_AWAY,
        start,
        least,
        most,
    )
    for share in lighter if served else ():
        at(math.ceil(share * served))
    if served and not fits(points[served]):
        fitting = [terminals for terminals, prediction in points.items() if terminals < served and fits(prediction)]
        _most_that(lambda terminals: fits(at(terminals)), max(fitting, default=least), least, served)
    return Capacity(design, served, points)


def _most_that(passes: Callable[[int], bool], start: int, least: int, most: int) -> int:
    """The most that passes: from `start` in growing steps, and then by halving the gap. 0 if the least fails."""
    served = 0
    failed = math.inf
    step = _FIRST_STEP
    terminals = min(max(start, least), most)
    while True:
        if passes(terminals):
            served = terminals
        else:
            failed = terminals
        if failed <= max(served * _RESOLUTION, served + 1, least) or served == most:
            return served
        if not served:
            terminals = max(math.floor(terminals / step), least)
        elif failed == math.inf:
            terminals = min(math.ceil(step * terminals), most)
        else:
            terminals = max(round(math.sqrt(served * failed)), served + 1)
        step = min(step**2, _LONGEST_STEP)


def places_that_fall_short(
    population: Population, scenario: Scenario, found: Prediction, bler: float
) -> dict[str, float]:
    """The worst of a file's rows, or of a network's bands of latitude, with their BLERs."""
    if not has_many_places(scenario):
        return {}
    outcomes = defaultdict(list)
    for number, is_lost in zip(found.terminals.tolist(), found.is_lost.tolist(), strict=True):
        outcomes[population.place_of(number)].append(is_lost)
    rates = {place: float(np.mean(lost)) for place, lost in outcomes.items()}
    # A place with few packets must be over the target by more than chance.
    short = [place for place, lost in outcomes.items() if rates[place] > bler + 2 * math.sqrt(bler / len(lost))]
    return {place: rates[place] for place in sorted(short, key=lambda place: -rates[place])[:_MOST_PLACES]}
