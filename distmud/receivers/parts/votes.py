"""A satellite's vote on a terminal: its likeliest frequency, how likely that is against silence, and the others."""

import functools

import numpy as np

from distmud import operations
from distmud.arrays import Array, FloatArray, IntArray
from distmud.detection.packets import search_kernel
from distmud.detection.packets.estimation_kernel import BINS_PER_CYCLE
from distmud.detection.packets.vote_kernel import Lobes
from distmud.receivers.parts.messages import Votes
from distmud.simd.tiles import WIDTH

# A vote's first byte picks one of each, as logarithms of likelihood ratios.
_PEAKS = np.r_[np.linspace(-1.4, 8, 24), np.geomspace(9, 60, 8)]
_FLOORS = np.linspace(-1.4, 0.7, 8)
_LOBE = np.arange(1 - BINS_PER_CYCLE, BINS_PER_CYCLE)  # the bins of a periodogram's main lobe
_PEAK_OF = _PEAKS[np.arange(256) >> 3, None]
_FLOOR_OF = _FLOORS[np.arange(256) & 7, None]
_LOBE_RATIOS = np.exp(_FLOOR_OF + (_PEAK_OF - _FLOOR_OF) * np.sinc(_LOBE / BINS_PER_CYCLE) ** 2).astype(np.float32)
_FLOOR_RATIOS = np.exp(_FLOOR_OF[:, 0]).astype(np.float32)


def vote(ratios: Array, bins: int) -> Votes:
    """From one satellite's (users, padded bins) likelihood ratios."""
    best = np.empty(len(ratios), np.int64)
    logs = np.empty((len(ratios), 2))
    operations.count(2 * len(ratios) * bins)
    search_kernel.summarise(ratios, bins, BINS_PER_CYCLE, best, logs)
    peaks = _nearest(_PEAKS, logs[:, 0])
    floors = _nearest(_FLOORS, logs[:, 1])
    return Votes((peaks << 3 | floors).astype(np.uint8), best)


def _nearest(table: FloatArray, values: FloatArray) -> IntArray:
    return np.searchsorted((table[1:] + table[:-1]) / 2, values)


def write_ratios(votes: Votes, rows: IntArray, ratios: Array) -> None:
    """Into these rows of (users, padded bins): a main lobe above a flat floor."""
    search_kernel.draw_lobes(votes.levels.copy(), votes.bins, _FLOOR_RATIOS, _LOBE_RATIOS, rows, ratios)


@functools.lru_cache(16)
def lobes_for(bins: int, width: int) -> Lobes:
    """Of voters whose paths can be so many bins from their terminals' frequencies."""
    floors = _FLOOR_RATIOS[:, None].astype(float)
    spread = np.full(2 * width + 1, 1 / (2 * width + 1))
    above = np.array([np.convolve(row, spread) for row in _LOBE_RATIOS - floors])
    half = above.shape[1] // 2
    above = np.pad(above, ((0, 0), (0, -above.shape[1] % WIDTH)))
    means = floors + above.sum(axis=1, keepdims=True) / bins
    tables = np.log(floors[:, 0]), np.log1p(above / floors), (floors + above) / means, (floors / means)[:, 0]
    return Lobes(half, *(table.astype(np.float32) for table in tables))
