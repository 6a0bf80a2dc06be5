"""Each satellite's work on the real link, in tables."""

import numpy as np

from distmud.reporting.table import Table
from distmud.results.result import Actor, DetectorResult, RunRecord
from distmud.results.text import figure

_MOST_ROWS = 16
_PERCENTILES = {"Least": 0, "10%": 10, "Median": 50, "90%": 90, "Most": 100}
_NOTE = "Paths followed in a frame / GOP/s in real time / µs of CPU for each symbol."


def actor_gops(result: RunRecord, actor: Actor) -> float:
    """Its counted work in real time."""
    return (actor.operations or 0) / result.signal_seconds / 1e9


def work_table(result: RunRecord) -> Table:
    """A row for each satellite, or for a large fleet each percentile; and one for a fixed centre."""
    budgets = {actor.path_budget for detector in result.detectors.values() for actor in detector.actors} - {None}
    budget = f", against a budget of {budgets.pop():,} paths" if len(budgets) == 1 else ""
    count = len(result.satellites)
    labels = [str(index) for index in range(count)] if count <= _MOST_ROWS else list(_PERCENTILES)
    columns = [_column(result, detector, len(labels)) for detector in result.detectors.values()]
    rows = [list(row) for row in zip([*labels, "Centre"], *columns, strict=True)]
    over = [
        f"{name} is {figure(found.over_budget)} times over the budget."
        for name, found in result.detectors.items()
        if found.over_budget and found.over_budget > 1
    ]
    shown = [row for row in rows if any(row[1:])]
    return Table(f"Each satellite's work{budget}", ["Satellite", *result.detectors], shown, " ".join([_NOTE, *over]))


def _column(result: RunRecord, detector: DetectorResult, rows: int) -> list[str]:
    figures = np.array([_figures(result, detector, actor) for actor in detector.actors])
    if detector.actors[0].index is None:
        return [""] * rows + [_cell(figures[0])]
    if len(figures) > _MOST_ROWS:
        figures = np.percentile(figures, list(_PERCENTILES.values()), axis=0)
    return [*map(_cell, figures), ""]


def _figures(result: RunRecord, detector: DetectorResult, actor: Actor) -> tuple[float, float, float]:
    return actor.paths or 0, actor_gops(result, actor), actor.cpu_seconds / detector.symbols * 1e6


def _cell(figures: np.ndarray) -> str:
    paths, gops, cpu_us = figures
    return f"{paths:.0f}/{gops:.1f}/{cpu_us:.0f}"


def network_table(result: RunRecord) -> Table:
    network = result.network
    frame = result.frame
    assert network is not None
    assert frame is not None
    facts = {
        "Satellites": f"{len(result.satellites):,}",
        "Paths": f"{network.paths:,}",
        "Paths in the matching": f"{sum(map(len, result.allocation.targets or [])):,}, by {result.allocation.method}",
        "Frame, and the guard time in it": f"{figure(frame.seconds * 1e3)} ms, {figure(frame.guard_s * 1e3)} ms",
    }
    if network.occupied_band_hz:
        facts["Band occupied at a satellite"] = f"{network.occupied_band_hz / 1e3:,.0f} kHz"
    if network.actors:
        facts["Ray actors that host the satellites"] = f"{network.actors:,}"
    return Table("The network", ["Quantity", "Value"], [list(fact) for fact in facts.items()])
