"""Gaussian message passing on the tones in a residual, one track at a time.

A visit has the steps of detection/packets/tracking_kernel.py. A track gets one only if its prior or its interference
has changed enough. Otherwise its last LLRs stand.
"""

import math

from distmud.arrays import Array
from distmud.detection.packets.estimation_kernel import (
    FIT_GROWTH,
    LOCKED_SNR,
    OWN_SHARE,
    SEARCH_GROWTH,
    WIDEST_LOCK,
    Record,
    estimate_frequencies,
)
from distmud.detection.tones import gain_kernel, path_kernel, stream_kernel
from distmud.detection.tones.path_kernel import Path, level_at, path_at
from distmud.detection.tones.track_state import OTHER, VISITS, Rules, Scratch, Tracks
from distmud.radio import tone_kernel
from distmud.radio.tone_kernel import ToneGrid
from distmud.simd.jit import compiled, helper, routine

_HIDDEN_SINR = 0.1  # that a path may have beyond its estimate, since it may not have been found yet
_FAINTEST = 0.01  # a decoded path's power over the noise, below which a better estimate would clear nothing


@compiled
def release(grid: ToneGrid, rows: Array, tracks: Tracks, scratch: Scratch) -> None:
    """Put back all that these tracks have subtracted. None is decoded."""
    for row in rows:
        for branch in range(len(tracks.residual)):
            path_kernel.put_back(grid, path_at(tracks, row, branch), scratch)


@compiled
def visit(
    grid: ToneGrid, rules: Rules, rows: Array, tracks: Tracks, scratch: Scratch, prior: Array, llrs: Array
) -> None:
    """`prior` and the extrinsic `llrs` are (rows, bits, data symbols). Decoded tracks need neither."""
    for index in range(len(rows)):
        row = rows[index]
        track = tracks.tracks[row]
        sureness = 1.0
        if not track.is_decoded:
            sureness = stream_kernel.sureness_of(prior[index])
            tracks.work[OTHER] += prior[index].size
        if not _is_worth_a_visit(rules, tracks, row, sureness):
            track.skips += 1
        else:
            track.sureness = sureness
            track.visits += 1
            track.skips = 0
            pilots = tracks.pilots[tracks.pilot_rows[row]]
            if track.is_decoded:
                tone_kernel.write_symbols(grid, pilots, tracks.indices[row], scratch.known)
            else:
                stream_kernel.copy(pilots, scratch.known)
                stream_kernel.to_stream(grid, prior[index], scratch.prior)
            _visit(grid, rules, row, tracks, scratch)
        if not track.is_decoded:
            stream_kernel.copy(tracks.llrs[track.store], llrs[index])


@helper
def _is_worth_a_visit(rules: Rules, tracks: Tracks, row: int, sureness: float) -> bool:
    """`sureness` is that of its prior now."""
    track = tracks.tracks[row]
    if track.is_decoded and not rules.is_alone:
        return bool(track.visits < 2)
    if not (track.visits and rules.is_alone and rules.cancels_softly):
        return True
    if not track.is_decoded and track.skips >= rules.most_skips:
        return True
    prior_change = abs(sureness - track.sureness)
    for branch in range(len(tracks.residual)):
        state = tracks.paths[row, branch]
        if not state.precision:
            continue
        expected = tracks.expected[row, branch]
        cleared = level_at(expected, tracks.cleared[branch, expected.occasion])
        cleared_share = (cleared - state.cleared) * state.precision
        sinr = state.power * state.precision
        if track.is_decoded:
            is_left_strong = track.visits == 1 and sinr > rules.strong_sinr
            is_due = is_left_strong or (cleared_share >= rules.cleared_share and state.power > _FAINTEST)
        else:
            is_due = (cleared_share + prior_change) * (sinr + _HIDDEN_SINR) >= rules.least_promise
        if is_due:
            return True
    return False


@helper
def _visit(grid: ToneGrid, rules: Rules, row: int, tracks: Tracks, scratch: Scratch) -> None:
    track = tracks.tracks[row]
    own_paths = tracks.paths[row]
    branches = len(own_paths)
    for branch in range(branches):
        path = path_at(tracks, row, branch)
        measured = scratch.measured[branch]
        is_wanted = path.expected.power > 0 and (track.is_decoded or path.expected.is_followed)
        measured.is_read = is_wanted and tracks.has_samples[branch]
        measured.step = measured.step_precision = 0.0
        if measured.is_read:
            path_kernel.read(grid, path, scratch, scratch.matched[branch])
            tone_kernel.write_lane_gains(grid, path.gains, scratch.lane_gains[branch])
            tracks.work[VISITS] += 1

    _sum_evidence(grid, track, own_paths, scratch)
    for branch in range(branches):
        if scratch.measured[branch].is_read:
            variance = _soft_symbols(grid, track, own_paths[branch].precision, branch, scratch)
            _estimate(grid, rules, path_at(tracks, row, branch), track, variance, branch, scratch)
    if track.guess_variance:
        estimate_frequencies(track, own_paths, scratch.measured)

    for branch in range(branches):
        if scratch.measured[branch].is_read:
            tone_kernel.write_lane_gains(grid, tracks.gains[row, branch], scratch.lane_gains[branch])
    _sum_evidence(grid, track, own_paths, scratch)
    if not track.is_decoded:
        stream_kernel.write_llrs(grid, scratch.total, tracks.llrs[track.store])
    for branch in range(branches if track.is_decoded or rules.cancels_softly else 0):
        if scratch.measured[branch].is_read:
            _subtract(grid, rules, path_at(tracks, row, branch), track, branch, scratch)


@routine
def _sum_evidence(grid: ToneGrid, track: Record, own_paths: Array, scratch: Scratch) -> None:
    """Into `scratch.total`."""
    if track.is_decoded:
        return
    total = scratch.total
    stream_kernel.clear(total)
    for branch in range(len(own_paths)):
        if scratch.measured[branch].is_read:
            precision = own_paths[branch].precision
            stream_kernel.add_evidence(
                grid, total, precision, scratch.lane_gains[branch], scratch.matched[branch], total
            )


@routine
def _soft_symbols(grid: ToneGrid, track: Record, left_out: float, branch: int, scratch: Scratch) -> float:
    """Write `scratch.guide`, from the prior and the evidence, less this branch's at a precision of `left_out`.

    Returns the symbols' variance.
    """
    if track.is_decoded:
        stream_kernel.copy(scratch.known, scratch.guide)
        return 0.0
    gains, matched = scratch.lane_gains[branch], scratch.matched[branch]
    stream_kernel.add_evidence(grid, scratch.total, -left_out, gains, matched, scratch.guide)
    return stream_kernel.soften(grid, scratch.known, scratch.prior, scratch.guide)


@helper
def _estimate(
    grid: ToneGrid, rules: Rules, path: Path, track: Record, variance: float, branch: int, scratch: Scratch
) -> None:
    """By the guide. A new timing holds from the subtraction on: this visit's evidence is that of the old one."""
    state = path.state
    measured = scratch.measured[branch]
    matched = scratch.matched[branch]
    segments = scratch.segments
    stream_kernel.measure(grid, matched, scratch.guide, scratch.lane_sums, segments, measured)

    deviation = math.sqrt(track.shared_variance + state.cycles_variance)
    if (deviation > WIDEST_LOCK or state.searched_at) and measured.energy > SEARCH_GROWTH * state.searched_at:
        peak = measured.explained * grid.symbols / measured.power
        if state.searched_at and peak > LOCKED_SNR + 1.5 * (len(segments) - 1):
            state.confidence = 1.0
        else:
            centre = state.guessed_cycles + track.shared_cycles
            path_kernel.acquire(grid, path, centre, max(deviation, WIDEST_LOCK), measured, scratch, matched)
            stream_kernel.measure(grid, matched, scratch.guide, scratch.lane_sums, segments, measured)
    gain_kernel.estimate_gains(grid, path.expected.power, variance, segments, measured, state, path.gains)

    snr = state.power * measured.energy / measured.interference
    if path_kernel.is_worth_a_fit(grid, path, snr) and snr > FIT_GROWTH * state.fitted_at:
        path_kernel.fit_timing(grid, path, snr, rules.spare, scratch)
        state.fitted_at = snr
    rate_step, rate_precision = gain_kernel.write_steps(segments, path.gains, measured)
    state.measured_cycles = state.cycles + measured.step
    state.measured_precision = measured.step_precision
    state.rate = (state.rate + rate_step) * (1 - 1 / (1 + rate_precision * path.expected.rate_variance))


@helper
def _subtract(grid: ToneGrid, rules: Rules, path: Path, track: Record, branch: int, scratch: Scratch) -> None:
    state = path.state
    variance = _soft_symbols(grid, track, (1 - OWN_SHARE) * state.precision, branch, scratch)
    least_change = 0.0 if track.is_decoded else rules.least_change
    path_kernel.subtract(grid, path, scratch.lane_gains[branch], scratch.guide, least_change, scratch)
    path_kernel.set_echo(path, OWN_SHARE * state.power * variance * state.precision * rules.is_alone)
    state.is_kept = not track.is_decoded
    state.cleared = level_at(path.expected, path.cleared)
