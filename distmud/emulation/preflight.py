"""All that can be checked before any process starts."""

import itertools

import numpy as np

from distmud.detection.symbols.lookalikes import lookalikes, warn_of_lookalikes
from distmud.emulation.coordinator import Setting
from distmud.emulation.schedule import Schedule
from distmud.errors import collected_warnings, warn
from distmud.radio.offsets import FFT_STEP, Offsets
from distmud.radio.orbits import Constellation
from distmud.radio.world import World
from distmud.receivers.catalogue import architecture
from distmud.receivers.view import View
from distmud.scenario.settings import Scenario, coded, has_offsets

REMARKS = "This run assumes aligned terminals", "The Doppler is held constant"  # how they begin


class Preflight:
    """A scenario with its files read, its first sky drawn and its sizes checked."""

    def __init__(self, scenario: Scenario, constellation: Constellation | None = None) -> None:
        with collected_warnings() as self.warnings:
            self.scenario = scenario
            self.world = World(scenario, constellation)
            later = self.world.snapshots()
            self.first = next(later)
            _check_symbol_rate(scenario)
            if coded(scenario) and scenario.run.block_symbols:
                warn("With a code, a block is one frame, so run.block_symbols has no effect.")
            _check_errors_apply(scenario)
            if scenario.run.frames and scenario.run.symbols != Scenario().run.symbols:
                warn("run.frames sets the length of the run, so run.symbols has no effect. Give one of them.")
            if scenario.run.detectors and not (coded(scenario) or has_offsets(scenario)):
                gaussian = np.zeros(len(self.world.codebook), bool)
                warn_of_lookalikes("Message passing", lookalikes(self.world.codebook, self.first.channel, gaussian))
        self.snapshots = itertools.chain([self.first], later)
        self.schedule = Schedule(scenario, self.world.codebook, self.world.steps)
        if scenario.centre.placement == "rotating" and (blocks := self.schedule.blocks) < scenario.satellites.count:
            self.warnings.append(
                f"The run has {blocks} blocks, too few for all {scenario.satellites.count} satellites to take "
                "a turn as "
                "the centre. Run for longer to see the work spread."
            )
        members = tuple(range(scenario.satellites.count))
        self._setting = Setting(scenario, self.world.codebook, self.first, members, self.schedule.block_symbols)
        self.view = self._checked(self._setting.view(None))
        self.offsets = self.world.offsets(self.first)
        self.remarks = _remarks_on_offsets(scenario, self.offsets, self.schedule.seconds(self.schedule.block_symbols))

    def require_feasible(self) -> None:
        """A quick method meets the same obstacles as the coordinator's would."""
        scenario = self.scenario
        if scenario.allocation.method in ("slm", "exact"):
            scenario = scenario.with_values({"allocation.method": "local-search"})
        self._checked(self._setting.view(self._setting._replace(scenario=scenario).plan(None)))

    def _checked(self, view: View) -> View:
        for name in self.scenario.run.detectors:
            architecture(name, view).check()
        return view


def _check_errors_apply(scenario: Scenario) -> None:
    in_orbit = scenario.radio.offsets == "geometry"
    idle = {
        "terminals.speed_kmh": scenario.terminals.speed_kmh and not in_orbit,
        "terminals.position_error_m": scenario.terminals.position_error_m and not in_orbit,
        "satellites.frequency_error_ppm": scenario.satellites.frequency_error_ppm and not has_offsets(scenario),
    }
    if keys := [key for key, has_no_effect in idle.items() if has_no_effect]:
        warn(f'On an aligned link, {" and ".join(keys)} can have no effect. Set radio.offsets = "geometry".')


def _check_symbol_rate(scenario: Scenario) -> None:
    rate = scenario.run.symbol_rate_hz
    bandwidth = scenario.radio.bandwidth_hz
    if rate > bandwidth:
        warn(
            f"An RE's bandwidth of {bandwidth:,.0f} Hz cannot carry {rate:,.0f} symbols a second, so the SNR is "
            "too high for this rate. Raise radio.bandwidth_hz, or leave run.symbol_rate_hz unset."
        )


def _remarks_on_offsets(scenario: Scenario, offsets: Offsets, block_s: float) -> list[str]:
    """These go to the result and the terminal. They are no Python warnings, since the paper's own system draws one."""
    delay_s = float(np.abs(offsets.delay_s).max())
    doppler_hz = float(np.abs(offsets.doppler_hz).max())
    rate = float(np.abs(offsets.doppler_rate_hz_per_s).max())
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
