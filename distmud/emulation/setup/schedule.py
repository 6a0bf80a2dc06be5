"""How a run is cut up: steps of a pass, segments that succeed or fail as a whole, and blocks."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from distmud.arrays import ComplexArray
from distmud.errors import InputError
from distmud.radio.sky import Sky
from distmud.radio.waveforms import waveform_of
from distmud.scenario.nb_iot import occasion_period_s
from distmud.scenario.policies import has_guard_time
from distmud.scenario.settings import (
    Scenario,
    coded,
    contends,
    measures_gains,
    spacing_hz_of,
    tracks_packets,
)
from distmud.simd.tiles import OCTET

_BLOCK_SYMBOLS = 512
_SEGMENT_SYMBOLS = 16_384
_SEGMENT_BLOCKS = 128
_SEGMENT_FRAMES = 12
_PATHS_OF_ONE_FRAME = 10_000  # with more, several frames at once would take too much memory
_SEGMENT_BYTES = 48 * 2**20  # of one satellite's messages and beliefs, or of all samples


class Block(NamedTuple):
    """Symbols that are detected together. With a code, one frame."""

    number: int  # counted through the whole run
    symbols: int
    start_s: float
    ready_s: float  # when its last sample has been received


def guard_s(scenario: Scenario, sky: Sky) -> float:
    """What a frame lasts beyond one packet. Under contention, that fills the legal period of all its occasions."""
    if sky.alignment is None or not has_guard_time(scenario):
        return 0.0
    air = sky.alignment.planned
    spare_s = air.spare / (air.fft * spacing_hz_of(scenario))
    if not (contends(scenario) and air.tones):
        return spare_s
    packet_s = air.tones.frame.length / air.tones.frame.rate_hz
    return air.tones.occasions * max(packet_s + spare_s, occasion_period_s(packet_s)) - packet_s


class Schedule:
    """The blocks of a run, and when each is ready."""

    def __init__(self, scenario: Scenario, codebook: ComplexArray, steps: int, sky: Sky) -> None:
        self.guard_s = guard_s(scenario, sky)
        self._scenario = scenario
        run = scenario.run
        users, order, resources = codebook.shape
        quarter = run.symbols // (4 * OCTET) * OCTET or math.ceil(run.symbols / 4)
        self.block_symbols = min(run.block_symbols or min(quarter, _BLOCK_SYMBOLS), run.symbols)
        self._symbols = run.symbols
        self.pilots = 0
        self._gaps_s = 0.0
        if coded(scenario):
            self.block_symbols, self.pilots, self._gaps_s = waveform_of(scenario).frame_layout(order)
            self._symbols = (run.frames or math.ceil(run.symbols / self.block_symbols)) * self.block_symbols
        self._per_step = math.ceil(self._symbols / self.block_symbols)
        if steps > 1 and (sending_s := self.seconds(self._symbols)) > scenario.timeline.step_s:
            raise InputError(
                f"{self._per_step:,} frames last {sending_s:.3g} s, longer than one step of the pass. "
                "Lower run.frames or raise timeline.step_s."
            )
        state = 4 * order * (int((codebook != 0).any(axis=1).sum()) + 3 * users)
        symbols = min(_SEGMENT_SYMBOLS, _SEGMENT_BYTES // max(state, 8 * resources * scenario.satellites.count))
        most = _SEGMENT_FRAMES if coded(scenario) else _SEGMENT_BLOCKS
        most = 1 if tracks_packets(scenario) and len(sky.paths.terminal) > _PATHS_OF_ONE_FRAME else most
        self.segment_blocks: int = max(1, min(symbols // self.block_symbols, most, self._per_step))
        self.total_symbols = steps * self._symbols
        self.blocks = steps * self._per_step
        self.kill_block = int(scenario.faults.kill_at * steps * self._per_step) if scenario.faults.kill else -1

    def seconds(self, symbols: int) -> float:
        """How long so many data symbols take, with their pilots and guard times."""
        sending_s = symbols * (1 + self.pilots / self.block_symbols) / self._scenario.run.symbol_rate_hz
        return sending_s + (self.guard_s + self._gaps_s) * symbols / self.block_symbols

    def segments(self, step: int) -> Iterator[list[Block]]:
        """A segment ends where satellites are to be killed, so the blocks that they finish are always the same."""
        segment = list[Block]()
        for index in range(self._per_step):
            number = step * self._per_step + index
            end = min((index + 1) * self.block_symbols, self._symbols)
            if segment and (len(segment) >= self._segment_blocks_at(index) or number == self.kill_block):
                yield segment
                segment = []
            ready_s = step * self._scenario.timeline.step_s + self.seconds(end)
            symbols = end - index * self.block_symbols
            segment.append(Block(number, symbols, ready_s - self.seconds(symbols), ready_s))
        yield segment

    def _segment_blocks_at(self, index: int) -> int:
        """A plan from measured gains can change between segments, so they start short."""
        if not measures_gains(self._scenario):
            return self.segment_blocks
        return min(max(index // 3, 1), self.segment_blocks)
