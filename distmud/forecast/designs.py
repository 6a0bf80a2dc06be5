"""The settings that a sizing can choose for a receiver, and the search among them."""

import itertools
import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from distmud.coding.npusch_thresholds import needed_db
from distmud.scenario import nb_iot
from distmud.scenario.policies import OVERHEARING_RECEIVERS, has_fixed_satellites, has_todays_devices
from distmud.scenario.settings import Scenario, allowed_formats, contends, finds_places

RATE = "coding.rate"
TARGETS = "satellites.path_budget"
CLUSTER = "centre.cluster_size"
SHARES = "centre.shares"
SPACING = "nb_iot.spacing_hz"
UNITS = "nb_iot.resource_units"
MCS = "nb_iot.mcs"
REPETITIONS = "nb_iot.repetitions"
PER_TONE = "nb_iot.terminals_per_tone"
SEARCHES = "receiver.searches"
CHOICES = (RATE, TARGETS, CLUSTER, SHARES, SEARCHES, SPACING, UNITS, REPETITIONS, PER_TONE)

_RATES = (0.5, 1 / 3, 0.2, 0.1)
_FOLLOWERS = (None, 5, 3)  # for each terminal; None for all that hear it
_CLUSTER_SIZES = (4, 8, 16)
_MIXTURE_SIZE = 8
_MOST_REPETITIONS = 16
_WORTH_THE_AIRTIME_DB = 0.5  # that a longer grant must need less than the one before it
_FEW = 16  # designs, which are all tried


class Design(NamedTuple):
    """A receiver's settings. With `followers`, its path budget grows with the terminals."""

    values: dict[str, Any]
    followers: float | None = None

    def at(self, terminals: int, satellites: int) -> dict[str, Any]:
        """The keys to set."""
        if self.followers is None:
            return self.values
        return self.values | {TARGETS: math.ceil(self.followers * terminals / satellites)}


class Axis(NamedTuple):
    """Options in an order in which neighbours are alike, and the one to start from."""

    options: list[Design]
    start: int = 0
    goes_with_last: bool = False  # a step up may pay only together with one on the axis before it


def axes_for(name: str, scenario: Scenario, satellites: int, choose: Collection[str]) -> list[Axis]:
    """Only the keys in `choose` are varied."""
    if not has_todays_devices(scenario):
        return [*[_of_values(RATE, _RATES)] * (RATE in choose), *_of_receiver(name, scenario, satellites, choose)]
    if contends(scenario):
        choose = set(choose) - {PER_TONE}
    if finds_places(scenario):  # the model does not know what a budget does to the searches
        choose = set(choose) - {TARGETS}
    return [
        *[_lengths(name, scenario, REPETITIONS in choose)] * (UNITS in choose),
        *[_of_values(PER_TONE, (1, 2, 3))._replace(goes_with_last=UNITS in choose)] * (PER_TONE in choose),
        *[_of_values(SPACING, nb_iot.SPACINGS_HZ)] * (SPACING in choose),
        *_of_receiver(name, scenario, satellites, choose),
    ]


def explore(axes: list[Axis], merit: Callable[[Design], Any]) -> list[Design]:
    """Those that it has tried, best first. Among many, it climbs one axis at a time until no step is better."""
    merits: dict[tuple[int, ...], Any] = {}

    def design_at(point: tuple[int, ...]) -> Design:
        parts = [axis.options[place] for axis, place in zip(axes, point, strict=True)]
        values = {key: value for part in parts for key, value in part.values.items()}
        return Design(values, next((part.followers for part in parts if part.followers), None))

    def merit_at(point: tuple[int, ...]) -> Any:
        if point not in merits:
            merits[point] = merit(design_at(point))
        return merits[point]

    if math.prod(len(axis.options) for axis in axes) <= _FEW:
        for point in itertools.product(*(range(len(axis.options)) for axis in axes)):
            merit_at(point)
    best = tuple(axis.start for axis in axes)
    last = None
    while best != last:
        last = best
        for (number, axis), step in itertools.product(enumerate(axes), (1, -1)):
            while 0 <= best[number] + step < len(axis.options):
                neighbour = (*best[:number], best[number] + step, *best[number + 1 :])
                if merit_at(best) >= merit_at(neighbour):
                    break
                best = neighbour
        for number, axis in enumerate(axes):
            if not axis.goes_with_last:
                continue
            diagonal = (*best[: number - 1], best[number - 1] + 1, best[number] + 1, *best[number + 1 :])
            is_inside = all(place < len(own.options) for place, own in zip(diagonal, axes, strict=True))
            if is_inside and merit_at(diagonal) > merit_at(best):
                best = diagonal
    merit_at(best)
    return [design_at(point) for point in sorted(merits, key=merit_at, reverse=True)]


def with_own_waveform(scenario: Scenario) -> Scenario:
    """The same world for `hybrid`, with new devices that are scheduled as NB-IoT's are."""
    keys = {
        "waveform.standard": "spread",
        "run": {"detectors": "hybrid", "symbol_rate_hz": None},
        "coding": {"scheme": "nr-ldpc", "rate": 0.2},
        "terminals": {"alignment": "serving", "activity": 1.0},
        "receiver": {"activity": "known", "positions": "registered"},
        "nb_iot": {"access": "granted", "replicas": 1},
        "satellites.path_budget": None,
        "allocation.gains": "given",
        "detection.schedule": "local",
    }
    return scenario.with_values(keys)


def with_other_access(scenario: Scenario) -> Scenario:
    """The same world for `hybrid`, with grants in place of contention or the other way round."""
    access = "granted" if contends(scenario) else "contention"
    grants = {"access": access, "replicas": 1, "terminals_per_tone": 1, "repetitions": 1}
    keys = {"run.detectors": "hybrid", "nb_iot": grants, "satellites.path_budget": None, "allocation.gains": "given"}
    return scenario.with_values(keys)


def _of_values(key: str, values: Collection[Any]) -> Axis:
    return Axis([Design({key: value}) for value in values])


def _lengths(name: str, scenario: Scenario, may_repeat: bool) -> Axis:
    """From the shortest up. A receiver that combines no satellites starts from a long one."""
    grants = [(units, 1) for units in nb_iot.RESOURCE_UNITS]
    grants += [
        (units, times)
        for times in nb_iot.REPETITIONS[1:]
        if may_repeat and times <= _MOST_REPETITIONS
        for units in (6, 8, 10)
    ]
    if contends(scenario):
        grants = _filling_their_occasions(grants, scenario.nb_iot.spacing_hz)
    options = []
    least_db = math.inf
    for units, times in grants:
        formats = allowed_formats(scenario, units)
        if not formats:
            continue
        best = min(formats, key=lambda one: needed_db(one, 0.1))
        own_db = needed_db(best, 0.1) - 10 * math.log10(times)
        if own_db < least_db - _WORTH_THE_AIRTIME_DB:
            least_db = own_db
            values = {UNITS: units} | ({REPETITIONS: times} if may_repeat else {})
            options.append(Design(values | ({} if best == formats[0] else {MCS: best.mcs})))
    is_alone = name in ("standard", "any-satellite", "shared-packets")
    long_one = 2 if contends(scenario) else 4
    return Axis(options, min(long_one if is_alone else 1, len(options) - 1))


def _filling_their_occasions(grants: list[tuple[int, int]], spacing_hz: int) -> list[tuple[int, int]]:
    """The longest for each legal period, since a shorter one would save no time."""
    longest = {}
    for units, times in grants:
        packet_s = nb_iot.sending_s(spacing_hz, units * times)
        if nb_iot.sending_s(min(nb_iot.SPACINGS_HZ), units * times) <= max(nb_iot.OCCASION_PERIODS_S):
            longest[nb_iot.occasion_period_s(packet_s)] = units, times
    return list(longest.values())


def _of_receiver(name: str, scenario: Scenario, satellites: int, choose: Collection[str]) -> list[Axis]:
    if name == "central-gmp":
        chooses_size = CLUSTER in choose and not has_fixed_satellites(scenario)
        options = [Design({CLUSTER: size}) for size in _CLUSTER_SIZES] if chooses_size else [Design({})]
        start = len(options) - 1
        if SHARES in choose and (chooses_size or scenario.centre.cluster_size):
            # With LLRs across the borders, the clusters' size hardly changes what they carry.
            size = {CLUSTER: _MIXTURE_SIZE} if chooses_size else {}
            options += [Design(size | {SHARES: shares}) for shares in ("llrs-always", "llrs")]
            start += 1
        return [Axis(options, start)]
    if name in OVERHEARING_RECEIVERS and contends(scenario) and SEARCHES in choose:
        return [_of_values(SEARCHES, ("all-cells", "own-cell"))]
    if TARGETS not in choose or name == "standard":
        return []
    spending = {"allocation.gains": "pilots"} if has_todays_devices(scenario) else {}
    counts = [count for count in _FOLLOWERS if not count or count < satellites]
    return [Axis([Design(spending if count else {TARGETS: None}, count) for count in counts])]
