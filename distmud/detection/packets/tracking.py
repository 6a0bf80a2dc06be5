"""The front that follows each user's own delay and frequency, and can estimate its channel."""

from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray
from distmud.coding.pilots import Pilots
from distmud.detection.packets import llr_kernel, tracking_kernel
from distmud.detection.packets.acquisition import Acquisition
from distmud.detection.packets.estimation_kernel import POWER, SUMS, Estimates, Priors
from distmud.detection.packets.interface import Search
from distmud.detection.packets.tracking_kernel import Layout, Room, Tracks, Waveforms
from distmud.radio.codebooks import as_signatures, constellation, occupied
from distmud.radio.offsets import Air
from distmud.simd import tiles
from distmud.simd.pool import Pool

_REFRESH = 3  # decoded users' channels are estimated again in every so many sweeps


class Knowledge(NamedTuple):
    """What a tracking receiver is given beside the channel, which if `estimated` holds only mean amplitudes."""

    air: Air | None  # None for samples of aligned REs
    estimated: bool = False
    activity: float | None = None  # the chance of sending, if the senders are to be detected
    most_drift: float = 0.0  # of the unknown frequency errors, in radians per symbol
    most_delay: float = 0.0  # of the unknown timing errors, times the REs' spacing
    flatness: float = 1.0  # the correlation of a path's REs, but for those

    @property
    def acquires(self) -> bool:
        return self.activity is not None or self.most_drift > 0


class Tracker:
    """The tables for some satellites' samples, and one size of frame."""

    def __init__(
        self, codebook: ComplexArray, channel: ComplexArray, satellites: list[int], knowledge: Knowledge, pilots: Pilots
    ) -> None:
        split = as_signatures(codebook)
        assert split is not None
        users, order, _ = codebook.shape
        sequences, points = split
        resources = occupied(codebook)
        self.knowledge = knowledge
        self.pilots = pilots
        self.order = (0,) * order
        self.symbols = len(pilots.places) + len(pilots.data_places)
        own = np.arange(users)[:, None]
        gains = (channel[:, :, satellites][resources, own] * sequences[own, resources][:, :, None]).swapaxes(1, 2)
        self.waves, self.edge_row, self.lines = _waveforms(
            knowledge.air, satellites, resources, len(channel), self.symbols
        )
        self.rows = len(satellites) * (1 if knowledge.air else len(channel))
        if not knowledge.estimated:  # the kernel's phases count from the middle of the frame
            gains = gains * np.exp(1j * self.waves.turns * (self.symbols - 1) / 2)[:, :, None]
        apart = resources[:, :, None] - resources[:, None]
        correlation = np.where(apart == 0, 1, knowledge.flatness * np.sinc(2 * apart * knowledge.most_delay))
        self.acquisition = Acquisition(pilots, gains, correlation, knowledge.most_drift, knowledge.activity)
        self.priors = Priors(knowledge.estimated, gains.ravel(), correlation, self.acquisition.precision)
        self.layout = _layout(pilots, points, self.symbols)
        count = len(self.layout.times)
        size = gains[0].size
        llrs = np.zeros((2, order.bit_length() - 1, count * tiles.WIDTH), np.float32)
        self.room = Room(
            tiles.empty(size, count, 2),
            tiles.empty(2, count, 2),
            tiles.empty(1, count, 2),
            tiles.empty(1, count, 2),
            llrs,
        )


def _waveforms(
    air: Air | None, satellites: list[int], resources: Array, count: int, symbols: int
) -> tuple[Waveforms, Array, int]:
    """The waveforms, each edge's row of samples, and the residual's lines for each row.

    A row of time samples is dealt out to one line for each place in a symbol, so that a tap's symbols lie side by side.
    """
    seat = np.arange(len(satellites))[:, None]
    shape = (len(resources), len(satellites), resources.shape[1])
    if air is None:
        rows = (seat * count + resources[:, None]).ravel()
        stride = tiles.tile_count(symbols) * tiles.WIDTH
        shapes = np.tile(np.array([1, 0], np.float32), (len(rows), 1, 1))
        places = (2 * stride * rows[:, None]).astype(np.uint32)
        return Waveforms(places, shapes, np.zeros(len(rows), np.uint32), 1, stride, np.zeros(shape[:2])), rows, 1
    period = air.fft + air.prefix
    stride = (tiles.tile_count(symbols + air.spare // period + 1) + 1) * tiles.WIDTH
    delay = air.delays[:, satellites, None, None]
    doppler = air.dopplers[:, satellites, None, None]
    sample = np.ceil(delay).astype(int) + np.arange(period)
    tone = (resources - count // 2)[:, None, :, None] / air.fft
    phase = 2 * np.pi * ((tone + doppler) * (sample - delay) - tone * air.prefix)
    shapes = (np.stack([np.cos(phase), np.sin(phase)], axis=-1) / np.sqrt(air.fft)).astype(np.float32, "C")
    places = np.broadcast_to(2 * stride * (seat[:, :, None] * period + sample % period) + sample // period, phase.shape)
    # The correlation keeps clear of both ends of the symbol, so that a small timing error does no harm.
    skipped = np.round((air.prefix + 1) / 2 - (sample - delay)[..., 0]).clip(0, air.prefix)
    waves = Waveforms(
        places.reshape(-1, period).astype(np.uint32, "C"),
        shapes.reshape(-1, period, 2),
        np.broadcast_to(skipped, shape).ravel().astype(np.uint32),
        air.fft,
        stride,
        np.ascontiguousarray(2 * np.pi * period * doppler[:, :, 0, 0]),
    )
    return waves, np.broadcast_to(seat, shape).ravel(), period


def _layout(pilots: Pilots, points: ComplexArray, symbols: int) -> Layout:
    known = np.zeros((len(points), symbols), complex)
    is_data = np.zeros(symbols)
    known[:, pilots.places] = pilots.values
    is_data[pilots.data_places] = 1
    if points.shape[1] == 4 and np.allclose(points, constellation("qpsk"), atol=2e-3):
        points = points[:0]
    return Layout(
        pilots.data_places.astype(np.uint32),
        np.ascontiguousarray(tiles.tiled_complex(known).swapaxes(0, 1)),
        tiles.tiled(is_data),
        tiles.tiled(np.ones(symbols)),
        tiles.tiled(np.arange(symbols) - (symbols - 1) / 2),
        np.stack([points.real, points.imag], axis=-1).astype(np.float32, "C"),
    )


class TrackingDetector:
    """`listens` marks the users that get LLRs."""

    def __init__(self, tracker: Tracker, listens: BoolArray, shape: tuple[int, int], pool: Pool) -> None:
        live = self._decoded = np.zeros(len(listens), bool)
        self.hypotheses = self._round = 0
        self._signs, self._prior, self._llrs, self._zero = (
            pool.zeros(shape[1] // tiles.WIDTH, len(live), shape[0]) for _ in range(4)
        )
        self.tracker = tracker
        self._listens = listens
        self._unsettled = np.zeros_like(live)
        edges = len(tracker.edge_row)
        width = tracker.priors.correlation.shape[1]
        count = len(tracker.layout.times)
        rows = tracker.rows
        stride = tracker.waves.stride
        self._lines = pool.zeros(rows, tracker.lines, 2, stride // tiles.WIDTH).reshape(rows, tracker.lines, 2, stride)
        gains, news = np.zeros((2, edges), complex)
        drifts, guesses = np.zeros((2, len(live)))
        sums = np.zeros((edges, SUMS), complex)
        room = np.zeros((width + 1, width))
        self._found = Estimates(gains, news, np.zeros(edges), sums, drifts, guesses, room)
        means = pool.take(edges, count, 2)
        guides = pool.take(edges // width * tracker.knowledge.estimated, count, 2)
        self._tracks = Tracks(self._lines.ravel(), means, guides, np.zeros(edges, bool), np.ones(edges), self._found)

    def follow(self, users: Array, bins: Array | None) -> None:
        """Follow these users, from nothing but their pilots and a guess of their frequency errors."""
        pilots = self.tracker.layout.pilots
        tracks = self._tracks
        for means in (tracks.means, tracks.guides):
            each = len(means) // len(pilots)
            for user in users.tolist():
                means[user * each : (user + 1) * each] = pilots[user]
        tracks.doubts.reshape(len(pilots), -1)[users] = len(self.tracker.pilots.data_places) / self.tracker.symbols
        self._found.drifts[users] = self._found.guesses[users] = (
            0.0 if bins is None else self.tracker.acquisition.bins[bins]
        )

    def search(self, users: Array) -> Search:
        """Forget these users, and return how likely each frequency error is against silence, as (users, bins) logs."""
        tracker = self.tracker
        size = len(self.tracker.room.matched)
        model = tracker.waves, tracker.layout, self._tracks
        tracking_kernel.restore(users[self._found.gains.reshape(-1, size)[users].any(axis=1)], *model, tracker.room)
        matched = np.zeros((len(users), size, len(tracker.pilots.places)), np.complex64)
        tracking_kernel.match(users, *model, tracker.pilots.places, matched, tracker.room)
        power = self._found.sums[:, POWER].real.reshape(-1, size)[users] / tracker.symbols
        logs = tracker.acquisition.likelihoods(users, matched, power, self._tracks.present.reshape(-1, size)[users])

        return Search(logs, *tracker.acquisition.decide(logs))

    def add_samples(self, rows: Array, samples: ComplexArray, scale: Array | None) -> None:
        lines = self.tracker.lines
        padded = np.zeros((len(rows), -(-samples.shape[1] // lines) * lines), np.complex64)
        padded[:, : samples.shape[1]] = samples
        dealt = padded.view(np.float32).reshape(len(rows), -1, lines, 2).transpose(0, 2, 3, 1)
        self._lines[rows, :, :, : dealt.shape[3]] = dealt
        added = np.zeros(len(self._lines), bool)
        added[rows] = True
        self._tracks.present[...] |= added[self.tracker.edge_row] & (self.tracker.priors.gains != 0)
        self._cancel(self._decoded.nonzero()[0])
        self._round = 0

    def cancel(self, users: Array, signs: Array) -> None:
        llr_kernel.scatter(users, signs, self._signs)
        self._decoded[users] = True
        self._cancel(users)

    def _cancel(self, users: Array) -> None:
        self._visit(users, True, self._signs, self._signs)
        self._unsettled[users] = True

    def sweep(self, live: Array, prior: Array) -> Array:
        llr_kernel.scatter(live, prior, self._prior)
        estimated = self.tracker.knowledge.estimated
        if estimated:
            again = self._decoded if self._round % _REFRESH == _REFRESH - 1 else self._unsettled
            self._visit(again.nonzero()[0], True, self._signs, self._signs)
            self._unsettled[:] = False
        # The first users of a first pass see all the others' interference.
        for _ in range(1 + (self._round == 0)):
            self._visit(live, False, self._prior, self._llrs)
        self._round += 1
        llrs = np.empty_like(prior)
        llr_kernel.gather_difference(live, self._llrs, self._zero, llrs)
        return llrs

    def _visit(self, users: Array, decoded: bool, prior: Array, llrs: Array) -> None:
        tracker = self.tracker
        model = tracker.waves, tracker.layout, tracker.priors
        tracking_kernel.visit(
            tracker.order, users, model, self._tracks, self._listens, decoded, prior, llrs, tracker.room
        )
