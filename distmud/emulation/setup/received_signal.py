"""The truth of what one satellite hears, from which its own process makes its samples.

No receiver sees any of it. The samples then need not travel, and any block can be made again alone.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from distmud.arrays import Array, BoolArray, ComplexArray, IntArray
from distmud.coding.framing import CodedFraming
from distmud.coding.pilots import pilots
from distmud.radio import ofdm
from distmud.radio.offsets import Air
from distmud.radio.streams import Stream, generator
from distmud.radio.transmitter import noise_at, random_symbols
from distmud.radio.waveform_kernel import Grid, Transmissions
from distmud.receivers.view import framing_for
from distmud.scenario.frames import pilot_count
from distmud.scenario.settings import Scenario, coded, has_pilots

_SENDERS_AT_ONCE = 1024


@functools.lru_cache(2)
def packets_of_frame(
    seed: int, number: int, framing: CodedFraming, count: int, activity: float
) -> tuple[BoolArray, Array]:
    """Who sends, and every terminal's payload. The satellites of one process share them."""
    stream = generator(seed, Stream.PACKETS, number)
    senders = stream.random(count) < activity
    return senders, framing.payloads(stream.integers(256, size=(count, framing.payload_bytes), dtype=np.uint8))


@functools.lru_cache(2)
def _symbols_of_frame(
    seed: int, number: int, framing: CodedFraming, count: int, activity: float
) -> tuple[IntArray, Array]:
    """Each terminal's row, or −1 if it is silent; and the rows of symbols."""
    senders, payloads = packets_of_frame(seed, number, framing, count, activity)
    users = np.flatnonzero(senders)
    groups = np.array_split(users, len(users) // _SENDERS_AT_ONCE + 1)
    symbols = np.concatenate([framing.symbols_of(group, payloads[group]) for group in groups])
    return np.where(senders, senders.cumsum() - 1, -1), symbols


class Streams(NamedTuple):
    """By stream of symbols. A signature spreads one over a terminal's REs; any other codebook has one for each RE."""

    terminal: IntArray
    resources: IntArray  # (streams, REs)
    gains: ComplexArray  # (streams, REs): the channel times the signature
    points: ComplexArray  # (streams, M)
    air: Air | None  # with this satellite's origin


@dataclass(frozen=True)
class ReceivedSignal:
    """`terminals` counts all that there are."""

    scenario: Scenario
    satellite: int
    terminals: int
    resource_count: int
    streams: Streams

    def samples(self, block: int, symbols: int) -> ComplexArray:
        """(N, T) with any pilots, or the time samples as (1, length) if the receivers track offsets."""
        scenario = self.scenario
        sending, values = self._on_air(block, symbols)
        air = self.streams.air
        if air is None:
            return self._aligned(block, sending, values)
        streams = self.streams
        offsets = (part[sending] for part in (air.delays, air.dopplers, air.doppler_rates))
        rows = np.arange(len(sending))
        sent = Transmissions(
            ofdm.as_streams(values), rows, streams.resources[sending], streams.gains[sending], *offsets
        )
        samples = ofdm.heard_samples(Grid(air.fft, air.prefix, self.resource_count, values.shape[1]), air.spare, sent)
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

    def _on_air(self, block: int, count: int) -> tuple[IntArray, ComplexArray]:
        """The streams that send, and their symbols with any pilots."""
        scenario = self.scenario
        terminal = self.streams.terminal
        order = self.streams.points.shape[1]
        if coded(scenario):
            framing = framing_for(scenario, self.terminals, order)
            rows, symbols = _symbols_of_frame(
                scenario.run.seed, block, framing, self.terminals, scenario.terminals.activity
            )
            sending = np.flatnonzero(rows[terminal] >= 0)
            indices = symbols[rows[terminal[sending]]]
        else:
            sending = np.arange(len(terminal))
            indices = random_symbols(scenario.run.seed, block, order, count, self.terminals).T[terminal]
        data = self.streams.points.ravel().take(indices + order * sending[:, None])
        if not has_pilots(scenario):
            return sending, data
        known = pilots(pilot_count(count), count, self.terminals)
        values = np.empty((len(sending), count + len(known.places)), np.complex64)
        values[:, known.data_places] = data
        values[:, known.places] = known.values[terminal[sending]]
        return sending, values
