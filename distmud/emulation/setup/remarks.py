"""What a user should know of a scenario that can be run."""

import numpy as np

from distmud.detection.symbols.lookalikes import lookalikes, warn_of_lookalikes
from distmud.emulation.setup.schedule import Schedule
from distmud.emulation.setup.setting import Setting
from distmud.errors import warn
from distmud.isl.layouts import warn_of_missing_grid_links
from distmud.radio.offsets import FFT_STEP, Offsets
from distmud.radio.sky import Extent
from distmud.scenario.policies import has_silent_surroundings, is_local
from distmud.scenario.settings import (
    Scenario,
    chooses_by_pilots,
    coded,
    finds_places,
    has_offsets,
    spacing_hz_of,
    tracks_packets,
)

REMARKS = (
    "This run assumes aligned terminals",
    "The Doppler is held constant",
    "This result is optimistic",
)  # how they begin


def warn_of_settings(setting: Setting, schedule: Schedule) -> None:
    scenario = setting.scenario
    _check_symbol_rate(scenario)
    _check_errors_apply(scenario)
    if coded(scenario) and scenario.run.block_symbols:
        warn("With a code, a block is one frame, so run.block_symbols has no effect.")
    if scenario.run.frames and scenario.run.symbols != Scenario().run.symbols:
        warn("run.frames sets the length of the run, so run.symbols has no effect. Give one of them.")
    if scenario.detection.schedule == "flooding" and is_local(scenario):
        warn('Only the local exchange keeps to a path budget or spans a network, so it runs in place of "flooding".')
    if scenario.run.detectors and not (coded(scenario) or has_offsets(scenario)):
        gaussian = np.zeros(len(setting.codebook), bool)
        warn_of_lookalikes("Message passing", lookalikes(setting.codebook, setting.sky.channel, gaussian))
    if scenario.isl.topology == "grid":
        warn_of_missing_grid_links(setting.sky, scenario)
    turns = scenario.centre.cluster_size or scenario.satellites.count
    if scenario.centre.placement == "rotating" and schedule.blocks < turns:
        warn(
            f"The run has {schedule.blocks} blocks, too few for all {turns} satellites to take a turn as the centre. "
            "Run for longer to see the work spread."
        )


def on_assumptions(setting: Setting, schedule: Schedule) -> list[str]:
    sky = setting.sky
    remarks = _remarks_on_offsets(setting.scenario, sky.offsets, schedule.seconds(schedule.block_symbols))
    return remarks + (_remarks_on_extent(setting.scenario, sky.extent) if sky.extent else [])


def _remarks_on_extent(scenario: Scenario, extent: Extent) -> list[str]:
    remarks = []
    if has_silent_surroundings(scenario):
        remarks.append(
            f"{REMARKS[2]} if there are terminals outside this area too: here it is silent, so decoding spreads "
            'inwards from the edge. terminals.area = "global" has no edge.'
        )
    if extent.occupied_band_hz:
        remarks.append(
            f"{REMARKS[2]} if the adjacent carriers are in use: Doppler spreads this one over "
            f'{extent.occupied_band_hz / 1e3:,.0f} kHz. Set radio.adjacent_carriers = "loaded".'
        )
    return remarks


def _check_errors_apply(scenario: Scenario) -> None:
    in_orbit = scenario.radio.offsets == "geometry"
    idle = {
        "terminals.speed_kmh": scenario.terminals.speed_kmh and not in_orbit,
        "terminals.position_error_m": scenario.terminals.position_error_m and not in_orbit,
        "satellites.position_error_m": scenario.satellites.position_error_m and not in_orbit,
        "satellites.clock_error_ns": scenario.satellites.clock_error_ns and not in_orbit,
        "satellites.frequency_error_ppm": scenario.satellites.frequency_error_ppm and not has_offsets(scenario),
    }
    if keys := [key for key, has_no_effect in idle.items() if has_no_effect]:
        warn(f'On an aligned link, {" and ".join(keys)} can have no effect. Set radio.offsets = "geometry".')
    if finds_places(scenario) and scenario.allocation.gains != "given":
        warn("With unknown places, each home chooses its devices' followers, so allocation.gains has no effect.")
    elif scenario.allocation.gains == "pilots" and not chooses_by_pilots(scenario):
        warn('allocation.gains = "pilots" has no effect without satellites.path_budget and estimated channels.')
    if scenario.satellites.path_budget is not None and not tracks_packets(scenario):
        warn("satellites.path_budget has no effect where the receivers take all terminals as aligned and known.")
    elif scenario.allocation.gains == "measured" and scenario.receiver.channel == "known":
        warn('The channel is known, so allocation.gains = "measured" has nothing to add.')


def _check_symbol_rate(scenario: Scenario) -> None:
    rate = scenario.run.symbol_rate_hz
    bandwidth = spacing_hz_of(scenario)
    if rate > bandwidth:
        warn(
            f"An RE's bandwidth of {bandwidth:,.0f} Hz cannot carry {rate:,.0f} symbols a second, so the SNR is "
            "too high for this rate. Raise radio.bandwidth_hz, or leave run.symbol_rate_hz unset."
        )


def _remarks_on_offsets(scenario: Scenario, offsets: Offsets, block_s: float) -> list[str]:
    """These go to the result and the terminal. They are no Python warnings, since the paper's own system draws one."""
    delay_s, doppler_hz, rate = np.abs(offsets).max(axis=1, initial=0)
    prefix_s = 1 / (FFT_STEP * spacing_hz_of(scenario))
    turn = np.pi * rate * (block_s / 2) ** 2
    if scenario.radio.offsets == "none" and delay_s > prefix_s and scenario.run.detectors:
        return [
            f"{REMARKS[0]}, but the orbits leave them up to {delay_s * 1e6:,.0f} µs and "
            f'{doppler_hz:,.0f} Hz off, against a prefix of {prefix_s * 1e6:.2g} µs. Set radio.offsets = "geometry".'
        ]
    if scenario.radio.offsets == "geometry" and not scenario.radio.doppler_rate and turn > 0.5:
        return [
            f"{REMARKS[1]} over a frame, but its rate of up to {rate:,.0f} Hz/s would turn the phase "
            f"by {turn:.2g} rad. Set radio.doppler_rate = true."
        ]
    return []
