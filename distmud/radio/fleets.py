"""Which satellites take part at each step, and the draws of their paths' channels.

Stored scenarios repeat their channels, so each fleet keeps to its own order of drawing.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from distmud import limits
from distmud.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from distmud.radio import geometry
from distmud.radio.channel import Conditions, Path3gpp
from distmud.radio.codebooks import occupied
from distmud.radio.ground import Ground
from distmud.radio.orbits import Constellation
from distmud.radio.passes import none_in_view, too_few
from distmud.radio.propagation import Propagation
from distmud.radio.streams import Stream, generator
from distmud.radio.visibility import highest, paths_in_view
from distmud.scenario.settings import Scenario, horizon_deg


class Heard(NamedTuple):
    """One step's slots, and then its paths."""

    objects: list[int]
    is_present: list[bool]
    terminal: IntArray
    satellite: IntArray
    conditions: Conditions
    fading: ComplexArray  # (paths, W)

    def of(self, chosen: BoolArray) -> "Heard":
        conditions = Conditions._make(part[chosen] for part in self.conditions)
        return Heard(*self[:2], self.terminal[chosen], self.satellite[chosen], conditions, self.fading[chosen])


class Fleet(Protocol):
    """`first_objects` fill the slots at the start, and the channel is drawn on the (K, W) `resources`."""

    first_objects: list[int]
    resources: IntArray

    def start(self) -> None:
        """Go back to the first step."""

    def objects_at(self, positions_km: FloatArray) -> list[int]:
        """The objects that may take part when the constellation is at these positions."""

    def heard(self, step: int, positions_km: FloatArray, propagation: Propagation) -> Heard:
        """Steps come in order."""


def _correlation(scenario: Scenario) -> float:
    """Of the shadowing, from one step to the next."""
    timeline = scenario.timeline
    return math.exp(-timeline.step_s / timeline.correlation_s) if timeline.correlation_s else 0.0


class Highest:
    """A site's J highest satellites. Each keeps its slot while it stays among them."""

    def __init__(self, scenario: Scenario, ground: Ground, constellation: Constellation) -> None:
        self.first_objects = highest(ground.site, constellation.positions_km(0), scenario.satellites)
        if len(self.first_objects) < scenario.satellites.count:
            raise too_few(constellation, ground.site, scenario.satellites, len(self.first_objects))
        users, _, resources = ground.codebook.shape
        self.resources = np.broadcast_to(np.arange(resources), (users, resources))
        self._scenario = scenario
        self._ground = ground

    def start(self) -> None:
        self._slots = [-1] * self._scenario.satellites.count
        self._states: dict[int, Path3gpp] = {}

    def objects_at(self, positions_km: FloatArray) -> list[int]:
        return highest(self._ground.site, positions_km, self._scenario.satellites)

    def heard(self, step: int, positions_km: FloatArray, propagation: Propagation) -> Heard:
        scenario = self._scenario
        self._move(step, self.objects_at(positions_km))
        slots = self._slots
        users, resources = self.resources.shape
        elevations_deg = np.full((users, len(slots)), -90.0)
        conditions = np.zeros((len(Conditions._fields), users, len(slots)))
        fading = np.zeros((users, len(slots), resources), complex)
        for slot, index in enumerate(slots):
            if index >= 0:
                elevations_deg[:, slot] = geometry.look(self._ground.zeniths, positions_km[[index]])[0][:, 0]
                own = propagation.conditions(self._states[index], elevations_deg[:, slot])
                stream = generator(scenario.run.seed, Stream.FADING, step, slot)
                conditions[:, :, slot] = own
                fading[:, slot] = propagation.fading(own, np.arange(resources)[:, None], stream).T
        terminal, satellite = np.nonzero(elevations_deg >= horizon_deg(scenario))
        by_path = Conditions(*conditions[:, terminal, satellite])
        return Heard(slots, [index >= 0 for index in slots], terminal, satellite, by_path, fading[terminal, satellite])

    def _move(self, step: int, best: list[int]) -> None:
        scenario = self._scenario
        risen = iter([index for index in best if index not in self._slots])
        self._slots = [index if index in best else next(risen, -1) for index in self._slots]
        self._states = {index: state for index, state in self._states.items() if index in best}
        for index in best:
            if index in self._states:
                self._states[index].advance(_correlation(scenario))
            else:
                stream = generator(scenario.run.seed, Stream.SHADOWING, step, self._slots.index(index))
                self._states[index] = Path3gpp(self._ground.environments, scenario.radio.band, stream)


class AllInView:
    """A network: every satellite that can follow a terminal at any step has a slot of its own throughout."""

    def __init__(self, scenario: Scenario, ground: Ground, constellation: Constellation, steps: int) -> None:
        self._scenario = scenario
        self._ground = ground
        self.resources = occupied(ground.codebook)
        least_deg = scenario.satellites.min_elevation_deg
        objects: set[int] = set()
        moving = constellation.restarted()
        for step in range(steps):
            positions_km = moving.positions_km(step * scenario.timeline.step_s)
            objects.update(np.unique(paths_in_view(ground.zeniths, positions_km, least_deg)[1]).tolist())
        if not objects:
            raise none_in_view(constellation, ground.zeniths, least_deg, steps)
        advice = "Pick fewer with orbits.name_filter, or a smaller area."
        limits.require_at_most("The number of satellites in view", len(objects), limits.NETWORK_SATELLITES, advice)
        self.first_objects = sorted(objects)

    def start(self) -> None:
        self._last: tuple[IntArray, Path3gpp] | None = None

    def objects_at(self, positions_km: FloatArray) -> list[int]:
        return self.first_objects

    def heard(self, step: int, positions_km: FloatArray, propagation: Propagation) -> Heard:
        scenario = self._scenario
        objects = self.first_objects
        terminal, satellite, elevation_deg = paths_in_view(
            self._ground.zeniths, positions_km[objects], horizon_deg(scenario)
        )
        # One that could follow none of its paths takes no part.
        is_present = np.isin(np.arange(len(objects)), satellite[elevation_deg >= scenario.satellites.min_elevation_deg])
        is_kept = is_present[satellite]
        terminal, satellite, elevation_deg = terminal[is_kept], satellite[is_kept], elevation_deg[is_kept]

        place = (step,) if step else ()
        environments = [self._ground.environments[number] for number in terminal.tolist()]
        state = Path3gpp(environments, scenario.radio.band, generator(scenario.run.seed, Stream.SHADOWING, *place))
        keys = terminal * len(objects) + satellite
        if self._last:
            last_keys, last_state = self._last
            _, own, last = np.intersect1d(keys, last_keys, assume_unique=True, return_indices=True)
            state.follow_on(own, last_state, last, _correlation(scenario))
        self._last = keys, state
        conditions = propagation.conditions(state, elevation_deg)
        stream = generator(scenario.run.seed, Stream.FADING, *place)
        fading = propagation.fading(conditions, self.resources[terminal].T, stream)
        return Heard(objects, is_present.tolist(), terminal, satellite, conditions, fading.T)
