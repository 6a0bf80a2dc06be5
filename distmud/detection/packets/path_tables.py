"""What the detector of paths works out once for a plan."""

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray
from distmud.coding.pilots import Pilots
from distmud.detection.packets.estimation_kernel import BINS_PER_CYCLE
from distmud.detection.packets.knowledge import Knowledge
from distmud.detection.packets.path_state import MEASURED, PLANNED, Paths, Scratch, Symbols
from distmud.detection.packets.residuals import Residual
from distmud.radio.codebooks import constellation, occupied
from distmud.radio.ofdm import stream_length
from distmud.radio.waveform_kernel import MARGIN, Grid
from distmud.simd import tiles
from distmud.simd.pool import Pool


class PathTables:
    """For some satellites' samples, and one size of frame. `signatures` are (K, N), and `points` (K, M).

    `followed` (K, J) limits the paths that give LLRs.
    """

    def __init__(
        self,
        spreading: tuple[ComplexArray, ComplexArray],
        channel: ComplexArray,
        satellites: list[int],
        knowledge: Knowledge,
        pilots: Pilots,
        followed: BoolArray | None = None,
    ) -> None:
        signatures, points = spreading
        air = knowledge.air
        count = len(pilots.places) + len(pilots.data_places)
        grid = Grid(air.fft, air.prefix, len(channel), count) if air else Grid(0, 0, len(channel), count)
        resources = np.ascontiguousarray(np.sort(occupied(signatures[:, None])), np.int64)
        users = np.arange(len(resources))[:, None]
        expected = channel[:, :, satellites][resources, users] * signatures[users, resources][:, :, None]
        self.paths = Paths(
            grid,
            air.spare if air else 0,
            len(pilots.places),
            _planned(knowledge, resources, channel.shape[1:], satellites),
            np.ascontiguousarray(expected.swapaxes(1, 2), complex),
            resources,
            knowledge.estimated,
            float(knowledge.flatness),
        )
        is_heard = np.asarray(self.paths.expected.any(axis=2))
        self.is_followed: BoolArray = is_heard if followed is None else is_heard & followed[:, satellites]
        self.paths.planned["is_followed"] = self.is_followed
        self.pilots = pilots
        self.symbols = _symbols(pilots, points, count)
        self.order = (0,) * points.shape[1]
        self.taps = air.period if air else resources.shape[1]
        self.scratch = _scratch(len(satellites), count, points.shape[1].bit_length() - 1, resources.shape[1], self.taps)
        self.counts_searches = True  # among the paths that a budget caps
        self._air = air

    def new_residual(self, pool: Pool) -> Residual:
        return Residual(self.paths.grid, self._air, self.paths.planned.shape[1], pool)


def _planned(knowledge: Knowledge, resources: Array, shape: tuple[int, ...], satellites: list[int]) -> Array:
    planned = np.zeros((shape[0], len(satellites)), PLANNED)
    if air := knowledge.air:
        planned["delay"] = air.delays[:, satellites]
        planned["doppler"] = air.dopplers[:, satellites]
        planned["doppler_rate"] = air.doppler_rates[:, satellites]
    planned["most_delay"] = np.broadcast_to(knowledge.most_delay, shape)[:, satellites]
    if knowledge.estimated:
        planned["scattered"] = _scattered(resources, planned["most_delay"], knowledge.flatness)
    return planned


def _scattered(resources: Array, most_delay: FloatArray, flatness: float) -> FloatArray:
    """One less the mean correlation between a path's REs, for a delay that is uniform within its bound."""
    count = resources.shape[1]
    first, second = np.triu_indices(count, 1)
    apart = resources[:, second] - resources[:, first]
    correlations = flatness * np.sinc(2 * apart[:, None] * most_delay[:, :, None])
    return np.asarray(1 - (count + 2 * correlations.sum(axis=2)) / count**2)


def _symbols(pilots: Pilots, points: ComplexArray, count: int) -> Symbols:
    is_data = np.zeros(stream_length(count), np.float32)
    is_data[MARGIN + pilots.data_places] = 1
    after_a_gap = np.diff(pilots.data_places, prepend=-2) > 1
    numbers = np.arange(len(pilots.data_places))
    in_run = numbers - np.maximum.accumulate(numbers * after_a_gap)
    starts = numbers[in_run % tiles.WIDTH == 0]
    runs = np.stack([starts, MARGIN + pilots.data_places[starts]], axis=1)
    is_qpsk = points.shape[1] == 4 and np.allclose(points, constellation("qpsk"), atol=2e-3)
    return Symbols(
        np.ascontiguousarray(pilots.places, np.int64),
        np.ascontiguousarray(pilots.values, np.complex64),
        np.arange(len(points)) if pilots.rows is None else pilots.rows,
        runs.astype(np.int64),
        is_data,
        np.ascontiguousarray(points[:0] if is_qpsk else points, np.complex64),
    )


def zero_streams(*shape: int, symbols: int) -> Array:
    """(*shape, length)."""
    streams = tiles.empty(*shape, stream_length(symbols) // tiles.WIDTH)
    streams.fill(0)
    return streams.reshape(*shape, -1)


def _scratch(branches: int, symbols: int, bits: int, resources: int, taps: int) -> Scratch:
    return Scratch(
        measured=np.zeros(branches, MEASURED),
        matched=zero_streams(branches, 2, symbols=symbols),
        known=zero_streams(2, symbols=symbols),
        total=zero_streams(2, symbols=symbols),
        guide=zero_streams(2, symbols=symbols),
        rotation=zero_streams(2, symbols=symbols),
        halves=zero_streams(2, 2, symbols=symbols),
        prior=zero_streams(bits, symbols=symbols),
        llrs=zero_streams(bits, symbols=symbols),
        compact=zero_streams(symbols=symbols),
        weights=np.zeros(resources, complex),
        by_resource=np.zeros((3, resources), complex),
        precisions=np.zeros(resources),
        taps=np.zeros(taps, np.complex64),
        tap_lines=np.zeros(taps, np.uint32),
        spectrum=np.zeros(symbols * BINS_PER_CYCLE + 6 * tiles.WIDTH, np.float32),
    )
