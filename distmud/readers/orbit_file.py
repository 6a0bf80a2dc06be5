"""Orbit files, recognised by their content."""

from pathlib import Path

from distmud.errors import InputError
from distmud.readers.elements import Elements
from distmud.readers.omm import read_omm
from distmud.readers.tle import looks_like_tle, read_tle
from distmud.scenario.text import read_text


def read_orbits(path: Path) -> list[Elements]:
    text = read_text(path)
    found = read_omm(text, path)
    if found is None and looks_like_tle(text):
        found = read_tle(text, path)
    if elements := list(found or ()):
        return elements
    first = text.strip().partition("\n")[0][:60]
    raise InputError(
        f"{path} holds no orbits ({f'it starts with {first!r}' if first else 'it is empty'}). "
        "Give TLEs, or OMM as CSV, JSON, XML or KVN."
    )
