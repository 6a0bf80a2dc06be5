"""What the world and the emulation need to know of a waveform: our own, or NB-IoT's single tone."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from distmud import limits
from distmud.arrays import ComplexArray
from distmud.errors import InputError
from distmud.radio import codebooks
from distmud.radio.offsets import FFT_STEP, prefix_for, timing_error_s
from distmud.radio.streams import Stream, generator
from distmud.radio.tones import ToneFrame, tone_points
from distmud.readers.codebook_file import load_codebook
from distmud.scenario import nb_iot
from distmud.scenario.frames import frame_size, pilot_count
from distmud.scenario.settings import Scenario, granted_format, has_pilots, is_network, spacing_hz_of, subcarriers


class FrameLayout(NamedTuple):
    """A coded frame's length."""

    data_symbols: int
    pilots: int
    gaps_s: float  # within it


class Waveform(Protocol):
    """One scenario's.

    Attributes:
        has_cells: whether each satellite is a cell, whose devices align with it and take one tone each.
        timing_limit_s: the most that a terminal's timing is off.
    """

    has_cells: bool
    timing_limit_s: float

    def codebook(self, users: int) -> tuple[ComplexArray, str | None]:
        """(K, M, N), and how it was read."""

    def subcarriers(self, resources: int) -> int:
        """Those of a carrier, for a codebook of so many REs."""

    def sampling(self, resources: int, doppler_hz: float, delay_spread_s: float) -> tuple[int, int]:
        """A symbol's samples without its prefix, and those of the prefix, at a rate that holds this Doppler."""

    def frame_layout(self, order: int) -> FrameLayout: ...


class SpreadWaveform:
    """Our own: CP-OFDM, with each terminal on a few REs."""

    has_cells = False

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.timing_limit_s = timing_error_s(spacing_hz_of(scenario))

    def codebook(self, users: int) -> tuple[ComplexArray, str | None]:
        scenario = self._scenario
        settings = scenario.waveform
        if settings.file is None:
            _require_room(scenario, users, settings.resources)
            stream = generator(scenario.run.seed, Stream.SIGNATURES)
            sequences = codebooks.signatures(users, settings.resources, settings.resources_per_user, stream)
            return codebooks.spread(sequences, settings.modulation), None
        stored, source = load_codebook(settings.file, settings.axes, users, settings.variable)
        _require_room(scenario, users, stored.shape[-1])
        codebook = codebooks.checked_codebook(
            codebooks.spread(stored, settings.modulation) if stored.ndim == 2 else stored
        )
        energy = codebooks.energies(codebook).sum() / users
        if not 0 < energy < np.inf:
            raise InputError(f"The codewords in {settings.file} have a mean energy of {energy}. Check the file.")
        # The link budget sets the power, so the file's own scale must not.
        return np.asarray(codebook / np.sqrt(energy)), source

    def subcarriers(self, resources: int) -> int:
        return resources

    def sampling(self, resources: int, doppler_hz: float, delay_spread_s: float) -> tuple[int, int]:
        prefix = prefix_for(resources, spacing_hz_of(self._scenario), doppler_hz, delay_spread_s)
        return FFT_STEP * prefix, prefix

    def frame_layout(self, order: int) -> FrameLayout:
        coding = self._scenario.coding
        symbols = frame_size(coding.payload_bits, coding.rate, order.bit_length() - 1).symbols
        return FrameLayout(symbols, pilot_count(symbols) * has_pilots(self._scenario), 0.0)


class ToneWaveform:
    """NB-IoT's NPUSCH on a single tone."""

    has_cells = True

    def __init__(self, scenario: Scenario) -> None:
        given_us = scenario.nb_iot.timing_error_us
        self._scenario = scenario
        self.timing_limit_s = timing_error_s(spacing_hz_of(scenario)) if given_us is None else given_us * 1e-6

    def codebook(self, users: int) -> tuple[ComplexArray, str | None]:
        """Its one RE is whichever tone it sends on."""
        points = tone_points(granted_format(self._scenario).bits_per_symbol)
        return np.tile(points[:, None], (users, 1, 1)), None

    def subcarriers(self, resources: int) -> int:
        return subcarriers(self._scenario)

    def sampling(self, resources: int, doppler_hz: float, delay_spread_s: float) -> tuple[int, int]:
        return subcarriers(self._scenario) + 2 * math.ceil(doppler_hz / spacing_hz_of(self._scenario)), 0

    def frame_layout(self, order: int) -> FrameLayout:
        frame = tone_frame(self._scenario, subcarriers(self._scenario))
        gaps_s = (frame.length - frame.slots * frame.slot_samples) / frame.rate_hz
        return FrameLayout(frame.slots * (nb_iot.SYMBOLS_PER_SLOT - 1), frame.slots, gaps_s)


def waveform_of(scenario: Scenario) -> Waveform:
    waveforms: dict[str, type[SpreadWaveform | ToneWaveform]] = {"spread": SpreadWaveform, "nb-iot": ToneWaveform}
    return waveforms[scenario.waveform.standard](scenario)


def tone_frame(scenario: Scenario, fft: int) -> ToneFrame:
    """For so many samples in the useful part of a symbol."""
    settings = scenario.nb_iot
    slots = nb_iot.SLOTS_PER_UNIT * settings.resource_units * settings.repetitions
    bits = granted_format(scenario).bits_per_symbol
    return ToneFrame(settings.spacing_hz, fft * settings.spacing_hz, slots, bits, settings.segment_ms)


def _require_room(scenario: Scenario, users: int, resources: int) -> None:
    entries = users * resources * (4 if is_network(scenario) else max(scenario.satellites.count, 4))
    limits.require_at_most("Terminals × REs × satellites", entries, limits.CHANNEL_ENTRIES, "Lower one of them.")
