"""A scenario's terminals, the satellites above them, and the paths between the two over time."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from distmud import limits
from distmud.arrays import FloatArray, IntArray, ranks_within
from distmud.errors import InputError, NothingInViewError, listing, warn
from distmud.radio import codebooks, geometry
from distmud.radio.area import area_km2
from distmud.radio.cells import Cells, schedule
from distmud.radio.channel import Path3gpp
from distmud.radio.errors import PathGeometry, draw_errors, orbit_errors, registered_zeniths
from distmud.radio.fleets import AllInView, Fleet, Heard, Highest
from distmud.radio.geometry import LIGHT_KM_PER_S
from distmud.radio.ground import Ground, place_name
from distmud.radio.link_budget import carrier_ghz
from distmud.radio.offsets import INSTANTS_S, Offsets, range_and_rates
from distmud.radio.orbits import Constellation
from distmud.radio.propagation import Propagation
from distmud.radio.sampling import alignment_of, any_places_extremes, with_tones
from distmud.radio.sighting import Motions
from distmud.radio.sky import Alignment, Extent, PathList, Sky
from distmud.radio.streams import Stream, generator
from distmud.radio.visibility import is_seen, typical_altitude_km
from distmud.radio.waveforms import waveform_of
from distmud.scenario.nb_iot import slot_s
from distmud.scenario.sections import Derived
from distmud.scenario.settings import (
    Scenario,
    coded,
    finds_places,
    has_offsets,
    is_network,
    spacing_hz_of,
    with_satellites,
)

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
        self.waveform = waveform_of(scenario)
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
        self._step = -1
        self._heard: Heard | None = None
        self._last: tuple[int, frozenset[int], Sky] | None = None

    def skies(self) -> Iterator[Sky]:
        """One for each step."""
        return map(self.sky_at, range(self.steps))

    def sky_at(self, step: int, dead: frozenset[int] = frozenset()) -> Sky:
        """It is quickest with the steps in order. No terminal camps on a `dead` satellite."""
        closed = dead if self.waveform.has_cells else frozenset()
        if self._last is None or self._last[:2] != (step, closed):
            self._last = None  # a sky is large
            self._last = step, closed, self._sky(step, closed)
        return self._last[2]

    def heard_at(self, step: int) -> Heard:
        if self._heard is None or step < self._step:
            self._fleet.start()
            self._step = -1
        while self._step < step:
            self._step += 1
            positions_km = self.constellation.positions_km(self._step * self.scenario.timeline.step_s)
            self._heard = self._fleet.heard(self._step, positions_km, self._propagation)
        assert self._heard is not None
        return self._heard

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

    def _sky(self, step: int, closed: frozenset[int]) -> Sky:
        scenario = self.scenario
        seconds = step * scenario.timeline.step_s
        heard = self.heard_at(step)
        everyone_km = self.constellation.positions_km(seconds)
        objects = np.array(heard.objects)
        positions_km = np.where(objects[:, None] >= 0, everyone_km[objects], np.nan)
        from_site = geometry.look(self.site[None], positions_km)[0][0]

        cells = self._cells(step, heard.objects, closed) if self.waveform.has_cells else None
        if cells:
            heard = heard.of(cells.has_grant[heard.terminal])
        serving = cells.serving if cells else self._highest(heard, positions_km, from_site)
        paths = self._paths(heard, positions_km, serving[heard.terminal])

        tracks_km, _ = self.constellation.track_km(seconds + INSTANTS_S, heard.objects)
        shapes = PathGeometry(
            heard.terminal,
            objects[heard.satellite],
            objects[serving],
            self.ground.zeniths,
            tracks_km[heard.satellite],
            tracks_km[serving],
        )
        from_orbits = self._offsets(shapes)
        motions = Motions.along(tracks_km + orbit_errors(scenario, objects.clip(0))[0][:, None])
        names = (self.constellation.elements[index].name for index in heard.objects)
        sky = Sky(
            step=step,
            seconds=seconds,
            names=tuple(name * is_present for name, is_present in zip(names, heard.is_present, strict=True)),
            objects=tuple(heard.objects),
            positions_km=positions_km,
            elevation_deg=from_site,
            azimuth_deg=geometry.azimuth_deg(self.site, positions_km),
            all_positions_km=everyone_km,
            resource_count=self.codebook.shape[2],
            resources=self._fleet.resources,
            paths=paths,
            offsets=from_orbits,
            alignment=self._alignment(step, heard, shapes, from_orbits, cells, motions)
            if has_offsets(scenario)
            else None,
            extent=self._extent(from_orbits),
            cells=cells,
            zeniths=self.ground.zeniths,
            motions=motions,
            registered=registered_zeniths(scenario, step, self.ground.zeniths),
        )
        self._check_signal(sky)
        return sky

    def paths_before_grants(self, step: int) -> PathList:
        """Of all terminals, as if each pointed any dish at each satellite in turn."""
        return self._pointing_at_each(step, self.heard_at(step))

    def paths_to_camp_by(self, step: int) -> PathList:
        """The paths before grants, as a terminal can know them: the downlink shares their shadowing, not their fade."""
        heard = self.heard_at(step)
        if self.scenario.nb_iot.camping == "shadowed":
            heard = heard._replace(fading=np.ones((len(heard.terminal), 1), complex))
        return self._pointing_at_each(step, heard)

    def _pointing_at_each(self, step: int, heard: Heard) -> PathList:
        positions_km = self.constellation.positions_km(step * self.scenario.timeline.step_s)[heard.objects]
        return self._paths(heard, positions_km, heard.satellite)

    def _cells(self, step: int, objects: list[int], closed: frozenset[int]) -> Cells:
        terminal, satellite, _, channel, is_high = self.paths_to_camp_by(step)
        can_serve = is_high & ~np.isin(satellite, list(closed))
        paths = terminal[can_serve], satellite[can_serve], np.abs(channel[can_serve, 0])
        return schedule(self.scenario, step, len(self.terminals), objects, paths)

    def _highest(self, heard: Heard, positions_km: FloatArray, from_site_deg: FloatArray) -> IntArray:
        """By terminal: the satellite that it aligns with."""
        serving = np.full(len(self.terminals), np.nan_to_num(from_site_deg, nan=-90).argmax())
        if self.scenario.terminals.alignment == "serving":
            elevation_deg, _ = geometry.look_along(self.ground.zeniths[heard.terminal], positions_km[heard.satellite])
            is_highest = ranks_within(heard.terminal, elevation_deg) == 0
            serving[heard.terminal[is_highest]] = heard.satellite[is_highest]
        return np.asarray(serving)

    def _paths(self, heard: Heard, positions_km: FloatArray, serving: IntArray) -> PathList:
        propagation = self._propagation
        zeniths = self.ground.zeniths[heard.terminal]
        satellites_km = positions_km[heard.satellite]
        elevation_deg, distance_km = geometry.look_along(zeniths, satellites_km)
        eirp_dbw = self.ground.eirp_dbw[heard.terminal]
        patterns = propagation.antenna_gains(zeniths, satellites_km, positions_km[serving])
        shadowed = propagation.amplitude(eirp_dbw, heard.conditions.loss_db, elevation_deg, distance_km)
        free_space = propagation.amplitude(eirp_dbw, 0.0, elevation_deg, distance_km)
        mean_gain = np.maximum(heard.conditions.mean_gain * free_space**2 * patterns, _FAINTEST)
        channel = heard.fading * shadowed[:, None] * np.sqrt(patterns)[:, None]
        is_high = elevation_deg >= self.scenario.satellites.min_elevation_deg
        return PathList(heard.terminal, heard.satellite, mean_gain, channel, is_high)

    def _offsets(self, shapes: PathGeometry) -> Offsets:
        carrier_hz = carrier_ghz(self.scenario) * 1e9
        found = shapes.after_alignment(geometry.ground_position_km(shapes.zeniths), carrier_hz)
        if self.scenario.terminals.alignment == "site" and not self.waveform.has_cells:  # the satellites tune to it
            site_km = np.broadcast_to(geometry.ground_position_km(self.site), shapes.zeniths.shape)
            found -= shapes.after_alignment(site_km, carrier_hz)
        return Offsets(*found)

    def _alignment(
        self, step: int, heard: Heard, shapes: PathGeometry, from_orbits: Offsets, cells: Cells | None, motions: Motions
    ) -> Alignment:
        scenario = self.scenario
        errors = draw_errors(scenario, step, shapes, self.waveform.timing_limit_s)
        if cells is None:
            return alignment_of(scenario, self.waveform, self.codebook.shape[2], heard.satellite, from_orbits, errors)
        later_s = cells.slot[heard.terminal] * slot_s(scenario.nb_iot.spacing_hz)
        staggered = from_orbits._replace(delay_s=from_orbits.delay_s + later_s)
        extremes = (
            any_places_extremes(scenario, motions.of(np.flatnonzero(heard.is_present)))
            if finds_places(scenario)
            else None
        )
        alignment = alignment_of(scenario, self.waveform, 1, heard.satellite, staggered, errors, extremes)
        _, _, acceleration = range_and_rates(geometry.ground_position_km(shapes.zeniths), shapes.serving_km)
        rates_hz_per_s = -acceleration / LIGHT_KM_PER_S * carrier_ghz(scenario) * 1e9 * scenario.radio.doppler_rate
        return with_tones(alignment, scenario, cells, np.where(cells.has_grant, rates_hz_per_s, 0.0))

    @functools.cached_property
    def _area_km2(self) -> float | None:
        return area_km2(self.scenario, self.ground.most_latitude_deg)

    def _extent(self, from_orbits: Offsets) -> Extent | None:
        radio = self.scenario.radio
        if not is_network(self.scenario):
            return None
        count = self.waveform.subcarriers(self.codebook.shape[2])
        band_hz = count * spacing_hz_of(self.scenario) + 2 * float(np.abs(from_orbits.doppler_hz).max(initial=0))
        return Extent(self._area_km2, band_hz if radio.adjacent_carriers == "silent" else None)

    def _not_heard_later(self, terminals: IntArray) -> IntArray:
        """Those of these terminals that no satellite could follow at any step after the first."""
        moving = self.constellation.restarted()
        for step in range(1, self.steps):
            if not len(terminals):
                break
            positions_km = moving.positions_km(step * self.scenario.timeline.step_s)
            taking_part_km = positions_km[self._fleet.objects_at(positions_km)]
            least_deg = self.scenario.satellites.min_elevation_deg
            terminals = terminals[~is_seen(self.ground.zeniths[terminals], taking_part_km, least_deg)]
        return terminals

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
        is_heard = sky.cells.is_in_view if sky.cells else snr > 0
        never_heard = self._not_heard_later(np.flatnonzero(~is_heard))
        if unheard := [place_name(self.terminals[number]) for number in never_heard.tolist()]:
            fate = (
                "send nothing"
                if sky.cells
                else "lose all their packets"
                if coded(self.scenario)
                else "count towards the BER, with guesses for bits"
            )
            count = f"{len(unheard):,} of {len(snr):,} terminals"
            warn(f"No satellite hears {listing(dict.fromkeys(unheard))}. Those {count} {fate}.")
        if snr.any() and (typical_db := 10 * np.log10(np.median(snr[snr > 0]))) < _HOPELESS_SNR_DB:
            warn(
                f"The SNR is hopeless: {typical_db:.1f} dB for the median terminal, with all satellites combined. "
                "Expect a BER near 0.5. Check satellites.g_over_t_db_k and beamwidth_deg, radio.bandwidth_hz "
                "and terminals.eirp_dbw."
            )


def world_under_a_pass(scenario: Scenario, constellation: Constellation | None = None) -> World:
    """The scenario's world. If it sets no time and nothing is in view, that of the next pass."""
    try:
        return World(scenario, constellation)
    except NothingInViewError as error:
        if scenario.orbits.time is not None or error.next_pass is None:
            raise
        next_pass = error.next_pass
    warn(
        "No satellite is in view at the orbits' epoch, so this takes the next pass, at "
        f"{next_pass:%Y-%m-%d %H:%M:%S} UTC. Set orbits.time for another."
    )
    return World(scenario.with_values({"orbits.time": next_pass.isoformat()}))
