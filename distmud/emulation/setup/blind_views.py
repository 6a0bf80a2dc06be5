"""What satellites are told where the places are unknown: nothing of any device, but for a cell's own grants."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from distmud.allocation.clusters import clusters_of
from distmud.allocation.roles import Roles
from distmud.arrays import ComplexArray
from distmud.coding.npusch_framing import Formats, Identities
from distmud.detection.places.model import Tolerances
from distmud.emulation.setup.traffic import shape_of
from distmud.isl.topology import Topology
from distmud.radio import geometry
from distmud.radio.cells import cell_ids
from distmud.radio.link_budget import carrier_ghz, satellite_error_hz, terminal_error_hz
from distmud.radio.sighting import sight
from distmud.radio.sky import Sky
from distmud.radio.waveforms import waveform_of
from distmud.receivers.almanac import Almanac, OwnGrants
from distmud.receivers.view import View
from distmud.scenario.nb_iot import CONTENTION_RNTI
from distmud.scenario.settings import Scenario, contends, horizon_deg, subcarriers

_NEAR = 0.6  # of the distance at which two satellites can hear one device: most messages stay within it


def almanac_of(scenario: Scenario, sky: Sky) -> Almanac:
    assert sky.alignment is not None and sky.alignment.planned.tones is not None
    air = sky.alignment.planned
    frame = sky.alignment.planned.tones.frame
    count = len(sky.names)
    nothing = np.zeros(count, np.int64)
    carriers_hz = np.full(count, carrier_ghz(scenario) * 1e9)
    in_a_cell = 1 if contends(scenario) else subcarriers(scenario) * scenario.nb_iot.terminals_per_tone
    tolerances = Tolerances(
        terminal_hz=terminal_error_hz(scenario),
        satellite_hz=satellite_error_hz(scenario),
        timing_s=waveform_of(scenario).timing_limit_s,
        speed_km_s=scenario.terminals.speed_kmh / 3600,
        orbit_km=scenario.satellites.position_error_m / 1000,
        clock_s=scenario.satellites.clock_error_ns * 1e-9,
        has_doppler_rate=scenario.radio.doppler_rate,
    )
    return Almanac(
        frame=frame,
        formats=Formats(shape_of(scenario), min(count * in_a_cell, count + len(sky.zeniths))),
        identities=Identities(nothing + CONTENTION_RNTI, cell_ids(sky.objects), nothing, nothing),
        motions=sky.motions,
        tolerances=tolerances,
        arrivals_s=np.zeros(count),
        first_samples_s=-air.origins / frame.rate_hz,
        carriers_hz=carriers_hz,
        centres_hz=carriers_hz,
        occasion_length=air.occasion_length,
        occasions=sky.alignment.planned.tones.occasions,
        min_elevation_deg=scenario.satellites.min_elevation_deg,
        horizon_deg=horizon_deg(scenario),
    )


def blind_view(almanac: Almanac, scenario: Scenario, codebook: ComplexArray, members: tuple[int, ...]) -> View:
    """With no links yet. Its arrays of paths are empty."""
    count = len(almanac.arrivals_s)
    return View(
        scenario,
        codebook[:1],
        channel=np.zeros((1, 0, count), complex),
        edges=np.zeros((1, 0, count), bool),
        matching=np.zeros((0, count), bool),
        budgets=(None,) * count,
        parts=(members,),
        block_symbols=almanac.formats.framing.symbols,
        code=almanac.formats.framing,
        clusters=(members,),
        almanac=almanac,
    )


def with_links(view: View, topology: Topology, seconds: float) -> View:
    """With the longest route between near neighbours, and with any clusters."""
    almanac = view.almanac
    assert almanac is not None
    members = view.satellites
    routes = topology.routes(seconds)
    pairs = [(index, peer) for index in members for peer in almanac.neighbours_of(index, members, _NEAR)]
    delays_s = np.nan_to_num([routes.delay_s[pair] for pair in pairs], posinf=0)
    if delays_s.any():
        hops = len(routes.hops(*pairs[delays_s.argmax()]))
        view = replace(view, longest_route_s=float(delays_s.max()), most_hops=hops)
    size = view.scenario.centre.cluster_size
    clusters = _clusters(almanac, tuple(members), size) if size else tuple(part.star for part in routes.parts)
    return replace(view, clusters=clusters)


def with_own_grants(view: View, sky: Sky, satellites: Iterable[int]) -> View:
    cells = sky.cells
    if cells is None or contends(view.scenario):
        return view
    grants = {}
    for index in satellites:
        own = np.flatnonzero(cells.serving == index)
        own = own[np.argsort(cells.rnti[own])]
        grants[index] = OwnGrants(cells.rnti[own], cells.subcarrier[own], cells.slot[own])
    return replace(view, own_grants=grants)


def _clusters(almanac: Almanac, members: tuple[int, ...], size: int) -> tuple[tuple[int, ...], ...]:
    """As if one device stood below each satellite."""
    assert almanac.motions is not None
    satellites = almanac.motions.of(list(members))
    seen = sight(geometry.zenith(*geometry.coordinates_deg(satellites.position_km)), satellites)
    place, column = np.nonzero(seen.elevation_sine > 0)
    satellite = np.array(members)[column]
    is_heard = np.ones(len(place), bool)
    gain = (satellites.altitude_km[column] / seen.range_km[place, column]) ** 2
    return clusters_of(Roles(place, satellite, gain, is_heard, is_heard, satellite), members, size)
