"""NB-IoT's cells, one on each satellite: who camps where, and on which tone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distmud.arrays import BoolArray, FloatArray, IntArray, offsets
from distmud.radio.streams import Stream, generator
from distmud.scenario import nb_iot
from distmud.scenario.settings import Scenario, contends, occasions, subcarriers

NO_CELL = -1


class Cells(NamedTuple):
    """By terminal. The grants hold for all frames of a step. Under contention, `picks` replaces the subcarriers."""

    serving: IntArray  # the satellite, or NO_CELL
    subcarrier: IntArray
    slot: IntArray  # in which it starts. Two on one tone have the same pilots, so they must not start together
    rnti: IntArray
    cell_id: IntArray
    is_asking: BoolArray
    is_in_view: BoolArray  # of any cell

    @property
    def has_grant(self) -> BoolArray:
        return np.asarray(self.serving != NO_CELL)

    @property
    def turned_away(self) -> int:
        """The requests that found only full cells."""
        return int((self.is_asking & self.is_in_view & ~self.has_grant).sum())

    @property
    def out_of_view(self) -> int:
        """The requests that found no cell."""
        return int((self.is_asking & ~self.is_in_view).sum())


def schedule(
    scenario: Scenario, step: int, terminals: int, objects: Sequence[int], paths: tuple[IntArray, IntArray, FloatArray]
) -> Cells:
    """`paths` are the terminal, satellite and gain of each that could serve.

    Terminals come in an order drawn by lot. Each takes the best satellite that still has room.
    """
    terminal, satellite, gain = paths
    tones = subcarriers(scenario)
    room = terminals if contends(scenario) else tones * scenario.nb_iot.terminals_per_tone
    lot = generator(scenario.run.seed, Stream.GRANTS, step)
    is_asking = lot.random(terminals) < scenario.terminals.activity
    best_first = satellite[np.lexsort((-gain, terminal))]
    in_order = lot.permutation(np.flatnonzero(is_asking))
    starts = offsets(terminal, terminals)
    serving, place_in_cell = camp(in_order, best_first, starts, len(objects), room)

    order_of_tones = lot.permuted(np.tile(np.arange(tones), (len(objects), 1)), axis=1)
    slot, turn = np.divmod(place_in_cell, tones)
    cell_id = cell_ids(objects)[serving]
    cells = Cells(
        serving, order_of_tones[serving, turn], slot, place_in_cell + 1, cell_id, is_asking, np.diff(starts) > 0
    )
    if contends(scenario):  # all of a cell start together, with one scrambler
        return cells._replace(slot=np.zeros_like(slot), rnti=np.full_like(slot, nb_iot.CONTENTION_RNTI))
    return cells


def cell_ids(objects: Sequence[int]) -> IntArray:
    """By slot."""
    return np.asarray(np.array(objects) % nb_iot.CELLS)


def picks(scenario: Scenario, block: int, terminals: int) -> tuple[IntArray, IntArray]:
    """Under contention, (replicas, terminals): the occasion and the subcarrier that each device takes by lot."""
    lot = generator(scenario.run.seed, Stream.CONTENTION, block)
    replicas = scenario.nb_iot.replicas
    chosen = lot.random((occasions(scenario), terminals)).argsort(axis=0)[:replicas]
    return chosen, lot.integers(subcarriers(scenario), size=(replicas, terminals))


def camp(
    in_order: IntArray, best_first: IntArray, starts: IntArray, cells: int, room: int
) -> tuple[IntArray, IntArray]:
    """By terminal: its cell, and how many came there before it. `starts` has each one's first in `best_first`."""
    choices, firsts = best_first.tolist(), starts.tolist()
    serving = [NO_CELL] * (len(firsts) - 1)
    place_in_cell = [0] * len(serving)
    taken = [0] * cells
    for number in in_order.tolist():
        for cell in choices[firsts[number] : firsts[number + 1]]:
            if taken[cell] < room:
                serving[number] = cell
                place_in_cell[number] = taken[cell]
                taken[cell] += 1
                break
    return np.array(serving, np.int64), np.array(place_in_cell, np.int64)
