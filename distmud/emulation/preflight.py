"""All that can be checked before any process starts."""

import itertools
from collections.abc import Iterator

import numpy as np

from distmud import limits
from distmud.detection.symbols.lookalikes import lookalikes, warn_of_lookalikes
from distmud.emulation.network_plan import require_optimisable
from distmud.emulation.network_setting import NetworkSetting
from distmud.emulation.schedule import Schedule
from distmud.emulation.setting import Setting
from distmud.errors import collected_warnings, warn
from distmud.network.layouts import warn_of_missing_grid_links
from distmud.radio.network_world import NetworkSky, NetworkWorld
from distmud.radio.offsets import FFT_STEP, Offsets
from distmud.radio.orbits import Constellation
from distmud.radio.snapshot import Snapshot
from distmud.radio.world import World
from distmud.receivers.catalogue import architecture
from distmud.receivers.view import View
from distmud.scenario.settings import Scenario, coded, has_offsets, has_path_budget, is_network, tracks_packets

REMARKS = (
    "This run assumes aligned terminals",
    "The Doppler is held constant",
    "This result is optimistic",
)  # how they begin


class Preflight:
    """A scenario with its files read, its first sky drawn and its sizes checked."""

    def __init__(self, scenario: Scenario, constellation: Constellation | None = None) -> None:
        with collected_warnings() as self.warnings:
            self.world = (NetworkWorld if is_network(scenario) else World)(scenario, constellation)
            self.scenario = scenario = self.world.scenario
            later: Iterator[Snapshot | NetworkSky] = self.world.snapshots()
            self.first = next(later)
            _check_symbol_rate(scenario)
            if coded(scenario) and scenario.run.block_symbols:
                warn("With a code, a block is one frame, so run.block_symbols has no effect.")
            _check_errors_apply(scenario)
            if scenario.run.frames and scenario.run.symbols != Scenario().run.symbols:
                warn("run.frames sets the length of the run, so run.symbols has no effect. Give one of them.")
            if (
                isinstance(self.first, Snapshot)
                and scenario.run.detectors
                and not (coded(scenario) or has_offsets(scenario))
            ):
                gaussian = np.zeros(len(self.world.codebook), bool)
                warn_of_lookalikes("Message passing", lookalikes(self.world.codebook, self.first.channel, gaussian))
            if isinstance(self.first, NetworkSky) and scenario.isl.topology == "grid":
                warn_of_missing_grid_links(self.first, scenario)
        self.snapshots = itertools.chain([self.first], later)
        self.schedule = Schedule(scenario, self.world.codebook, self.world.steps, _guard_s(scenario, self.first))
        turns = scenario.centre.cluster_size or scenario.satellites.count
        if scenario.centre.placement == "rotating" and (blocks := self.schedule.blocks) < turns:
            self.warnings.append(
                f"The run has {blocks} blocks, too few for all {turns} satellites to take a turn as the centre. "
                "Run for longer to see the work spread."
            )
        members = tuple(range(scenario.satellites.count))
        self.first_setting = self.setting(scenario, self.first, members)
        self.view = self._checked(self.first_setting.view(None))
        self.offsets = self._offsets_by_satellite()
        self.remarks = _remarks_on_offsets(scenario, self.offsets, self.schedule.seconds(self.schedule.block_symbols))
        self.remarks += _remarks_on_area(scenario, self.first)

    def setting(
        self, scenario: Scenario, sky: Snapshot | NetworkSky, members: tuple[int, ...], core_share: float = 1.0
    ) -> Setting | NetworkSetting:
        if isinstance(sky, NetworkSky):
            return NetworkSetting(scenario, self.world.codebook, sky, members, self.schedule.block_symbols, core_share)
        return Setting(scenario, self.world.codebook, sky, members, self.schedule.block_symbols, core_share)

    def require_feasible(self) -> None:
        """A quick method meets the same obstacles as the coordinator's would."""
        scenario = self.scenario
        if isinstance(self.first, NetworkSky):
            _require_network_fits(scenario, self.first, len(self.world.codebook))
            return
        if scenario.allocation.method in ("slm", "exact"):
            quick = "greedy" if has_path_budget(scenario) else "local-search"
            scenario = scenario.with_values({"allocation.method": quick})
        self._checked(
            self.first_setting.view(self.setting(scenario, self.first, self.first_setting.members).plan(None))
        )

    def _offsets_by_satellite(self) -> list[Offsets]:
        sky = self.first
        if isinstance(sky, NetworkSky):
            return [Offsets(*(part[paths] for part in sky.offsets)) for paths in sky.paths_by_satellite()]
        assert isinstance(self.world, World)
        return [Offsets(*own) for own in np.transpose(self.world.offsets(sky), (2, 0, 1))]

    def _checked(self, view: View) -> View:
        for name in self.scenario.run.detectors:
            architecture(name, view).check()
        return view


def _guard_s(scenario: Scenario, sky: Snapshot | NetworkSky) -> float:
    """Terminals that align with different satellites arrive so far apart that one frame would run into the next."""
    if sky.alignment is None or not (is_network(scenario) or scenario.terminals.alignment == "serving"):
        return 0.0
    air = sky.alignment.planned
    return air.spare / (air.fft * scenario.radio.bandwidth_hz)


def _require_network_fits(scenario: Scenario, sky: NetworkSky, users: int) -> None:
    """So that what would be refused later is refused before any actor starts."""
    require_optimisable(scenario.allocation.method, int(sky.paths.is_high.sum()))
    if "central-gmp" in scenario.run.detectors and not scenario.centre.cluster_size:
        advice = "Set centre.cluster_size, to 8 for instance."
        limits.require_at_most(
            "One centre's terminals × satellites", users * len(sky.names), limits.JOINT_PATHS, advice
        )


def _remarks_on_area(scenario: Scenario, sky: Snapshot | NetworkSky) -> list[str]:
    if not isinstance(sky, NetworkSky):
        return []
    remarks = []
    if scenario.terminals.area != "global" or scenario.terminals.file:
        remarks.append(
            f"{REMARKS[2]} if there are terminals outside this area too: here it is silent, so decoding spreads "
            'inwards from the edge. terminals.area = "global" has no edge.'
        )
    if sky.occupied_band_hz:
        remarks.append(
            f"{REMARKS[2]} if the adjacent carriers are in use: Doppler spreads this one over "
            f'{sky.occupied_band_hz / 1e3:,.0f} kHz. Set radio.adjacent_carriers = "loaded".'
        )
    return remarks


def _check_errors_apply(scenario: Scenario) -> None:
    in_orbit = scenario.radio.offsets == "geometry"
    idle = {
        "terminals.speed_kmh": scenario.terminals.speed_kmh and not in_orbit,
        "terminals.position_error_m": scenario.terminals.position_error_m and not in_orbit,
        "satellites.frequency_error_ppm": scenario.satellites.frequency_error_ppm and not has_offsets(scenario),
    }
    if keys := [key for key, has_no_effect in idle.items() if has_no_effect]:
        warn(f'On an aligned link, {" and ".join(keys)} can have no effect. Set radio.offsets = "geometry".')
    if scenario.satellites.path_budget is not None and not tracks_packets(scenario):
        warn("satellites.path_budget has no effect where the receivers take all terminals as aligned and known.")
    elif scenario.allocation.gains == "measured" and scenario.receiver.channel == "known":
        warn('The channel is known, so allocation.gains = "measured" has nothing to add.')


def _check_symbol_rate(scenario: Scenario) -> None:
    rate = scenario.run.symbol_rate_hz
    bandwidth = scenario.radio.bandwidth_hz
    if rate > bandwidth:
        warn(
            f"An RE's bandwidth of {bandwidth:,.0f} Hz cannot carry {rate:,.0f} symbols a second, so the SNR is "
            "too high for this rate. Raise radio.bandwidth_hz, or leave run.symbol_rate_hz unset."
        )


def _remarks_on_offsets(scenario: Scenario, by_satellite: list[Offsets], block_s: float) -> list[str]:
    """These go to the result and the terminal. They are no Python warnings, since the paper's own system draws one."""
    delay_s, doppler_hz, rate = np.abs(np.concatenate(by_satellite, axis=1)).max(axis=1)
    prefix_s = 1 / (FFT_STEP * scenario.radio.bandwidth_hz)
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
