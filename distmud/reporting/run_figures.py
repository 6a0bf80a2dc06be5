"""The figures of one run."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from distmud.reporting import style
from distmud.reporting.link_figures import bytes_by_kind, terminal_blers, terminal_charts
from distmud.reporting.maps import map_charts
from distmud.reporting.style import Chart, canvas
from distmud.results.result import BOUND, BY_THE_HOMES, ErrorCount, RunRecord
from distmud.results.text import percent, printable

_NAMED_SATELLITES = 16


def answer_charts(result: RunRecord) -> Iterator[Chart]:
    if result.interference_free.packets and result.detectors:
        yield _deliveries(result)
    elif result.interference_free.symbols and not result.frame:
        yield _error_rates(result)


def loss_charts(result: RunRecord) -> Iterator[Chart]:
    if not result.interference_free.packets:
        return
    yield _error_rates(result)
    if result.network:
        yield from map_charts(result)
    elif result.terminal_packets and result.detectors:
        yield terminal_blers(result)


def traffic_charts(result: RunRecord) -> Iterator[Chart]:
    if any(detector.links for detector in result.detectors.values()):
        if result.frame:
            yield bytes_by_kind(result)
        yield _link_use(result)


def site_charts(result: RunRecord) -> Iterator[Chart]:
    yield _sky(result)
    if result.allocation.method != BY_THE_HOMES:
        yield _matching(result)
    if not result.frame or any(actor.load for detector in result.detectors.values() for actor in detector.actors):
        yield _load(result)
    if result.allocation.history:
        yield _convergence(result)
    if result.interference_free.symbols:
        yield from terminal_charts(result)


def time_charts(result: RunRecord) -> Iterator[Chart]:
    if len(result.timeline) > 1 or result.events:
        yield _timeline(result)


def _deliveries(result: RunRecord) -> Chart:
    figure = canvas(7.2, 1.0 + 0.45 * len(result.detectors))
    axes = figure.add_subplot(xlabel="Packets a second, for each satellite")
    for place, (name, detector) in enumerate(result.detectors.items()):
        bar = axes.barh(place, result.packets_per_s(detector), 0.6, color=style.look(name)["color"])
        axes.bar_label(bar, [f"{percent(1 - (detector.bler or 0))} delivered"], padding=4, fontsize=9)
    sent_per_s = (result.interference_free.packets or 0) / result.signal_seconds / len(result.satellites)
    axes.set_xlim(0, 1.25 * sent_per_s)
    axes.set_yticks(range(len(result.detectors)), list(result.detectors))
    axes.set_ylim(len(result.detectors) - 0.5, -0.5)
    axes.grid(False, axis="y")
    return Chart("deliveries", figure, "What each receiver delivers, from the same samples.")


def _sky(result: RunRecord) -> Chart:
    figure = canvas()
    axes: Any = figure.add_subplot(projection="polar")
    axes.set(theta_zero_location="N", theta_direction=-1, rlim=(0, 90))
    axes.set_thetagrids(range(0, 360, 90), list("NESW"))
    axes.set_rgrids([30, 60], ["60°", "30°"], color=style.GREY, fontsize=8)
    turn = np.radians([satellite.azimuth_deg for satellite in result.satellites])
    reach = 90 - np.array([satellite.elevation_deg for satellite in result.satellites])
    used = {frozenset((link.sender, link.receiver)) for d in list(result.detectors.values())[:1] for link in d.links}
    if len(result.timeline) > 1:  # the slots' links over a whole pass are not those of its first sky
        used = set()
    for isl in result.isls:
        busy = frozenset(isl.between) in used
        ends = list(isl.between)
        text = f"ISL used by {next(iter(result.detectors))}" if busy else "ISL"
        axes.plot(
            turn[ends],
            reach[ends],
            color=style.ORANGE if busy else "#bbbbbb",
            lw=1.8 if busy else 0.5,
            zorder=2 + busy,
            label=text,
        )
    for index, place in enumerate(zip(turn, reach, strict=True)):
        disc = {"boxstyle": "circle", "facecolor": style.BLUE, "edgecolor": "white"}
        axes.text(*place, str(index), color="white", ha="center", va="center", fontsize=8, bbox=disc, zorder=5)
    style.shared_legend(figure)
    return Chart(
        "sky", figure, f"The sky from the site at {result.time[:19].replace('T', ' ')} UTC, with rings of elevation."
    )


def _matching(result: RunRecord) -> Chart:
    figure = canvas()
    matching = np.array(result.allocation.matching).T
    axes = figure.add_subplot(xlabel="Terminal", ylabel="Satellite")
    edges = [np.arange(size + 1) - 0.5 for size in matching.shape[::-1]]
    colours = ListedColormap(["#eeeeee", style.BLUE])
    gap = float(max(matching.shape) <= 64)
    axes.pcolormesh(*edges, matching, cmap=colours, vmin=0, vmax=1, edgecolors="white", lw=gap, rasterized=not gap)
    axes.invert_yaxis()
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return Chart("matching", figure, f"Each satellite's targets (dark), as first chosen by {result.allocation.method}.")


def _load(result: RunRecord) -> Chart:
    figure = canvas()
    found = result.allocation
    axes = figure.add_subplot(xlabel="Hypotheses per symbol and round")
    places = np.arange(len(found.load))
    axes.barh(places, np.array(found.load, float), color=style.BLUE, height=0.6, label="load")
    if None not in found.load_budget:
        axes.vlines(
            np.array(found.load_budget, float), places - 0.5, places + 0.5, color=style.RED, lw=2, label="budget"
        )
    if len(places) <= _NAMED_SATELLITES:
        axes.set_yticks(places, [f"{index} {printable(sky.name)[:24]}" for index, sky in enumerate(result.satellites)])
    axes.set(ylabel="Satellite", ylim=(len(places) - 0.5, -0.5))
    style.shared_legend(figure)
    return Chart("load", figure, "The load of the matching on each satellite, against its budget.")


def _error_rates(result: RunRecord) -> Chart:
    figure = canvas()
    key = "bler" if result.frame else "ber"
    axes = figure.add_subplot(xlabel=style.RATES[key])
    counts: dict[str, ErrorCount] = {**result.detectors, BOUND: result.interference_free}
    for place, (name, count) in enumerate(counts.items()):
        rate = getattr(count, key)
        low, high = getattr(count, f"{key}_interval")
        if rate:
            axes.errorbar(rate, place, xerr=style.error_bars([rate], [low], [high]), **style.look(name), ms=6)
        else:
            axes.plot(high, place, "<", color=style.look(name)["color"], mfc="none", ms=8)
    axes.set_yticks(range(len(counts)), list(counts))
    axes.set_ylim(len(counts) - 0.5, -0.5)
    style.logarithmic(axes.xaxis)
    if result.outage_bler:
        axes.axvline(result.outage_bler, color=style.GREY, ls=":", label="outage bound")
        style.shared_legend(figure)
    caption = f"{key.upper()} with 95% intervals. An open triangle is the upper limit where no error was seen."
    return Chart(key, figure, caption)


def _convergence(result: RunRecord) -> Chart:
    figure = canvas()
    found = result.allocation
    axes = figure.add_subplot(xlabel="Outer iteration", ylabel="Sum-rate (bit per symbol)")
    steps = np.arange(1, len(found.relaxed_history) + 1)
    axes.plot(steps, found.relaxed_history, label="relaxed", **style.look("", 1))
    axes.plot(steps, found.history[: len(steps)], label="best rounded", **style.look("", 0))
    if len(found.history) > len(steps):
        axes.axhline(found.sum_rate, color=style.GREEN, ls="--", label="after local search")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.ticklabel_format(useOffset=False)
    style.shared_legend(figure)
    return Chart(
        "convergence", figure, "SLM's convergence. The relaxed matching is fractional until the penalty grows."
    )


def _link_use(result: RunRecord) -> Chart:
    figure = canvas()
    axes = figure.add_subplot(xlabel="Traffic asked of each directed link (% of its rate)")
    for place, (name, detector) in enumerate(result.detectors.items()):
        demand = sorted(100 * link.demand for link in detector.links)
        spread = place + np.linspace(-0.25, 0.25, len(demand) + 2)[1:-1]
        axes.plot(demand, spread, **style.look(name) | {"linestyle": ""})
    axes.axvline(100, color=style.GREY, ls="--")
    axes.set_yticks(range(len(result.detectors)), list(result.detectors))
    axes.set_ylim(len(result.detectors) - 0.5, -0.5)
    style.logarithmic(axes.xaxis)
    return Chart("links", figure, "Link use, one point per link. Beyond the dashed line a link cannot keep up.")


def _timeline(result: RunRecord) -> Chart:
    passing = len(result.timeline) > 1
    figure = canvas(7.5, 1.5 + 5 * passing + 1.1 * bool(result.events))
    rows = figure.subplots(3 * passing + bool(result.events), sharex=True, squeeze=False)[:, 0]
    if passing:
        _pass(result, *rows[:3])
    if result.events:
        kinds = list(dict.fromkeys(event.kind for event in result.events))
        rows[-1].plot(
            [e.seconds for e in result.events], [kinds.index(e.kind) for e in result.events], "X", color=style.RED, ms=8
        )
        rows[-1].set_yticks(range(len(kinds)), [printable(kind) for kind in kinds])
        rows[-1].set_ylim(len(kinds) - 0.5, -0.5)
    if not passing:
        run = result.scenario["run"]
        frame = result.frame
        sent_s = frame and result.interference_free.symbols / frame.data_symbols * frame.seconds
        rows[-1].set_xlim(0, sent_s or run["symbols"] / run["symbol_rate_hz"])
    rows[-1].set_xlabel("Emulated time (s)")
    style.shared_legend(figure)
    bands = " Bands are 95% intervals; steps without errors are left out." if passing else ""
    return Chart("timeline", figure, f"{'The pass' if passing else 'Faults'} over time.{bands}")


def _pass(result: RunRecord, errors: Any, load: Any, handovers: Any) -> None:
    seconds = [step.seconds for step in result.timeline]
    key = "bler" if result.frame else "ber"
    for name in (*result.detectors, BOUND):
        series = np.array(
            [(getattr(step, key)[name], *getattr(step, f"{key}_interval")[name]) for step in result.timeline], float
        )
        ber, low, high = np.where(series[:, :1] > 0, series, np.nan).T
        errors.plot(seconds, ber, label=name, **style.look(name), ms=2.5, lw=1)
        errors.fill_between(seconds, low, high, color=style.look(name)["color"], alpha=0.15, lw=0)
    errors.set_ylabel(style.RATES[key])
    if any(any(getattr(step, key).values()) for step in result.timeline):
        style.logarithmic(errors.yaxis)
    (_goodputs if result.frame else _loads)(result, load, seconds)
    width = 0.7 * (seconds[1] - seconds[0])
    handovers.bar(seconds, [step.handovers for step in result.timeline], width, color=style.GREY)
    if result.allocation.homes:
        handovers.bar(
            seconds, [step.home_moves or 0 for step in result.timeline], width / 2, color=style.SKY, label="homes moved"
        )
    handovers.set_ylabel("Handovers")


def _goodputs(result: RunRecord, axes: Any, seconds: list[float]) -> None:
    for name in (*result.detectors, BOUND):
        axes.plot(
            seconds,
            [(step.goodput_bps or {})[name] / 1e3 for step in result.timeline],
            **style.look(name),
            ms=2.5,
            lw=1,
        )
    axes.set(ylabel="Goodput (kbit/s)", ylim=(0, None))


def _loads(result: RunRecord, load: Any, seconds: list[float]) -> None:
    loads = np.ma.masked_array(
        [s.load for s in result.timeline], [[not n for n in s.satellites] for s in result.timeline]
    )
    load.fill_between(
        seconds, loads.min(axis=1), loads.max(axis=1), color=style.SKY, step="post", label="least to most load"
    )
    if None not in result.allocation.load_budget:
        load.axhline(
            np.max(np.array(result.allocation.load_budget, float)), color="black", ls=":", label="largest budget"
        )
    load.set(ylabel="Load (hypotheses)", ylim=(0, None))
