"""The arrays of the detector that follows each path as one waveform.

A *branch* is a satellite's place among those whose samples the detector takes, and a *slot* is a followed or cancelled
terminal's place in the arrays. Frequency errors are in *cycles* over the frame.
"""

from typing import Any, NamedTuple

import numpy as np

from distmud.arrays import Array
from distmud.radio.waveform_kernel import Grid
from distmud.simd.jit import macro

# What the plan says of a path.
PLANNED = np.dtype(
    [
        ("delay", "f8"),  # these three in the units of `Air`
        ("doppler", "f8"),
        ("doppler_rate", "f8"),
        ("most_delay", "f8"),  # the bound on its error, times the REs' spacing
        ("scattered", "f8"),  # the share of its power that the expected shape misses, on average
        ("is_followed", "?"),  # or else it is only cancelled, once its packet is known
    ],
    align=True,
)

# What is estimated of a path. It has subtracted gain · mean[t] · rotation[t] · shape from the residual.
PATH = np.dtype(
    [
        ("gain", "c16"),  # 1 is the expected amplitude
        ("precision", "f8"),  # 1 / the variance of its filter's output; 0 if it gives no evidence
        ("left", "f8"),  # the power that it has left in the residual, in units of the shape's
        ("start", "i8"),  # its first sample
        ("skipped", "i8"),  # taps before the filter's window
        ("cycles", "f8"),
        ("guessed_cycles", "f8"),
        ("cycles_variance", "f8"),  # about the guess, apart from the error that all its terminal's paths share
        ("confidence", "f8"),  # that `cycles` is on the right peak
        ("energy", "f8"),  # the guide's, when its gain was last estimated
        ("searched_at", "f8"),  # the guide's energy when it last looked for that peak
        ("fitted_at", "f8"),  # its SNR over the frame when its shape was last fitted
        ("is_subtracted", "?"),
        ("is_kept", "?"),  # whether its stream is. That of a decoded terminal follows from its packet and these fields
    ],
    align=True,
)

TERMINAL = np.dtype(
    [
        ("user", "i8"),
        ("store", "i8"),  # its row of `Tracks.subtracted`
        ("shared_cycles", "f8"),  # the error of the guess, on all its paths
        ("guess_variance", "f8"),  # of that error before the frame was detected,
        ("shared_variance", "f8"),  # and now
        ("is_decoded", "?"),
    ],
    align=True,
)

# What a visit measures of a path, with z its filter's output, g the guide, and t the time in frames from the middle.
MEASURED = np.dtype(
    [
        ("match", "c16"),  # Σ g*·z
        ("slope", "c16"),  # Σ t·g*·z
        ("gain", "c16"),  # of z
        ("power", "f8"),  # Σ |z|²
        ("energy", "f8"),  # Σ |g|²
        ("moment", "f8"),  # Σ t²·|g|²
        ("noise", "f8"),  # the variance of z from thermal noise alone; 0 if the path has no samples
        ("interference", "f8"),  # the mean of |z − gain·g|²
        ("step", "f8"),  # of its frequency, in cycles, by its own samples
        ("step_precision", "f8"),
    ]
)

PASSES, VISITS, OTHER = range(3)  # the places of the counts in `Tracks.work`


class Paths(NamedTuple):
    """The plan, for all terminals."""

    grid: Grid
    spare: int
    pilots: int
    planned: Array  # (users, branches) of PLANNED
    expected: Array  # (users, branches, D): the gains with the signature; if estimated, from the mean amplitudes
    resources: Array  # (users, D)
    estimated: bool
    flatness: float


class Symbols(NamedTuple):
    """Where a frame's pilots and data lie. Arrays of `length` are laid out as one part of a stream."""

    pilot_places: Array
    pilots: Array  # (rows, pilots)
    pilot_rows: Array  # (users,)
    runs: Array  # (runs, 2): where up to WIDTH consecutive data symbols start, among the data and in a stream
    is_data: Array  # (length,)
    points: Array  # (users, M), or empty for QPSK


class Tracks(NamedTuple):
    """One frame's state."""

    residual: Array  # (branches, ...), as the waveform lays it out
    levels: Array  # (branches, subcarriers): the residual's power spectrum; infinite where there are no samples
    echoes: Array  # (branches, subcarriers): the share of the residual that the soft symbols have absorbed
    terminals: Array  # (slots,) of TERMINAL
    bits: Array  # (slots, bits, octets of data symbols), once they are decoded
    paths: Array  # (slots, branches) of PATH
    shapes: Array  # (slots, branches, D)
    carriers: Array  # (slots, branches, D, taps)
    subtracted: Array  # (stores, branches, 2, length). Decoded terminals take turns in the first
    own_echoes: Array  # (slots, branches, D): what each path adds to `echoes`
    work: Array  # how many passes over a satellite's samples, visits to a path and other multiply-adds it has made


class Scratch(NamedTuple):
    """Streams are (2, length)."""

    measured: Array  # (branches,) of MEASURED
    matched: Array  # (branches, 2, length): z
    known: Array  # a stream: the pilots, and all symbols once they are decoded
    total: Array  # a stream: the sum of the paths' evidence
    guide: Array
    rotation: Array
    halves: Array  # (2, 2, length): the filter's output from the taps before and after the wrap
    prior: Array  # (bits, length)
    llrs: Array  # the same
    compact: Array  # (length,): one bit's LLRs without the pilots' gaps
    weights: Array  # (D,) complex
    by_resource: Array  # (3, D) complex
    precisions: Array  # (D,)
    taps: Array  # (taps,) complex
    tap_lines: Array  # (taps,)
    spectrum: Array  # (bins,)


class Path(NamedTuple):
    """One path's part of `Paths` and `Tracks`."""

    grid: Grid
    planned: Any
    expected: Array
    resources: Array
    state: Any
    shape: Array
    carriers: Array
    subtracted: Array
    own_echoes: Array
    residual: Array
    levels: Array
    echoes: Array
    work: Array


@macro
def path_at(paths: Paths, tracks: Tracks, slot: int, branch: int) -> Path:
    user = tracks.terminals[slot].user
    return Path(
        paths.grid,
        paths.planned[user, branch],
        paths.expected[user, branch],
        paths.resources[user],
        tracks.paths[slot, branch],
        tracks.shapes[slot, branch],
        tracks.carriers[slot, branch],
        tracks.subtracted[tracks.terminals[slot].store, branch],
        tracks.own_echoes[slot, branch],
        tracks.residual[branch],
        tracks.levels[branch],
        tracks.echoes[branch],
        tracks.work,
    )
