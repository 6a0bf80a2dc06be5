"""The truth of what one satellite hears, from which its own process makes its samples.

No receiver sees any of it. The samples then need not travel, and any block can be made again alone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from distmud.arrays import ComplexArray, IntArray
from distmud.emulation.setup.traffic import Traffic
from distmud.radio import ofdm
from distmud.radio.offsets import Air
from distmud.radio.streams import Stream
from distmud.radio.tones import heard_tones, tone_rows
from distmud.radio.transmitter import noise_at
from distmud.radio.waveform_kernel import Grid, Transmissions
from distmud.scenario.nb_iot import SYMBOLS_PER_SLOT
from distmud.scenario.settings import Scenario, has_pilots
from distmud.simd import tiles


class Streams(NamedTuple):
    """By stream of symbols. A signature spreads one over a terminal's REs; any other codebook has one for each RE."""

    terminal: IntArray
    resources: IntArray  # (streams, REs)
    gains: ComplexArray  # (streams, REs): the channel times the signature
    points: ComplexArray  # (streams, M)
    air: Air | None  # with this satellite's origin


@dataclass(frozen=True)
class ReceivedSignal:
    """It makes one satellite's samples."""

    scenario: Scenario
    satellite: int
    traffic: Traffic
    resource_count: int
    streams: Streams

    def samples(self, block: int, symbols: int) -> ComplexArray:
        """(N, T) with any pilots, or the time samples as (1, length) if the receivers track offsets."""
        scenario = self.scenario
        sending, values = self._on_air(block, symbols)
        air = self.streams.air
        if air is None:
            return self._aligned(block, sending, values)
        samples = self._of_tones(block, air, values) if air.tones else self._of_ofdm(air, sending, values)
        samples += noise_at(scenario, Stream.TIME_NOISE, block, self.satellite, samples.shape)
        if scenario.receiver.offsets == "tracked":
            return samples[None]
        return np.asarray(ofdm.aligned_fft(air, samples[None], self.resource_count, values.shape[1])[0])

    def _aligned(self, block: int, sending: IntArray, values: ComplexArray) -> ComplexArray:
        resources = self.streams.resources[sending]
        places = resources.ravel(), np.arange(len(sending)).repeat(resources.shape[1])
        gains = self.streams.gains[sending].astype(np.complex64).ravel()
        mixing = scipy.sparse.csr_array((gains, places), shape=(self.resource_count, len(sending)))
        stream = Stream.TIME_NOISE if has_pilots(self.scenario) else Stream.NOISE
        noise = noise_at(self.scenario, stream, block, self.satellite, (self.resource_count, values.shape[1]))
        return np.asarray(noise + mixing @ values)

    def _of_ofdm(self, air: Air, sending: IntArray, values: ComplexArray) -> ComplexArray:
        streams = self.streams
        offsets = (part[sending] for part in (air.delays, air.dopplers, air.doppler_rates))
        rows = np.arange(len(sending))
        sent = Transmissions(
            ofdm.as_streams(values), rows, streams.resources[sending], streams.gains[sending], *offsets
        )
        return ofdm.heard_samples(Grid(air.fft, air.prefix, self.resource_count, values.shape[1]), air.spare, sent)

    def _of_tones(self, block: int, air: Air, values: ComplexArray) -> ComplexArray:
        """Every stream sends, since only terminals with a grant have paths."""
        assert air.tones is not None
        length = air.length(0)
        samples = np.zeros((2, length + 2 * (air.fft + tiles.WIDTH)), np.float32)
        segments = air.tones.frame.segments()
        for segment, phases in zip(segments, self.traffic.phases(block, len(segments)), strict=True):
            own = air.of_segment(segment)
            tones = tone_rows(
                own.delays, air.tones.subcarriers, air.tones.subcarriers + own.dopplers, own.doppler_rates
            )
            symbols = values[:, segment.first_slot * SYMBOLS_PER_SLOT :][:, : segment.slots * SYMBOLS_PER_SLOT]
            gains = self.streams.gains[:, 0] * phases[self.streams.terminal]
            heard_tones(air.tones.frame._replace(slots=segment.slots), tones, gains, ofdm.as_streams(symbols), samples)
        return np.ascontiguousarray(samples[:, :length].T).view(np.complex64)[:, 0]

    def _on_air(self, block: int, count: int) -> tuple[IntArray, ComplexArray]:
        """The streams that send, and their symbols with any pilots."""
        terminal = self.streams.terminal
        rows, indices = self.traffic.indices(block, count)
        sending = np.flatnonzero(rows[terminal] >= 0)
        order = self.streams.points.shape[1]
        data = self.streams.points.ravel().take(indices[rows[terminal[sending]]] + order * sending[:, None])
        known = self.traffic.pilots
        if not len(known.places):
            return sending, data
        in_frame_order = np.argsort(np.r_[known.data_places, known.places])
        return sending, np.concatenate([data, known.of(terminal[sending])], axis=1).take(in_frame_order, axis=1)
