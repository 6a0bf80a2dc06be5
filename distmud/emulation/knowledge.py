"""What a scenario lets the receivers know of the channel. Nothing else of it reaches a satellite."""

import numpy as np

from distmud import limits
from distmud.arrays import ComplexArray
from distmud.detection.packets.estimation_kernel import BINS_PER_CYCLE
from distmud.detection.packets.knowledge import Knowledge
from distmud.errors import InputError
from distmud.radio.link_budget import satellite_error_hz, terminal_error_hz
from distmud.radio.ofdm import aligned_channel
from distmud.radio.snapshot import Alignment, Snapshot
from distmud.scenario.frames import pilot_count
from distmud.scenario.settings import Scenario, has_pilots

FLATNESS = {"correlated": 0.99, "independent": 0.6}


def what_is_known(
    scenario: Scenario, snapshot: Snapshot, channel: ComplexArray, members: tuple[int, ...], symbols: int
) -> tuple[ComplexArray, Knowledge | None]:
    """The channel as they are given it, and None if they may treat it as aligned and exact."""
    settings = scenario.receiver
    pilots = pilot_count(symbols) * has_pilots(scenario)
    channel = channel * snapshot.is_high
    tracked = snapshot.air is not None and settings.offsets == "tracked"
    activity = scenario.terminals.activity if settings.activity == "detected" else None
    if settings.channel == "known":
        if snapshot.air and not tracked:
            channel = aligned_channel(snapshot.air, channel, symbols + pilots)
        return channel, Knowledge(snapshot.air if tracked else None, activity=activity) if tracked or pilots else None
    mean = np.sqrt(snapshot.mean_gain * snapshot.is_high) * np.isin(np.arange(channel.shape[2]), members) + 0 * channel
    return mean, bounds_of(scenario, snapshot.alignment, symbols + pilots, pilots)


def bounds_of(
    scenario: Scenario, alignment: Alignment | None, symbols: int, pilots: int, widest_error_hz: float = 0.0
) -> Knowledge:
    """For receivers that estimate the channel, in frames of so many symbols with their pilots."""
    settings = scenario.receiver
    activity = scenario.terminals.activity if settings.activity == "detected" else None
    flatness = FLATNESS[scenario.radio.scatter]
    if alignment is None:
        return Knowledge(None, True, activity, flatness=flatness)
    spacing_hz = scenario.radio.bandwidth_hz
    symbol_rate_hz = spacing_hz * alignment.planned.fft / alignment.planned.period
    oscillators_hz = terminal_error_hz(scenario) + satellite_error_hz(scenario)
    keys = "terminals.frequency_error_ppm" + " or satellites.frequency_error_ppm" * (satellite_error_hz(scenario) > 0)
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
