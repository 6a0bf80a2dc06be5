"""What the receivers do not know of a path's delay and frequency: oscillators, timing, motion and stale positions."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from distmud.arrays import FloatArray, IntArray
from distmud.radio import geometry
from distmud.radio.geometry import LIGHT_KM_PER_S
from distmud.radio.link_budget import carrier_ghz, satellite_error_hz, terminal_error_hz
from distmud.radio.offsets import INSTANTS_S, Offsets, range_and_rates
from distmud.radio.sighting import moved
from distmud.radio.streams import Stream, generator
from distmud.scenario.settings import Scenario, finds_places


class PathGeometry(NamedTuple):
    """Where the paths' ends are. A track is (INSTANTS_S, 3)."""

    terminals: IntArray  # by path
    objects: IntArray  # by path: its satellite's place in the constellation
    serving_objects: IntArray  # by terminal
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


def draw_errors(scenario: Scenario, step: int, paths: PathGeometry, timing_limit_s: float) -> PathErrors:
    """Terminals draw theirs at each step. A satellite keeps its error for the whole run."""
    seed = scenario.run.seed
    terminals = len(paths.zeniths)
    in_orbit = scenario.radio.offsets == "geometry"
    carrier_hz = carrier_ghz(scenario) * 1e9
    most_timing_s = in_orbit * timing_limit_s
    speed_km_s = in_orbit * scenario.terminals.speed_kmh / 3600
    stale_km = (in_orbit and not finds_places(scenario)) * scenario.terminals.position_error_m / 1000

    timing, oscillator = generator(seed, Stream.TERMINAL_ERRORS, step).uniform(-1, 1, (terminals, 2)).T
    heading, bearing = _headings_and_bearings(scenario, step, terminals)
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
    errors = PathErrors(
        true=Offsets(nothing + timing[paths.terminals] * most_timing_s, motion_hz + oscillators_hz, nothing),
        believed=Offsets(*_towards(bearing[paths.terminals], *misplaced)),
        most_delay_s=most_timing_s + most_misplaced[0],
        most_doppler_hz=np.hypot(*moving) + most_misplaced[1],
    )
    is_exact = not (in_orbit and (scenario.satellites.position_error_m or scenario.satellites.clock_error_ns))
    return errors if is_exact else _with_orbit_errors(errors, scenario, paths, here)


def registered_zeniths(scenario: Scenario, step: int, zeniths: FloatArray) -> FloatArray:
    """The receivers' record of these places."""
    _, bearing = _headings_and_bearings(scenario, step, len(zeniths))
    return moved(
        zeniths, np.stack([np.sin(bearing), np.cos(bearing)], axis=1) * scenario.terminals.position_error_m / 1e3
    )


def _headings_and_bearings(scenario: Scenario, step: int, terminals: int) -> FloatArray:
    """Where each terminal moves, and where the record of its place lies."""
    return generator(scenario.run.seed, Stream.HEADINGS, step).uniform(0, 2 * np.pi, (terminals, 2)).T


def orbit_errors(scenario: Scenario, objects: IntArray) -> tuple[FloatArray, FloatArray]:
    """Of these satellites: how far the receivers' record of each is off, in km, and its clock, in seconds."""
    settings = scenario.satellites
    draws = generator(scenario.run.seed, Stream.ORBIT_ERRORS).standard_normal((int(objects.max(initial=0)) + 1, 4))
    directions = draws[:, :3] / np.linalg.norm(draws[:, :3], axis=1, keepdims=True)
    clocks_s = (2 * ndtr(draws[:, 3]) - 1) * settings.clock_error_ns * 1e-9
    return directions[objects] * settings.position_error_m / 1000, clocks_s[objects]


def _with_orbit_errors(errors: PathErrors, scenario: Scenario, paths: PathGeometry, exact: FloatArray) -> PathErrors:
    """A terminal aligns with its satellite as that really is, so only its other paths are off."""
    carrier_hz = carrier_ghz(scenario) * 1e9
    error_km = scenario.satellites.position_error_m / 1000
    shifts_km, clocks_s = orbit_errors(scenario, paths.objects)
    serving_shifts_km, serving_clocks_s = orbit_errors(scenario, paths.serving_objects)
    ground_km = geometry.ground_position_km(paths.zeniths)
    recorded = paths._replace(
        tracks_km=paths.tracks_km + shifts_km[:, None], serving_km=paths.serving_km + serving_shifts_km[:, None]
    )
    misplaced = recorded.after_alignment(ground_km, carrier_hz) - exact

    is_other = paths.objects != paths.serving_objects[paths.terminals]
    turning = _turning_rate(ground_km[paths.terminals], paths.tracks_km)
    turning += _turning_rate(ground_km, paths.serving_km)[paths.terminals]
    most_delay_s = 2 * (error_km / LIGHT_KM_PER_S + scenario.satellites.clock_error_ns * 1e-9)
    return PathErrors(
        errors.true._replace(delay_s=errors.true.delay_s + clocks_s - serving_clocks_s[paths.terminals]),
        Offsets(*np.array(errors.believed) + misplaced),
        errors.most_delay_s + is_other * most_delay_s,
        errors.most_doppler_hz + is_other * turning * error_km * carrier_hz / LIGHT_KM_PER_S,
    )


def _turning_rate(ground_km: FloatArray, tracks_km: FloatArray) -> FloatArray:
    """The most radians a second by which the direction to each satellite changes."""
    speed_km_s = np.linalg.norm(tracks_km[:, 2] - tracks_km[:, 0], axis=1) / (INSTANTS_S[2] - INSTANTS_S[0])
    return np.asarray(speed_km_s / np.linalg.norm(tracks_km[:, 1] - ground_km, axis=1))


def _towards(azimuth: FloatArray, east: FloatArray, north: FloatArray) -> FloatArray:
    return np.asarray(np.sin(azimuth) * east + np.cos(azimuth) * north)
