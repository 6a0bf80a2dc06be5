"""The satellites' samples less all that has been subtracted."""

import functools

import numpy as np

from distmud.arrays import Array, ComplexArray, IntArray
from distmud.detection.packets import filter_kernel
from distmud.radio.ofdm import line_tiles
from distmud.radio.offsets import Air
from distmud.radio.waveform_kernel import Grid
from distmud.simd import tiles
from distmud.simd.pool import Pool


class Residual:
    """Of our own waveform, by satellite. `radio/waveform_kernel.py` explains the lines."""

    def __init__(self, grid: Grid, air: Air | None, satellites: int, pool: Pool) -> None:
        spare_periods = air.spare // air.period + 1 if air else 0
        self._grid = grid
        self._lines = air.period if air else grid.resources
        self._tap_lines = np.zeros(self._lines, np.uint32)
        self._is_present = np.zeros((satellites, grid.fft or self._lines), bool)
        self.samples = pool.zeros(satellites, line_tiles(grid.symbols, spare_periods), self._lines, 2)

    def add(self, rows: IntArray, samples: ComplexArray) -> None:
        """(rows, length): satellites' REs, or their time samples."""
        in_time = self._grid.fft > 0
        lines = self._lines if in_time else 1
        padded = np.zeros((len(rows), self.samples.shape[1] * tiles.WIDTH * lines), np.complex64)
        padded[:, : samples.shape[1]] = samples
        dealt = padded.view(np.float32).reshape(len(rows), -1, tiles.WIDTH, lines, 2).transpose(0, 1, 3, 4, 2)
        for row, values in zip(rows.tolist(), dealt, strict=True):
            satellite, line = (row, 0) if in_time else divmod(row, self._lines)
            self.samples[satellite, :, line : line + lines] += values
            self._is_present[satellite, line : line + lines] = True

    def measure_levels(self, levels: Array) -> int:
        """Write the power spectrum, which is infinite where there are no samples. Returns the passes that it took."""
        levels[self._is_present] = 1
        for lines, own in zip(self.samples, levels, strict=True):
            filter_kernel.measure_levels(self._grid, lines, _dft(self._grid.fft), self._tap_lines, own)
        return len(self.samples) * self._grid.fft // 4  # each takes about a quarter frame


@functools.cache
def _dft(size: int) -> Array:
    subcarriers = np.arange(size)
    rows = np.exp(2j * np.pi * np.outer(subcarriers, subcarriers) / max(size, 1)) / max(size, 1) ** 0.5
    return np.asarray(rows, np.complex64)
