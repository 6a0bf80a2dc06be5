"""The most terminals that the forecast lets a receiver serve, at each of its settings."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from distmud.forecast.model import Prediction, predict
from distmud.forecast.population import Population
from distmud.scenario.policies import has_fixed_satellites, has_many_places, most_terminals
from distmud.scenario.settings import Scenario

RATE = "coding.rate"
TARGETS = "satellites.path_budget"
CLUSTER = "centre.cluster_size"
SHARES = "centre.shares"
CHOICES = (RATE, TARGETS, CLUSTER, SHARES)  # the keys that a sizing can choose
_RATES = (0.5, 1 / 3, 0.2, 0.1)
_FOLLOWERS = (None, 5, 3)  # for each terminal; None for all that hear it
_CLUSTER_SIZES = (4, 8, 16)
_MIXTURE_SIZE = 8
_RESOLUTION = 1.03
_FEWEST_SENDERS = 0.25  # for each satellite
_MOST_PLACES = 5
_BEYOND_EMULATION = 4  # times the terminals that a network can be emulated with


class Design(NamedTuple):
    """A receiver's settings. With `followers`, its path budget grows with the terminals."""

    values: dict[str, Any]
    followers: float | None = None

    def at(self, terminals: int, satellites: int) -> dict[str, Any]:
        """The keys to set."""
        if self.followers is None:
            return self.values
        return self.values | {TARGETS: math.ceil(self.followers * terminals / satellites)}


class Capacity(NamedTuple):
    """`points` has the prediction for every number of terminals that was tried."""

    design: Design
    terminals: int
    points: dict[int, Prediction]


def designs_for(name: str, scenario: Scenario, satellites: int, choose: Collection[str]) -> list[Design]:
    """Only the keys in `choose` are varied."""
    rates = [{RATE: rate} for rate in _RATES] if RATE in choose else [{}]
    if name == "central-gmp":
        chooses_size = CLUSTER in choose and not has_fixed_satellites(scenario)
        others = [Design({CLUSTER: size}) for size in _CLUSTER_SIZES] if chooses_size else [Design({})]
        if SHARES in choose and (chooses_size or scenario.centre.cluster_size):
            # With LLRs across the borders, the clusters' size hardly changes what they carry.
            size = {CLUSTER: _MIXTURE_SIZE} if chooses_size else {}
            others.append(Design(size | {SHARES: "llrs"}))
    elif TARGETS in choose:
        others = [
            Design({} if count else {TARGETS: None}, count) for count in _FOLLOWERS if not count or count < satellites
        ]
    else:
        others = [Design({})]
    return [Design(rate | other.values, other.followers) for rate, other in itertools.product(rates, others)]


def capacity(
    population: Population,
    scenario: Scenario,
    name: str,
    design: Design,
    bler: float,
    start: int,
    lighter: Collection[float] = (),
    fits: Callable[[Prediction], bool] = lambda prediction: True,
) -> Capacity:
    """It also tries these `lighter` shares of its answer, and looks for the most that `fits` a payload."""
    points: dict[int, Prediction] = {}

    def at(terminals: int) -> Prediction:
        if terminals not in points:
            own = scenario.with_values(design.at(terminals, population.satellites))
            points[terminals] = predict(population, own, name, terminals)
        return points[terminals]

    least = math.ceil(_FEWEST_SENDERS * population.satellites / scenario.terminals.activity)
    most = most_terminals(scenario) * (1 if has_fixed_satellites(scenario) else _BEYOND_EMULATION)
    served = _most_that(lambda terminals: at(terminals).bler <= bler, start, least, most)
    for share in lighter if served else ():
        at(math.ceil(share * served))
    if served and not fits(points[served]):
        fitting = [terminals for terminals, prediction in points.items() if terminals < served and fits(prediction)]
        _most_that(lambda terminals: fits(at(terminals)), max(fitting, default=least), least, served)
    return Capacity(design, served, points)


def _most_that(passes: Callable[[int], bool], start: int, least: int, most: int) -> int:
    """From `start`, in steps of two and then by halving the gap. 0 if even the least fails."""
    served = 0
    failed = math.inf
    terminals = min(max(start, least), most)
    while True:
        if passes(terminals):
            served = terminals
        else:
            failed = terminals
        if failed <= max(served * _RESOLUTION, served + 1, least) or served == most:
            return served
        if not served:
            terminals = max(terminals // 2, least)
        elif failed == math.inf:
            terminals = min(2 * terminals, most)
        else:
            terminals = max(round(math.sqrt(served * failed)), served + 1)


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
