"""The truth of what one satellite hears, from which its own process makes its samples.

No receiver sees any of it. The samples then need not travel, and any block can be made again alone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from distmud.arrays import ComplexArray, FloatArray, IntArray
from distmud.emulation.setup.traffic import Traffic
from distmud.radio import ofdm
from distmud.radio.offsets import Air
from distmud.radio.streams import Stream
from distmud.radio.tone_kernel import Packets
from distmud.radio.tone_layout import layout_of
from distmud.radio.transmitter import noise_at
from distmud.radio.waveform_kernel import Grid, Transmissions
from distmud.scenario.nb_iot import tone_hz
from distmud.scenario.settings import Scenario, contends, has_pilots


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
        air = self.streams.air
        if air is None:
            return self._aligned(block, *self._on_air(block, symbols))
        samples = (
            self._of_tones(block, air, symbols) if air.tones else self._of_ofdm(air, *self._on_air(block, symbols))
        )
        samples += noise_at(scenario, Stream.TIME_NOISE, block, self.satellite, samples.shape)
        if scenario.receiver.offsets == "tracked":
            return samples[None]
        with_pilots = symbols + len(self.traffic.pilots.places)
        return np.asarray(ofdm.aligned_fft(air, samples[None], self.resource_count, with_pilots)[0])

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

    def _of_tones(self, block: int, air: Air, count: int) -> ComplexArray:
        """Every stream sends, since only terminals that do have paths."""
        assert air.tones is not None
        layout = layout_of(air.tones.frame)
        terminal = self.streams.terminal
        tones = self._picked(block, air) if contends(self.scenario) else air.tone_rows()[None]
        replicas, segments = len(tones), len(layout.segments)
        phases = self.traffic.phases(block, replicas * segments)[:, terminal].reshape(replicas, segments, -1)
        gains = (phases * self.streams.gains[:, 0]).swapaxes(1, 2).reshape(-1, segments).copy()

        senders = np.tile(terminal, replicas)
        rows, indices = self.traffic.indices(block, count)
        pilots = self.traffic.pilots.for_users(senders)
        assert pilots.rows is not None
        sent = Packets(layout.pilot_streams(pilots.values), pilots.rows, indices[rows[senders]], gains)
        return layout.heard(np.concatenate(tones), sent, air.length(0))

    def _picked(self, block: int, air: Air) -> FloatArray:
        """(replicas, paths, 5): the tones that the devices take by lot."""
        assert air.tones is not None
        frame = air.tones.frame
        occasion, subcarrier = (part[:, self.streams.terminal] for part in self.traffic.picks(block))
        tones = air.tones._replace(subcarriers=tone_hz(frame.spacing_hz, subcarrier) / frame.rate_hz)
        return air._replace(delays=air.delays + occasion * air.occasion_length, tones=tones).tone_rows()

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
