"""How the satellites sample: all at one rate and for equally long, each from just before its own first arrival."""

import math
from typing import NamedTuple

import numpy as np

from distmud.arrays import FloatArray, IntArray
from distmud.radio.cells import Cells
from distmud.radio.errors import PathErrors
from distmud.radio.geometry import EARTH_RADIUS_KM, LIGHT_KM_PER_S
from distmud.radio.link_budget import carrier_ghz, satellite_error_hz, terminal_error_hz
from distmud.radio.offsets import Air, Offsets, Tones
from distmud.radio.sighting import Motions, slant_range_km
from distmud.radio.sky import Alignment
from distmud.radio.waveforms import Waveform, tone_frame
from distmud.scenario import nb_iot
from distmud.scenario.settings import Scenario, contends, horizon_deg, occasions, spacing_hz_of

_SLACK = 1.02  # for the Earth's flattening, and the errors of orbits and clocks


class Extremes(NamedTuple):
    """Of the offsets at any satellite."""

    earliest_s: float
    latest_s: float
    doppler_hz: float


def any_places_extremes(scenario: Scenario, satellites: Motions) -> Extremes:
    """From the orbits alone: a device aligns with a satellite that it could be followed by, and another hears it."""
    altitudes_km = satellites.altitude_km if len(satellites.position_km) else np.array([scenario.orbits.altitude_km])
    lowest_km, highest_km = float(altitudes_km.min()), float(altitudes_km.max())
    earliest_km = lowest_km - slant_range_km(highest_km, scenario.satellites.min_elevation_deg)
    latest_km = slant_range_km(highest_km, horizon_deg(scenario)) - lowest_km
    staggering_s = (
        0 if contends(scenario) else (scenario.nb_iot.terminals_per_tone - 1) * nb_iot.slot_s(spacing_hz_of(scenario))
    )
    speed_km_s = float(np.linalg.norm(satellites.velocity_km_s, axis=1).max(initial=0))
    closing_km_s = speed_km_s * EARTH_RADIUS_KM / (EARTH_RADIUS_KM + lowest_km)
    return Extremes(
        _SLACK * earliest_km / LIGHT_KM_PER_S,
        _SLACK * latest_km / LIGHT_KM_PER_S + staggering_s,
        _SLACK * 2 * closing_km_s / LIGHT_KM_PER_S * carrier_ghz(scenario) * 1e9,
    )


def alignment_of(
    scenario: Scenario,
    waveform: Waveform,
    resources: int,
    satellite: IntArray,
    from_orbits: Offsets,
    errors: PathErrors,
    extremes: Extremes | None = None,
) -> Alignment:
    """By path. With `extremes`, the samples betray no place. NB-IoT needs `with_tones` next."""
    spacing_hz = spacing_hz_of(scenario)
    applied = (scenario.radio.offsets == "geometry") * np.array([1, 1, scenario.radio.doppler_rate])[:, None]
    believed = Offsets(*applied * (np.array(from_orbits) + errors.believed))
    true = Offsets(*applied * np.array(from_orbits) + errors.true)
    most_error_s = max(errors.most_delay_s.max(initial=0), waveform.timing_limit_s)
    most_error_hz = errors.most_doppler_hz.max(initial=0) + terminal_error_hz(scenario) + satellite_error_hz(scenario)
    wraps = scenario.radio.adjacent_carriers == "loaded"
    doppler_hz = np.abs(believed.doppler_hz).max(initial=0) + most_error_hz

    # A frame with no offset lies within the samples too, for a receiver that assumes one.
    earliest_s, latest_s = np.zeros((2, scenario.satellites.count))
    np.minimum.at(earliest_s, satellite, believed.delay_s)
    np.maximum.at(latest_s, satellite, believed.delay_s)
    if extremes:
        earliest_s[:], latest_s[:], doppler_hz = extremes
        most_error_s = waveform.timing_limit_s
    fft, prefix = waveform.sampling(resources, 0.0 if wraps else doppler_hz, (latest_s - earliest_s).max())
    rate_hz = fft * spacing_hz
    guard = math.ceil(most_error_s * rate_hz)
    origins = np.ceil(-earliest_s * rate_hz).astype(int) + guard
    spare = math.ceil((latest_s * rate_hz + origins).max()) + guard
    air = Air(fft, prefix, spare, origins, *believed)
    actual, planned = (air.with_offsets(offsets, spacing_hz, satellite) for offsets in (true, believed))
    return Alignment(actual, planned, errors.most_delay_s, errors.most_doppler_hz)


def with_tones(alignment: Alignment, scenario: Scenario, cells: Cells, serving_rates_hz_per_s: FloatArray) -> Alignment:
    """The rates are those of each terminal's Doppler towards its serving satellite."""
    frame = tone_frame(scenario, alignment.true.fft)
    frequencies = nb_iot.tone_hz(frame.spacing_hz, cells.subcarrier) / frame.rate_hz
    tones = Tones(frame, frequencies[:, None], serving_rates_hz_per_s[:, None] / frame.rate_hz**2, occasions(scenario))
    return alignment._replace(
        true=alignment.true._replace(tones=tones), planned=alignment.planned._replace(tones=tones)
    )
