"""The instants that stand for a day. Devices wait for a satellite, so a capacity is the mean over time."""

import copy
import itertools
import math
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from distmud.arrays import BoolArray, FloatArray, IntArray
from distmud.errors import InputError, NothingInViewError
from distmud.forecast.downlink import Downlink
from distmud.forecast.population import Population, with_enough_terminals
from distmud.radio.area import area_km2
from distmud.radio.coverage import Coverage, coverage_of
from distmud.radio.ground import Ground, places_of, zeniths_of
from distmud.radio.orbits import Constellation
from distmud.radio.visibility import is_seen
from distmud.radio.world import World, world_under_a_pass
from distmud.results.size_result import Place
from distmud.scenario.policies import follows_the_day
from distmud.scenario.settings import Scenario

_MOST_INSTANTS = 128
_PREFERENCE_FOR_QUALITY = 4  # a link that is short of power serves only at the best instants
_SPREAD_FOR_AN_INSTANT = 0.02  # of the strength over its mean: each so much calls for one more
_POINTS_OF_A_FILE = 2000
_POINTS_OF_AN_AREA = 400
_POINTS_OF_A_SITE = 16


class Instant(NamedTuple):
    """`weight` is the share of the day that it stands for. Those of a day add up to about its covered share."""

    time: datetime
    weight: float
    population: Population
    settings: dict[str, str]  # that take a scenario to this instant
    downlink: Downlink | None  # if it has a model


class Day:
    """A scenario with a fixed number of satellites has only its start.

    Attributes:
        instants: from the weakest to the strongest.
        objects: the satellites of the whole constellation.
        places: a file's rows, or else points all over the area.
        availability, longest_gap_s: the mean over the terminals that are ever seen, and the longest of any.
        seen_share: of the terminals. Those that no satellite ever sees are left out, for every receiver alike.
        unseen_places: with the share of each one's terminals that is not seen.
        area_km2: of the ground that is seen.
    """

    def __init__(self, scenario: Scenario, downlink_of: Callable[[Population], Downlink] | None = None) -> None:
        if not follows_the_day(scenario):
            scenario = world_under_a_pass(scenario).scenario
        self._downlink_of = downlink_of
        self._scenario = with_enough_terminals(scenario)
        self._constellation = Constellation(scenario.orbits)
        self._ground = Ground(self._scenario, self._constellation.most_latitude_deg)
        self.start = self._constellation.time
        self.objects = len(self._constellation.elements)
        self.is_whole = follows_the_day(scenario)

        rows = places_of(scenario) if scenario.terminals.file else self._ground.terminals[: self._most_points]
        zeniths = np.concatenate([zeniths_of(rows), self._ground.zeniths])
        is_terminal = np.arange(len(zeniths)) >= len(rows)
        least_deg = scenario.satellites.min_elevation_deg
        coverage = coverage_of(self._constellation, zeniths, is_terminal.astype(float), least_deg, self._most_points)
        self.places = [
            Place(
                name=row.name,
                position_deg=(row.latitude_deg, row.longitude_deg),
                availability=share,
                longest_gap_s=gap_s,
            )
            for row, share, gap_s in zip(rows, coverage.availability, coverage.longest_gap_s, strict=False)
        ]

        self.instants = self._instants(coverage) if self.is_whole else self._at(0.0, 1.0)
        if not self.instants:
            raise InputError(
                f"No satellite is above {least_deg:g}° for any terminal. Check their places, or the orbits."
            )
        first = self.instants[0].population
        availability = coverage.availability[is_terminal]
        is_counted = availability > 0 if self.is_whole else first.is_in_view
        tree = KDTree(zeniths)

        def is_served(points: FloatArray) -> BoolArray:
            if not self.is_whole:
                return is_seen(points, first.positions_km, least_deg)
            return np.asarray(coverage.availability[tree.query(points)[1]] > 0)

        self.availability = float(availability[is_counted].mean())
        self.longest_gap_s = float(coverage.longest_gap_s[is_terminal][is_counted].max())
        self.seen_share = float(is_counted.mean())
        self.unseen_places = _shares_by_place([first.place(one) for one in self._ground.terminals], ~is_counted)
        self.area_km2 = area_km2(scenario, self._ground.most_latitude_deg, is_served)

    def on_waveform_of(self, scenario: Scenario) -> "Day":
        """The same instants and places, for a scenario that differs only in what its terminals send."""
        other = copy.copy(self)
        other._scenario = with_enough_terminals(scenario.with_values({"orbits.time": self._scenario.orbits.time}))
        other._ground = Ground(other._scenario, self._constellation.most_latitude_deg)
        each = (other._at((one.time - self.start).total_seconds(), one.weight) for one in self.instants)
        other.instants = list(itertools.chain.from_iterable(each))
        return other

    @property
    def satellites(self) -> float:
        """In view, on average."""
        return sum(instant.weight * instant.population.satellites for instant in self.instants)

    @property
    def bandwidth_hz(self) -> float:
        return max(instant.population.bandwidth_hz for instant in self.instants)

    def some(self, count: int) -> list[Instant]:
        """At most so many, spread evenly over the others, with weights that stand for those too."""
        groups = np.array_split(np.arange(len(self.instants)), min(count, len(self.instants)))
        middles = [self.instants[group[len(group) // 2]] for group in groups]
        return [
            instant._replace(weight=instant.weight * len(group)) for instant, group in zip(middles, groups, strict=True)
        ]

    @property
    def _most_points(self) -> int:
        if self._scenario.terminals.file:
            return _POINTS_OF_A_FILE
        return _POINTS_OF_AN_AREA if self.is_whole else _POINTS_OF_A_SITE

    def _instants(self, coverage: Coverage) -> list[Instant]:
        if not coverage.strength.any():
            return []
        strength = coverage.strength / coverage.strength.mean()
        count = min(math.ceil(strength.std() / _SPREAD_FOR_AN_INSTANT), _MOST_INSTANTS)
        if count <= 2:
            return self._at(0.0, 1.0)
        # Half of the instants follow the strength, and half lean to the best steps.
        leaning = strength * (coverage.quality / coverage.quality.max()) ** _PREFERENCE_FOR_QUALITY
        importance = (strength + leaning / leaning.mean()) / 2
        each = (
            self._at(coverage.seconds[step], 1 / (count * importance[step]))
            for step in _strata(coverage.quality, importance, count)
        )
        return list(itertools.chain.from_iterable(each))

    def _at(self, seconds: float, weight: float) -> list[Instant]:
        """None if no terminal is in view, as can happen at the very edge of a pass."""
        constellation = self._constellation.later(float(seconds))
        try:
            population = Population(World(self._scenario, constellation, self._ground))
        except NothingInViewError:
            return []
        settings = {"orbits.time": constellation.time.isoformat()} if seconds else {}
        downlink = self._downlink_of(population) if self._downlink_of else None
        return [Instant(constellation.time, float(weight), population, settings, downlink)]


def _strata(quality: FloatArray, importance: FloatArray, count: int) -> IntArray:
    """Steps from the worst to the best, each in the middle of an equal share of the day's importance."""
    rising = np.argsort(quality, kind="stable")
    middles = (np.arange(count) + 0.5) / count * importance.sum()
    return np.asarray(rising[np.searchsorted(importance[rising].cumsum(), middles)])


def _shares_by_place(places: list[str], is_counted: BoolArray) -> dict[str, float]:
    """The places with most of the counted terminals come first."""
    totals = Counter(places)
    counted = Counter(itertools.compress(places, is_counted))
    return {place: count / totals[place] for place, count in counted.most_common()}
