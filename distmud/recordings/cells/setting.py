"""One occasion as the receiver of contention takes it: an almanac, and each satellite's samples."""

import math
from typing import NamedTuple

import numpy as np
import scipy.signal

from distmud.arrays import ComplexArray, FloatArray
from distmud.coding.npusch import identities_of, shape_of
from distmud.coding.npusch_framing import Formats
from distmud.detection.places.model import Tolerances
from distmud.radio.geometry import LIGHT_KM_PER_S
from distmud.radio.sighting import Motions, slant_range_km
from distmud.radio.tones import ToneFrame
from distmud.readers.recording import Recording
from distmud.receivers.almanac import Almanac
from distmud.recordings.cells.occasions import Cell, length_s
from distmud.recordings.grants.decoding import SEARCHED_HZ, SEARCHED_PPM, SEARCHED_S
from distmud.recordings.grants.streams import Stream, require_in_band, whole_rate_hz
from distmud.scenario.nb_iot import CARRIER_HZ, LONGEST_SEGMENT_MS

SEARCHED_IN_ORBIT_S = 20e-6  # a device that corrects for its satellite is allowed 3.16 µs
_HIGHEST_RATE_HZ = 480e3  # holds a carrier with any Doppler of the S band
_MARGIN_S = 1e-3
_SAME_CARRIER_HZ = 5e3
_ORBIT_KM = 0.1
_CLOCK_S = 1e-6
_NOISE = 10.0  # that the samples are scaled to. The detector takes 1 as the least, and measures how much there is
_SPECTRUM_BINS = 256


class Search(NamedTuple):
    """How far a cell's devices may be from its row, or None for the default; and how long one keeps its phase."""

    time_s: float | None = None
    frequency_hz: float | None = None
    segment_ms: int = LONGEST_SEGMENT_MS


def setting_of(cells: list[Cell], recordings: list[Recording], search: Search) -> tuple[Almanac, ComplexArray]:
    """The samples are (cells, 1, length)."""
    starts_s = np.array([cell.row.start_s for cell in cells])
    heard_hz = np.array([cell.row.frequency_hz for cell in cells])
    for cell, recording in zip(cells, recordings, strict=True):
        require_in_band(recording, np.array([cell.row.frequency_hz]), np.zeros(1), [cell.row.place])
    highest_hz = max(recording.rate_hz or 0 for recording in recordings)
    rate_hz = whole_rate_hz(min(max(highest_hz, CARRIER_HZ), _HIGHEST_RATE_HZ))
    streams = [Stream(recording, 0, rate_hz, own) for recording, own in zip(recordings, heard_hz[:, None], strict=True)]

    packet_s = length_s(cells[0])
    motions = _motions(cells, starts_s.mean() + packet_s / 2 - starts_s)
    tolerances = _tolerances(search, float(heard_hz.max()), is_in_orbit=motions is not None)
    spread_s = _MARGIN_S + tolerances.timing_s + (_longest_detour_s(motions) if motions and len(cells) > 1 else 0)
    length = math.ceil((np.ptp(starts_s) + packet_s + 2 * spread_s) * rate_hz)
    firsts = [math.floor((starts_s.min() - spread_s) * stream.rate_hz) for stream in streams]

    shape = shape_of(cells[0].settings)
    carriers_hz = _common_carriers_hz(heard_hz)
    almanac = Almanac(
        frame=ToneFrame(shape.spacing_hz, rate_hz, shape.slots, shape.block.bits_per_symbol, search.segment_ms),
        formats=Formats(shape, len(cells)),
        identities=identities_of([cell.settings for cell in cells]),
        motions=motions,
        tolerances=tolerances,
        arrivals_s=starts_s,
        first_samples_s=np.array([first / stream.rate_hz for first, stream in zip(firsts, streams, strict=True)]),
        carriers_hz=carriers_hz,
        centres_hz=np.array([stream.centre_hz for stream in streams]) + carriers_hz - heard_hz,
        occasion_length=length,
    )
    samples = [_samples(stream, first, length) for stream, first in zip(streams, firsts, strict=True)]
    return almanac, np.stack(samples)[:, None]


def _motions(cells: list[Cell], later_s: FloatArray) -> Motions | None:
    if cells[0].row.state is None:
        return None
    states = np.array([cell.row.state for cell in cells])
    return Motions.in_orbit(states[:, :3], states[:, 3:]).later(later_s)


def _tolerances(search: Search, carrier_hz: float, *, is_in_orbit: bool) -> Tolerances:
    by_oscillator_hz = max(SEARCHED_HZ, SEARCHED_PPM * 1e-6 * carrier_hz)
    return Tolerances(
        terminal_hz=search.frequency_hz or by_oscillator_hz,
        satellite_hz=by_oscillator_hz,
        timing_s=search.time_s or (SEARCHED_IN_ORBIT_S if is_in_orbit else SEARCHED_S),
        orbit_km=_ORBIT_KM,
        clock_s=_CLOCK_S,
    )


def _longest_detour_s(motions: Motions) -> float:
    """By which a device reaches one satellite before or after another."""
    altitudes_km = motions.altitude_km
    return float(slant_range_km(altitudes_km.max(), 0) - altitudes_km.min()) / LIGHT_KM_PER_S


def _common_carriers_hz(heard_hz: FloatArray) -> FloatArray:
    """Cells that are so close share a carrier, and the rest is each receiver's tuning error."""
    return np.array([np.median(heard_hz[np.abs(heard_hz - own) < _SAME_CARRIER_HZ]) for own in heard_hz])


def _samples(stream: Stream, first: int, length: int) -> ComplexArray:
    """All receivers' noise is brought to one level, since each tells the others what power to expect."""
    samples = np.empty(length, np.complex64)
    stream.read(first, samples)
    if not samples.any():
        return samples
    samples -= samples.mean()
    samples /= np.abs(samples).max() + np.float32(1e-30)
    _, spectrum = scipy.signal.welch(samples, nperseg=min(_SPECTRUM_BINS, length), return_onesided=False)
    noise = max(float(np.median(spectrum)), 1e-4 * float(spectrum.mean()), 1e-20)
    return np.asarray(samples * math.sqrt(_NOISE / noise), np.complex64)
