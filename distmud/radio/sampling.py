"""How the satellites sample: all at one rate and for equally long, each from just before its own first arrival."""

import math

import numpy as np

from distmud.arrays import FloatArray, IntArray
from distmud.radio.cells import Cells
from distmud.radio.errors import PathErrors
from distmud.radio.link_budget import satellite_error_hz, terminal_error_hz
from distmud.radio.offsets import FFT_STEP, Air, Offsets, Tones, prefix_for, timing_error_s
from distmud.radio.sky import Alignment
from distmud.radio.tones import ToneFrame
from distmud.scenario import nb_iot
from distmud.scenario.settings import Scenario, granted_format, is_nb_iot, spacing_hz_of, subcarriers


def alignment_of(
    scenario: Scenario, resources: int, satellite: IntArray, from_orbits: Offsets, errors: PathErrors
) -> Alignment:
    """By path. NB-IoT needs `with_tones` next."""
    spacing_hz = spacing_hz_of(scenario)
    applied = (scenario.radio.offsets == "geometry") * np.array([1, 1, scenario.radio.doppler_rate])[:, None]
    believed = Offsets(*applied * (np.array(from_orbits) + errors.believed))
    true = Offsets(*applied * np.array(from_orbits) + errors.true)
    most_error_s = max(errors.most_delay_s.max(initial=0), timing_error_s(spacing_hz))
    most_error_hz = errors.most_doppler_hz.max(initial=0) + terminal_error_hz(scenario) + satellite_error_hz(scenario)
    wraps = scenario.radio.adjacent_carriers == "loaded"
    doppler_hz = 0.0 if wraps else np.abs(believed.doppler_hz).max(initial=0) + most_error_hz

    # A frame with no offset lies within the samples too, for a receiver that assumes one.
    earliest_s, latest_s = np.zeros((2, scenario.satellites.count))
    np.minimum.at(earliest_s, satellite, believed.delay_s)
    np.maximum.at(latest_s, satellite, believed.delay_s)
    if is_nb_iot(scenario):
        prefix = 0
        fft = subcarriers(scenario) + 2 * math.ceil(doppler_hz / spacing_hz)
    else:
        prefix = prefix_for(resources, spacing_hz, doppler_hz, (latest_s - earliest_s).max())
        fft = FFT_STEP * prefix
    rate_hz = fft * spacing_hz
    guard = math.ceil(most_error_s * rate_hz)
    origins = np.ceil(-earliest_s * rate_hz).astype(int) + guard
    spare = math.ceil((latest_s * rate_hz + origins).max()) + guard
    air = Air(fft, prefix, spare, origins, *believed)
    actual, planned = (air.with_offsets(offsets, spacing_hz, satellite) for offsets in (true, believed))
    return Alignment(actual, planned, errors.most_delay_s, errors.most_doppler_hz)


def tone_frame(scenario: Scenario, fft: int) -> ToneFrame:
    """For so many samples in the useful part of a symbol."""
    settings = scenario.nb_iot
    slots = nb_iot.SLOTS_PER_UNIT * settings.resource_units * settings.repetitions
    bits = granted_format(scenario).bits_per_symbol
    return ToneFrame(settings.spacing_hz, fft * settings.spacing_hz, slots, bits, settings.segment_ms)


def with_tones(alignment: Alignment, scenario: Scenario, cells: Cells, serving_rates_hz_per_s: FloatArray) -> Alignment:
    """The rates are those of each terminal's Doppler towards its serving satellite."""
    frame = tone_frame(scenario, alignment.true.fft)
    frequencies = nb_iot.tone_hz(frame.spacing_hz, cells.subcarrier) / frame.rate_hz
    tones = Tones(frame, frequencies[:, None], serving_rates_hz_per_s[:, None] / frame.rate_hz**2)
    return alignment._replace(
        true=alignment.true._replace(tones=tones), planned=alignment.planned._replace(tones=tones)
    )
