"""A scenario's terminals round one site, the satellites above it, and the channel between them over time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from distmud import limits
from distmud.arrays import FloatArray, IntArray
from distmud.errors import InputError, listing, warn
from distmud.radio import codebooks, geometry
from distmud.radio.channel import Path3gpp
from distmud.radio.errors import PathGeometry, draw_errors
from distmud.radio.ground import codebook_of, terminals_of, zeniths_of
from distmud.radio.link_budget import carrier_ghz, satellite_error_hz, terminal_error_hz
from distmud.radio.offsets import INSTANTS_S, Offsets, after_alignment, sampled, timing_error_s
from distmud.radio.orbits import Constellation
from distmud.radio.propagation import Propagation
from distmud.radio.snapshot import Alignment, Snapshot
from distmud.radio.streams import Stream, generator
from distmud.radio.visibility import highest, too_few, typical_altitude_km
from distmud.scenario.sections import Derived
from distmud.scenario.settings import Scenario, has_offsets

_HOPELESS_SNR_DB = -10


class World:
    """All that a seed fixes of the radio side."""

    def __init__(self, scenario: Scenario, constellation: Constellation | None = None) -> None:
        self.scenario = scenario
        self.most_latitude_deg = 90.0
        self.terminals, self.site = terminals_of(scenario)
        self.codebook, self.codebook_source = codebook_of(scenario, len(self.terminals))
        self.constellation = constellation.restarted() if constellation else Constellation(scenario.orbits)
        self.steps = math.floor(scenario.timeline.duration_s / scenario.timeline.step_s + 1e-9) + 1
        self._zeniths = zeniths_of(self.terminals)
        self._eirp_dbw = np.array([one.eirp_dbw for one in self.terminals])
        self._environments = [one.environment for one in self.terminals]

        self._start = self.constellation.positions_km(0)
        self._first = highest(self.site, self._start, scenario.satellites)
        if len(self._first) < scenario.satellites.count:
            raise too_few(self.constellation, self.site, scenario.satellites, len(self._first))
        typical_km = typical_altitude_km(self._start[self._first])
        given_km = scenario.orbits.altitude_km
        self.altitude_km = typical_km if scenario.orbits.file and isinstance(given_km, Derived) else float(given_km)
        self._propagation = Propagation(scenario, self.altitude_km, self.site)
        self.zenith_snr_db = self._propagation.zenith_snr_db

    def snapshots(self) -> Iterator[Snapshot]:
        """One snapshot per step. A satellite keeps its slot while it stays among the J highest."""
        scenario = self.scenario
        timeline = scenario.timeline
        correlation = math.exp(-timeline.step_s / timeline.correlation_s) if timeline.correlation_s else 0.0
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
                    paths[index] = Path3gpp(self._environments, scenario.radio.band, stream)
            snapshot = self._snapshot(step, slots, positions, paths)
            self._check_signal(snapshot)
            yield replace(snapshot, alignment=self._alignment(snapshot)) if has_offsets(scenario) else snapshot

    def offsets(self, snapshot: Snapshot) -> Offsets:
        """(K, J): what the geometry gives, whether or not the scenario applies it."""
        paths = self._geometry(snapshot)
        tracks = paths.tracks_km, paths.serving_km
        carrier_hz = carrier_ghz(self.scenario) * 1e9
        of_terminals = after_alignment(geometry.ground_position_km(paths.zeniths), *tracks, carrier_hz)
        of_site = after_alignment(geometry.ground_position_km(self.site), *tracks, carrier_hz)
        of_site *= self.scenario.terminals.alignment == "site"  # only then do the satellites tune to the site
        return Offsets(*np.where(snapshot.mean_gain > 0, of_terminals - of_site, 0))

    def snr_population(self, draws: int) -> FloatArray:
        """(draws, K): each terminal's SNR over all REs and satellites, in further draws of the first step."""
        scenario = self.scenario
        users = len(self.terminals)
        stream = generator(scenario.run.seed, Stream.POPULATION)
        places = np.tile(self._zeniths, (draws, 1))
        if not scenario.terminals.file:
            places = geometry.scatter(self.site, scenario.terminals.radius_km, draws * users, stream)
        all_energies = codebooks.energies(self.codebook)
        own_resources = np.argsort(-all_energies, axis=0, kind="stable")[: (all_energies > 0).sum(axis=0).max()]
        energies = np.tile(np.take_along_axis(all_energies, own_resources, 0), draws)
        resources = np.tile(own_resources, draws)
        eirp_dbw = np.tile(self._eirp_dbw, draws)

        positions = self._start[self._first]
        elevations, distances = geometry.look(places, positions)
        patterns = self._propagation.antenna_gains(
            places[:, None], positions, positions[self._serving(positions, places)][:, None]
        )
        snr = np.zeros(draws * users)
        for elevation, distance, pattern in zip(elevations.T, distances.T, patterns.T, strict=True):
            paths = self._propagation.conditions(
                Path3gpp(self._environments * draws, scenario.radio.band, stream), elevation
            )
            fading = self._propagation.fading(paths, resources, stream)
            gains = fading * self._propagation.amplitude(eirp_dbw, paths.loss_db, elevation, distance)
            snr += pattern * (np.abs(gains) ** 2 * energies).sum(axis=0)
        return snr.reshape(draws, users)

    def _snapshot(self, step: int, slots: Sequence[int], everyone: FloatArray, paths: dict[int, Path3gpp]) -> Snapshot:
        users, _, resources = self.codebook.shape
        propagation = self._propagation
        positions = np.where(np.array(slots)[:, None] >= 0, everyone[slots], np.nan)
        from_site = geometry.look(self.site[None], positions)[0][0]
        elevations, distances = geometry.look(self._zeniths, positions)
        channel = np.zeros((resources, users, len(slots)), complex)
        mean_gain = np.zeros((users, len(slots)))
        for slot, index in enumerate(slots):
            if index < 0:
                continue
            sight = elevations[:, slot], distances[:, slot]
            conditions = propagation.conditions(paths[index], elevations[:, slot])
            stream = generator(self.scenario.run.seed, Stream.FADING, step, slot)
            fading = propagation.fading(conditions, np.arange(resources)[:, None], stream)
            channel[:, :, slot] = fading * propagation.amplitude(self._eirp_dbw, conditions.loss_db, *sight)
            mean_gain[:, slot] = conditions.mean_gain * propagation.amplitude(self._eirp_dbw, 0.0, *sight) ** 2
        patterns = propagation.antenna_gains(
            self._zeniths[:, None], positions, positions[self._serving(positions, self._zeniths)][:, None]
        )
        return Snapshot(
            step=step,
            seconds=step * self.scenario.timeline.step_s,
            names=tuple(self.constellation.elements[index].name if index >= 0 else "" for index in slots),
            objects=tuple(slots),
            positions_km=positions,
            elevation_deg=from_site,
            azimuth_deg=geometry.azimuth_deg(self.site, positions),
            channel=channel * np.sqrt(patterns),
            mean_gain=mean_gain * patterns,
            is_high=elevations >= self.scenario.satellites.min_elevation_deg,
        )

    def _serving(self, positions_km: FloatArray, zeniths: FloatArray) -> IntArray:
        """The slot that each of these terminals aligns with, or one for them all."""
        places = zeniths if self.scenario.terminals.alignment == "serving" else self.site[None]
        return np.asarray(np.nan_to_num(geometry.look(places, positions_km)[0], nan=-90).argmax(axis=1))

    def _geometry(self, snapshot: Snapshot) -> PathGeometry:
        """For (K, J) paths."""
        tracks_km, _ = self.constellation.track_km(snapshot.seconds + INSTANTS_S, snapshot.objects)
        terminals = np.arange(len(self.terminals))[:, None]
        serving_km = tracks_km[self._serving(snapshot.positions_km, self._zeniths)][:, None]
        return PathGeometry(terminals, np.array(snapshot.objects), self._zeniths[:, None], tracks_km[None], serving_km)

    def _alignment(self, snapshot: Snapshot) -> Alignment:
        scenario = self.scenario
        spacing_hz = scenario.radio.bandwidth_hz
        heard = snapshot.mean_gain > 0
        errors = draw_errors(scenario, snapshot.step, len(self.terminals), self._geometry(snapshot))
        applied = (scenario.radio.offsets == "geometry") * np.array([1, 1, scenario.radio.doppler_rate])[:, None, None]
        from_orbits = np.array(self.offsets(snapshot))
        believed = Offsets(*applied * (from_orbits + np.where(heard, errors.believed, 0)))
        true = Offsets(*applied * from_orbits + np.nan_to_num(errors.true))
        most_delay_s = np.where(heard, errors.most_delay_s, 0)
        most_doppler_hz = np.where(heard, errors.most_doppler_hz, 0)

        most_error_s = max(most_delay_s.max(), timing_error_s(spacing_hz))
        most_error_hz = most_doppler_hz.max() + terminal_error_hz(scenario) + satellite_error_hz(scenario)
        planned = sampled(
            believed,
            self.codebook.shape[2],
            spacing_hz,
            most_error_s,
            most_error_hz,
            wraps=scenario.radio.adjacent_carriers == "loaded",
        )
        return Alignment(planned.with_offsets(true, spacing_hz), planned, most_delay_s, most_doppler_hz)

    def _check_signal(self, snapshot: Snapshot) -> None:
        snr = (snapshot.gains(self.codebook) * snapshot.is_high).sum(axis=(0, 2))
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
