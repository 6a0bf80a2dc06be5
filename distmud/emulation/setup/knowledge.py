"""What a scenario lets the receivers know of the channel. Nothing else of it reaches a satellite."""

import numpy as np

from distmud import limits
from distmud.arrays import ComplexArray
from distmud.detection.packets.estimation_kernel import BINS_PER_CYCLE
from distmud.detection.packets.knowledge import Knowledge
from distmud.errors import InputError
from distmud.radio.link_budget import satellite_error_hz, terminal_error_hz
from distmud.radio.ofdm import aligned_channel
from distmud.radio.sky import Alignment, Sky, Table
from distmud.scenario.frames import pilot_count
from distmud.scenario.settings import Scenario, has_pilots, spacing_hz_of, tracks_packets

FLATNESS = {"correlated": 0.99, "independent": 0.6}


_WORTH_FOLLOWING = 0.5  # NB-IoT's senders are known, but one whose pilots cannot be found yet is best left for later


def what_is_known(
    scenario: Scenario, sky: Sky, table: Table, members: tuple[int, ...], symbols: int
) -> tuple[ComplexArray, Knowledge | None]:
    """The table's channel as they are given it, and None if they may treat it as aligned and exact."""
    settings = scenario.receiver
    pilots = pilot_count(symbols) * has_pilots(scenario)
    alignment = table.alignment()
    is_told = np.isin(table.satellites, members) & (table.of(sky.paths.is_high) | tracks_packets(scenario))
    if settings.channel == "estimated":
        amplitudes = (np.sqrt(table.of(sky.paths.mean_gain)) * is_told).astype(complex)
        mean = np.broadcast_to(amplitudes, (sky.resource_count, *amplitudes.shape))
        return mean, bounds_of(scenario, alignment, symbols + pilots, pilots, sky.widest_error_hz)
    channel = table.by_resource(sky.paths.channel) * is_told
    air = alignment.true if alignment and settings.offsets == "tracked" else None
    if alignment and not air:
        channel = aligned_channel(alignment.true, channel, symbols + pilots)
    activity = scenario.terminals.activity if settings.activity == "detected" else None
    return channel, Knowledge(air, activity=activity) if air or pilots else None


def bounds_of(
    scenario: Scenario, alignment: Alignment | None, symbols: int, pilots: int, widest_error_hz: float
) -> Knowledge:
    """For receivers that estimate the channel, in frames of so many symbols with their pilots."""
    settings = scenario.receiver
    activity = scenario.terminals.activity if settings.activity == "detected" else None
    flatness = FLATNESS[scenario.radio.scatter]
    if alignment is None:
        return Knowledge(None, True, activity, flatness=flatness)
    spacing_hz = spacing_hz_of(scenario)
    oscillators_hz = terminal_error_hz(scenario) + satellite_error_hz(scenario)
    keys = "terminals.frequency_error_ppm" + " or satellites.frequency_error_ppm" * (satellite_error_hz(scenario) > 0)
    if alignment.planned.tones:
        symbol_rate_hz = float(scenario.run.symbol_rate_hz)
        activity = _WORTH_FOLLOWING
        _require_on_its_tone(oscillators_hz, spacing_hz, keys)
    else:
        symbol_rate_hz = spacing_hz * alignment.planned.fft / alignment.planned.period
        require_searchable(oscillators_hz, symbol_rate_hz, symbols, pilots, keys)
    drift_per_hz = 2 * np.pi / symbol_rate_hz
    return Knowledge(
        alignment.planned if settings.offsets == "tracked" else None,
        estimated=True,
        activity=activity,
        most_drift=terminal_error_hz(scenario) * drift_per_hz,
        most_delay=alignment.most_delay_s * spacing_hz,
        flatness=flatness,
        most_satellite_drift=satellite_error_hz(scenario) * drift_per_hz,
        most_path_drift=alignment.most_doppler_hz * drift_per_hz,
        widest_path_drift=widest_error_hz * drift_per_hz,
    )


def require_searchable(error_hz: float, symbol_rate_hz: float, symbols: int, pilots: int, key: str) -> None:
    """Frequency errors beyond half the pilots' own rate would alias. `key` is the setting to blame."""
    most_hz = 0.45 * symbol_rate_hz * pilots / symbols
    if error_hz > most_hz:
        raise InputError(
            f"The pilots resolve frequency errors of up to {most_hz:,.0f} Hz, but these reach {error_hz:,.0f} Hz. "
            f"Lower {key}."
        )
    bins = 2 * error_hz / symbol_rate_hz * symbols * BINS_PER_CYCLE
    limits.require_at_most(
        "The search for frequencies", int(bins * pilots), limits.SEARCH_ENTRIES, "Send shorter packets."
    )


def _require_on_its_tone(error_hz: float, spacing_hz: float, key: str) -> None:
    most_hz = spacing_hz / 4  # the search's filter then loses 0.9 dB
    if error_hz > most_hz:
        raise InputError(
            f"The search for a tone covers frequency errors of up to {most_hz:,.0f} Hz, but these reach "
            f"{error_hz:,.0f} Hz. Lower {key}."
        )
