"""What NB-IoT's satellites know with no word of any device: the cells' settings, the orbits and the limits."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distmud.arrays import ComplexArray, FloatArray, IntArray
from distmud.coding.npusch_framing import Formats, Identities, npusch_pilots
from distmud.detection.places.model import Model, Tolerances
from distmud.radio.geometry import LIGHT_KM_PER_S
from distmud.radio.sighting import Motions, reach
from distmud.radio.tones import ToneFrame

_STEEPEST_KM_S2 = 0.12  # of the range to a satellite at 500 km


class OwnGrants(NamedTuple):
    """One cell's, by grant."""

    rnti: IntArray
    subcarrier: IntArray
    slot: IntArray  # after the cell's first


@dataclass(frozen=True, eq=False)
class Almanac:
    """Arrays are by satellite, each of which is a cell. Times are on a clock that all share."""

    frame: ToneFrame
    formats: Formats
    identities: Identities  # with the RNTI of contention, and the frame and slot in which a cell's devices start
    motions: Motions | None  # in the middle of the frame. With none, each satellite works alone
    tolerances: Tolerances
    arrivals_s: FloatArray  # of a cell's own devices, in the first occasion
    first_samples_s: FloatArray
    carriers_hz: FloatArray  # the centre of a cell's carrier,
    centres_hz: FloatArray  # and the frequency that is at 0 Hz in its satellite's samples
    occasion_length: int  # in samples
    occasions: int = 1
    min_elevation_deg: float = 10.0
    horizon_deg: float = 0.0

    def neighbours_of(self, index: int, members: list[int], share: float = 1.0) -> list[int]:
        """The members that can hear this cell's devices, or those within a `share` of that distance."""
        if self.motions is None:
            return []
        altitude_km = float(np.nanmax(self.motions.altitude_km[members]))
        widest = share * (reach(altitude_km, self.min_elevation_deg) + reach(altitude_km, self.horizon_deg))
        directions = self.motions.position_km / np.linalg.norm(self.motions.position_km, axis=1, keepdims=True)
        is_near = directions[members] @ directions[index] > math.cos(widest)
        return [member for member in np.array(members)[is_near].tolist() if member != index]

    def pilots_of(self, cells: IntArray) -> ComplexArray:
        """(cells, slots)."""
        sequences = npusch_pilots(self.frame.spacing_hz, self.frame.slots, self.identities.cell_id)
        return sequences.of(cells)

    def model_of(self, home: int, peers: list[int]) -> Model:
        assert self.motions is not None
        return Model(self.motions.of([*peers, home]), float(self.carriers_hz[home]), self.tolerances)

    def steepest_hz_per_s(self, index: int) -> float:
        """How fast this satellite's Doppler falls for a device straight below it, with a margin."""
        bend_km_s2 = _STEEPEST_KM_S2
        if self.motions is not None:
            own = self.motions.of([index])
            bend_km_s2 = float(np.square(own.velocity_km_s).sum() / own.altitude_km[0])
        return bend_km_s2 / LIGHT_KM_PER_S * float(self.carriers_hz[index]) * self.tolerances.has_doppler_rate
