"""`detect`."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from distmud import limits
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
from distmud.coding.ldpc import NrLdpc
from distmud.coding.packets import PacketCode, framing
from distmud.detection.graph import heard
from distmud.detection.lookalikes import MOST_LLR, lookalikes, warn_of_lookalikes
from distmud.errors import InputError, listing, warn
from distmud.radio.codebooks import checked_codebook, energies
from distmud.receivers.architecture import architecture
from distmud.receivers.decode import Decoded, Decoding
from distmud.receivers.view import View
from distmud.registry import RECEIVERS
from distmud.scenario.choices import Schedule, choose
from distmud.scenario.settings import Scenario
from distmud.simd.pool import Pool
from distmud.simd.tiles import WIDTH

BLOCK_SYMBOLS = 512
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


def gathered(frames: list[Decoded]) -> Detection:
    llrs = np.concatenate([frame.llrs for frame in frames])
    symbols = np.packbits(llrs < 0, axis=2, bitorder="little")[:, :, 0].astype(np.int64)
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
        method: any of distmud's own values of `run.detectors`.
        matching: (K, J), true for a satellite's targets. The distributed detectors need it.
        rounds: exactly this many. Default: until each block of 512 symbols has converged.
        schedule: "round-robin" or "flooding", for the distributed detectors.
        damping: the share of its last message that each update keeps. Default: tuned values.
        code: decode too, in one loop with detection, where `rounds` is then the most. The samples are whole frames,
            as `PacketCode.encode` makes them. The bits of a bare `NrLdpc` fill each frame's symbols in order.
    """
    method, schedule = RECEIVERS.choose(method, "method"), choose("schedule", schedule, Schedule)
    rounds = None if rounds is None else whole_number("rounds", rounds, 1, limits.ROUNDS)
    damping = None if damping is None else real_number("damping", damping, 0, 0.999)
    samples, gains, book = _checked(received, channel, codebook)
    size = float(np.abs(book).max()) or 1.0
    book, scale = book / size, _scale(noise_variance, samples, gains, size)
    edges = heard(book, gains)
    targets = None if matching is None else matching_array(matching, *edges.shape[1:])
    settings = {"rounds": rounds, "central_rounds": rounds, "schedule": schedule, "damping": damping}
    if not isinstance(code, PacketCode | NrLdpc | None):
        raise InputError(f"code must be a distmud.PacketCode or a distmud.NrLdpc, not {type(code).__name__}.")
    if method == "on-demand" and code is None:
        raise InputError("on-demand asks for help until a packet passes its checks, so it needs a code. Give one.")
    if method == "any-satellite" and code is None:
        raise InputError("any-satellite lets the checks pick each packet's satellite, so it needs a code. Give one.")
    coding = {"scheme": "none" if code is None else "nr-ldpc"}
    scenario = Scenario(detection=settings, isl={"llr_bits": 32, "sample_bits": 32}, coding=coding)
    satellites, channel = tuple(range(edges.shape[2])), (gains[0] if gains.ndim == 4 else gains) * (size * scale)
    given = np.zeros(edges.shape[1:], bool) if targets is None else targets
    way = architecture(method, View(scenario, book, channel, edges, given, (None,) * len(satellites), (satellites,)))
    if way.needs_matching and targets is None:
        raise InputError(f"{method} needs a matching of shape (users, satellites). Get one from distmud.allocate.")
    if code is not None:
        _unheard(edges, None if way.all_users else targets)
        return _decode(method, way.view, code, (samples * scale).T, gains * (size * scale))
    detector, silent = way.in_process(), _unheard(edges, None if way.all_users else targets)
    llrs = np.empty((len(samples), len(book), book.shape[1].bit_length() - 1), np.float32)
    symbols = np.empty(llrs.shape[:2], np.int64)
    varying, pool, spent = gains.ndim == 4, Pool(), 0
    step = min(BLOCK_SYMBOLS, WIDTH * max(1, _BLOCK_ENTRIES // (WIDTH * edges.size))) if varying else BLOCK_SYMBOLS
    scaled = np.empty((*samples.shape[:0:-1], step), np.complex64)
    for start in range(0, len(samples), step):
        block = slice(start, start + step)
        if varying or start == 0:
            detector.tune(np.asarray(gains[block] * (size * scale) if varying else channel, complex))
        outcome = detector.detect(
            np.multiply(samples[block].T, scale[:, None, None], out=scaled[..., : len(llrs[block])]), pool
        )
        llrs[block], symbols[block] = outcome.bit_llrs(), outcome.decisions()
        spent += outcome.rounds * len(llrs[block])
        pool.give_all()
    llrs[:, silent], symbols[:, silent] = 0, 0
    if (gaussian := way.gaussian_edges()) is not None and rounds != 1:
        views = gains[[0, len(gains) // 2, -1]] if varying else [gains]
        exact = np.asarray(~gaussian.any(axis=(0, 2)))
        alike = np.all([lookalikes(book, np.asarray(view * size * scale), exact) for view in views], axis=0)
        warn_of_lookalikes(method, alike)
        llrs[:, alike] = llrs[:, alike].clip(-MOST_LLR, MOST_LLR)
    return Detection(llrs, symbols, spent / len(samples))


def _decode(method: str, view: View, code: PacketCode | NrLdpc, samples: Array, channel: Array) -> Detection:
    link, count = framing(code, *view.codebook.shape[:2]), samples.shape[2]
    if count % link.symbols:
        raise InputError(
            f"received has {count:,} symbols, but this code's frames have {link.symbols:,}. Give whole frames."
        )
    view, frames = replace(view, code=link), []
    for start in range(0, count, link.symbols):
        frame = slice(start, start + link.symbols)
        if channel.ndim == 4:
            mean = np.sqrt((np.abs(channel[frame]) ** 2).mean(axis=0))
            decoding = Decoding(method, replace(view, channel=mean, varying=np.asarray(channel[frame], complex)))
        elif start == 0:
            decoding = Decoding(method, replace(view, channel=np.asarray(channel, complex)))
        frames.append(decoding.frame(samples[:, :, frame], link.symbols))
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
