"""A network on the map: where packets are lost, how loaded the satellites are, and which links are busy."""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from distmud.arrays import FloatArray
from distmud.reporting import style
from distmud.reporting.style import Chart, canvas
from distmud.reporting.work_tables import actor_gops
from distmud.results.result import DetectorResult, RunRecord
from distmud.results.size_result import SizeResult

_PACKETS_PER_CELL = 12
_BUSIEST_LINKS = 600
_MOST_MAPS = 2


@functools.cache
def _coastlines() -> list[FloatArray]:
    lines = (Path(__file__).parent / "coastlines.txt").read_text().splitlines()[1:]
    return [np.array(line.split(), float).reshape(-1, 2) for line in lines]


def map_charts(result: RunRecord) -> Iterator[Chart]:
    """For the receivers that lost least."""
    best_first = sorted(result.detectors, key=lambda name: result.detectors[name].bler or 0)
    for place, name in enumerate(best_first[:_MOST_MAPS]):
        figure = canvas(9, 7.4, has_fixed_aspect=True)
        ground, sky = figure.subplots(2, sharex=True, sharey=True)
        figure.colorbar(_losses(ground, result, result.detectors[name]), label="Block error rate", shrink=0.8)
        figure.colorbar(_loads(sky, result, result.detectors[name]), label="Work in real time (GOP/s)", shrink=0.8)
        for axes in (ground, sky):
            frame_round(axes, [satellite.position_deg for satellite in result.satellites])
        style.shared_legend(figure)
        caption = f"{name}: packet loss on the ground; and each satellite's work, with the busiest links the darkest."
        yield Chart(f"map-{place + 1}", figure, f"{caption} Coastlines are from Natural Earth.")


def coverage_charts(result: SizeResult) -> Iterator[Chart]:
    """Unless every place always has a satellite."""
    if not any(place.longest_gap_s for place in result.places):
        return
    positions_deg = [place.position_deg for place in result.places]
    latitude, longitude = np.array(positions_deg).T
    shown = {
        "Time with a satellite in view (%)": ([100 * place.availability for place in result.places], "Blues"),
        "Longest gap (minutes)": ([place.longest_gap_s / 60 for place in result.places], style.LOSSES),
    }
    figure = canvas(9, 7.4, has_fixed_aspect=True)
    for axes, (label, (values, colours)) in zip(figure.subplots(2), shown.items(), strict=True):
        dots = axes.scatter(
            longitude, latitude, c=values, s=14 if len(values) > 50 else 60, cmap=colours, vmin=0, zorder=5
        )
        figure.colorbar(dots, label=label, shrink=0.8)
        frame_round(axes, positions_deg)
    yield Chart("coverage", figure, "Each place over a day. Coastlines are from Natural Earth.")


def frame_round(axes: Any, positions_deg: Sequence[Any]) -> None:
    """Draw the coastlines, and show just these positions."""
    latitude, longitude = np.array(positions_deg).T
    axes.add_collection(LineCollection(_coastlines(), colors="#333333", linewidths=0.5, zorder=3))
    axes.set_xlim(max(longitude.min() - 8, -180), min(longitude.max() + 8, 180))
    axes.set_ylim(max(latitude.min() - 8, -90), min(latitude.max() + 8, 90))
    axes.set_aspect("equal")
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}°")


def _losses(axes: Any, result: RunRecord, detector: DetectorResult) -> Any:
    latitude, longitude = np.array(result.terminal_positions_deg).T
    sent = np.array(result.terminal_packets)
    area = max(np.ptp(latitude) * np.ptp(longitude), 1)
    side = max((area * _PACKETS_PER_CELL / max(sent.sum(), 1)) ** 0.5, 0.5)
    edges = [np.arange(values.min() - side / 2, values.max() + side, side) for values in (longitude, latitude)]
    packets, _, _ = np.histogram2d(longitude, latitude, edges, weights=sent)
    lost, _, _ = np.histogram2d(longitude, latitude, edges, weights=detector.terminal_packet_errors)
    rates = np.ma.masked_where(packets == 0, lost / packets.clip(1)).T
    return axes.pcolormesh(*edges, rates, cmap=style.LOSSES, vmin=0, vmax=1, rasterized=True)


def _loads(axes: Any, result: RunRecord, detector: DetectorResult) -> Any:
    places = np.array([satellite.position_deg for satellite in result.satellites])[:, ::-1]
    links = [link for link in detector.links if max(link.sender, link.receiver) < len(places)]
    links = sorted(links, key=lambda link: link.bytes)[-_BUSIEST_LINKS:]
    if links:
        ends = places[[(link.sender, link.receiver) for link in links]]
        ends[:, 1, 0] -= 360 * np.round((ends[:, 1, 0] - ends[:, 0, 0]) / 360)  # the short way round
        shades = [(0.0, 0.45, 0.7, max(link.bytes / max(links[-1].bytes, 1), 0.1)) for link in links]
        axes.add_collection(LineCollection(list(ends), colors=shades, linewidths=1, zorder=4))
    is_over = np.array([(actor.over_budget or 0) > 1 for actor in detector.actors])
    if is_over.any():
        axes.plot(*places[is_over].T, "o", mfc="none", mec=style.RED, ms=7, zorder=6, label="over its path budget")
    gops = [actor_gops(result, actor) for actor in detector.actors]
    return axes.scatter(*places.T, c=gops, s=16, cmap="viridis", vmin=0, zorder=5)
