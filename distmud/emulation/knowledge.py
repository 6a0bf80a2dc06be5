"""What a scenario lets the receivers know of the channel. Nothing else of it reaches a satellite."""

import numpy as np

from distmud import limits
from distmud.arrays import ComplexArray
from distmud.detection.acquisition import drift_bins
from distmud.detection.tracking import Knowledge
from distmud.errors import InputError
from distmud.radio.link_budget import oscillator_error_hz
from distmud.radio.ofdm import aligned_channel
from distmud.radio.offsets import timing_error_s
from distmud.radio.world import Snapshot
from distmud.scenario.frames import pilot_count
from distmud.scenario.settings import Scenario, has_pilots

_FLATNESS = {"correlated": 0.99, "independent": 0.6}


def what_is_known(
    scenario: Scenario, snapshot: Snapshot, channel: ComplexArray, members: tuple[int, ...], symbols: int
) -> tuple[ComplexArray, Knowledge | None]:
    """The channel as they are given it, and None if they may treat it as aligned and exact."""
    settings, pilots = scenario.receiver, pilot_count(symbols) * has_pilots(scenario)
    tracked = snapshot.air is not None and settings.offsets == "tracked"
    activity = scenario.terminals.activity if settings.activity == "detected" else None
    if settings.channel == "known":
        if snapshot.air and not tracked:
            channel = aligned_channel(snapshot.air, channel, symbols + pilots)
        return channel, Knowledge(snapshot.air if tracked else None, activity=activity) if tracked or pilots else None
    error_hz = oscillator_error_hz(scenario)
    drift = 2 * np.pi * error_hz / (scenario.radio.bandwidth_hz * 14 / 15)
    if drift * (symbols + pilots) / pilots > 0.9 * np.pi:
        most = scenario.terminals.frequency_error_ppm * 0.9 * np.pi * pilots / (drift * (symbols + pilots))
        raise InputError(
            f"The pilots resolve oscillator errors of up to {most:.2g} ppm. Lower terminals.frequency_error_ppm."
        )
    search = len(drift_bins(drift, symbols + pilots)) * pilots
    limits.require_at_most("The search for frequencies", search, limits.SEARCH_ENTRIES, "Send shorter packets.")
    mean = np.sqrt(snapshot.mean_gain) * np.isin(np.arange(channel.shape[2]), members) + 0 * channel
    spacing_hz = scenario.radio.bandwidth_hz
    timing = timing_error_s(spacing_hz) * spacing_hz * (scenario.radio.offsets == "geometry")
    air = snapshot.planned_air if tracked else None
    return mean, Knowledge(air, True, activity, drift, timing, _FLATNESS[scenario.radio.scatter])
