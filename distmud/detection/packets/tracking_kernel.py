"""Gaussian message passing on a residual waveform, one terminal at a time. A *visit* to a terminal

1. reads each of its paths from the residual, which gives z[t] = gain · x[t] + interference;
2. estimates the path's gain, interference and frequency, and its shape where that pays;
3. sums the evidence ξ = gain* · z / variance and λ = |gain|² / variance over the paths, which gives the LLRs; and
4. subtracts each path's soft symbols from the residual.

Step 2 goes by a *guide*: soft symbols from the prior and the other paths alone. Soft symbols that came from the same
samples would confirm their own errors, and the LLRs would grow overconfident with every sweep.
"""

import math

from distmud.arrays import Array
from distmud.detection.packets import ofdm_path_kernel as ofdm
from distmud.detection.packets import path_kernel
from distmud.detection.packets.estimation_kernel import (
    FIT_GROWTH,
    LOCKED_SNR,
    OWN_SHARE,
    SEARCH_GROWTH,
    WIDEST_LOCK,
    Record,
    estimate_frequencies,
    estimate_gain,
    measure,
    write_frequency_step,
)
from distmud.detection.packets.filter_kernel import squared
from distmud.detection.packets.path_state import VISITS, Path, Paths, Scratch, Symbols, Tracks, path_at
from distmud.detection.packets.soft_kernel import (
    add_known,
    demap,
    frame_tiles,
    parts,
    signs_to_frame_order,
    soften,
    to_data_order,
    to_frame_order,
)
from distmud.radio.waveform_kernel import MARGIN
from distmud.simd.functions import full, times_conjugate
from distmud.simd.jit import compiled, routine
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import window


@compiled
def start(slots: Array, paths: Paths, tracks: Tracks) -> None:
    """Set these slots to their terminals' expected shapes."""
    for slot in slots:
        for branch in range(len(tracks.residual)):
            path = path_at(paths, tracks, slot, branch)
            ofdm.begin(paths, path)
            for own in range(len(path.shape)):
                path.shape[own] = path.expected[own]
                path.own_echoes[own] = 0


@compiled
def release(slots: Array, paths: Paths, tracks: Tracks, scratch: Scratch) -> None:
    """Put back all that these slots have subtracted. None is decoded."""
    for slot in slots:
        for branch in range(len(tracks.residual)):
            path = path_at(paths, tracks, slot, branch)
            path_kernel.subtract(path, 0j, scratch.known, scratch)
            path_kernel.forget_echo(path)


@compiled
def visit(
    order: tuple[int, ...],
    slots: Array,
    paths: Paths,
    symbols: Symbols,
    tracks: Tracks,
    scratch: Scratch,
    prior: Array,
    llrs: Array,
) -> None:
    """`prior` and the extrinsic `llrs` are (slots, bits, data symbols). Decoded terminals need neither."""
    branches = len(tracks.residual)
    for index in range(len(slots)):
        slot = slots[index]
        terminal = tracks.terminals[slot]
        own_paths = tracks.paths[slot]
        _write_known(symbols, terminal, tracks.bits[slot], scratch)
        if not terminal.is_decoded:
            to_frame_order(symbols, prior[index], scratch)
        for branch in range(branches):
            measured = scratch.measured[branch]
            path = path_at(paths, tracks, slot, branch)
            is_wanted = terminal.is_decoded or path.planned.is_followed
            measured.noise = path_kernel.read(path, scratch, scratch.matched[branch]) if is_wanted else 0.0
            measured.gain = own_paths[branch].gain
            tracks.work[VISITS] += measured.noise > 0

        precision = _sum_evidence(terminal, own_paths, scratch)
        for branch in range(branches):
            if scratch.measured[branch].noise:
                variance = _soft_symbols(order, symbols, tracks, slot, branch, 0.0, precision, scratch)
                path = path_at(paths, tracks, slot, branch)
                _estimate(paths, path, terminal, variance / paths.grid.symbols, branch, scratch)
        if terminal.guess_variance:
            for branch in range(branches):
                write_frequency_step(scratch.measured[branch])
            estimate_frequencies(terminal, own_paths, scratch.measured)

        precision = _sum_evidence(terminal, own_paths, scratch)
        if not terminal.is_decoded:
            demap(order, symbols, terminal.user, precision, scratch)
            to_data_order(symbols, scratch, llrs[index])
        for branch in range(branches):
            if scratch.measured[branch].noise:
                variance = _soft_symbols(order, symbols, tracks, slot, branch, OWN_SHARE, precision, scratch)
                path = path_at(paths, tracks, slot, branch)
                path_kernel.subtract(path, path.state.gain, scratch.guide, scratch)
                path.state.left = squared(path.state.gain) * variance / paths.grid.symbols
                if not terminal.is_decoded:
                    path_kernel.set_echo(path, OWN_SHARE * path.state.left * path.state.precision, scratch)
                path.state.is_kept = not terminal.is_decoded


@routine
def _write_known(symbols: Symbols, terminal: Record, bits: Array, scratch: Scratch) -> None:
    known = scratch.known
    _clear(known)
    pilots = symbols.pilots[symbols.pilot_rows[terminal.user]]
    for pilot in range(len(pilots)):
        known[0, MARGIN + symbols.pilot_places[pilot]] = pilots[pilot].real
        known[1, MARGIN + symbols.pilot_places[pilot]] = pilots[pilot].imag
    if terminal.is_decoded:
        signs_to_frame_order(symbols, bits, scratch)
        add_known(symbols, terminal.user, scratch, known)


@routine
def _clear(stream: Array) -> None:
    for tile in range(stream.size // WIDTH):
        window(stream, 0)[tile] = full(0.0)


@routine
def _add_evidence(before: Array, weight: complex, matched: Array, after: Array) -> None:
    """after = before + weight* · z."""
    real, imaginary = parts(matched)
    real_before, imaginary_before = parts(before)
    real_after, imaginary_after = parts(after)
    for tile in frame_tiles(matched):
        x, y = times_conjugate(real[tile], imaginary[tile], full(weight.real), full(weight.imag))
        real_after[tile], imaginary_after[tile] = real_before[tile] + x, imaginary_before[tile] + y


@routine
def _sum_evidence(terminal: Record, own_paths: Array, scratch: Scratch) -> float:
    """Write ξ to `scratch.total`, and return λ."""
    precision = 0.0
    if terminal.is_decoded:
        return precision
    _clear(scratch.total)
    for branch in range(len(own_paths)):
        measured = scratch.measured[branch]
        if measured.noise and own_paths[branch].precision:
            _add_evidence(
                scratch.total, measured.gain * own_paths[branch].precision, scratch.matched[branch], scratch.total
            )
            precision += squared(measured.gain) * own_paths[branch].precision
    return precision


@routine
def _soft_symbols(
    order: tuple[int, ...],
    symbols: Symbols,
    tracks: Tracks,
    slot: int,
    branch: int,
    own_share: float,
    precision: float,
    scratch: Scratch,
) -> float:
    """Write them to `scratch.guide`, from the prior, the other paths and a share of this one. Returns Σ variance."""
    terminal = tracks.terminals[slot]
    if terminal.is_decoded:
        _add_evidence(scratch.known, 0j, scratch.known, scratch.guide)
        return 0.0
    gain = scratch.measured[branch].gain
    left_out = (1 - own_share) * tracks.paths[slot, branch].precision
    _add_evidence(scratch.total, -left_out * gain, scratch.matched[branch], scratch.guide)
    precision -= left_out * squared(gain)
    return soften(order, symbols, terminal.user, scratch.known, precision, scratch.prior, scratch.guide)


@routine
def _estimate(
    paths: Paths, path: Path, terminal: Record, symbol_variance: float, branch: int, scratch: Scratch
) -> None:
    """By the guide. A new shape holds from the subtraction on: this visit's evidence is that of the old one."""
    state = path.state
    measured = scratch.measured[branch]
    matched = scratch.matched[branch]
    count = paths.grid.symbols
    measure(matched, scratch.guide, count, measured)

    deviation = math.sqrt(terminal.shared_variance + state.cycles_variance)
    if (deviation > WIDEST_LOCK or state.searched_at) and measured.energy > SEARCH_GROWTH * state.searched_at:
        if state.searched_at and squared(measured.match) * count > LOCKED_SNR * measured.energy * measured.power:
            state.confidence = 1.0
        else:
            centre = state.guessed_cycles + terminal.shared_cycles
            path_kernel.acquire(path, centre, max(deviation, WIDEST_LOCK), measured, scratch, matched)
            measure(matched, scratch.guide, count, measured)
    estimate_gain(paths.estimated, count, symbol_variance, measured, state)

    snr = squared(state.gain) * measured.energy / measured.interference
    if paths.estimated and ofdm.is_worth_a_fit(path, snr) and snr > FIT_GROWTH * state.fitted_at:
        path_kernel.refit(paths, path, measured, scratch)
        state.fitted_at = snr
