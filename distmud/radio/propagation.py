"""From a terminal's power to a path's gain over the noise: the link budget, the antennas and the fading."""

import numpy as np

from distmud.arrays import Array, ComplexArray, FloatArray
from distmud.radio import antenna, geometry
from distmud.radio.channel import Conditions, Path3gpp
from distmud.radio.fading import correlated_fading, independent_fading
from distmud.radio.link_budget import zenith_snr_db
from distmud.scenario.settings import Scenario, horizon_deg, spacing_hz_of


class Propagation:
    """`altitude_km` is the distance that the zenith SNR refers to, and `site` the zenith that beams may point at."""

    def __init__(self, scenario: Scenario, altitude_km: float, site: FloatArray) -> None:
        self.zenith_snr_db = zenith_snr_db(scenario, altitude_km)
        self._scenario = scenario
        self._altitude_km = altitude_km
        self._aim_km = geometry.ground_position_km(site) if scenario.satellites.pointing == "site" else np.zeros(3)

    def conditions(self, state: Path3gpp, elevation_deg: FloatArray) -> Conditions:
        return state.conditions(elevation_deg, to_horizon=self._scenario.satellites.horizon_deg is not None)

    def amplitude(
        self, eirp_dbw: FloatArray, loss_db: FloatArray | float, elevation_deg: FloatArray, distance_km: FloatArray
    ) -> FloatArray:
        """By path, on the antennas' axes and without fading. It is zero below the horizon."""
        own_db = self.zenith_snr_db + (eirp_dbw - self._scenario.terminals.eirp_dbw)
        snr_db = own_db - 20 * np.log10(distance_km / self._altitude_km) - loss_db
        return np.asarray((elevation_deg >= horizon_deg(self._scenario)) * 10 ** (snr_db / 20))

    def antenna_gains(self, zeniths: FloatArray, satellites_km: FloatArray, serving_km: FloatArray) -> FloatArray:
        """By path: the patterns at both of its ends. The (..., 3) arguments broadcast against each other."""
        ground_km = geometry.ground_position_km(zeniths)
        upward = satellites_km - ground_km
        receiving = antenna.pattern(self._aim_km - satellites_km, -upward, self._scenario.satellites.beamwidth_deg)
        sending = antenna.pattern(serving_km - ground_km, upward, self._scenario.terminals.beamwidth_deg)
        return np.nan_to_num(receiving * sending)

    def fading(self, paths: Conditions, resources: Array, stream: np.random.Generator) -> ComplexArray:
        """(REs, paths), for the `resources` (REs, 1) or (REs, paths)."""
        if self._scenario.radio.scatter == "independent":
            return independent_fading(paths.k_factor, len(resources), stream)
        return correlated_fading(paths, resources * spacing_hz_of(self._scenario), stream)
