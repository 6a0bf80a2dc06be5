"""The uplink budget of TR 38.821 §6.1.3.1."""

import numpy as np

from distmud.arrays import Array, FloatArray
from distmud.scenario.settings import Scenario, spacing_hz_of

_BOLTZMANN_DBW_K_HZ = -228.6
_ROOM_TEMPERATURE_DB_K = 24.62  # 290 K
_CARRIER_GHZ = {"S": 2.0, "Ka": 30.0}


def free_space_loss_db(distance_km: Array | float, frequency_ghz: float) -> FloatArray:
    """TR 38.811 Eq. 6.6-2."""
    return np.asarray(32.45 + 20 * np.log10(frequency_ghz) + 20 * np.log10(distance_km * 1e3))


def carrier_to_noise_db(eirp_dbw: float, g_over_t_db_k: float, loss_db: float, bandwidth_hz: float) -> float:
    """G/T holds the noise temperature, so no noise density is applied on top."""
    return eirp_dbw + g_over_t_db_k - _BOLTZMANN_DBW_K_HZ - loss_db - 10 * float(np.log10(bandwidth_hz))


def carrier_ghz(scenario: Scenario) -> float:
    return scenario.radio.frequency_ghz or _CARRIER_GHZ[scenario.radio.band]


def terminal_error_hz(scenario: Scenario) -> float:
    """The most by which a terminal's carrier is off."""
    return scenario.terminals.frequency_error_ppm * carrier_ghz(scenario) * 1e3


def satellite_error_hz(scenario: Scenario) -> float:
    return scenario.satellites.frequency_error_ppm * carrier_ghz(scenario) * 1e3


def zenith_snr_db(scenario: Scenario, altitude_km: float) -> float:
    """Es/N0 of a terminal of the scenario's EIRP, in free space, straight below a satellite."""
    radio = scenario.radio
    if radio.snr_db is not None:
        return radio.snr_db
    loss_db = float(free_space_loss_db(altitude_km, carrier_ghz(scenario))) + radio.extra_loss_db
    return carrier_to_noise_db(
        scenario.terminals.eirp_dbw, scenario.satellites.g_over_t_db_k, loss_db, spacing_hz_of(scenario)
    )


def downlink_snr_db(scenario: Scenario, altitude_km: float) -> float:
    """Es/N0 of NB-IoT's downlink, in free space, straight below a satellite. The uplink's frequency stands for it."""
    settings = scenario.nb_iot
    loss_db = float(free_space_loss_db(altitude_km, carrier_ghz(scenario))) + scenario.radio.extra_loss_db
    g_over_t_db_k = -_ROOM_TEMPERATURE_DB_K - settings.noise_figure_db
    return carrier_to_noise_db(settings.downlink_dbw_per_mhz, g_over_t_db_k, loss_db, 1e6)
