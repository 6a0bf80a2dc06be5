"""The truth of what one satellite of a network hears, from which its own process makes its samples.

No receiver sees any of it. The samples then need not travel, and any frame can be made again alone.
"""

import functools
from dataclasses import dataclass

import numpy as np

from distmud.arrays import ComplexArray, IntArray
from distmud.coding.packets import PacketCode, framing_of
from distmud.coding.pilots import Pilots
from distmud.emulation.sending import packets_of_frame
from distmud.radio import ofdm
from distmud.radio.offsets import Air
from distmud.radio.streams import Stream, generator
from distmud.radio.transmitter import unit_noise
from distmud.radio.waveform_kernel import Grid, Transmissions
from distmud.scenario.settings import Scenario

_packets_of_frame = functools.lru_cache(2)(packets_of_frame)  # the satellites of one process share them


@dataclass(frozen=True)
class Scene:
    """Arrays are by the terminals that it hears."""

    scenario: Scenario
    satellite: int
    all_terminals: int
    terminals: IntArray
    resources: IntArray
    gains: ComplexArray  # (terminals, D): the channel times the signature
    points: ComplexArray  # (terminals, M)
    pilots: Pilots
    grid: Grid
    air: Air

    def samples(self, frame: int) -> ComplexArray:
        """(1, length)."""
        scenario = self.scenario
        seed = scenario.run.seed
        code = PacketCode(scenario.coding.payload_bits, scenario.coding.rate)
        framing = framing_of(code, self.all_terminals, self.points.shape[1])
        senders, payloads = _packets_of_frame(seed, frame, framing, self.all_terminals, scenario.terminals.activity)
        rows = np.flatnonzero(senders[self.terminals])
        users = self.terminals[rows]

        symbols = np.empty((len(rows), self.grid.symbols), np.complex64)
        symbols[:, self.pilots.data_places] = self.points[rows[:, None], framing.symbols_of(users, payloads[users])]
        symbols[:, self.pilots.places] = self.pilots.values[rows]
        offsets = (part[rows] for part in (self.air.delays, self.air.dopplers, self.air.doppler_rates))
        sent = Transmissions(
            ofdm.as_streams(symbols), np.arange(len(rows)), self.resources[rows], self.gains[rows], *offsets
        )
        samples = ofdm.heard_samples(self.grid, self.air.spare, sent)
        samples += unit_noise(generator(seed, Stream.TIME_NOISE, frame, self.satellite), len(samples))
        return samples[None]
