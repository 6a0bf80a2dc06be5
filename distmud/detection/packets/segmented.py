"""The soft detector of NB-IoT. A terminal's phase is new in each segment, so each has its own tracking detector."""

from collections.abc import Iterator

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, IntArray
from distmud.coding.pilots import Pilots
from distmud.detection.packets.acquisition import Guess
from distmud.detection.packets.interface import Measurements
from distmud.detection.packets.knowledge import Knowledge
from distmud.detection.packets.path_tables import PathTables
from distmud.detection.packets.residuals import Residual
from distmud.detection.packets.tone_search import ToneSearch
from distmud.detection.packets.tracking import TrackingDetector
from distmud.radio.tones import Segment, tone_points
from distmud.scenario.nb_iot import SYMBOLS_PER_SLOT
from distmud.simd.pool import Pool

_DATA_PER_SLOT = SYMBOLS_PER_SLOT - 1


def pilots_of(segment: Segment, pilots: Pilots) -> Pilots:
    values = pilots.values[:, segment.first_slot : segment.first_slot + segment.slots]
    return Pilots(
        pilots.places[: segment.slots], pilots.data_places[: segment.slots * _DATA_PER_SLOT], values, pilots.rows
    )


def segment_tables(
    amplitudes: ComplexArray,
    satellites: list[int],
    knowledge: Knowledge,
    pilots: Pilots,
    followed: BoolArray | None = None,
) -> list[PathTables]:
    """`amplitudes` (K, J) are those that the receiver expects."""
    air = knowledge.air
    assert air is not None and air.tones is not None
    users = len(amplitudes)
    spreading = np.ones((users, 1), complex), np.tile(tone_points(air.tones.frame.bits_per_symbol), (users, 1))
    tables = []
    for segment in air.tones.frame.segments():
        own_pilots = pilots_of(segment, pilots)
        own_knowledge = knowledge._replace(air=air.of_segment(segment))
        tables.append(PathTables(spreading, amplitudes[None], satellites, own_knowledge, own_pilots, followed))
    return tables


class SegmentedDetector:
    """A `SoftDetector`. Frequencies are in cycles over the first segment, which is the longest."""

    hypotheses = 0

    def __init__(
        self, tables: list[PathTables], search: ToneSearch | None, pool: Pool, residual: Residual | None = None
    ) -> None:
        self._residual = residual or tables[0].new_residual(pool)
        self._search = search
        self._of_searches = 0
        self._segments = [TrackingDetector(own, None, pool, self._residual) for own in tables]
        self._slots = np.array([own.paths.pilots for own in tables])

    @property
    def operations(self) -> int:
        return sum(segment.operations for segment in self._segments) + self._of_searches

    @property
    def paths(self) -> int:
        return self._segments[0].paths

    def measurements(self) -> Measurements:
        each = [segment.measurements() for segment in self._segments]
        power = np.average([one.power for one in each], axis=0, weights=self._slots)
        return Measurements(each[0].users, power, np.sum([one.precision for one in each], axis=0))

    def add_samples(self, rows: IntArray, samples: ComplexArray, scale: Array | None) -> None:
        self._residual.add(rows, samples)
        for segment in self._segments:
            segment.note_new_samples()

    def search(self, users: IntArray, ratios: Array) -> None:
        assert self._search is not None
        self.release(users)
        self._of_searches += self._search.write_ratios(users, self._residual.samples, ratios)

    def release(self, users: IntArray) -> None:
        for segment in self._segments:
            segment.release(users)

    def estimates(self, users: IntArray) -> Array:
        """(segments, users, branches) of PATH, with frequencies in this detector's cycles."""
        estimates = np.stack([segment.estimates(users) for segment in self._segments])
        estimates["cycles"] *= (self._slots[0] / self._slots)[:, None, None]
        return estimates

    def follow(self, users: IntArray, guess: Guess | None) -> None:
        for segment, share in zip(self._segments, self._slots / self._slots[0], strict=True):
            own = guess and Guess(guess.cycles * share, guess.shared_variance * share**2, guess.own_variance * share**2)
            segment.follow(users, own)

    def cancel(self, users: IntArray, signs: Array) -> None:
        for segment, symbols in self._with_symbols():
            segment.cancel(users, np.ascontiguousarray(signs[:, :, symbols]))

    def sweep(self, users: IntArray, prior: Array) -> Array:
        llrs = [segment.sweep(users, np.ascontiguousarray(prior[:, :, own])) for segment, own in self._with_symbols()]
        return llrs[0] if len(llrs) == 1 else np.concatenate(llrs, axis=2)

    def _with_symbols(self) -> Iterator[tuple[TrackingDetector, slice]]:
        """Each segment with its data symbols."""
        ends = (self._slots.cumsum() * _DATA_PER_SLOT).tolist()
        return zip(self._segments, map(slice, [0, *ends], ends), strict=True)
