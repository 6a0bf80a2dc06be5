"""How the satellites sample: all at one rate and for equally long, each from just before its own first arrival."""

import math

import numpy as np

from distmud.arrays import IntArray
from distmud.radio.errors import PathErrors
from distmud.radio.link_budget import satellite_error_hz, terminal_error_hz
from distmud.radio.offsets import FFT_STEP, Air, Offsets, prefix_for, timing_error_s
from distmud.radio.sky import Alignment
from distmud.scenario.settings import Scenario


def alignment_of(
    scenario: Scenario, resources: int, satellite: IntArray, from_orbits: Offsets, errors: PathErrors
) -> Alignment:
    """By path."""
    spacing_hz = scenario.radio.bandwidth_hz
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
    prefix = prefix_for(resources, spacing_hz, doppler_hz, (latest_s - earliest_s).max())
    fft = FFT_STEP * prefix
    rate_hz = fft * spacing_hz
    guard = math.ceil(most_error_s * rate_hz)
    origins = np.ceil(-earliest_s * rate_hz).astype(int) + guard
    spare = math.ceil((latest_s * rate_hz + origins).max()) + guard
    air = Air(fft, prefix, spare, origins, *believed)
    actual, planned = (air.with_offsets(offsets, spacing_hz, satellite) for offsets in (true, believed))
    return Alignment(actual, planned, errors.most_delay_s, errors.most_doppler_hz)
