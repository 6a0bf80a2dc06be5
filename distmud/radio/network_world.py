"""Terminals over any area, and every satellite that hears one. It stores paths, and no dense arrays."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distmud import limits
from distmud.arrays import BoolArray, ComplexArray, FloatArray, IntArray, offsets, ranks_within
from distmud.errors import InputError, listing, warn
from distmud.radio import geometry
from distmud.radio.area import area_km2
from distmud.radio.channel import Path3gpp
from distmud.radio.codebooks import occupied
from distmud.radio.errors import PathGeometry, draw_errors
from distmud.radio.ground import codebook_of, place_name, terminals_of, zeniths_of
from distmud.radio.link_budget import carrier_ghz, satellite_error_hz, terminal_error_hz
from distmud.radio.offsets import FFT_STEP, INSTANTS_S, Air, Offsets, after_alignment, prefix_for, timing_error_s
from distmud.radio.orbits import Constellation
from distmud.radio.propagation import Propagation
from distmud.radio.snapshot import Alignment
from distmud.radio.streams import Stream, generator
from distmud.radio.visibility import paths_in_view, typical_altitude_km
from distmud.scenario.sections import Derived
from distmud.scenario.settings import Scenario, horizon_deg, with_satellites

_FAINTEST = 1e-9  # a mean gain, in a null of a pattern


class PathList(NamedTuple):
    """By path, in the order of the terminals."""

    terminal: IntArray
    satellite: IntArray
    mean_gain: FloatArray  # from the geometry alone
    channel: ComplexArray  # (paths, D), on its terminal's own REs
    is_high: BoolArray  # enough to be followed. The others only interfere, until their packets are cancelled


@dataclass(frozen=True)
class NetworkSky:
    """One instant. The arrays of `alignment` are by path, but for its origins."""

    names: tuple[str, ...]
    objects: tuple[int, ...]  # index into the constellation
    positions_km: FloatArray
    elevation_deg: FloatArray  # from the site
    azimuth_deg: FloatArray
    all_positions_km: FloatArray  # of the whole constellation, whose other satellites can relay
    paths: PathList
    offsets: Offsets  # that the geometry gives
    alignment: Alignment
    area_km2: float | None
    occupied_band_hz: float | None
    step: int = 0
    seconds: float = 0.0

    def is_seen(self, terminals: int) -> BoolArray:
        return np.isin(np.arange(terminals), self.paths.terminal[self.paths.is_high])

    def paths_by_satellite(self) -> list[IntArray]:
        order = np.argsort(self.paths.satellite, kind="stable")
        return np.split(order, offsets(self.paths.satellite, len(self.names))[1:-1])


class NetworkWorld:
    """All that a seed fixes of the radio side. Its `scenario` knows the number of satellites."""

    steps = 1

    def __init__(self, scenario: Scenario, constellation: Constellation | None = None) -> None:
        self.constellation = constellation.restarted() if constellation else Constellation(scenario.orbits)
        inclination_deg = float(np.median([item.inclination_deg for item in self.constellation.elements]))
        self.most_latitude_deg = min(inclination_deg, 180 - inclination_deg)
        self.terminals, self.site = terminals_of(scenario, self.most_latitude_deg)
        self._zeniths = zeniths_of(self.terminals)
        self._everyone_km = self.constellation.positions_km(0)

        self._terminal, objects = _heard_paths(self._zeniths, self._everyone_km, scenario)
        self._objects, self._satellite = np.unique(objects, return_inverse=True)
        limits.require_at_most(
            "The number of satellites in view",
            len(self._objects),
            limits.NETWORK_SATELLITES,
            "Pick fewer with orbits.name_filter, or a smaller area.",
        )
        self.scenario = with_satellites(scenario, len(self._objects))
        self.codebook, self.codebook_source = codebook_of(scenario, len(self.terminals))
        typical_km = typical_altitude_km(self._everyone_km[self._objects])
        given_km = scenario.orbits.altitude_km
        self.altitude_km = typical_km if scenario.orbits.file and isinstance(given_km, Derived) else float(given_km)
        self._propagation = Propagation(scenario, self.altitude_km, self.site)
        self.zenith_snr_db = self._propagation.zenith_snr_db

    def snapshots(self) -> Iterator[NetworkSky]:
        scenario = self.scenario
        positions_km = self._everyone_km[self._objects]
        from_site = geometry.look(self.site[None], positions_km)[0][0]
        zeniths = self._zeniths[self._terminal]
        elevation_deg, distance_km = geometry.look_along(zeniths, positions_km[self._satellite])
        serving = np.full(len(self.terminals), from_site.argmax())
        if scenario.terminals.alignment == "serving":
            is_highest = ranks_within(self._terminal, elevation_deg) == 0
            serving[self._terminal[is_highest]] = self._satellite[is_highest]

        tracks_km, _ = self.constellation.track_km(INSTANTS_S, self._objects.tolist())
        tracks = tracks_km[self._satellite], tracks_km[serving[self._terminal]]
        shapes = PathGeometry(self._terminal, self._objects[self._satellite], zeniths, *tracks)
        from_orbits = self._offsets(shapes)
        paths = self._paths(shapes, elevation_deg, distance_km)
        self._warn_of_gaps(paths)
        band_hz = self.codebook.shape[2] * scenario.radio.bandwidth_hz + 2 * float(np.abs(from_orbits.doppler_hz).max())
        yield NetworkSky(
            names=tuple(self.constellation.elements[index].name for index in self._objects),
            objects=tuple(self._objects.tolist()),
            positions_km=positions_km,
            elevation_deg=from_site,
            azimuth_deg=geometry.azimuth_deg(self.site, positions_km),
            all_positions_km=self._everyone_km,
            paths=paths,
            offsets=from_orbits,
            alignment=self._alignment(shapes, from_orbits),
            area_km2=area_km2(scenario, self.most_latitude_deg),
            occupied_band_hz=band_hz if scenario.radio.adjacent_carriers == "silent" else None,
        )

    def _paths(self, shapes: PathGeometry, elevation_deg: FloatArray, distance_km: FloatArray) -> PathList:
        scenario = self.scenario
        propagation = self._propagation
        eirp_dbw = np.array([one.eirp_dbw for one in self.terminals])[self._terminal]
        environments = [self.terminals[terminal].environment for terminal in self._terminal.tolist()]
        shadowing = generator(scenario.run.seed, Stream.SHADOWING)
        conditions = propagation.conditions(Path3gpp(environments, scenario.radio.band, shadowing), elevation_deg)
        resources = occupied(self.codebook)[self._terminal].T
        fading = propagation.fading(conditions, resources, generator(scenario.run.seed, Stream.FADING))
        patterns = propagation.antenna_gains(shapes.zeniths, shapes.tracks_km[:, 1], shapes.serving_km[:, 1])

        amplitude = propagation.amplitude(eirp_dbw, conditions.loss_db, elevation_deg, distance_km) * np.sqrt(patterns)
        free_space = propagation.amplitude(eirp_dbw, 0.0, elevation_deg, distance_km) ** 2
        limits.require_at_most(
            "The link budget's SNR in dB",
            20 * np.log10(amplitude.max() + 1e-30),
            limits.SNR_DB,
            "Check the units of the EIRP, the G/T and the bandwidth.",
        )
        mean_gain = np.maximum(conditions.mean_gain * free_space * patterns, _FAINTEST)
        is_high = elevation_deg >= scenario.satellites.min_elevation_deg
        return PathList(self._terminal, self._satellite, mean_gain, (fading * amplitude).T, is_high)

    def _offsets(self, shapes: PathGeometry) -> Offsets:
        tracks = shapes.tracks_km, shapes.serving_km
        carrier_hz = carrier_ghz(self.scenario) * 1e9
        found = after_alignment(geometry.ground_position_km(shapes.zeniths), *tracks, carrier_hz)
        if self.scenario.terminals.alignment == "site":  # the satellites then tune to the site
            found -= after_alignment(geometry.ground_position_km(self.site), *tracks, carrier_hz)
        return Offsets(*found)

    def _alignment(self, shapes: PathGeometry, from_orbits: Offsets) -> Alignment:
        """All satellites sample at one rate and for equally long, each from just before its own first arrival."""
        scenario = self.scenario
        spacing_hz = scenario.radio.bandwidth_hz
        errors = draw_errors(scenario, 0, len(self.terminals), shapes)
        applied = np.array([1, 1, scenario.radio.doppler_rate])[:, None]
        believed = Offsets(*applied * (np.array(from_orbits) + errors.believed))
        true = Offsets(*applied * np.array(from_orbits) + errors.true)

        earliest_s = np.full(len(self._objects), np.inf)
        np.minimum.at(earliest_s, self._satellite, believed.delay_s)
        spread_s = float((believed.delay_s - earliest_s[self._satellite]).max())
        oscillators_hz = terminal_error_hz(scenario) + satellite_error_hz(scenario)
        doppler_hz = float((np.abs(believed.doppler_hz) + errors.most_doppler_hz).max()) + oscillators_hz
        wraps = scenario.radio.adjacent_carriers == "loaded"
        prefix = prefix_for(self.codebook.shape[2], spacing_hz, 0.0 if wraps else doppler_hz, spread_s)
        rate_hz = FFT_STEP * prefix * spacing_hz
        guard = math.ceil(max(errors.most_delay_s.max(), timing_error_s(spacing_hz)) * rate_hz)
        origins = np.ceil(-earliest_s * rate_hz).astype(int) + guard
        spare = math.ceil(spread_s * rate_hz) + 2 * guard + 1
        nothing = np.zeros(0)
        air = Air(FFT_STEP * prefix, prefix, spare, origins[self._satellite], nothing, nothing, nothing)
        planned = air.with_offsets(believed, spacing_hz)._replace(origins=origins)
        actual = air.with_offsets(true, spacing_hz)._replace(origins=origins)
        return Alignment(actual, planned, errors.most_delay_s, errors.most_doppler_hz)

    def _warn_of_gaps(self, paths: PathList) -> None:
        unseen = np.setdiff1d(np.arange(len(self.terminals)), paths.terminal[paths.is_high])
        if len(unseen):
            places = listing(dict.fromkeys(place_name(self.terminals[index]) for index in unseen.tolist()))
            warn(
                f"No satellite is in view of {len(unseen):,} of {len(self.terminals):,} terminals, so they lose all: "
                f"{places}."
            )


def _heard_paths(zeniths: FloatArray, positions_km: FloatArray, scenario: Scenario) -> tuple[IntArray, IntArray]:
    """The terminal and the object of each. A satellite that could follow none of its paths takes no part."""
    terminal, objects, elevation_deg = paths_in_view(zeniths, positions_km, horizon_deg(scenario))
    least_deg = scenario.satellites.min_elevation_deg
    takes_part = np.isin(objects, objects[elevation_deg >= least_deg])
    if not takes_part.any():
        raise InputError(
            f"No satellite is in view of any terminal, above {least_deg:g}°. "
            "Change the orbits, their time, or the terminals' places."
        )
    return terminal[takes_part], objects[takes_part]
