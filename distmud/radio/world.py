"""A scenario's terminals, the satellites above them, and the paths between the two over time."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from distmud import limits
from distmud.arrays import FloatArray, IntArray, ranks_within
from distmud.errors import InputError, listing, warn
from distmud.radio import codebooks, geometry
from distmud.radio.area import area_km2
from distmud.radio.channel import Path3gpp
from distmud.radio.errors import PathGeometry, draw_errors
from distmud.radio.fleets import AllInView, Fleet, Heard, Highest
from distmud.radio.ground import Ground, place_name
from distmud.radio.link_budget import carrier_ghz
from distmud.radio.offsets import INSTANTS_S, Offsets, after_alignment
from distmud.radio.orbits import Constellation
from distmud.radio.propagation import Propagation
from distmud.radio.sampling import alignment_of
from distmud.radio.sky import Extent, PathList, Sky
from distmud.radio.streams import Stream, generator
from distmud.radio.visibility import typical_altitude_km
from distmud.scenario.sections import Derived
from distmud.scenario.settings import Scenario, coded, has_offsets, is_network, with_satellites

_HOPELESS_SNR_DB = -10
_FAINTEST = 1e-30  # a mean gain, in a null of a pattern


class World:
    """All that a seed fixes of the radio side. Its `scenario` knows the number of satellites."""

    def __init__(
        self, scenario: Scenario, constellation: Constellation | None = None, ground: Ground | None = None
    ) -> None:
        """The other arguments save making them again."""
        self.constellation = constellation.restarted() if constellation else Constellation(scenario.orbits)
        self.ground = ground or Ground(scenario, self.constellation.most_latitude_deg)
        self.terminals = self.ground.terminals
        self.codebook = self.ground.codebook
        self.codebook_source = self.ground.codebook_source
        self.site = self.ground.site
        self.steps = math.floor(scenario.timeline.duration_s / scenario.timeline.step_s + 1e-9) + 1
        self._fleet: Fleet
        if is_network(scenario):
            self._fleet = AllInView(scenario, self.ground, self.constellation, self.steps)
            scenario = with_satellites(scenario, len(self._fleet.first_objects))
        else:
            self._fleet = Highest(scenario, self.ground, self.constellation)
        self.scenario = scenario
        self._first_km = self.constellation.positions_km(0)[self._fleet.first_objects]
        typical_km = typical_altitude_km(self._first_km)
        given_km = scenario.orbits.altitude_km
        self.altitude_km = typical_km if scenario.orbits.file and isinstance(given_km, Derived) else float(given_km)
        self._propagation = Propagation(scenario, self.altitude_km, self.site)
        self.zenith_snr_db = self._propagation.zenith_snr_db

    def skies(self) -> Iterator[Sky]:
        """One for each step."""
        self._fleet.start()
        for step in range(self.steps):
            sky = self._sky(step)
            self._check_signal(sky)
            yield sky

    def snr_population(self, draws: int) -> FloatArray | None:
        """(draws, K): each terminal's SNR over all REs and satellites, in further draws of the first step.

        None for a network, whose one draw has paths enough.
        """
        if is_network(self.scenario):
            return None
        scenario = self.scenario
        users = len(self.terminals)
        stream = generator(scenario.run.seed, Stream.POPULATION)
        places = np.tile(self.ground.zeniths, (draws, 1))
        if not scenario.terminals.file:
            places = geometry.scatter(self.site, scenario.terminals.radius_km, draws * users, stream)
        all_energies = codebooks.energies(self.codebook)
        own_resources = np.argsort(-all_energies, axis=0, kind="stable")[: (all_energies > 0).sum(axis=0).max()]
        energies = np.tile(np.take_along_axis(all_energies, own_resources, 0), draws)
        resources = np.tile(own_resources, draws)
        eirp_dbw = np.tile(self.ground.eirp_dbw, draws)

        positions = self._first_km
        elevations, distances = geometry.look(places, positions)
        from_site = geometry.look(self.site[None], positions)[0]
        serving = (elevations if scenario.terminals.alignment == "serving" else from_site).argmax(axis=1)
        patterns = self._propagation.antenna_gains(places[:, None], positions, positions[serving][:, None])
        snr = np.zeros(draws * users)
        for elevation, distance, pattern in zip(elevations.T, distances.T, patterns.T, strict=True):
            paths = self._propagation.conditions(
                Path3gpp(self.ground.environments * draws, scenario.radio.band, stream), elevation
            )
            fading = self._propagation.fading(paths, resources, stream)
            gains = fading * self._propagation.amplitude(eirp_dbw, paths.loss_db, elevation, distance)
            snr += pattern * (np.abs(gains) ** 2 * energies).sum(axis=0)
        return snr.reshape(draws, users)

    def _sky(self, step: int) -> Sky:
        scenario = self.scenario
        seconds = step * scenario.timeline.step_s
        everyone_km = self.constellation.positions_km(seconds)
        heard = self._fleet.heard(step, everyone_km, self._propagation)
        objects = np.array(heard.objects)
        positions_km = np.where(objects[:, None] >= 0, everyone_km[objects], np.nan)
        from_site = geometry.look(self.site[None], positions_km)[0][0]
        zeniths = self.ground.zeniths[heard.terminal]
        elevation_deg, distance_km = geometry.look_along(zeniths, positions_km[heard.satellite])

        tracks_km, _ = self.constellation.track_km(seconds + INSTANTS_S, heard.objects)
        serving = self._serving(heard, elevation_deg, from_site)
        shapes = PathGeometry(
            heard.terminal, objects[heard.satellite], zeniths, tracks_km[heard.satellite], tracks_km[serving]
        )
        from_orbits = self._offsets(shapes)
        resource_count = self.codebook.shape[2]
        alignment = None
        if has_offsets(scenario):
            errors = draw_errors(scenario, step, len(self.terminals), shapes)
            alignment = alignment_of(scenario, resource_count, heard.satellite, from_orbits, errors)
        names = (self.constellation.elements[index].name for index in heard.objects)
        return Sky(
            step=step,
            seconds=seconds,
            names=tuple(name * is_present for name, is_present in zip(names, heard.is_present, strict=True)),
            objects=tuple(heard.objects),
            positions_km=positions_km,
            elevation_deg=from_site,
            azimuth_deg=geometry.azimuth_deg(self.site, positions_km),
            all_positions_km=everyone_km,
            resource_count=resource_count,
            resources=self._fleet.resources,
            paths=self._paths(heard, shapes, positions_km[serving], elevation_deg, distance_km),
            offsets=from_orbits,
            alignment=alignment,
            extent=self._extent(from_orbits),
        )

    def _serving(self, heard: Heard, elevation_deg: FloatArray, from_site_deg: FloatArray) -> IntArray:
        """By path: the satellite that its terminal aligns with."""
        serving = np.full(len(self.terminals), np.nan_to_num(from_site_deg, nan=-90).argmax())
        if self.scenario.terminals.alignment == "serving":
            is_highest = ranks_within(heard.terminal, elevation_deg) == 0
            serving[heard.terminal[is_highest]] = heard.satellite[is_highest]
        return np.asarray(serving[heard.terminal])

    def _paths(
        self,
        heard: Heard,
        shapes: PathGeometry,
        serving_km: FloatArray,
        elevation_deg: FloatArray,
        distance_km: FloatArray,
    ) -> PathList:
        propagation = self._propagation
        eirp_dbw = self.ground.eirp_dbw[heard.terminal]
        patterns = propagation.antenna_gains(shapes.zeniths, shapes.tracks_km[:, 1], serving_km)
        shadowed = propagation.amplitude(eirp_dbw, heard.conditions.loss_db, elevation_deg, distance_km)
        free_space = propagation.amplitude(eirp_dbw, 0.0, elevation_deg, distance_km)
        mean_gain = np.maximum(heard.conditions.mean_gain * free_space**2 * patterns, _FAINTEST)
        channel = heard.fading * shadowed[:, None] * np.sqrt(patterns)[:, None]
        is_high = elevation_deg >= self.scenario.satellites.min_elevation_deg
        return PathList(heard.terminal, heard.satellite, mean_gain, channel, is_high)

    def _offsets(self, shapes: PathGeometry) -> Offsets:
        tracks = shapes.tracks_km, shapes.serving_km
        carrier_hz = carrier_ghz(self.scenario) * 1e9
        found = after_alignment(geometry.ground_position_km(shapes.zeniths), *tracks, carrier_hz)
        if self.scenario.terminals.alignment == "site":  # the satellites then tune to the site
            found -= after_alignment(geometry.ground_position_km(self.site), *tracks, carrier_hz)
        return Offsets(*found)

    @functools.cached_property
    def _area_km2(self) -> float | None:
        return area_km2(self.scenario, self.ground.most_latitude_deg)

    def _extent(self, from_orbits: Offsets) -> Extent | None:
        radio = self.scenario.radio
        if not is_network(self.scenario):
            return None
        band_hz = self.codebook.shape[2] * radio.bandwidth_hz + 2 * float(np.abs(from_orbits.doppler_hz).max(initial=0))
        return Extent(self._area_km2, band_hz if radio.adjacent_carriers == "silent" else None)

    def _check_signal(self, sky: Sky) -> None:
        by_path = sky.path_gains(self.codebook).sum(axis=1) * sky.paths.is_high
        snr = np.bincount(sky.paths.terminal, by_path, len(self.terminals))
        if snr.max() > 10 ** (limits.SNR_DB / 10):
            raise InputError(
                f"The link budget gives an SNR of {10 * np.log10(snr.max()):.0f} dB, above the limit of "
                f"{limits.SNR_DB}. Check the units of the EIRP, the G/T and the bandwidth."
            )
        if sky.step > 0:
            return
        if unheard := [place_name(self.terminals[number]) for number in np.flatnonzero(snr == 0).tolist()]:
            fate = "lose all their packets" if coded(self.scenario) else "count towards the BER, with guesses for bits"
            count = f"{len(unheard):,} of {len(snr):,} terminals"
            warn(f"No satellite hears {listing(dict.fromkeys(unheard))}. Those {count} {fate}.")
        if snr.any() and (typical_db := 10 * np.log10(np.median(snr[snr > 0]))) < _HOPELESS_SNR_DB:
            warn(
                f"The SNR is hopeless: {typical_db:.1f} dB for the median terminal, with all satellites combined. "
                "Expect a BER near 0.5. Check satellites.g_over_t_db_k and beamwidth_deg, radio.bandwidth_hz "
                "and terminals.eirp_dbw."
            )
