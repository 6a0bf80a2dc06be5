"""A scenario's terminals, and what they send with."""

import itertools
from dataclasses import replace

import numpy as np

from distmud import limits
from distmud.arrays import ComplexArray, FloatArray
from distmud.errors import InputError
from distmud.radio import codebooks, geometry
from distmud.radio.streams import Stream, generator
from distmud.readers.codebook_file import load_codebook
from distmud.readers.terminal_file import Terminal, read_terminals
from distmud.scenario.settings import Scenario, is_network


def terminals_of(scenario: Scenario, most_latitude_deg: float = 90.0) -> tuple[list[Terminal], FloatArray]:
    """The terminals, and the zenith of their site. A global area reaches that latitude."""
    settings = scenario.terminals
    stream = generator(scenario.run.seed, Stream.TERMINALS)
    if settings.file:
        rows = read_terminals(settings.file, settings.eirp_dbw, settings.environment)
        terminals = _spread_out(_scaled(rows, settings.take), stream)
        most = limits.NETWORK_USERS if is_network(scenario) else limits.USERS
        limits.require_at_most(f"The number of terminals in {settings.file}", len(terminals), most, "Lower the counts.")
        centre = np.mean([geometry.zenith(t.latitude_deg, t.longitude_deg) for t in terminals], axis=0)
        if settings.take:
            terminals = list(itertools.islice(itertools.cycle(terminals), settings.take))
        return terminals, geometry.zenith(*geometry.coordinates_deg(centre))
    site = geometry.zenith(settings.latitude_deg, settings.longitude_deg)
    if settings.area == "global":
        zeniths = geometry.scatter_over_belt(most_latitude_deg, settings.count, stream)
    else:
        zeniths = geometry.scatter(site, settings.radius_km, settings.count, stream)
    places = zip(*geometry.coordinates_deg(zeniths), strict=True)
    return [
        Terminal(f"terminal {index}", float(latitude), float(longitude), settings.eirp_dbw, settings.environment)
        for index, (latitude, longitude) in enumerate(places)
    ], site


def area_km2(scenario: Scenario, most_latitude_deg: float = 90.0) -> float | None:
    """That the terminals cover. For a file it is the sum of its discs, or None if a row has none."""
    settings = scenario.terminals
    sphere_km2 = 4 * np.pi * geometry.EARTH_RADIUS_KM**2
    if settings.area == "global" and not settings.file:
        return float(sphere_km2 * np.sin(np.radians(most_latitude_deg)))
    rows = read_terminals(settings.file, settings.eirp_dbw, settings.environment) if settings.file else [settings]
    radii_km = np.array([row.radius_km for row in rows])
    return float(sphere_km2 * (np.sin(radii_km / geometry.EARTH_RADIUS_KM / 2) ** 2).sum()) if radii_km.all() else None


def _scaled(rows: list[Terminal], take: int | None) -> list[Terminal]:
    """Where rows have counts, `take` changes them all in proportion."""
    counts = np.array([row.count for row in rows])
    if take is None or (counts == 1).all():
        return rows
    scaled = np.diff(np.round(counts.cumsum() * take / counts.sum()), prepend=0).astype(int)
    return [replace(row, count=count) for row, count in zip(rows, scaled.tolist(), strict=True)]


def _spread_out(rows: list[Terminal], stream: np.random.Generator) -> list[Terminal]:
    """A row with a count or a radius stands for so many terminals, evenly over a disc."""
    terminals = []
    for row in rows:
        if row.count == 1 and not row.radius_km:
            terminals.append(row)
            continue
        zeniths = geometry.scatter(
            geometry.zenith(row.latitude_deg, row.longitude_deg), row.radius_km, row.count, stream
        )
        for number, (latitude, longitude) in enumerate(zip(*geometry.coordinates_deg(zeniths), strict=True)):
            terminals.append(
                Terminal(f"{row.name} #{number}", float(latitude), float(longitude), row.eirp_dbw, row.environment)
            )
    return terminals


def codebook_of(scenario: Scenario, users: int) -> tuple[ComplexArray, str | None]:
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
    entries = users * resources * (4 if is_network(scenario) else max(scenario.satellites.count, 4))
    limits.require_at_most("Terminals × REs × satellites", entries, limits.CHANNEL_ENTRIES, "Lower one of them.")
