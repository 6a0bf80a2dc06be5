"""Between news of a path, in seconds and hertz, and one satellite's detector, in samples and cycles."""

import numpy as np

from distmud.arrays import Array, FloatArray, IntArray
from distmud.detection.packets.acquisition import Guess
from distmud.detection.tones.probe_kernel import SIGHTING
from distmud.detection.tones.track_state import EXPECTED
from distmud.receivers.almanac import Almanac
from distmud.receivers.packets.local.path_news import NO_MEASURE, decibels, power_of
from distmud.scenario.nb_iot import slot_s, tone_hz

_RATE_VARIANCE = 0.3  # of a segment's Doppler rate as a search finds it, in cycles a segment²
_LEAST_DEVIATION = 0.15  # cycles


class Tuner:
    """`cells` are the homes of the tracks that the news are about."""

    def __init__(self, almanac: Almanac, index: int, cycle_hz: float) -> None:
        self.cycle_hz = cycle_hz
        self._almanac = almanac
        self._index = index
        self._rate_hz = almanac.frame.rate_hz

    def sightings(self, news: Array, cells: IntArray) -> Array:
        sightings = self._tones(news, cells, SIGHTING)
        sightings["start_deviation"] = news["delay_deviation_us"].astype(float) * 1e-6 * self._rate_hz
        sightings["frequency_deviation"] = news["frequency_deviation_hz"].astype(float) / self._rate_hz
        return sightings

    def expected(self, news: Array, cells: IntArray) -> Array:
        """For a detector of one branch."""
        expected = self._tones(news, cells, EXPECTED)
        expected["power"] = power_of(news)
        expected["most_delay"] = 2 * news["delay_deviation_us"].astype(float) * 1e-6 * self._rate_hz
        expected["rate_variance"] = _RATE_VARIANCE * self._almanac.tolerances.has_doppler_rate
        expected["occasion"] = news["occasion"].clip(max=self._almanac.occasions - 1)
        expected["is_followed"] = True
        return expected[:, None]

    def guess(self, news: Array) -> Guess:
        deviations = (news["frequency_deviation_hz"].astype(float) / self.cycle_hz).clip(_LEAST_DEVIATION)
        return Guess(np.zeros((len(news), 1)), deviations**2, np.zeros((len(news), 1)))

    def found(self, sightings: Array, asked: Array, cells: IntArray) -> Array:
        """The news that was `asked` about, with what these sightings show."""
        news = asked.copy()
        start, frequency = self._origins(news, cells)
        news["delay_s"] = (sightings["start"] - start) / self._rate_hz
        news["frequency_hz"] = (sightings["frequency"] - frequency) * self._rate_hz
        news["delay_deviation_us"] = (sightings["start_deviation"] / self._rate_hz * 1e6).clip(max=NO_MEASURE)
        news["frequency_deviation_hz"] = (sightings["frequency_deviation"] * self._rate_hz).clip(max=NO_MEASURE)
        news["doppler_rate_hz_per_s"] = sightings["doppler_rate"] * self._rate_hz**2
        news["power_db"] = decibels(sightings["power"])
        news["margin"] = sightings["energy"].clip(max=NO_MEASURE)
        news["agreement"] = sightings["agreement"].clip(max=NO_MEASURE)
        return news

    def _tones(self, news: Array, cells: IntArray, dtype: np.dtype) -> Array:
        tones = np.zeros(len(news), dtype)
        start, frequency = self._origins(news, cells)
        tones["start"] = start + news["delay_s"].astype(float) * self._rate_hz
        tones["subcarrier"] = tone_hz(self._almanac.frame.spacing_hz, news["subcarrier"]) / self._rate_hz
        tones["frequency"] = frequency + news["frequency_hz"].astype(float) / self._rate_hz
        tones["doppler_rate"] = news["doppler_rate_hz_per_s"].astype(float) / self._rate_hz**2
        tones["segment_rate"] = news["segment_rate_hz_per_s"].astype(float) / self._rate_hz**2
        return tones

    def _origins(self, news: Array, cells: IntArray) -> tuple[FloatArray, FloatArray]:
        """The start and the frequency of a path with no delay and no error."""
        almanac = self._almanac
        spacing_hz = almanac.frame.spacing_hz
        start_s = almanac.arrivals_s[cells] + news["slot"] * slot_s(spacing_hz) - almanac.first_samples_s[self._index]
        carrier_hz = almanac.carriers_hz[cells] - almanac.centres_hz[self._index]
        start = start_s * self._rate_hz + news["occasion"].astype(int) * almanac.occasion_length
        return start, (carrier_hz + tone_hz(spacing_hz, news["subcarrier"])) / self._rate_hz
