"""A table, for the terminal and the page alike."""

from typing import NamedTuple


class Table(NamedTuple):
    """Cells are plain text."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
