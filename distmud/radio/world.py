"""A scenario's terminals, codebook and satellites, and the channel between them over time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distmud import limits
from distmud.arrays import ComplexArray, FloatArray
from distmud.errors import InputError, listing, warn
from distmud.radio import codebooks, geometry
from distmud.radio.channel import Path3gpp, fading
from distmud.radio.link_budget import zenith_snr_db
from distmud.radio.orbits import Constellation
from distmud.radio.streams import Stream, generator
from distmud.scenario.codebook_file import load_codebook
from distmud.scenario.settings import Scenario
from distmud.scenario.terminal_file import Terminal, read_terminals

_HOPELESS_SNR_DB = -10


@dataclass(frozen=True)
class Snapshot:
    """The sky at one instant. Each of the J slots holds a satellite, or is empty (name "", NaN position).

    The channel is scaled so that the noise has unit variance.
    """

    step: int
    seconds: float
    names: tuple[str, ...]
    objects: tuple[int, ...]  # index into the constellation, -1 for an empty slot
    positions_km: FloatArray  # (J, 3)
    elevation_deg: FloatArray  # (J,), from the site
    azimuth_deg: FloatArray  # (J,)
    channel: ComplexArray  # (N, K, J)

    def gains(self, codebook: ComplexArray) -> FloatArray:
        """(N, K, J) linear SNRs."""
        return np.asarray(np.abs(self.channel) ** 2 * codebooks.energies(codebook)[:, :, None])


class World:
    def __init__(self, scenario: Scenario, constellation: Constellation | None = None) -> None:
        self.scenario = scenario
        self.terminals, self.site = _terminals(scenario)
        self.codebook = _codebook(scenario, len(self.terminals))
        self.constellation = constellation.restarted() if constellation else Constellation(scenario.orbits)
        self.steps = math.floor(scenario.timeline.duration_s / scenario.timeline.step_s + 1e-9) + 1
        self._zeniths = np.array([geometry.zenith(t.latitude_deg, t.longitude_deg) for t in self.terminals])
        own_power_db = np.array([t.eirp_dbw for t in self.terminals]) - scenario.terminals.eirp_dbw
        self._zenith_snr_db = zenith_snr_db(scenario) + own_power_db

    def snapshots(self) -> Iterator[Snapshot]:
        """One snapshot per step. A satellite keeps its slot while it stays among the J highest."""
        scenario, timeline = self.scenario, self.scenario.timeline
        correlation = math.exp(-timeline.step_s / timeline.correlation_s) if timeline.correlation_s else 0.0
        environments = [terminal.environment for terminal in self.terminals]
        slots = [-1] * scenario.satellites.count
        paths: dict[int, Path3gpp] = {}
        for step in range(self.steps):
            positions = self.constellation.positions_km(step * timeline.step_s)
            best = self._highest(positions, strict=step == 0)
            risen = iter([index for index in best if index not in slots])
            slots = [index if index in best else next(risen, -1) for index in slots]
            paths = {index: path for index, path in paths.items() if index in best}
            for index in best:
                if index in paths:
                    paths[index].advance(correlation)
                else:
                    stream = generator(scenario.run.seed, Stream.SHADOWING, step, slots.index(index))
                    paths[index] = Path3gpp(environments, scenario.radio.band, stream)
            snapshot = self._snapshot(step, slots, positions, paths)
            self._check_signal(snapshot)
            yield snapshot

    def _highest(self, positions: FloatArray, *, strict: bool) -> list[int]:
        settings = self.scenario.satellites
        elevation = np.nan_to_num(geometry.look(self.site[None], positions)[0][0], nan=-90.0)
        visible = int((elevation >= settings.min_elevation_deg).sum())
        if strict and visible < settings.count:
            latitude, longitude = geometry.coordinates_deg(self.site)
            raise InputError(
                f"Only {visible} of {len(positions):,} satellites are visible above {settings.min_elevation_deg:g}° "
                f"from {latitude:.1f}°, {longitude:.1f}° at {self.constellation.time:%Y-%m-%d %H:%M:%S} UTC, but "
                f"satellites.count is {settings.count}. Lower it or satellites.min_elevation_deg, or change the "
                "site, orbits.time or orbits.name_filter."
            )
        return [int(index) for index in np.argsort(-elevation, kind="stable")[: min(visible, settings.count)]]

    def _snapshot(self, step: int, slots: Sequence[int], everyone: FloatArray, paths: dict[int, Path3gpp]) -> Snapshot:
        scenario = self.scenario
        users, _, resources = self.codebook.shape
        positions = np.where(np.array(slots)[:, None] >= 0, everyone[slots], np.nan)
        elevation, distance = geometry.look(self._zeniths, positions)
        channel = np.zeros((resources, users, len(slots)), complex)
        for slot, index in enumerate(slots):
            if index < 0:
                continue
            _, loss_db, k_factor = paths[index].conditions(elevation[:, slot])
            snr_db = self._zenith_snr_db - 20 * np.log10(distance[:, slot] / scenario.orbits.altitude_km) - loss_db
            visible = elevation[:, slot] >= scenario.satellites.min_elevation_deg
            gains = fading(k_factor, resources, generator(scenario.run.seed, Stream.FADING, step, slot))
            channel[:, :, slot] = gains * visible * 10 ** (snr_db / 20)
        return Snapshot(
            step=step,
            seconds=step * scenario.timeline.step_s,
            names=tuple(self.constellation.elements[index].name if index >= 0 else "" for index in slots),
            objects=tuple(slots),
            positions_km=positions,
            elevation_deg=geometry.look(self.site[None], positions)[0][0],
            azimuth_deg=geometry.azimuth_deg(self.site, positions),
            channel=channel,
        )

    def _check_signal(self, snapshot: Snapshot) -> None:
        snr = snapshot.gains(self.codebook).sum(axis=(0, 2))
        if snr.max() > 10 ** (limits.SNR_DB / 10):
            raise InputError(
                f"The link budget gives an SNR of {10 * np.log10(snr.max()):.0f} dB, above the limit of "
                f"{limits.SNR_DB}. Check the units of the EIRP, the G/T and the bandwidth."
            )
        if snapshot.step > 0:
            return
        if unheard := [terminal.name for terminal, total in zip(self.terminals, snr, strict=True) if total == 0]:
            warn(f"No satellite hears {listing(unheard)}. Their bits are guesses, and count towards the BER.")
        if snr.any() and (typical_db := 10 * np.log10(np.median(snr[snr > 0]))) < _HOPELESS_SNR_DB:
            warn(
                f"The SNR is hopeless: {typical_db:.1f} dB for the median terminal, with all satellites combined. "
                "Expect a BER near 0.5. Check satellites.g_over_t_db_k, radio.bandwidth_hz and terminals.eirp_dbw."
            )


def _terminals(scenario: Scenario) -> tuple[list[Terminal], FloatArray]:
    """The terminals, and the zenith of their site."""
    settings = scenario.terminals
    if settings.file:
        terminals = read_terminals(settings.file, settings.eirp_dbw, settings.environment)
        centre = np.mean([geometry.zenith(t.latitude_deg, t.longitude_deg) for t in terminals], axis=0)
        return terminals, geometry.zenith(*geometry.coordinates_deg(centre))
    site = geometry.zenith(settings.latitude_deg, settings.longitude_deg)
    stream = generator(scenario.run.seed, Stream.TERMINALS)
    places = zip(
        *geometry.coordinates_deg(geometry.scatter(site, settings.radius_km, settings.count, stream)),
        strict=True,
    )
    return [
        Terminal(f"terminal {index}", float(latitude), float(longitude), settings.eirp_dbw, settings.environment)
        for index, (latitude, longitude) in enumerate(places)
    ], site


def _codebook(scenario: Scenario, users: int) -> ComplexArray:
    settings = scenario.waveform
    if settings.file is None:
        _require_room(scenario, users, settings.resources)
        stream = generator(scenario.run.seed, Stream.SIGNATURES)
        sequences = codebooks.signatures(users, settings.resources, settings.resources_per_user, stream)
        return codebooks.spread(sequences, settings.modulation)
    stored = load_codebook(settings.file, settings.axes, users)
    if len(stored) != users:
        raise InputError(
            f"{settings.file} is for {len(stored)} users, but there are {users} terminals. "
            f"Set terminals.count = {len(stored)}."
        )
    _require_room(scenario, users, stored.shape[-1])
    codebook = codebooks.checked_codebook(codebooks.spread(stored, settings.modulation) if stored.ndim == 2 else stored)
    energy = codebooks.energies(codebook).sum() / users
    if not 0 < energy < np.inf:
        raise InputError(f"The codewords in {settings.file} have a mean energy of {energy}. Check the file.")
    # The link budget sets the power, so the file's own scale must not.
    return np.asarray(codebook / np.sqrt(energy))


def _require_room(scenario: Scenario, users: int, resources: int) -> None:
    entries = users * resources * max(scenario.satellites.count, 4)
    limits.require_at_most("Terminals × REs × satellites", entries, limits.CHANNEL_ENTRIES, "Lower one of them.")
