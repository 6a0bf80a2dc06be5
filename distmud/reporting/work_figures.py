"""The figure of each satellite's work on the real link."""

import numpy as np

from distmud.reporting import style
from distmud.reporting.style import Chart, canvas
from distmud.reporting.work_tables import actor_gops
from distmud.results.result import RunRecord


def has_work(result: RunRecord) -> bool:
    return bool(result.interference_free.symbols) and any(
        actor.paths for detector in result.detectors.values() for actor in detector.actors
    )


def work_chart(result: RunRecord) -> Chart:
    """One point for each satellite, or for a fixed centre."""
    figure = canvas(8.6, 1.5 + 0.5 * len(result.detectors))
    paths, work = figure.subplots(1, 2, sharey=True)
    for place, (name, detector) in enumerate(result.detectors.items()):
        actors = [actor for actor in detector.actors if actor.paths]
        rows = place + np.linspace(-0.3, 0.3, len(actors) + 2)[1:-1]
        look = style.look(name) | {"linestyle": "", "markersize": 5 if len(actors) < 50 else 2}
        paths.plot([actor.paths for actor in actors], rows, **look)
        work.plot([actor_gops(result, actor) for actor in actors], rows, **look)
    budgets = {actor.path_budget for detector in result.detectors.values() for actor in detector.actors}
    for budget in filter(None, budgets):
        paths.axvline(budget, color=style.RED, ls="--", lw=1.2, zorder=1, label="a satellite's budget")
    paths.set_yticks(range(len(result.detectors)), [_label(result, name) for name in result.detectors])
    paths.set(xlabel="Paths followed in a frame", ylim=(len(result.detectors) - 0.5, -0.5))
    work.set(xlabel="Work in real time (GOP/s)")
    for axes in (paths, work):
        style.logarithmic(axes.xaxis)
    style.shared_legend(figure)
    return Chart("work", figure, "Each satellite's load, with one point for each. A fixed centre has one in all.")


def _label(result: RunRecord, name: str) -> str:
    return f"{name}\n{100 * (1 - (result.detectors[name].bler or 0)):.1f}% delivered"
