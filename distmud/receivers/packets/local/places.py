"""What a home makes of a fitted place: news of its paths for the peers, and the place itself for the ground."""

import numpy as np

from distmud.arrays import Array, IntArray
from distmud.detection.places.fit import Forecast, PlaceFit
from distmud.detection.places.model import HOME
from distmud.radio import geometry
from distmud.receivers.packets.local.path_news import NO_MEASURE, decibels
from distmud.receivers.parts.baseband import Baseband

_SURER = 0.9  # of the radius that it last reported, for another report


def forecast_news(forecast: Forecast, at_home: Array, which: IntArray, peers: IntArray) -> Array:
    """For these of a forecast's paths. `at_home` has the home's own news for each of its candidates."""
    at = which, peers
    news = at_home[which]
    news["delay_s"] = forecast.paths.delay_s[at]
    news["frequency_hz"] = forecast.frequency_hz[at]
    news["delay_deviation_us"] = (np.sqrt(forecast.delay_variance[at].clip(0)) * 1e6).clip(max=NO_MEASURE)
    news["frequency_deviation_hz"] = np.sqrt(forecast.frequency_variance[at]).clip(max=NO_MEASURE)
    news["doppler_rate_hz_per_s"] = forecast.paths.doppler_rate_hz_per_s[at]
    news["power_db"] += decibels(forecast.paths.gain[at] / forecast.paths.gain[which, HOME])
    return np.asarray(news)


class PlaceReporter:
    """It sends each delivered packet's place to the ground, and again when that has grown surer or has moved."""

    def __init__(self, baseband: Baseband, rows: int) -> None:
        self._baseband = baseband
        self._radii_km = np.full(rows, np.inf)
        self._zeniths = np.zeros((rows, 3))

    def report(self, rows: IntArray, fit: PlaceFit, candidates: IntArray) -> None:
        """The rows are decoded ones, rising."""
        radii_km = fit.radii_km(candidates)
        zeniths = fit.zeniths[candidates]
        moved_km = np.linalg.norm(zeniths - self._zeniths[rows], axis=1) * geometry.EARTH_RADIUS_KM
        is_due = (radii_km < _SURER * self._radii_km[rows]) | (moved_km > (1 - _SURER) * radii_km)
        if is_due.any():
            rows, radii_km, zeniths = rows[is_due], radii_km[is_due], zeniths[is_due]
            self._radii_km[rows] = radii_km
            self._zeniths[rows] = zeniths
            places = np.column_stack([*geometry.coordinates_deg(zeniths), radii_km])
            self._baseband.downlink.report_places(self._baseband.loop.detector.packets_of(rows), places)
