"""What the receivers do not know of a path's delay and frequency: oscillators, timing, motion and stale positions."""

from typing import NamedTuple

import numpy as np

from distmud.arrays import FloatArray, IntArray
from distmud.radio import geometry
from distmud.radio.link_budget import carrier_ghz, satellite_error_hz, terminal_error_hz
from distmud.radio.offsets import Offsets, after_alignment, doppler_of_motion, timing_error_s
from distmud.radio.streams import Stream, generator
from distmud.scenario.settings import Scenario


class PathGeometry(NamedTuple):
    """By path. The arrays broadcast against each other."""

    terminals: IntArray
    objects: IntArray  # each satellite's place in the constellation
    zeniths: FloatArray
    tracks_km: FloatArray
    serving_km: FloatArray  # the track of the satellite that the terminal aligns with


class PathErrors(NamedTuple):
    """By path: what is to be added to the offsets that the true positions give, and the receivers' bounds."""

    true: Offsets  # for the signal itself
    believed: Offsets  # for the receivers' plan, from their record of the positions
    most_delay_s: FloatArray  # by which the two can differ
    most_doppler_hz: FloatArray  # the same, leaving out the oscillators, which many paths share


def draw_errors(scenario: Scenario, step: int, terminals: int, paths: PathGeometry) -> PathErrors:
    """Terminals draw theirs at each step. A satellite keeps its error for the whole run."""
    seed = scenario.run.seed
    in_orbit = scenario.radio.offsets == "geometry"
    carrier_hz = carrier_ghz(scenario) * 1e9
    most_timing_s = in_orbit * timing_error_s(scenario.radio.bandwidth_hz)
    speed_km_s = in_orbit * scenario.terminals.speed_kmh / 3600
    stale_km = in_orbit * scenario.terminals.position_error_m / 1000

    timing, oscillator = generator(seed, Stream.TERMINAL_ERRORS, step).uniform(-1, 1, (terminals, 2)).T
    heading, bearing = generator(seed, Stream.HEADINGS, step).uniform(0, 2 * np.pi, (terminals, 2)).T
    of_satellites = generator(seed, Stream.SATELLITE_ERRORS).uniform(-1, 1, int(paths.objects.max(initial=0)) + 1)

    # Both effects are linear, so those of a step east and of a step north give all others.
    ground_km = geometry.ground_position_km(paths.zeniths)
    tracks = paths.tracks_km, paths.serving_km
    steps = geometry.east_and_north(paths.zeniths)
    here = after_alignment(ground_km, *tracks, carrier_hz)
    moving = [doppler_of_motion(ground_km, speed_km_s * level, *tracks, carrier_hz) for level in steps]
    misplaced = [after_alignment(ground_km + stale_km * level, *tracks, carrier_hz) - here for level in steps]

    motion_hz = _towards(heading[paths.terminals], *moving)
    oscillators_hz = oscillator[paths.terminals] * terminal_error_hz(scenario)
    oscillators_hz = oscillators_hz + of_satellites[paths.objects] * satellite_error_hz(scenario)
    nothing = np.zeros_like(motion_hz)
    most_misplaced = np.hypot(*misplaced)
    return PathErrors(
        true=Offsets(nothing + timing[paths.terminals] * most_timing_s, motion_hz + oscillators_hz, nothing),
        believed=Offsets(*_towards(bearing[paths.terminals], *misplaced)),
        most_delay_s=most_timing_s + most_misplaced[0],
        most_doppler_hz=np.hypot(*moving) + most_misplaced[1],
    )


def _towards(azimuth: FloatArray, east: FloatArray, north: FloatArray) -> FloatArray:
    return np.asarray(np.sin(azimuth) * east + np.cos(azimuth) * north)
