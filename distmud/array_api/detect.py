"""`detect`."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distmud import limits
from distmud.array_api.decode import Decoded, Decoding
from distmud.arrays import (
    Array,
    BoolArray,
    ComplexArray,
    FloatArray,
    finite_array,
    matching_array,
    real_number,
    whole_number,
)
from distmud.coding.decoder import hard_symbols
from distmud.coding.ldpc import NrLdpc
from distmud.coding.packets import PacketCode, framing_of
from distmud.detection.symbols.graph import heard
from distmud.detection.symbols.lookalikes import MOST_LLR, lookalikes, warn_of_lookalikes
from distmud.detection.symbols.stopping import Detector
from distmud.errors import InputError, listing, warn
from distmud.radio.codebooks import checked_codebook, energies
from distmud.receivers.catalogue import architecture
from distmud.receivers.interface import Architecture
from distmud.receivers.view import View, over_perfect_links
from distmud.registry import RECEIVERS
from distmud.scenario.choices import Schedule, choose
from distmud.scenario.settings import Scenario
from distmud.simd.pool import Pool
from distmud.simd.tiles import OCTET

BLOCK_SYMBOLS = 512
_LONG_BLOCK_SYMBOLS = 1024  # longer ones outgrow the cache
_SMALL_EDGES = 64
_BLOCK_ENTRIES = 2**22  # bounds the memory of a block in which every symbol has its own channel


@dataclass(frozen=True, eq=False)
class Detection:
    """What a detector concluded.

    Attributes:
        bit_llrs: (T, K, log2 M), ln(P0/P1). They are always finite, and saturate near ±80.
        symbols: (T, K). Bit i, `(symbol >> i) & 1`, is 1 where its LLR is negative.
        rounds: the mean number of rounds per symbol.
        payloads: with a code, (frames, K, bits): each packet, or the best guess at it.
        passed: with a code, (frames, K): whether the packet passed its checks.
    """

    bit_llrs: Array
    symbols: Array
    rounds: float
    payloads: Array | None = None
    passed: BoolArray | None = None


def _symbols_of(llrs: Array) -> Array:
    by_bit = llrs.reshape(-1, llrs.shape[2]).T
    return hard_symbols(by_bit).reshape(llrs.shape[:2]).astype(np.int64)


def gathered(frames: list[Decoded]) -> Detection:
    llrs = np.concatenate([frame.llrs for frame in frames])
    symbols = _symbols_of(llrs)
    rounds = float(np.mean([frame.rounds for frame in frames]))
    if not frames[0].payloads.size:
        return Detection(llrs, symbols, rounds)
    return Detection(
        llrs, symbols, rounds, np.stack([one.payloads for one in frames]), np.stack([one.passed for one in frames])
    )


def detect(
    received: ArrayLike,
    channel: ArrayLike,
    codebook: ArrayLike,
    *,
    noise_variance: ArrayLike,
    method: str,
    matching: ArrayLike | None = None,
    rounds: int | None = None,
    schedule: str = "round-robin",
    damping: float | None = None,
    code: PacketCode | NrLdpc | None = None,
) -> Detection:
    """Detect x from y[t,n,j] = Σ_k h[n,k,j] · codebook[k, x[t,k], n] + noise, in this process, over perfect links.

    Args:
        received: (T, N, J) complex samples.
        channel: (N, K, J), or (T, N, K, J) if it changes, without the spreading.
        codebook: (K, M, N).
        noise_variance: of a complex sample; one number, or (J,).
        method: any of distmud's own values of `run.detectors`; with a code, also a `PacketReceiver` of your own.
        matching: (K, J), true for a satellite's targets. The distributed detectors need it.
        rounds: exactly this many. Default: until each block of 512 symbols has converged.
        schedule: "round-robin" or "flooding", for the distributed detectors.
        damping: the share of its last message that each update keeps. Default: tuned values.
        code: decode too, in one loop with detection, where `rounds` is then the most. The samples are whole frames,
            as `PacketCode.encode` makes them. The bits of a bare `NrLdpc` fill each frame's symbols in order.
    """
    method = RECEIVERS.choose(method, "method")
    scenario = _scenario(rounds, schedule, damping, code)
    samples, gains, codewords = _checked(received, channel, codebook)
    largest = float(np.abs(codewords).max()) or 1.0
    scale = _scale(noise_variance, samples, gains, largest)
    link = _Link(samples, gains, scale, largest * scale)
    codewords = codewords / largest

    view = over_perfect_links(scenario, codewords, link.channel(0), None)
    view = replace(view, edges=heard(codewords, gains))
    if matching is not None:
        view = replace(view, matching=matching_array(matching, *view.matching.shape))
    chosen = architecture(method, view)
    if chosen.needs_matching and matching is None:
        raise InputError(f"{method} needs a matching of shape (users, satellites). Get one from distmud.allocate.")
    if code is None and chosen.tracks:  # it has no form for uncoded symbols, and says why
        chosen.check()
    silent = _unheard(view.edges, None if chosen.all_users else view.matching)
    if code is not None:
        return _decode(method, view, code, link)

    found = _detect_symbols(chosen.in_process(), view, link)
    found.bit_llrs[:, silent] = 0
    found.symbols[:, silent] = 0
    if rounds != 1:
        _limit_lookalikes(chosen, link, found.bit_llrs)
    return found


class _Link(NamedTuple):
    """A user's arrays as they were given, and the (J,) factors that bring each to unit noise."""

    samples: Array  # (T, N, J)
    gains: Array  # (N, K, J), or with symbols first
    sample_scale: Array
    gain_scale: Array

    @property
    def varies(self) -> bool:
        return self.gains.ndim == 4

    def channel(self, symbols: int | slice) -> ComplexArray:
        gains = self.gains[symbols] if self.varies else self.gains
        return np.asarray(gains * self.gain_scale, complex)


def _scenario(rounds: int | None, schedule: str, damping: float | None, code: PacketCode | NrLdpc | None) -> Scenario:
    schedule = choose("schedule", schedule, Schedule)
    if rounds is not None:
        rounds = whole_number("rounds", rounds, 1, limits.ROUNDS)
    if damping is not None:
        damping = real_number("damping", damping, 0, 0.999)
    if not isinstance(code, PacketCode | NrLdpc | None):
        raise InputError(f"code must be a distmud.PacketCode or a distmud.NrLdpc, not {type(code).__name__}.")
    return _scenario_of(rounds, schedule, damping, is_coded=code is not None)


@functools.lru_cache(16)
def _scenario_of(rounds: int | None, schedule: str, damping: float | None, *, is_coded: bool) -> Scenario:
    """Checking all its keys takes as long as detecting a thousand symbols."""
    return Scenario(
        detection={"rounds": rounds, "central_rounds": rounds, "schedule": schedule, "damping": damping},
        coding={"scheme": "nr-ldpc" if is_coded else "none"},
        isl={"llr_bits": 32, "sample_bits": 32},
    )


def _detect_symbols(detector: Detector, view: View, link: _Link) -> Detection:
    """Block by block."""
    count, resources, satellites = link.samples.shape
    users, order, _ = view.codebook.shape
    # Blocks only decide when to stop, so with fixed rounds a small system can have fewer and longer ones.
    is_small = view.scenario.detection.rounds and view.edges.size <= _SMALL_EDGES
    step = _LONG_BLOCK_SYMBOLS if is_small else BLOCK_SYMBOLS
    if link.varies:
        step = min(step, OCTET * max(1, _BLOCK_ENTRIES // (OCTET * view.edges.size)))
    llrs = np.empty((count, users, order.bit_length() - 1), np.float32)
    scratch = np.empty((satellites, resources, step), np.complex64)
    pool = Pool()
    symbol_rounds = 0
    for start in range(0, count, step):
        block = slice(start, start + step)
        length = min(step, count - start)
        if link.varies or start == 0:
            detector.tune(link.channel(block))
        samples = np.multiply(link.samples[block].T, link.sample_scale[:, None, None], out=scratch[..., :length])
        outcome = detector.detect(samples, pool)
        llrs[block] = outcome.bit_llrs()
        symbol_rounds += outcome.rounds * length
        pool.give_all()
    return Detection(llrs, _symbols_of(llrs), symbol_rounds / count)


def _limit_lookalikes(chosen: Architecture, link: _Link, llrs: Array) -> None:
    """Users count as alike if they are so at the start, in the middle and at the end."""
    gaussian = chosen.gaussian_edges()
    if gaussian is None:
        return
    exact = np.asarray(~gaussian.any(axis=(0, 2)))
    moments = (0, len(link.gains) // 2, -1) if link.varies else (0,)
    alike = np.all([lookalikes(chosen.view.codebook, link.channel(moment), exact) for moment in moments], axis=0)
    warn_of_lookalikes(chosen.name, alike)
    llrs[:, alike] = llrs[:, alike].clip(-MOST_LLR, MOST_LLR)


def _decode(method: str, view: View, code: PacketCode | NrLdpc, link: _Link) -> Detection:
    """Frame by frame."""
    framing = framing_of(code, *view.codebook.shape[:2])
    count = len(link.samples)
    if count % framing.symbols:
        raise InputError(
            f"received has {count:,} symbols, but this code's frames have {framing.symbols:,}. Give whole frames."
        )
    view = replace(view, code=framing)
    frames = []
    for start in range(0, count, framing.symbols):
        frame = slice(start, start + framing.symbols)
        if link.varies:
            varying = link.channel(frame)
            mean = np.sqrt((np.abs(varying) ** 2).mean(axis=0))
            decoding = Decoding(method, replace(view, channel=mean, varying=varying))
        elif start == 0:
            decoding = Decoding(method, view)
        frames.append(decoding.frame((link.samples[frame] * link.sample_scale).T, framing.symbols))
    return gathered(frames)


def needs_matching(method: str) -> bool:
    return method in ("hybrid", "targets-only")


def mean_gains(received: ArrayLike, channel: ArrayLike, codebook: ArrayLike, noise_variance: ArrayLike) -> FloatArray:
    """(N, K, J): the SNRs to allocate by, for the arguments of `detect`."""
    samples, gains, book = _checked(received, channel, codebook)
    power = np.abs(gains * _scale(noise_variance, samples, gains, float(np.abs(book).max()))) ** 2
    return np.asarray((power.mean(axis=0) if power.ndim == 4 else power) * energies(book)[:, :, None])


def _checked(received: ArrayLike, channel: ArrayLike, codebook: ArrayLike) -> tuple[Array, Array, ComplexArray]:
    samples = finite_array("received", received, "(symbols, resources, satellites)", 3)
    gains = finite_array("channel", channel, "(resources, users, satellites), or with symbols first", 3, 4)
    book = checked_codebook(codebook)
    symbols, resources, satellites = samples.shape
    if book.shape[2] != resources:
        raise InputError(
            f"received has shape (T, N, J) = {samples.shape}, but codebook has (K, M, N) = {book.shape}. "
            "Their numbers of resources N must agree: check the order of the axes."
        )
    wanted = (symbols, resources, len(book), satellites)
    if gains.shape != wanted[-gains.ndim :]:
        raise InputError(
            f"channel has shape {gains.shape}, but received and codebook call for (N, K, J) = {wanted[1:]} "
            f"or (T, N, K, J) = {wanted}. Check the order of the axes."
        )
    return samples, gains, book


def _scale(noise_variance: ArrayLike, samples: Array, gains: Array, codeword: float) -> Array:
    """(J,): what brings each satellite's noise to unit variance."""
    satellites = samples.shape[2]
    variance = finite_array("noise_variance", noise_variance, "() or (satellites,)", 0, 1)
    if variance.dtype.kind in "bc" or variance.size not in (1, satellites) or (variance <= 0).any():
        raise InputError(
            f"noise_variance must be one positive number, or one for each of the {satellites} satellites, "
            f"not {str(noise_variance)[:80]}. It is linear, not in dB."
        )
    deviation = np.broadcast_to(np.sqrt(variance.astype(float)), satellites)
    least = max(_largest(samples), _largest(gains) * codeword) / 10 ** (limits.SNR_DB / 20)
    if deviation.min() < least:
        warn(f"The SNR is above {limits.SNR_DB} dB, more than float32 resolves, so the noise is taken at that level.")
    return np.asarray(1 / deviation.clip(least))


def _largest(array: Array) -> float:
    """Of the real and imaginary parts, which is much quicker than of the magnitudes."""
    parts = array.ravel("K").view(array.real.dtype)
    return max(float(parts.max()), -float(parts.min()))


def _unheard(edges: BoolArray, targets: BoolArray | None = None) -> BoolArray:
    silent = ~edges.any(axis=(0, 2))
    if silent.any():
        warn(f"No satellite hears these users, so their LLRs are zero: {listing(np.flatnonzero(silent))}.")
    ignored = np.zeros_like(silent) if targets is None else ~silent & ~(edges & targets).any(axis=(0, 2))
    if ignored.any():
        warn(f"No satellite hears and targets these users, so their LLRs are zero: {listing(np.flatnonzero(ignored))}.")
    return np.asarray(silent | ignored)
