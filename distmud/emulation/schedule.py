"""How a run is cut up: steps of a pass, segments that succeed or fail as a whole, and blocks."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from distmud.arrays import ComplexArray
from distmud.scenario.settings import Scenario
from distmud.simd.tiles import WIDTH

_BLOCK_SYMBOLS = 512
_SEGMENT_SYMBOLS, _SEGMENT_BLOCKS = 16_384, 128
_SEGMENT_BYTES = 48 * 2**20  # of one satellite's messages and beliefs, or of all samples


class Block(NamedTuple):
    number: int  # counted through the whole run
    symbols: int
    ready_s: float  # when its last sample has been received


class Schedule:
    def __init__(self, scenario: Scenario, codebook: ComplexArray, steps: int) -> None:
        self._scenario, run = scenario, scenario.run
        quarter = run.symbols // (4 * WIDTH) * WIDTH or math.ceil(run.symbols / 4)
        self.block_symbols = min(run.block_symbols or min(quarter, _BLOCK_SYMBOLS), run.symbols)
        self._per_step = math.ceil(run.symbols / self.block_symbols)
        users, order, resources = codebook.shape
        state = 4 * order * (int((codebook != 0).any(axis=1).sum()) + 3 * users)
        symbols = min(_SEGMENT_SYMBOLS, _SEGMENT_BYTES // max(state, 8 * resources * scenario.satellites.count))
        self.segment_blocks = max(1, min(symbols // self.block_symbols, _SEGMENT_BLOCKS, self._per_step))
        self.total_symbols, self.blocks = steps * run.symbols, steps * self._per_step
        self.kill_block = int(scenario.faults.kill_at * steps * self._per_step) if scenario.faults.kill else -1

    def segments(self, step: int) -> Iterator[list[Block]]:
        """A segment ends where satellites are to be killed, so the blocks that they finish are always the same."""
        run, segment = self._scenario.run, list[Block]()
        for index in range(self._per_step):
            number, end = step * self._per_step + index, min((index + 1) * self.block_symbols, run.symbols)
            if segment and (len(segment) == self.segment_blocks or number == self.kill_block):
                yield segment
                segment = []
            ready_s = step * self._scenario.timeline.step_s + end / run.symbol_rate_hz
            segment.append(Block(number, end - index * self.block_symbols, ready_s))
        yield segment
