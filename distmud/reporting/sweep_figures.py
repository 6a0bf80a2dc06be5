"""The figures of a sweep, from its tidy rows."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from distmud.registry import is_rival
from distmud.reporting import style
from distmud.reporting.style import Chart, canvas
from distmud.reporting.units import unit_of
from distmud.results.result import BOUND
from distmud.results.sweep_result import SweepResult
from distmud.results.text import label

Row = dict[str, Any]
_MOST_PANELS = 12
_TITLES = {
    **style.RATES,
    "goodput_bps": "Goodput (bit/s)",
    "terminals.radius_km": "Radius of the terminals' area (km)",
    "sum_rate": "Sum-rate (bit per symbol)",
    "max_load": "Busiest load (hypotheses)",
    "busiest_cpu_us": "Busiest actor's CPU (µs per symbol)",
    "isl_bytes_per_symbol": "ISL traffic (bytes per symbol)",
    "radio.snr_db": "Es/N0 at zenith (dB)",
    "allocation.epsilon": "Residual interference ε",
    "allocation.satellites_per_user": "Satellites per user",
    "satellites.count": "Satellites",
}
_SHORT = {"allocation.epsilon": "ε", "allocation.satellites_per_user": "per user", "satellites.count": "satellites"}


def title_of(key: str) -> str:
    return _TITLES.get(key) or label(f"{key} ({unit_of(key)})" if unit_of(key) else key)


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> dict[str, list[Row]]:
    """Rows by their values of `keys`, in words."""
    groups = defaultdict(list)
    for row in rows:
        words = [
            label(row[key])[-40:] if isinstance(row[key], str) else f"{_SHORT.get(key, key)} = {label(row[key])}"
            for key in keys
        ]
        groups[", ".join(words)].append(row)
    return groups


def curves(
    rows: list[Row], x: str, y: str, series: Sequence[str], panels: Sequence[str], *, log: bool = False
) -> Figure:
    """`y` against `x` with its intervals: a line for each value of `series`, and a panel for each of `panels`."""
    groups = list(grouped(rows, panels).items())[:_MOST_PANELS]
    columns = 1 if len(groups) == 1 else 3 if len(groups) % 3 == 0 else 2
    lines = math.ceil(len(groups) / columns)
    figure = canvas(2.2 + 3.2 * columns, 1.3 + 2.6 * lines)
    names = list(grouped(rows, series))
    numeric = all(type(row[x]) in (int, float) for row in rows)
    ticks = list(dict.fromkeys(label(row[x]) for row in rows))
    for place, (title, members) in enumerate(groups):
        axes = figure.add_subplot(lines, columns, place + 1, title=title, xlabel=title_of(x), ylabel=title_of(y))
        for name, line in grouped(members, series).items():
            shown = sorted(
                ((row[x] if numeric else ticks.index(label(row[x])), row) for row in line if row[y] or not log),
                key=lambda item: item[0],
            )
            values = [row[y] for _, row in shown]
            ends = [
                [row[y] if row.get(f"{y}_{end}") is None else row[f"{y}_{end}"] for _, row in shown]
                for end in ("low", "high")
            ]
            look = style.look(name, names.index(name)) | ({} if numeric else {"linestyle": ""})
            look |= {"zorder": 3, "mfc": "white"} if name == "hybrid" else {}  # its rivals would hide it
            # A leading space keeps Matplotlib from hiding a name that starts with an underscore.
            axes.errorbar(
                [at for at, _ in shown], values, style.error_bars(values, *ends), label=name and f" {name}", **look
            )
            if y in style.RATES:
                _cross_out(axes, [(at, row) for at, row in shown if row["resolved"] is False], y)
        if not numeric:
            axes.set_xticks(range(len(ticks)), [tick[-20:] for tick in ticks], rotation=20, ha="right")
        elif all(type(row[x]) is int for row in rows):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if log and any(row[y] for row in members):
            style.logarithmic(axes.yaxis)
    style.shared_legend(figure, 3 * columns if max(map(len, names)) < 20 else columns)
    return figure


def _cross_out(axes: Any, doubtful: list[tuple[float, Row]], y: str) -> None:
    if doubtful:
        places = [at for at, _ in doubtful], [row[y] for _, row in doubtful]
        axes.plot(*places, "x", color="black", ms=9, mew=0.9, zorder=4, label="not resolved")


def trade_off(rows: list[Row], y: str = "ber") -> Figure:
    """Errors against CPU and against traffic. The line joins the distributed settings that no other beats in both."""
    figure = canvas(8.6, 3.9)
    for axes, cost in zip(figure.subplots(1, 2, sharey=True), ("busiest_cpu_us", "isl_bytes_per_symbol"), strict=True):
        for name, members in grouped((row for row in rows if row[y] and row[cost]), ["detector"]).items():
            ber, low, high, spent = ([row[key] for row in members] for key in (y, f"{y}_low", f"{y}_high", cost))
            size = (
                {"ms": 8, "zorder": 3} if is_rival(name) else {"ms": 3.5, "alpha": 0.7, "elinewidth": 0.4, "capsize": 0}
            )
            axes.errorbar(
                spent, ber, style.error_bars(ber, low, high), label=name, **style.look(name) | {"linestyle": ""}, **size
            )
            _cross_out(axes, [(row[cost], row) for row in members if row["resolved"] is False], y)
            front: list[tuple[float, float]] = []
            for point in sorted(zip(spent, ber, strict=True)):
                if not is_rival(name) and (not front or point[1] < front[-1][1]):
                    front.append(point)
            axes.plot([at for at, _ in front], [rate for _, rate in front], color=style.look(name)["color"], lw=1.2)
        axes.set(xlabel=title_of(cost), ylabel=title_of(y))
        axes.label_outer()
        if any(row[y] and row[cost] for row in rows):
            style.logarithmic(axes.xaxis)
            style.logarithmic(axes.yaxis)
    style.shared_legend(figure, 5)
    return figure


def sweep_charts(sweep: SweepResult) -> Iterator[Chart]:
    rows = [row for row in sweep.rows() if not row["error"]]
    keys = [key for key in sweep.points[0].values if len(grouped(rows, [key])) > 1]
    # The longest numeric axis goes across.
    keys.sort(
        key=lambda key: (all(type(row[key]) in (int, float) for row in rows), len(grouped(rows, [key]))), reverse=True
    )
    if detecting := [row for row in rows if row["detector"]]:
        x, *panels = keys or ["detector"]
        y = "bler" if all(row["packets"] is not None for row in detecting) else "ber"
        caption = f"{y.upper()} with 95% intervals over the draws, where errors were seen.{_cut(rows, panels)}"
        yield Chart(y, curves(detecting, x, y, ["detector"], panels, log=True), caption)
        if y == "bler":
            figure = curves(detecting, x, "goodput_bps", ["detector"], panels)
            yield Chart("goodput", figure, f"Goodput, as a mean over the draws.{_cut(rows, panels)}")
        caption = f"What each point's {y.upper()} costs. Lines join the points that no other beats in both."
        yield Chart("trade-off", trade_off([row for row in detecting if row["detector"] != BOUND], y), caption)
    if keys:
        x, *others = keys
        series = ["allocation.method"] if "allocation.method" in others else others[:1]
        panels = [key for key in others if key not in series]
        once = [p.rows()[0] for p in sweep.points if p.draws]
        caption = "The allocation objective, with 95% intervals over the draws."
        yield Chart("sum-rate", curves(once, x, "sum_rate", series, panels), caption + _cut(rows, panels))
        figure = curves(once, x, "max_load", series, panels, log=True)
        yield Chart("load", figure, f"The busiest satellite's load, as a mean over the draws.{_cut(rows, panels)}")


def _cut(rows: list[Row], panels: list[str]) -> str:
    count = len(grouped(rows, panels))
    return f" The first {_MOST_PANELS} of {count} panels." if count > _MOST_PANELS else ""
