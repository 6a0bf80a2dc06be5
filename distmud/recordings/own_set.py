"""A set from a user's own receivers. It states physical facts, in seconds and hertz: docs/formats.md lists them."""

import math
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, NonNegativeFloat, PositiveFloat

from distmud import limits
from distmud.arrays import FloatArray
from distmud.detection.packets.knowledge import Knowledge
from distmud.emulation.setup.knowledge import FLATNESS, require_searchable
from distmud.errors import InputError
from distmud.radio.codebooks import energies
from distmud.radio.offsets import FFT_STEP, Air, Offsets, timing_error_s
from distmud.receivers.view import over_perfect_links
from distmud.recordings.folder import INDEX_FILE, KNOWN_FILE
from distmud.recordings.known import KnownArrays, Link, Options, agreed
from distmud.results.storage import FORMAT_VERSION, Record
from distmud.scenario.choices import Modulation, choose
from distmud.scenario.settings import Scenario

_ARRAYS = (
    "signatures or codebook, delays_s, dopplers_hz, doppler_rates_hz_per_s, snr_db, senders, pilots and pilot_places"
)
_LONGEST_PREFIX_CYCLE = 128  # samples to a symbol, for the prefix to be a whole number of them: NR's is 9/128
_MOST_SLIP = 0.1  # samples, by which a rounded prefix may move the frame's last symbol


class OwnIndex(Record):
    """recording.json."""

    model_config = ConfigDict(extra="forbid")

    format_version: int = FORMAT_VERSION
    kind: Literal["recording"] = "recording"
    subcarrier_spacing_hz: float = Field(ge=1, le=1e11)
    prefix_s: float | None = Field(None, ge=0)
    payload_bits: int | None = None
    code_rate: float | None = None
    modulation: Annotated[Modulation, BeforeValidator(lambda name: choose("modulation", name, Modulation))] | None = (
        None
    )
    frequency_error_hz: float = Field(ge=0)
    satellite_frequency_error_hz: float = Field(0.0, ge=0)
    path_frequency_error_hz: float = Field(0.0, ge=0)
    timing_error_s: float | None = Field(None, ge=0)
    carrier_hz: PositiveFloat | None = None
    frame_starts_s: list[NonNegativeFloat] | None = Field(None, min_length=1)
    activity: float = Field(0.5, gt=0, le=1)
    noise_variance: PositiveFloat | list[PositiveFloat] | None = None

    @property
    def most_error_hz(self) -> float:
        return self.frequency_error_hz + self.satellite_frequency_error_hz + self.path_frequency_error_hz


def own_link(index: OwnIndex, known: KnownArrays, options: Options) -> Link:
    delays_s = known.take_real("delays_s", terminals=None, satellites=None)
    users, satellites = delays_s.shape
    dopplers_hz = known.take_real("dopplers_hz", terminals=users, satellites=satellites)
    rates_hz_per_s = known.take_by_path("doppler_rates_hz_per_s", users, satellites, 0.0)
    has_gains = "snr_db" in known
    snr_db = known.take_real("snr_db", terminals=users, satellites=satellites) if has_gains else np.zeros_like(delays_s)
    limits.require_at_most("snr_db", snr_db.max(), limits.SNR_DB, "Give it in decibels.")
    senders = known.take_senders(users)
    agreed("--modulation", options.modulation, "modulation", index.modulation)
    codebook = known.take_codebook(users, options, index.modulation)
    codebook = codebook / np.sqrt(energies(codebook).sum(axis=0).clip(1e-300))[:, None, None]

    resources = codebook.shape[2]
    channel = np.tile(10 ** (snr_db / 20), (resources, 1, 1)).astype(complex)
    view = over_perfect_links(_scenario(index, options, satellites), codebook, channel, None)
    pilots = known.take_pilots(view.pilots(view.coded_framing.symbols))
    known.require_all_taken(_ARRAYS)

    spacing_hz = index.subcarrier_spacing_hz
    symbols = len(pilots.places) + len(pilots.data_places)
    timing_s = timing_error_s(spacing_hz) if index.timing_error_s is None else index.timing_error_s
    fft, prefix = _symbol_in_samples(index, resources, float(np.abs(dopplers_hz).max()), symbols)
    air, skipped = _air(fft, prefix, Offsets(delays_s, dopplers_hz, rates_hz_per_s), spacing_hz, timing_s)
    symbol_rate_hz = spacing_hz * fft / (fft + prefix)
    require_searchable(index.most_error_hz, symbol_rate_hz, symbols, len(pilots.places), "frequency_error_hz")
    knowledge = Knowledge(
        air,
        estimated=True,
        activity=index.activity if senders is None else None,
        most_drift=2 * np.pi * index.frequency_error_hz / symbol_rate_hz,
        most_delay=timing_s * spacing_hz,
        flatness=FLATNESS["correlated"],
        most_satellite_drift=2 * np.pi * index.satellite_frequency_error_hz / symbol_rate_hz,
        most_path_drift=2 * np.pi * index.path_frequency_error_hz / symbol_rate_hz,
    )
    view = replace(view, knowledge=knowledge, given_pilots=pilots)
    return Link(
        view,
        None,
        senders,
        _noise_variances(index, satellites),
        skipped=skipped,
        has_gains=has_gains,
        carrier_hz=index.carrier_hz,
        frame_starts_s=index.frame_starts_s,
    )


def _scenario(index: OwnIndex, options: Options, satellites: int) -> Scenario:
    agreed("--code", options.code, "the code", "nr-ldpc")
    agreed("--payload-bits", options.payload_bits, "payload_bits", index.payload_bits)
    agreed("--rate", options.rate, "code_rate", index.code_rate)
    payload_bits = index.payload_bits or options.payload_bits
    rate = index.code_rate or options.rate
    if payload_bits is None or rate is None:
        raise InputError(f"{INDEX_FILE} needs payload_bits and code_rate. Add them, or give --payload-bits and --rate.")
    return Scenario(
        terminals={"activity": index.activity},
        satellites={"count": satellites, "load_budget": None},
        radio={"bandwidth_hz": index.subcarrier_spacing_hz, "offsets": "geometry"},
        coding={"scheme": "nr-ldpc", "payload_bits": payload_bits, "rate": rate},
        receiver={"channel": "estimated", "activity": "detected"},
    )


def _symbol_in_samples(index: OwnIndex, resources: int, doppler_hz: float, symbols: int) -> tuple[int, int]:
    """The FFT size and the prefix: the fewest whole samples that hold every terminal's band."""
    spacing_hz = index.subcarrier_spacing_hz
    share = 1 / FFT_STEP if index.prefix_s is None else index.prefix_s * spacing_hz
    shift = (doppler_hz + index.most_error_hz) / spacing_hz
    if share > 1 or shift > 4 * resources:
        raise InputError("prefix_s must be shorter than a symbol, and dopplers_hz near the carrier. Check their units.")
    least = math.ceil(2 * (resources // 2 + max(shift, 0.5)))
    for fft in range(least, least + _LONGEST_PREFIX_CYCLE):
        prefix = round(share * fft)
        if abs(share * fft - prefix) * symbols < _MOST_SLIP:
            return fft, prefix
    raise InputError(
        f"prefix_s is {share:.6g} of the useful symbol, which is no simple fraction such as 1/14 or 9/128. "
        "Give it with more digits."
    )


def _air(fft: int, prefix: int, offsets: Offsets, spacing_hz: float, timing_s: float) -> tuple[Air, list[int]]:
    """And the samples that each satellite takes before the first frame can arrive."""
    rate_hz = fft * spacing_hz
    delays_s = offsets.delay_s
    if delays_s.min() < 0 or np.ptp(delays_s, axis=0).max() * spacing_hz > limits.DELAY_SYMBOLS:
        raise InputError(
            f"delays_s in {KNOWN_FILE} must not be negative, and one satellite's must lie within "
            f"{limits.DELAY_SYMBOLS / spacing_hz:.3g} s of each other. Give seconds from the start of a capture."
        )
    guard = math.ceil(timing_s * rate_hz)
    skipped = np.maximum(np.floor(delays_s.min(axis=0) * rate_hz) - guard, 0).astype(int)
    delays = delays_s * rate_hz - skipped
    origins = np.zeros(len(skipped), int)
    dopplers = offsets.doppler_hz / rate_hz
    rates = offsets.doppler_rate_hz_per_s / rate_hz**2
    return Air(fft, prefix, math.ceil(delays.max()) + guard, origins, delays, dopplers, rates), skipped.tolist()


def _noise_variances(index: OwnIndex, satellites: int) -> FloatArray | None:
    if index.noise_variance is None:
        return None
    if np.size(index.noise_variance) not in (1, satellites):
        raise InputError(
            f"noise_variance in {INDEX_FILE} must be one number, or one for each of {satellites} satellites."
        )
    return np.broadcast_to(index.noise_variance, satellites).astype(float)
