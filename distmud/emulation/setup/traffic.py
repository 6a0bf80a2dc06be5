"""What the terminals send in each block. Any block can be made again alone."""

import functools
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray, ComplexArray, IntArray
from distmud.coding.framing import CodedFraming
from distmud.coding.npusch_framing import Identities, Shape, npusch_framing, npusch_pilots
from distmud.coding.pilots import Pilots, pilots
from distmud.radio.cells import picks
from distmud.radio.sky import Sky
from distmud.radio.streams import Stream, generator
from distmud.radio.transmitter import random_symbols
from distmud.receivers.view import framing_for
from distmud.scenario.frames import pilot_count
from distmud.scenario.settings import Scenario, coded, granted_format, has_pilots

_SENDERS_AT_ONCE = 1024


class Sent(NamedTuple):
    """One block."""

    symbols: Array  # (T, K), or with a code (T, 0)
    senders: BoolArray | None = None  # with a code, as the next is
    payloads: Array | None = None  # (K, bytes)


def shape_of(scenario: Scenario) -> Shape:
    return Shape(scenario.nb_iot.spacing_hz, granted_format(scenario), scenario.nb_iot.repetitions)


def granted_link(scenario: Scenario, identities: Identities) -> tuple[CodedFraming, Pilots]:
    """The code and the pilots of NB-IoT."""
    shape = shape_of(scenario)
    return npusch_framing(shape, identities), npusch_pilots(shape.spacing_hz, shape.slots, identities.cell_id)


class Traffic:
    """Of one sky.

    Attributes:
        framing: None without a code.
    """

    def __init__(self, scenario: Scenario, codebook: ComplexArray, sky: Sky, block_symbols: int) -> None:
        self._scenario = scenario
        self._count, self._order, _ = codebook.shape
        self._cells = sky.cells
        self.framing: CodedFraming | None
        if cells := sky.cells:
            identities = Identities(cells.rnti, cells.cell_id, np.zeros_like(cells.slot), cells.slot)
            self.framing, self.pilots = granted_link(scenario, identities)
        else:
            self.framing = framing_for(scenario, self._count, self._order) if coded(scenario) else None
            standard = pilots(pilot_count(block_symbols) * has_pilots(scenario), block_symbols, self._count)
            self.pilots = standard._replace(values=standard.values.astype(np.complex64, "C"))
        # The satellites of one process share these.
        self.sent = functools.lru_cache(2)(self._sent)
        self.indices = functools.lru_cache(2)(self._indices)
        self.phases = functools.lru_cache(2)(self._phases)
        self.picks = functools.lru_cache(2)(lambda number: picks(scenario, number, self._count))

    def _sent(self, number: int, symbols: int) -> Sent:
        seed = self._scenario.run.seed
        if self.framing is None:
            return Sent(random_symbols(seed, number, self._order, symbols, self._count))
        stream = generator(seed, Stream.PACKETS, number)
        senders = np.less(stream.random(self._count), self._scenario.terminals.activity)
        payloads = stream.integers(256, size=(self._count, self.framing.payload_bytes), dtype=np.uint8)
        senders = self._cells.has_grant if self._cells else senders
        return Sent(np.empty((symbols, 0), np.uint8), senders, self.framing.payloads(payloads))

    def _indices(self, number: int, symbols: int) -> tuple[IntArray, Array]:
        """Each terminal's row, or −1 if it is silent; and the rows of indices into the codebook."""
        indices, senders, payloads = self.sent(number, symbols)
        if self.framing is None or senders is None or payloads is None:
            return np.arange(self._count), indices.T
        users = np.flatnonzero(senders)
        groups = np.array_split(users, len(users) // _SENDERS_AT_ONCE + 1)
        rows = np.concatenate([self.framing.symbols_of(group, payloads[group]) for group in groups])
        return np.where(senders, senders.cumsum() - 1, -1), rows

    def _phases(self, number: int, segments: int) -> ComplexArray:
        """(segments of all replicas, K): a device that corrects its timing and Doppler starts at any phase."""
        turns = generator(self._scenario.run.seed, Stream.PHASES, number).random((segments, self._count))
        return np.asarray(np.exp(2j * np.pi * turns))
