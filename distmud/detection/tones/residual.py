"""The samples of NB-IoT less all that has been subtracted, and the matched filter that searches read them by."""

import functools
import threading

import numpy as np

from distmud import operations
from distmud.arrays import Array, ComplexArray, FloatArray, IntArray
from distmud.detection.packets.estimation_kernel import BINS_PER_CYCLE
from distmud.detection.tones import path_kernel
from distmud.detection.tones.track_state import MEASURED, SEGMENT, Scratch
from distmud.radio.tone_kernel import READ, READ_PILOTS
from distmud.radio.tone_layout import ToneLayout, line_tiles
from distmud.scenario.nb_iot import SYMBOLS_PER_SLOT
from distmud.simd import tiles
from distmud.simd.pool import Pool


class ToneResidual:
    """By branch. Detectors of any formats can share one, if `period` holds whole slots of each."""

    def __init__(self, length: int, period: int, branches: int, pool: Pool) -> None:
        self.length = length
        self.period = period
        self.lines = pool.any_shape((branches, line_tiles(length, period), period, 2, tiles.WIDTH))
        self.lines.fill(0)
        self.has_samples = np.zeros(branches, bool)

    def add(self, branches: IntArray, samples: ComplexArray) -> None:
        """(branches, length)."""
        padded = np.zeros(self.lines.shape[1] * tiles.WIDTH * self.period, np.complex64)
        dealt = padded.view(np.float32).reshape(-1, tiles.WIDTH, self.period, 2).transpose(0, 2, 3, 1)
        for branch, values in zip(branches.tolist(), samples, strict=True):
            padded[: len(values)] = values
            self.lines[branch] += dealt
        self.has_samples[branches] = True

    def latest_start(self, layout: ToneLayout) -> float:
        return max(self.length - layout.frame.length, 0.0)

    def matched(self, layout: ToneLayout, tones: FloatArray, branch: int, *, pilots_only: bool) -> ComplexArray:
        """(..., symbols): the filter's outputs for (..., 5) tones, with their phases taken out."""
        items = layout.pilot_items if pilots_only else layout.items
        rows = tones.reshape(-1, tones.shape[-1]).copy()
        rows[:, 0] = rows[:, 0].clip(0, self.latest_start(layout))
        outputs = np.empty((len(rows), len(items)), np.complex64)
        purpose = READ_PILOTS if pilots_only else READ
        path_kernel.match(layout.grid, rows, purpose, items, self.lines[branch], scratch_for(layout, 1), outputs)
        operations.count(outputs.size * 4 * layout.taps)
        return outputs.reshape(*tones.shape[:-1], len(items))


def scratch_for(layout: ToneLayout, branches: int) -> Scratch:
    """The detectors of one thread share it, and so find it in the cache."""
    return _scratch(layout, branches, threading.get_ident())


@functools.lru_cache(16)
def _scratch(layout: ToneLayout, branches: int, thread: int) -> Scratch:
    lanes = layout.stream_shape[2]
    by_lane: Array = tiles.tiled(np.zeros((2 * branches + 3) * lanes)).reshape(-1, lanes)
    known, prior, total, guide, rotation, spare = layout.new_streams(6)
    bins = layout.segments[0].slots * SYMBOLS_PER_SLOT * BINS_PER_CYCLE
    return Scratch(
        layout.new_filter(),
        np.zeros(branches, MEASURED),
        np.zeros(len(layout.segments), SEGMENT),
        by_lane[3:].reshape(branches, 2, lanes),
        by_lane[:3],
        layout.new_streams(branches),
        known,
        prior,
        total,
        guide,
        rotation,
        spare,
        np.zeros(bins + 4 * tiles.WIDTH, np.float32),
    )
