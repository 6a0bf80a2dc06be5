"""How figures look, and how they are saved."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from distmud.registry import RECEIVERS
from distmud.results.result import BOUND
from distmud.results.storage import write_atomically
from distmud.results.text import power_of_ten

# Okabe and Ito's palette. Markers differ too, so that the figures also work in grey.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#555555"
LOSSES = LinearSegmentedColormap.from_list("losses", ["#dde8f0", ORANGE, "#8c1d04"])  # calm where nothing is lost
_COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, "#000000", "#882255", "#999933", "#332288", "#AA4499")
_MARKERS = "os^DvP.X<>h*"
_KNOWN = (
    (
        "hybrid",
        "targets-only",
        "central-mpa",
        "central-ep",
        "central-lmmse",
        "central-gmp",
        BOUND,
        "on-demand",
        "best-satellite",
        "any-satellite",
        "shared-packets",
        "standard",
    ),
    ("slm", "greedy", "round-robin", "greedy-uncapped", "local-search", "", "exact", "neediest"),
)
RATES = {"ber": "Bit error rate", "bler": "Block error rate"}
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # names from users' files must stay text
    "text.usetex": False,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.markersize": 4.5,
    "errorbar.capsize": 2,
    "pdf.fonttype": 42,
}


class Chart(NamedTuple):
    """A figure, with the name of its files."""

    name: str
    figure: Figure
    caption: str


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script is no reason for alarm
        yield


def canvas(width: float = 5.4, height: float = 3.7, *, has_fixed_aspect: bool = False) -> Figure:
    return Figure((width, height), layout="compressed" if has_fixed_aspect else "constrained")


def look(name: str, index: int = 0) -> dict[str, Any]:
    """A detector or a method looks the same in every figure; other series go by `index`."""
    index = next((names.index(name) for names in _KNOWN if name and name in names), index)
    if name in RECEIVERS.added:
        index = len(_KNOWN[0]) + list(RECEIVERS.added).index(name)
    dashes = "--" if name in (BOUND, "exact") or index >= len(_COLOURS) else "-"
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)], "linestyle": dashes}


def logarithmic(axis: Axis) -> None:
    """Call it once the data is in. Matplotlib's own labels would need mathtext."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1,) if high / low > 30 else (1, 2, 5) if high / low > 3 else range(1, 10)))
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:,g}" if low > 0.005 and high < 1e6 else power_of_ten(value))
    )
    axis.set_minor_formatter(NullFormatter())


def error_bars(values: Sequence[float], lows: Sequence[float], highs: Sequence[float]) -> list[list[float]]:
    return [[abs(value - end) for value, end in zip(values, ends, strict=True)] for ends in (lows, highs)]


def shared_legend(figure: Figure, columns: int = 3) -> None:
    entries = {
        text: handle for axes in figure.axes for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def encoded(chart: Chart, suffix: str) -> bytes:
    """The chart as a PDF or a PNG file, which holds nothing that differs from run to run."""
    content = io.BytesIO()
    metadata = {"CreationDate": None} if suffix == "pdf" else {"Software": None}
    chart.figure.savefig(content, format=suffix, dpi=170, metadata=metadata)
    return content.getvalue()


def save(chart: Chart, folder: Path) -> bytes:
    """Write the PDF and the PNG, and return the PNG."""
    files = {suffix: encoded(chart, suffix) for suffix in ("pdf", "png")}
    for suffix, content in files.items():
        write_atomically(folder / f"{chart.name}.{suffix}", content)
    return files["png"]
