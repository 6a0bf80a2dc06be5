"""The most terminals that the forecast lets a receiver serve, at each of its settings."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from distmud import limits
from distmud.forecast.model import Prediction, predict
from distmud.forecast.population import Population
from distmud.scenario.settings import Scenario, is_network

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
        has_clusters = CLUSTER in choose and is_network(scenario)
        others = [Design({CLUSTER: size}) for size in _CLUSTER_SIZES] if has_clusters else [Design({})]
        if SHARES in choose and (has_clusters or scenario.centre.cluster_size):
            # With LLRs across the borders, the clusters' size hardly changes what they carry.
            size = {CLUSTER: _MIXTURE_SIZE} if has_clusters else {}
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
) -> Capacity:
    """From `start`, in steps of two and then by halving the gap. It then tries these `lighter` shares of its answer."""
    points: dict[int, Prediction] = {}

    def passes(terminals: int) -> bool:
        own = scenario.with_values(design.at(terminals, population.satellites))
        points[terminals] = predict(population, own, name, terminals)
        return points[terminals].bler <= bler

    least = math.ceil(_FEWEST_SENDERS * population.satellites / scenario.terminals.activity)
    most = limits.NETWORK_USERS * 4 if is_network(scenario) else limits.USERS
    served = 0
    failed = math.inf
    terminals = min(max(start, least), most)
    while True:
        if passes(terminals):
            served = terminals
        else:
            failed = terminals
        if failed <= max(served * _RESOLUTION, served + 1, least) or served == most:
            for share in lighter if served else ():
                passes(math.ceil(share * served))
            return Capacity(design, served, points)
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
    if not (scenario.terminals.file or is_network(scenario)):
        return {}
    outcomes = defaultdict(list)
    for number, is_lost in zip(found.terminals.tolist(), found.is_lost.tolist(), strict=True):
        outcomes[population.place_of(number)].append(is_lost)
    rates = {place: float(np.mean(lost)) for place, lost in outcomes.items()}
    # A place with few packets must be over the target by more than chance.
    short = [place for place, lost in outcomes.items() if rates[place] > bler + 2 * math.sqrt(bler / len(lost))]
    return {place: rates[place] for place in sorted(short, key=lambda place: -rates[place])[:_MOST_PLACES]}
