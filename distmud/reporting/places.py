"""Where a run's receivers have placed the senders: in a sentence, a table and a map."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from distmud.reporting import style
from distmud.reporting.maps import frame_round
from distmud.reporting.style import Chart, canvas
from distmud.reporting.table import Table
from distmud.results.result import Places, RunRecord
from distmud.results.text import figure, percent

_SHOWN_ERRORS_M = 3, 3000
_MANY = 2000  # packets, which get smaller dots


def _by_receiver(result: RunRecord) -> dict[str, Places]:
    """The receiver that has placed most packets comes first."""
    found = {name: detector.places for name, detector in result.detectors.items() if detector.places}
    return dict(sorted(found.items(), key=lambda item: -len(item[1].terminals)))


def places_line(result: RunRecord) -> str:
    """The errors of the receiver that has placed most packets, or nothing."""
    for name, places in _by_receiver(result).items():
        return (
            f"Places: {name} placed {percent(places.placed_share)} of its packets. The median error is "
            f"{figure(1e3 * places.median_error_km)} m, and 95% are within {figure(1e3 * places.p95_error_km)} m."
        )
    return ""


def places_tables(result: RunRecord) -> list[Table]:
    rows = [
        [
            name,
            percent(places.placed_share),
            figure(1e3 * places.median_error_km),
            figure(1e3 * places.p95_error_km),
            figure(1e3 * float(np.median(places.radii_km))),
            percent(places.covered_share),
        ]
        for name, places in _by_receiver(result).items()
    ]
    header = ["Receiver", "Placed", "Median error m", "95% error m", "Median radius m", "Covered"]
    note = (
        "A receiver states a radius that should hold the sender in 95% of the packets. Covered are those that it does."
    )
    return [Table("The senders' places, of the packets that were delivered", header, rows, note)] if rows else []


def places_charts(result: RunRecord) -> Iterator[Chart]:
    by_receiver = _by_receiver(result)
    if not by_receiver:
        return
    name, places = next(iter(by_receiver.items()))
    chart = canvas(9, 4.8, has_fixed_aspect=True)
    axes = chart.add_subplot()
    bar = chart.colorbar(_dots(axes, places), label="Error of the place (m)", shrink=0.8, extend="both")
    style.logarithmic(bar.ax.yaxis)
    frame_round(axes, places.positions_deg)
    yield Chart("places", chart, f"Where {name} placed each packet's sender. Coastlines are from Natural Earth.")
    yield _distributions(by_receiver)


def _dots(axes: Any, places: Places) -> Any:
    """The largest errors lie on top."""
    rising = np.argsort(places.errors_km)
    latitude, longitude = np.array(places.positions_deg)[rising].T
    errors_m = np.clip(1e3 * np.array(places.errors_km)[rising], *_SHOWN_ERRORS_M)
    size = 2 if len(rising) > _MANY else 12
    scale = LogNorm(*_SHOWN_ERRORS_M)
    return axes.scatter(longitude, latitude, c=errors_m, s=size, norm=scale, lw=0, rasterized=True)


def _distributions(by_receiver: dict[str, Places]) -> Chart:
    chart = canvas()
    axes = chart.add_subplot(xlabel="Error of the place (m)", ylabel="Placed packets within it (%)")
    shares = np.linspace(0.005, 0.995, 199)
    for name, places in by_receiver.items():
        errors_m = np.quantile(1e3 * np.array(places.errors_km), shares).clip(1)
        axes.plot(errors_m, 100 * shares, label=name, **style.look(name) | {"marker": ""})
    axes.set_ylim(0, 100)
    style.logarithmic(axes.xaxis)
    style.shared_legend(chart)
    return Chart("place-errors", chart, "How far the estimated places lie from the true ones.")
