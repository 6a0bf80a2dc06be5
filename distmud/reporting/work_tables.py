"""Each satellite's work on the real link, in tables."""

import numpy as np

from distmud.reporting.table import Table
from distmud.results.result import BY_THE_HOMES, Actor, DetectorResult, RunRecord
from distmud.results.text import figure, percent

_MOST_ROWS = 16
_PERCENTILES = {"Least": 0, "10%": 10, "Median": 50, "90%": 90, "Most": 100}


def actor_gops(result: RunRecord, actor: Actor) -> float:
    """Its counted work in real time."""
    return (actor.operations or 0) / result.signal_seconds / 1e9


def actor_cores(result: RunRecord, actor: Actor) -> float:
    """Its measured CPU time, over the time that the signal lasts."""
    return actor.cpu_seconds / max(result.signal_seconds, 1e-30)


def centre_of(result: RunRecord) -> Actor | None:
    """The one actor of the first receiver that detects everything in one place."""
    firsts = (detector.actors[0] for detector in result.detectors.values())
    return next((actor for actor in firsts if actor.index is None and actor.cpu_seconds), None)


def work_table(result: RunRecord) -> Table:
    """A row for each satellite, or for a large fleet each percentile; and one for a fixed centre."""
    budgets = {actor.path_budget for detector in result.detectors.values() for actor in detector.actors} - {None}
    budget = f", against a budget of {budgets.pop():,} paths" if len(budgets) == 1 else ""
    centre = centre_of(result)
    rows = [
        [
            name,
            label,
            f"{paths:,.0f}",
            figure(gops),
            figure(cores),
            *([percent(cores / actor_cores(result, centre))] if centre else []),
        ]
        for name, detector in result.detectors.items()
        for label, (paths, gops, cores) in _work(result, detector).items()
    ]
    over = [
        f" {name} is {figure(found.over_budget)} times over the budget."
        for name, found in result.detectors.items()
        if found.over_budget and found.over_budget > 1
    ]
    return Table(
        f"Each satellite's work{budget}",
        ["Receiver", "Satellite", "Paths", "GOP/s", "Cores", *["Of the centre's CPU"] * bool(centre)],
        rows,
        "Paths are those followed in a frame. GOP/s are counted and cores measured, for real time." + "".join(over),
    )


def _work(result: RunRecord, detector: DetectorResult) -> dict[str, np.ndarray]:
    actors = detector.actors
    figures = np.array([(actor.paths or 0, actor_gops(result, actor), actor_cores(result, actor)) for actor in actors])
    if len(actors) > _MOST_ROWS:
        return dict(zip(_PERCENTILES, np.percentile(figures, list(_PERCENTILES.values()), axis=0), strict=True))
    labels = ["Centre" if actor.index is None else str(actor.index) for actor in actors]
    return dict(zip(labels, figures, strict=True))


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
    if result.allocation.method == BY_THE_HOMES:
        del facts["Paths in the matching"]
    if network.occupied_band_hz:
        facts["Band occupied at a satellite"] = f"{network.occupied_band_hz / 1e3:,.0f} kHz"
    if network.actors:
        facts["Ray actors that host the satellites"] = f"{network.actors:,}"
    return Table("The network", ["Quantity", "Value"], [list(fact) for fact in facts.items()])
