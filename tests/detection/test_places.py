"""The fit of places, against plain geometry and the Cramér-Rao bound."""

import numpy as np
import pytest

from distmud.detection.places.fit import Measured, PlaceFit
from distmud.detection.places.model import Model, Tolerances
from distmud.detection.places.regions import Footprint
from distmud.radio import geometry
from distmud.radio.sighting import Motions
from distmud.receivers.packets.finding.candidates import NONE, Candidates, Finds
from distmud.receivers.packets.local.path_news import NEWS, Word
from tests.sky_of_seven import LIGHT_KM_S, on_the_ellipsoid, satellites

CARRIER_HZ = 2e9
DELAY_S, FREQUENCY_HZ = 10e-6, 8.0  # the deviations of a measurement
EXACT = Tolerances(terminal_hz=200, satellite_hz=0, timing_s=0)
PLACE_DEG = 42.0, 13.0


def home_last(positions, velocities):
    return Motions.in_orbit(np.roll(positions, -1, axis=0), np.roll(velocities, -1, axis=0))


SEVEN = home_last(*satellites(np.random.default_rng(3)))


def paths_of(sky, latitude_deg, longitude_deg):
    """The delays and the Dopplers, against those at the home."""
    lines = sky.position_km - on_the_ellipsoid(latitude_deg, longitude_deg)
    ranges = np.linalg.norm(lines, axis=1)
    rates = (lines * sky.velocity_km_s).sum(axis=1) / ranges
    return (ranges - ranges[-1]) / LIGHT_KM_S, (rates[-1] - rates) / LIGHT_KM_S * CARRIER_HZ


def bound_km2(sky):
    """Of the squared error, by finite differences. The device's frequency is unknown too."""
    step_deg = 1e-4
    slopes = []
    for step in np.eye(2) * step_deg:
        delays, dopplers = np.subtract(paths_of(sky, *PLACE_DEG + step), paths_of(sky, *PLACE_DEG))
        step_km = np.linalg.norm(on_the_ellipsoid(*PLACE_DEG + step) - on_the_ellipsoid(*PLACE_DEG))
        slopes.append(np.r_[delays / DELAY_S, dopplers / FREQUENCY_HZ] / step_km)
    slopes.append(np.r_[np.zeros(7), np.ones(7) / FREQUENCY_HZ])
    return np.trace(np.linalg.inv(np.array(slopes) @ np.transpose(slopes))[:2, :2])


def error_km(zeniths):
    return np.linalg.norm(geometry.ground_position_km(zeniths) - on_the_ellipsoid(*PLACE_DEG), axis=-1)


def test_the_errors_reach_the_cramer_rao_bound_and_the_radii_cover_them():
    generator = np.random.default_rng(0)
    count = 2000
    delays, dopplers = paths_of(SEVEN, *PLACE_DEG)
    delays = delays + DELAY_S * generator.standard_normal((count, 7)) * (np.arange(7) < 6)
    dopplers = (
        dopplers + FREQUENCY_HZ * generator.standard_normal((count, 7)) + generator.uniform(-200, 200, (count, 1))
    )
    fit = PlaceFit(Model(SEVEN, CARRIER_HZ, EXACT), count)
    everyone = np.arange(count)
    fit.start(everyone, np.tile(geometry.zenith(41.0, 12.0), (count, 1)), 500, dopplers[:, -1])
    variances = np.full((2, 7 * count), [[DELAY_S**2], [FREQUENCY_HZ**2]])
    fit.measure(np.nonzero(np.ones((count, 7))), Measured(delays.ravel(), dopplers.ravel(), *variances))
    fit.settle(everyone)
    fit.forecast(everyone)

    errors_km = error_km(fit.zeniths)
    assert np.mean(errors_km**2) == pytest.approx(bound_km2(SEVEN), rel=0.08)
    assert np.mean(errors_km <= fit.radii_km(everyone)) == pytest.approx(0.95, abs=0.015)


class Home:
    """With one track, whose peers report."""

    def __init__(self, sky):
        self.model = Model(sky, CARRIER_HZ, EXACT)
        self.candidates = Candidates(self.model, Footprint(self.model, 10), tracks=4, steps=(6.0, 40.0))
        self.at_home = np.zeros(4, NEWS)
        self.at_home["frequency_deviation_hz"] = 1

    def hears(self, peer, place_deg=PLACE_DEG):
        delays, dopplers = paths_of(self.model.satellites, *place_deg)
        rates = self.model.paths(geometry.zenith(*place_deg)[None]).doppler_rate_hz_per_s[0]
        news = np.zeros(1, NEWS)
        news[["word", "margin", "delay_deviation_us", "frequency_deviation_hz"]] = Word.FOUND, 30, 10, 2
        news[["delay_s", "frequency_hz", "doppler_rate_hz_per_s"]] = delays[peer], dopplers[peer], rates[peer]
        self.candidates.take(Finds(np.array([0]), np.array([peer]), news), self.at_home)

    @property
    def error_km(self):
        placed = self.candidates.placed[0]
        return None if placed == NONE else error_km(self.candidates.fit.zeniths[placed])


def test_one_find_places_nobody_and_a_second_does():
    home = Home(SEVEN)
    home.hears(0)
    assert home.error_km is None
    home.hears(1)
    assert home.error_km < 0.1


def test_false_finds_move_no_place():
    home = Home(SEVEN)
    home.hears(2, (38.0, 8.0))
    home.hears(0)
    assert home.error_km is None
    home.hears(1)
    home.hears(5, (41.5, 12.0))
    assert home.error_km < 0.1


def test_satellites_in_one_line_leave_the_mirror_image_open():
    """Three on a meridian, flying along it, cannot tell east from west. One beside them can."""
    latitudes, longitudes = np.array([40.0, 46, 35, 42]), np.array([10.0, 10, 10, 19])
    positions = on_the_ellipsoid(latitudes, longitudes, 600)
    north = on_the_ellipsoid(latitudes + 1e-3, longitudes, 600) - positions
    home = Home(home_last(positions, 7.3 * north / np.linalg.norm(north, axis=1, keepdims=True)))
    home.hears(0)
    home.hears(1)
    assert home.error_km is None
    home.hears(2)
    assert home.error_km < 0.1
