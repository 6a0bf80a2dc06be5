"""A scenario's terminals, and what they send with."""

import re
from dataclasses import replace

import numpy as np

from distmud import limits
from distmud.arrays import FloatArray
from distmud.radio import geometry
from distmud.radio.streams import Stream, generator
from distmud.radio.waveforms import waveform_of
from distmud.readers.terminal_file import Terminal, read_terminals
from distmud.scenario.policies import most_terminals
from distmud.scenario.settings import Scenario


class Ground:
    """The terminals, and what they send with. A global area reaches `most_latitude_deg`.

    Attributes:
        site: the zenith of their centre.
    """

    def __init__(self, scenario: Scenario, most_latitude_deg: float) -> None:
        self.most_latitude_deg = most_latitude_deg
        self.terminals, self.site = terminals_of(scenario, most_latitude_deg)
        self.codebook, self.codebook_source = waveform_of(scenario).codebook(len(self.terminals))
        self.zeniths = zeniths_of(self.terminals)
        self.eirp_dbw = np.array([one.eirp_dbw for one in self.terminals])
        self.environments = [one.environment for one in self.terminals]


def terminals_of(scenario: Scenario, most_latitude_deg: float = 90.0) -> tuple[list[Terminal], FloatArray]:
    """The terminals, and the zenith of their site. A global area reaches that latitude."""
    settings = scenario.terminals
    stream = generator(scenario.run.seed, Stream.TERMINALS)
    if settings.file:
        return _from_file(scenario, stream)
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


def places_of(scenario: Scenario) -> list[Terminal]:
    """The rows of the scenario's file that have any terminals."""
    settings = scenario.terminals
    assert settings.file is not None
    return [row for row in read_terminals(settings.file, settings.eirp_dbw, settings.environment) if row.count]


def place_name(terminal: Terminal) -> str:
    """That of its row."""
    return re.sub(r" #\d+$", "", terminal.name)


def _from_file(scenario: Scenario, stream: np.random.Generator) -> tuple[list[Terminal], FloatArray]:
    settings = scenario.terminals
    rows = places_of(scenario)
    listed = settings.count if rows[0].is_share else sum(row.count for row in rows)
    wanted = settings.take or listed
    most = most_terminals(scenario)
    advice = "Set terminals.take, which scales the counts."
    limits.require_at_most(f"The number of terminals in {settings.file}", wanted, most, advice)
    if all(row.count == 1 and not row.radius_km for row in rows):
        return _drawn(rows, wanted, stream), _centre(rows)
    terminals = _spread_out(_scaled(rows, wanted), stream)
    return terminals, _centre(terminals)


def _centre(terminals: list[Terminal]) -> FloatArray:
    return geometry.zenith(*geometry.coordinates_deg(zeniths_of(terminals).mean(axis=0)))


def zeniths_of(terminals: list[Terminal]) -> FloatArray:
    return geometry.zenith(*np.array([(one.latitude_deg, one.longitude_deg) for one in terminals]).T)


def _drawn(rows: list[Terminal], wanted: int, stream: np.random.Generator) -> list[Terminal]:
    """All rows as often as they fit, and the rest by lot, since real lists are sorted by country."""
    rounds, rest = divmod(wanted, len(rows))
    by_lot = np.sort(stream.permutation(len(rows))[:rest])
    return rows * rounds + [rows[index] for index in by_lot.tolist()]


def _scaled(rows: list[Terminal], wanted: int) -> list[Terminal]:
    """In proportion. Rounding the running total spreads the remainders evenly down the list."""
    counts = np.array([row.count for row in rows], float)
    scaled = np.diff(np.round(counts.cumsum() * wanted / counts.sum()), prepend=0).astype(int)
    return [replace(row, count=count) for row, count in zip(rows, scaled.tolist(), strict=True) if count]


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
