"""The table of tracks in NB-IoT's detector.

A *track* is one transmission, with a path to each *branch*: each stream of samples that the detector takes. Its row
stays in place for the whole frame. Frequency errors are in *cycles* over the first segment, and times in samples.
"""

from typing import NamedTuple

import numpy as np

from distmud.arrays import Array
from distmud.radio.tone_kernel import Filter

# Where a path is expected: by a plan, a grant or a search. The first five fields are those of `Tone`.
EXPECTED = np.dtype(
    [
        ("start", "f8"),
        ("subcarrier", "f8"),
        ("frequency", "f8"),
        ("doppler_rate", "f8"),
        ("segment_rate", "f8"),
        ("power", "f8"),  # over the noise; 0 if there is no such path
        ("most_delay", "f8"),  # the bound on the start's error
        ("rate_variance", "f8"),  # of the segment rate's error, in cycles a segment²
        ("occasion", "i8"),  # only paths of the same one overlap in time
        ("is_followed", "?"),  # or else it is only cancelled, once its packet is known
    ],
    align=True,
)

# What is estimated of a path. It has subtracted gain[segment] · rotation[t] · mean[t] from the residual.
PATH = np.dtype(
    [
        ("power", "f8"),  # the mean of |gain|²
        ("precision", "f8"),  # 1 / the variance of its filter's output; 0 if it gives no evidence
        ("delay", "f8"),  # how much later it starts than expected
        ("delay_precision", "f8"),
        ("turn", "f8"),  # keeps the gains' phases true when the delay changes
        ("cycles", "f8"),
        ("tuned_cycles", "f8"),  # the error that its filter follows
        ("guessed_cycles", "f8"),
        ("cycles_variance", "f8"),  # about the guess, apart from the error that all its track's paths share
        ("measured_cycles", "f8"),  # by its own samples alone
        ("measured_precision", "f8"),
        ("rate", "f8"),  # the segment rate's error
        ("confidence", "f8"),  # that `cycles` is on the right peak
        ("energy", "f8"),  # the guide's, when its gain was last estimated
        ("searched_at", "f8"),  # the guide's energy when it last looked for that peak
        ("fitted_at", "f8"),  # its SNR over the frame when its timing was last fitted
        ("cleared", "f8"),  # the power that had been cleared from its subcarrier by its last visit
        ("echo", "f8"),  # what it adds to `Tracks.echoes`
        ("is_subtracted", "?"),
        ("is_kept", "?"),  # whether its stream is. That of a decoded track follows from its packet and these fields
    ],
    align=True,
)

TRACK = np.dtype(
    [
        ("store", "i8"),  # its row of `Tracks.subtracted` and `Tracks.llrs`
        ("shared_cycles", "f8"),  # the error of the guess, on all its paths
        ("guess_variance", "f8"),  # of that error before the frame was detected,
        ("shared_variance", "f8"),  # and now
        ("sureness", "f8"),  # of its prior at its last visit: the mean of tanh²(LLR / 2)
        ("visits", "i8"),  # since it was last started, or decoded
        ("skips", "i8"),  # since its last visit
        ("is_decoded", "?"),
    ],
    align=True,
)

# What a visit measures in one segment, with z the filter's output, g the guide, and t the time in segments.
SEGMENT = np.dtype(
    [
        ("match", "c16"),  # Σ g*·z
        ("slope", "c16"),  # Σ t·g*·z
        ("bend", "c16"),  # Σ b·g*·z, where b is t² / 2 less its mean
        ("energy", "f8"),  # Σ |g|²
        ("moment", "f8"),  # Σ t²·|g|²
        ("bend_moment", "f8"),  # Σ b²·|g|²
    ]
)

# The same for the whole of a path.
MEASURED = np.dtype(
    [
        ("is_read", "?"),
        ("power", "f8"),  # Σ |z|²
        ("energy", "f8"),
        ("explained", "f8"),  # the most of that power that one gain in each segment explains
        ("interference", "f8"),  # the mean of |z − gain·g|²
        ("step", "f8"),  # of its frequency, in cycles
        ("step_precision", "f8"),
    ],
    align=True,
)

PASSES, VISITS, OTHER = range(3)  # the places of the counts in `Tracks.work`


class Rules(NamedTuple):
    """How a detector works."""

    spare: float  # the latest start that its samples hold
    cancels_softly: bool  # or else only decoded tracks are subtracted
    is_alone: bool  # in its residual. Only then can it know what has changed there, and what the soft symbols absorb
    # These are tuned on nb-iot-shell, for the least work at nearly the same BLER.
    least_promise: float = 0.03  # in SINR, of a visit to an undecoded track
    most_skips: int = 1  # after so many in a row, that track is visited all the same
    least_change: float = 0.01  # of a path's interference, below which its new soft symbols are not subtracted yet
    cleared_share: float = 0.8  # of a decoded path's interference, that must go before it is estimated again
    strong_sinr: float = 4.0  # from which one visit leaves enough of a decoded path to be worth a second


class Tracks(NamedTuple):
    """One frame's state."""

    residual: Array  # (branches, tiles, lines, 2, WIDTH)
    has_samples: Array  # (branches,)
    echoes: Array  # (branches, occasions, subcarriers): the share of the residual that the soft symbols have absorbed
    cleared: Array  # the same shape: the power of all changes to the residual so far
    pilots: Array  # streams, one for each sequence
    pilot_rows: Array  # (rows,)
    expected: Array  # (rows, branches) of EXPECTED
    tracks: Array  # (rows,) of TRACK
    paths: Array  # (rows, branches) of PATH
    gains: Array  # (rows, branches, segments)
    indices: Array  # (rows, data symbols), into the constellation, once they are decoded
    subtracted: Array  # (stores, branches) streams. Decoded tracks take turns in the first
    llrs: Array  # (stores, bits, data symbols): from each one's last visit
    work: Array  # how many passes over a branch's samples, visits to a path and other multiply-adds it has made


class Scratch(NamedTuple):
    """Streams, unless it says otherwise."""

    filter: Filter
    measured: Array  # (branches,) of MEASURED
    segments: Array  # (segments,) of SEGMENT
    lane_gains: Array  # (branches, 2, lanes)
    lane_sums: Array  # (3, lanes)
    matched: Array  # by branch: z
    known: Array  # the pilots, and all symbols once they are decoded
    prior: Array  # the LLRs of the real and the imaginary parts
    total: Array  # the sum of the paths' evidence
    guide: Array
    rotation: Array
    spare: Array
    spectrum: Array  # (bins,)
