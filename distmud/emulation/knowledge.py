"""What a scenario lets the receivers know of the channel. Nothing else of it reaches a satellite."""

import numpy as np

from distmud import limits
from distmud.arrays import ComplexArray
from distmud.detection.packets.acquisition import drift_bins
from distmud.detection.packets.tracking import Knowledge
from distmud.errors import InputError
from distmud.radio.link_budget import oscillator_error_hz
from distmud.radio.ofdm import aligned_channel
from distmud.radio.offsets import timing_error_s
from distmud.radio.world import Snapshot
from distmud.scenario.frames import pilot_count
from distmud.scenario.settings import Scenario, has_pilots

FLATNESS = {"correlated": 0.99, "independent": 0.6}


def what_is_known(
    scenario: Scenario, snapshot: Snapshot, channel: ComplexArray, members: tuple[int, ...], symbols: int
) -> tuple[ComplexArray, Knowledge | None]:
    """The channel as they are given it, and None if they may treat it as aligned and exact."""
    settings = scenario.receiver
    pilots = pilot_count(symbols) * has_pilots(scenario)
    tracked = snapshot.air is not None and settings.offsets == "tracked"
    activity = scenario.terminals.activity if settings.activity == "detected" else None
    if settings.channel == "known":
        if snapshot.air and not tracked:
            channel = aligned_channel(snapshot.air, channel, symbols + pilots)
        return channel, Knowledge(snapshot.air if tracked else None, activity=activity) if tracked or pilots else None
    error_hz = oscillator_error_hz(scenario)
    symbol_rate_hz = scenario.radio.bandwidth_hz * 14 / 15
    require_searchable(error_hz, symbol_rate_hz, symbols + pilots, pilots, "terminals.frequency_error_ppm")
    drift = 2 * np.pi * error_hz / symbol_rate_hz
    mean = np.sqrt(snapshot.mean_gain) * np.isin(np.arange(channel.shape[2]), members) + 0 * channel
    spacing_hz = scenario.radio.bandwidth_hz
    timing = timing_error_s(spacing_hz) * spacing_hz * (scenario.radio.offsets == "geometry")
    air = snapshot.planned_air if tracked else None
    return mean, Knowledge(air, True, activity, drift, timing, FLATNESS[scenario.radio.scatter])


def require_searchable(error_hz: float, symbol_rate_hz: float, symbols: int, pilots: int, key: str) -> None:
    """Frequency errors beyond half the pilots' own rate would alias. `key` is the setting to blame."""
    most_hz = 0.45 * symbol_rate_hz * pilots / symbols
    if error_hz > most_hz:
        raise InputError(
            f"The pilots resolve frequency errors of up to {most_hz:,.0f} Hz, but these reach {error_hz:,.0f} Hz. "
            f"Lower {key}."
        )
    bins = len(drift_bins(2 * np.pi * error_hz / symbol_rate_hz, symbols))
    limits.require_at_most("The search for frequencies", bins * pilots, limits.SEARCH_ENTRIES, "Send shorter packets.")
