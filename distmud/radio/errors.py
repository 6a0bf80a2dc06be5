"""What the receivers do not know of a path's delay and frequency: oscillators, timing, motion and stale positions."""

from typing import NamedTuple

import numpy as np

from distmud.arrays import FloatArray, IntArray
from distmud.radio import geometry
from distmud.radio.geometry import LIGHT_KM_PER_S
from distmud.radio.link_budget import carrier_ghz, satellite_error_hz, terminal_error_hz
from distmud.radio.offsets import Offsets, range_and_rates, timing_error_s
from distmud.radio.streams import Stream, generator
from distmud.scenario.settings import Scenario, spacing_hz_of


class PathGeometry(NamedTuple):
    """Where the paths' ends are. A track is (INSTANTS_S, 3)."""

    terminals: IntArray  # by path
    objects: IntArray  # by path: its satellite's place in the constellation
    zeniths: FloatArray  # by terminal
    tracks_km: FloatArray  # by path
    serving_km: FloatArray  # by terminal: the track of the satellite that it aligns with

    def after_alignment(self, ground_km: FloatArray, carrier_hz: float) -> FloatArray:
        """(3, paths), in the units of `Offsets`, for terminals at these places."""
        compensated = range_and_rates(ground_km, self.serving_km)[:, self.terminals]
        delay_s, rate, acceleration = (
            range_and_rates(ground_km[self.terminals], self.tracks_km) - compensated
        ) / LIGHT_KM_PER_S
        return np.stack([delay_s, -rate * carrier_hz, -acceleration * carrier_hz])

    def doppler_of_motion(self, ground_km: FloatArray, velocity_km_s: FloatArray, carrier_hz: float) -> FloatArray:
        """What a terminal's own motion leaves in Hz, once it has compensated for it towards its serving satellite."""
        if not velocity_km_s.any():
            return np.zeros(len(self.terminals))
        own = _closing_speed(ground_km[self.terminals], velocity_km_s[self.terminals], self.tracks_km)
        compensated = _closing_speed(ground_km, velocity_km_s, self.serving_km)[self.terminals]
        return (own - compensated) * carrier_hz / LIGHT_KM_PER_S


def _closing_speed(ground_km: FloatArray, velocity_km_s: FloatArray, tracks_km: FloatArray) -> FloatArray:
    towards = tracks_km[:, 1] - ground_km
    return np.asarray((velocity_km_s * towards).sum(axis=-1) / np.linalg.norm(towards, axis=-1))


class PathErrors(NamedTuple):
    """By path: what is to be added to the offsets that the true positions give, and the receivers' bounds."""

    true: Offsets  # for the signal itself
    believed: Offsets  # for the receivers' plan, from their record of the positions
    most_delay_s: FloatArray  # by which the two can differ
    most_doppler_hz: FloatArray  # the same, leaving out the oscillators, which many paths share


def draw_errors(scenario: Scenario, step: int, paths: PathGeometry) -> PathErrors:
    """Terminals draw theirs at each step. A satellite keeps its error for the whole run."""
    seed = scenario.run.seed
    terminals = len(paths.zeniths)
    in_orbit = scenario.radio.offsets == "geometry"
    carrier_hz = carrier_ghz(scenario) * 1e9
    most_timing_s = in_orbit * timing_error_s(spacing_hz_of(scenario))
    speed_km_s = in_orbit * scenario.terminals.speed_kmh / 3600
    stale_km = in_orbit * scenario.terminals.position_error_m / 1000

    timing, oscillator = generator(seed, Stream.TERMINAL_ERRORS, step).uniform(-1, 1, (terminals, 2)).T
    heading, bearing = generator(seed, Stream.HEADINGS, step).uniform(0, 2 * np.pi, (terminals, 2)).T
    of_satellites = generator(seed, Stream.SATELLITE_ERRORS).uniform(-1, 1, int(paths.objects.max(initial=0)) + 1)

    # Both effects are linear, so those of a step east and of a step north give all others.
    ground_km = geometry.ground_position_km(paths.zeniths)
    steps = geometry.east_and_north(paths.zeniths)
    here = paths.after_alignment(ground_km, carrier_hz)
    moving = [paths.doppler_of_motion(ground_km, speed_km_s * level, carrier_hz) for level in steps]
    misplaced = [paths.after_alignment(ground_km + stale_km * level, carrier_hz) - here for level in steps]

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
