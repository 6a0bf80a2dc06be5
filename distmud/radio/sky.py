"""One instant of the world, as a list of paths. The paper's dense arrays are a view of it."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray, IntArray, offsets
from distmud.radio import codebooks
from distmud.radio.cells import Cells
from distmud.radio.offsets import Air, Offsets
from distmud.radio.sighting import Motions


class PathList(NamedTuple):
    """By path, in the order of the terminals. The noise has unit variance."""

    terminal: IntArray
    satellite: IntArray
    mean_gain: FloatArray  # from the geometry alone
    channel: ComplexArray  # (paths, W), on the REs that the sky lists for its terminal
    is_high: BoolArray  # enough to be followed. The others only interfere, until their packets are cancelled


class Alignment(NamedTuple):
    """Where the frames lie in time and frequency. Its arrays are by path, or else dense, but for the origins."""

    true: Air
    planned: Air  # as the receivers' positions and orbits predict it
    most_delay_s: FloatArray  # by which the two can differ
    most_doppler_hz: FloatArray  # the same, leaving out the oscillators


class Extent(NamedTuple):
    """What a network's result says of its reach."""

    area_km2: float | None
    occupied_band_hz: float | None  # at a satellite, if the adjacent carriers are silent


@dataclass(frozen=True)
class Sky:
    """Each of the J slots holds a satellite. One that has none, or whose satellite is out of view, has the name "".

    Attributes:
        objects: each slot's place in the constellation, or −1.
        elevation_deg, azimuth_deg: from the site.
        resources: (K, W), for which each terminal's paths have a channel.
        offsets: by path, as the geometry gives them, whether or not the scenario applies them.
    """

    step: int
    seconds: float
    names: tuple[str, ...]
    objects: tuple[int, ...]
    positions_km: FloatArray
    elevation_deg: FloatArray
    azimuth_deg: FloatArray
    all_positions_km: FloatArray  # of the whole constellation, whose other satellites can relay
    resource_count: int
    resources: IntArray
    paths: PathList
    offsets: Offsets
    alignment: Alignment | None
    extent: Extent | None
    cells: Cells | None  # of NB-IoT. Only terminals with a grant have paths
    zeniths: FloatArray  # by terminal
    registered: FloatArray  # the same, as a register has them
    motions: Motions  # by slot, as the receivers' orbits have them

    @property
    def present(self) -> tuple[int, ...]:
        return tuple(slot for slot, name in enumerate(self.names) if name)

    @property
    def is_seen(self) -> BoolArray:
        """By terminal: whether any satellite could follow it."""
        return np.isin(np.arange(len(self.resources)), self.paths.terminal[self.paths.is_high])

    @functools.cached_property
    def paths_by_satellite(self) -> list[IntArray]:
        order = np.argsort(self.paths.satellite, kind="stable")
        return np.split(order, offsets(self.paths.satellite, len(self.names))[1:-1])

    @functools.cached_property
    def first_paths(self) -> IntArray:
        """Of each terminal, and the end of the last one's."""
        return offsets(self.paths.terminal, len(self.resources))

    @functools.cached_property
    def widest_error_hz(self) -> float:
        return float(self.alignment.most_doppler_hz.max(initial=0)) if self.alignment else 0.0

    @property
    def path_keys(self) -> IntArray:
        """They are the same for a terminal and a satellite at any step."""
        return np.asarray(
            self.paths.terminal * len(self.all_positions_km) + np.array(self.objects)[self.paths.satellite]
        )

    @property
    def path_subcarriers(self) -> IntArray:
        """(paths, W): where each lies in its satellite's band. Doppler moves a tone by many."""
        if self.alignment is None or self.alignment.planned.tones is None:
            return np.asarray(self.resources[self.paths.terminal])
        air = self.alignment.planned
        frequencies = self.alignment.planned.tones.subcarriers[self.paths.terminal] + air.dopplers[:, None]
        return np.asarray(np.floor(frequencies * air.fft).astype(np.int64) % air.fft)

    @property
    def subcarrier_count(self) -> int:
        return self.alignment.planned.fft if self.alignment and self.cells else self.resource_count

    def path_gains(self, codebook: ComplexArray) -> FloatArray:
        """(paths, W) linear SNRs."""
        return np.asarray(np.abs(self.paths.channel) ** 2 * self.path_energies(codebook))

    def path_energies(self, codebook: ComplexArray) -> FloatArray:
        energies = np.take_along_axis(codebooks.energies(codebook).T, self.resources, axis=1)
        return np.asarray(energies[self.paths.terminal])

    @property
    def whole(self) -> "Table":
        return Table(self, np.arange(len(self.resources)), tuple(range(len(self.names))))

    @property
    def channel(self) -> ComplexArray:
        """(N, K, J)."""
        return self.whole.by_resource(self.paths.channel)

    @property
    def mean_gain(self) -> FloatArray:
        """(K, J)."""
        return self.whole.of(self.paths.mean_gain)

    def gains(self, codebook: ComplexArray) -> FloatArray:
        """(N, K, J) linear SNRs."""
        return self.whole.by_resource(self.path_gains(codebook))


class Table:
    """Dense arrays of the paths between some terminals, which must rise, and some satellites. Other entries are 0."""

    def __init__(self, sky: Sky, terminals: IntArray, satellites: tuple[int, ...]) -> None:
        each = [sky.paths_by_satellite[index] for index in satellites]
        paths = np.concatenate(each)
        columns = np.repeat(np.arange(len(satellites)), [len(own) for own in each])
        rows = np.searchsorted(terminals, sky.paths.terminal[paths]).clip(max=len(terminals) - 1)
        is_listed = terminals[rows] == sky.paths.terminal[paths]
        self.terminals = terminals
        self.satellites = satellites
        self.paths = paths[is_listed]
        self._places = rows[is_listed], columns[is_listed]
        self._sky = sky

    def of(self, by_path: Array) -> Array:
        """(terminals, satellites)."""
        table = np.zeros((len(self.terminals), len(self.satellites)), by_path.dtype)
        table[self._places] = by_path[self.paths]
        return table

    def by_resource(self, by_path: Array) -> Array:
        """(paths, W) as (N, terminals, satellites)."""
        sky = self._sky
        rows, columns = self._places
        table = np.zeros((sky.resource_count, len(self.terminals), len(self.satellites)), by_path.dtype)
        table[sky.resources[self.terminals[rows]], rows[:, None], columns[:, None]] = by_path[self.paths]
        return table

    def air(self, by_path: Air) -> Air:
        return by_path._replace(
            origins=by_path.origins[list(self.satellites)],
            delays=self.of(by_path.delays),
            dopplers=self.of(by_path.dopplers),
            doppler_rates=self.of(by_path.doppler_rates),
            tones=by_path.tones and by_path.tones.of(self.terminals),
        )

    def alignment(self) -> Alignment | None:
        if self._sky.alignment is None:
            return None
        true, planned, most_delay_s, most_doppler_hz = self._sky.alignment
        return Alignment(self.air(true), self.air(planned), self.of(most_delay_s), self.of(most_doppler_hz))
