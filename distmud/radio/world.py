"""A scenario's terminals, codebook and satellites, and the channel between them over time."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distmud import limits
from distmud.arrays import Array, ComplexArray, FloatArray
from distmud.errors import InputError, listing, warn
from distmud.radio import antenna, codebooks, geometry
from distmud.radio.channel import Conditions, Path3gpp
from distmud.radio.fading import correlated_fading, independent_fading
from distmud.radio.link_budget import carrier_ghz, oscillator_error_hz, zenith_snr_db
from distmud.radio.offsets import INSTANTS_S, Air, Offsets, residual_offsets, sampled, timing_error_s
from distmud.radio.orbits import Constellation
from distmud.radio.streams import Stream, generator
from distmud.radio.visibility import highest, too_few, typical_altitude_km
from distmud.readers.codebook_file import load_codebook
from distmud.readers.terminal_file import Terminal, read_terminals
from distmud.scenario.sections import Derived
from distmud.scenario.settings import Scenario, has_offsets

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
    mean_gain: FloatArray  # (K, J), from the geometry alone
    air: Air | None  # with offsets: as they are,
    planned_air: Air | None  # and as the positions and orbits predict them

    def gains(self, codebook: ComplexArray) -> FloatArray:
        """(N, K, J) linear SNRs."""
        return np.asarray(np.abs(self.channel) ** 2 * codebooks.energies(codebook)[:, :, None])


class World:
    def __init__(self, scenario: Scenario, constellation: Constellation | None = None) -> None:
        self.scenario = scenario
        self.terminals, self.site = _terminals(scenario)
        self.codebook, self.codebook_source = _codebook(scenario, len(self.terminals))
        self.constellation = constellation.restarted() if constellation else Constellation(scenario.orbits)
        self.steps = math.floor(scenario.timeline.duration_s / scenario.timeline.step_s + 1e-9) + 1
        self._zeniths = np.array([geometry.zenith(t.latitude_deg, t.longitude_deg) for t in self.terminals])
        self._start = self.constellation.positions_km(0)
        self._first = highest(self.site, self._start, scenario.satellites)
        if len(self._first) < scenario.satellites.count:
            raise too_few(self.constellation, self.site, scenario.satellites, len(self._first))
        typical_km = typical_altitude_km(self._start[self._first])
        given_km = scenario.orbits.altitude_km
        self.altitude_km = typical_km if scenario.orbits.file and isinstance(given_km, Derived) else float(given_km)
        self.zenith_snr_db = zenith_snr_db(scenario, self.altitude_km)
        own_power_db = np.array([t.eirp_dbw for t in self.terminals]) - scenario.terminals.eirp_dbw
        self._own_snr_db = self.zenith_snr_db + own_power_db

    def snapshots(self) -> Iterator[Snapshot]:
        """One snapshot per step. A satellite keeps its slot while it stays among the J highest."""
        scenario = self.scenario
        timeline = self.scenario.timeline
        correlation = math.exp(-timeline.step_s / timeline.correlation_s) if timeline.correlation_s else 0.0
        environments = [terminal.environment for terminal in self.terminals]
        slots = [-1] * scenario.satellites.count
        paths: dict[int, Path3gpp] = {}
        for step in range(self.steps):
            positions = self.constellation.positions_km(step * timeline.step_s) if step else self._start
            best = highest(self.site, positions, scenario.satellites)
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

    def offsets(self, snapshot: Snapshot) -> Offsets:
        """What the geometry gives, whether or not the scenario applies it."""
        return self._offsets(snapshot.seconds, snapshot.objects, snapshot.elevation_deg, snapshot.mean_gain)

    def _offsets(self, seconds: float, slots: Sequence[int], elevation_deg: FloatArray, gain: FloatArray) -> Offsets:
        tracks = self.constellation.track_km(seconds + INSTANTS_S, slots)[0]
        highest_slot = int(np.nan_to_num(elevation_deg, nan=-90).argmax())
        carrier_hz = carrier_ghz(self.scenario) * 1e9
        return residual_offsets(self._zeniths, self.site, tracks, highest_slot, gain > 0, carrier_hz)

    def _air(self, step: int, offsets: Offsets) -> tuple[Air, Air]:
        scenario = self.scenario
        spacing_hz = self.scenario.radio.bandwidth_hz
        error_hz = oscillator_error_hz(scenario)
        real = scenario.radio.offsets == "geometry"
        planned = sampled(Offsets(*(part * real for part in offsets)), self.codebook.shape[2], spacing_hz, error_hz)
        timing, frequency = (
            generator(scenario.run.seed, Stream.TERMINAL_ERRORS, step).uniform(-1, 1, (len(self.terminals), 2)).T
        )
        return planned.with_errors(
            timing * real * timing_error_s(spacing_hz), frequency * error_hz, spacing_hz
        ), planned

    def snr_population(self, draws: int) -> FloatArray:
        """(draws, K): each terminal's SNR over all REs and satellites, in further draws of the first step."""
        scenario = self.scenario
        users = len(self.terminals)
        stream = generator(scenario.run.seed, Stream.POPULATION)
        places = np.tile(self._zeniths, (draws, 1))
        if not scenario.terminals.file:
            places = geometry.scatter(self.site, scenario.terminals.radius_km, draws * users, stream)
        energy = codebooks.energies(self.codebook)
        used = np.argsort(-energy, axis=0, kind="stable")[: (energy > 0).sum(axis=0).max()]
        energy = np.tile(np.take_along_axis(energy, used, 0), draws)
        used = np.tile(used, draws)
        environments = [terminal.environment for terminal in self.terminals] * draws
        snr = np.zeros(draws * users)
        positions = self._start[self._first]
        elevations, distances = geometry.look(places, positions)
        patterns = self._antenna_gains(places, positions)
        for elevation, distance, pattern in zip(elevations.T, distances.T, patterns.T, strict=True):
            paths = Path3gpp(environments, scenario.radio.band, stream).conditions(elevation)
            gains = self._fading(paths, used, stream) * self._amplitude(paths.loss_db, elevation, distance)
            snr += pattern * (np.abs(gains) ** 2 * energy).sum(axis=0)
        return snr.reshape(draws, users)

    def _antenna_gains(self, zeniths: FloatArray, positions_km: FloatArray) -> FloatArray:
        """(places, satellites): the patterns at both ends of each path. A terminal points at the highest satellite."""
        scenario = self.scenario
        upward = positions_km[None] - geometry.ground_position_km(zeniths)[:, None]
        aim_km = geometry.ground_position_km(self.site) if scenario.satellites.pointing == "site" else np.zeros(3)
        receiving = antenna.pattern(aim_km - positions_km, -upward, scenario.satellites.beamwidth_deg)
        elevation_deg = geometry.look(self.site[None], positions_km)[0][0]
        serving = np.nan_to_num(elevation_deg, nan=-90).argmax()
        sending = antenna.pattern(upward[:, serving, None], upward, scenario.terminals.beamwidth_deg)
        return np.nan_to_num(receiving * sending)

    def _amplitude(self, loss_db: FloatArray | float, elevation_deg: FloatArray, distance_km: FloatArray) -> FloatArray:
        own_db = np.resize(self._own_snr_db, len(distance_km))
        snr_db = own_db - 20 * np.log10(distance_km / self.altitude_km) - loss_db
        return np.asarray((elevation_deg >= self.scenario.satellites.min_elevation_deg) * 10 ** (snr_db / 20))

    def _fading(self, paths: Conditions, resources: Array, stream: np.random.Generator) -> ComplexArray:
        if self.scenario.radio.scatter == "independent":
            return independent_fading(paths.k_factor, len(resources), stream)
        return correlated_fading(paths, resources * self.scenario.radio.bandwidth_hz, stream)

    def _snapshot(self, step: int, slots: Sequence[int], everyone: FloatArray, paths: dict[int, Path3gpp]) -> Snapshot:
        scenario = self.scenario
        users, _, resources = self.codebook.shape
        positions = np.where(np.array(slots)[:, None] >= 0, everyone[slots], np.nan)
        elevation, distance = geometry.look(self._zeniths, positions)
        channel = np.zeros((resources, users, len(slots)), complex)
        mean_gain = np.zeros((users, len(slots)))
        for slot, index in enumerate(slots):
            if index < 0:
                continue
            now = paths[index].conditions(elevation[:, slot])
            stream = generator(scenario.run.seed, Stream.FADING, step, slot)
            gains = self._fading(now, np.arange(resources)[:, None], stream)
            channel[:, :, slot] = gains * self._amplitude(now.loss_db, elevation[:, slot], distance[:, slot])
            mean_gain[:, slot] = now.mean_gain * self._amplitude(0.0, elevation[:, slot], distance[:, slot]) ** 2
        patterns = self._antenna_gains(self._zeniths, positions)
        channel *= np.sqrt(patterns)
        mean_gain *= patterns
        seconds = step * scenario.timeline.step_s
        from_site = geometry.look(self.site[None], positions)[0][0]
        air = None
        planned_air = None
        if has_offsets(scenario):
            air, planned_air = self._air(step, self._offsets(seconds, slots, from_site, mean_gain))
        return Snapshot(
            step=step,
            seconds=seconds,
            names=tuple(self.constellation.elements[index].name if index >= 0 else "" for index in slots),
            objects=tuple(slots),
            positions_km=positions,
            elevation_deg=from_site,
            azimuth_deg=geometry.azimuth_deg(self.site, positions),
            channel=channel,
            mean_gain=mean_gain,
            air=air,
            planned_air=planned_air,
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
                "Expect a BER near 0.5. Check satellites.g_over_t_db_k and beamwidth_deg, radio.bandwidth_hz "
                "and terminals.eirp_dbw."
            )


def _terminals(scenario: Scenario) -> tuple[list[Terminal], FloatArray]:
    """The terminals, and the zenith of their site."""
    settings = scenario.terminals
    if settings.file:
        terminals = read_terminals(settings.file, settings.eirp_dbw, settings.environment)
        centre = np.mean([geometry.zenith(t.latitude_deg, t.longitude_deg) for t in terminals], axis=0)
        if settings.take:
            terminals = list(itertools.islice(itertools.cycle(terminals), settings.take))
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


def _codebook(scenario: Scenario, users: int) -> tuple[ComplexArray, str | None]:
    """The codebook, and how it was read."""
    settings = scenario.waveform
    if settings.file is None:
        _require_room(scenario, users, settings.resources)
        stream = generator(scenario.run.seed, Stream.SIGNATURES)
        sequences = codebooks.signatures(users, settings.resources, settings.resources_per_user, stream)
        return codebooks.spread(sequences, settings.modulation), None
    stored, source = load_codebook(settings.file, settings.axes, users, settings.variable)
    _require_room(scenario, users, stored.shape[-1])
    codebook = codebooks.checked_codebook(codebooks.spread(stored, settings.modulation) if stored.ndim == 2 else stored)
    energy = codebooks.energies(codebook).sum() / users
    if not 0 < energy < np.inf:
        raise InputError(f"The codewords in {settings.file} have a mean energy of {energy}. Check the file.")
    # The link budget sets the power, so the file's own scale must not.
    return np.asarray(codebook / np.sqrt(energy)), source


def _require_room(scenario: Scenario, users: int, resources: int) -> None:
    entries = users * resources * max(scenario.satellites.count, 4)
    limits.require_at_most("Terminals × REs × satellites", entries, limits.CHANNEL_ENTRIES, "Lower one of them.")
