"""One object's mean orbital elements, whichever format they came from."""

import re
from dataclasses import dataclass
from datetime import datetime

from distmud.errors import InputError


@dataclass(frozen=True, slots=True)
class Elements:
    """The inputs of SGP4."""

    name: str
    number: int
    epoch: datetime
    revolutions_per_day: float
    eccentricity: float
    inclination_deg: float
    ascending_node_deg: float
    perigee_deg: float
    mean_anomaly_deg: float
    bstar: float = 0.0
    sgp4_xp: bool = False
    kind: str = ""  # the catalogue's OBJECT_TYPE, where it gives one

    @property
    def debris(self) -> bool:
        """Rocket bodies and kick motors count too."""
        return bool(re.search(r"\b(DEB|DEBRIS|R/B|ROCKET BODY|AKM|PKM|COOLANT)\b", f"{self.name} {self.kind}".upper()))


def checked(elements: Elements, place: str) -> Elements:
    for what, value, low, high in (
        ("mean motion", elements.revolutions_per_day, 1e-3, 100),
        ("eccentricity", elements.eccentricity, 0, 0.9999999),
        ("inclination", elements.inclination_deg, 0, 180),
        ("ascending node", elements.ascending_node_deg, -360, 360),
        ("argument of perigee", elements.perigee_deg, -360, 360),
        ("mean anomaly", elements.mean_anomaly_deg, -360, 360),
        ("epoch's year", elements.epoch.year, 1957, 2200),
    ):
        if not low <= value <= high:
            raise InputError(
                f"{place}: the {what} is {value:g}, outside {low:g} to {high:g}. Correct or remove the entry."
            )
    return elements


def catalogue_number(text: str, place: str) -> int:
    """A plain number of up to nine digits, or an Alpha-5 one (A0000 is 100000; I and O are unused)."""
    text = text.strip().upper()
    letters = "ABCDEFGHJKLMNPQRSTUVWXYZ"
    if text.isascii() and text.isdigit() and len(text) <= 9:
        return int(text)
    if len(text) == 5 and text[0] in letters and text[1:].isascii() and text[1:].isdigit():
        return (10 + letters.index(text[0])) * 10_000 + int(text[1:])
    raise InputError(f"{place}: {text[:20]!r} is not a catalogue number of up to nine digits. Correct it.")
