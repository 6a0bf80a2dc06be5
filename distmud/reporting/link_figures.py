"""The figures of a run's real link: the terminals, the messages and the offsets."""

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import MaxNLocator

from distmud.radio import geometry
from distmud.reporting import style
from distmud.reporting.style import Chart, canvas
from distmud.results.result import RunRecord

_MOST_NAMED = 11


def link_charts(result: RunRecord) -> Iterator[Chart]:
    if result.frame and any(detector.isl_bytes for detector in result.detectors.values()):
        yield bytes_by_kind(result)
    if result.allocation.homes and result.terminal_positions_deg:
        yield _homes(result.allocation.homes, result.terminal_positions_deg)
    if result.terminal_packets and result.detectors:
        yield _terminal_blers(result, np.array(result.terminal_packets))
    if result.offsets:
        yield _offsets(result)


def bytes_by_kind(result: RunRecord) -> Chart:
    figure = canvas()
    kinds = dict.fromkeys(kind for one in result.detectors.values() for kind in one.isl_bytes_by_kind or {})
    axes = figure.add_subplot(xlabel="ISL bytes per symbol")
    for place, detector in enumerate(result.detectors.values()):
        sizes = {kind: size / detector.symbols for kind, size in (detector.isl_bytes_by_kind or {}).items() if size}
        for (kind, size), shift in zip(sizes.items(), np.linspace(-0.35, 0.35, len(sizes) + 2)[1:-1], strict=True):
            axes.plot(
                size,
                place + shift,
                label=f" {kind}",
                ms=7,
                **style.look("", list(kinds).index(kind)) | {"linestyle": ""},
            )
    axes.set_yticks(range(len(result.detectors)), list(result.detectors))
    axes.set_ylim(len(result.detectors) - 0.5, -0.5)
    style.logarithmic(axes.xaxis)
    style.shared_legend(figure, 4)
    return Chart("bytes", figure, "The bytes of each kind of message, over all hops.")


def _homes(homes: list[int | None], positions_deg: list[tuple[float, float]]) -> Chart:
    up = geometry.zenith(*np.array(positions_deg).T)
    east, north = (
        up @ axis * geometry.EARTH_RADIUS_KM
        for axis in geometry.east_and_north(geometry.zenith(*geometry.coordinates_deg(up.mean(axis=0))))
    )
    figure = canvas()
    axes = figure.add_subplot(xlabel="East of the centre (km)", ylabel="North (km)")
    axes.set_aspect("equal", adjustable="datalim")
    used = sorted(set(homes), key=lambda home: (home is None, home))
    for home in used:
        own = np.array([one == home for one in homes])
        look = {"color": "#bbbbbb", "marker": "x"} if home is None else style.look("", home)
        name = "none" if home is None else f"home {home}"
        axes.plot(east[own], north[own], label=name if len(used) <= _MOST_NAMED else None, **look | {"linestyle": ""})
    style.shared_legend(figure, 4)
    return Chart("homes", figure, "The terminals, by the satellite that decodes them at the start of the run.")


def _terminal_blers(result: RunRecord, packets: np.ndarray) -> Chart:
    figure = canvas()
    errors = np.array([detector.terminal_packet_errors for detector in result.detectors.values()], float)
    axes = figure.add_subplot(xlabel="Terminal")
    blers = np.ma.masked_where(0 * errors + packets == 0, errors / packets.clip(1))
    most = max(float(blers.filled(0).max()), 0.01)
    image = axes.imshow(blers, "viridis_r", aspect="auto", interpolation="nearest", vmin=0, vmax=most)
    axes.set_yticks(range(len(errors)), list(result.detectors))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(False)
    figure.colorbar(image, label="BLER")
    return Chart("terminals", figure, "Each terminal's BLER. White ones sent nothing.")


def _offsets(result: RunRecord) -> Chart:
    figure = canvas()
    offsets = result.offsets or []
    settings = result.scenario["radio"]
    delay, doppler = figure.subplots(1, 2, sharey=True)
    for axes, spans in (
        (delay, [one.delay_us for one in offsets]),
        (doppler, [np.array(one.doppler_hz) / 1e3 for one in offsets]),
    ):
        low, high = np.array(spans).T
        axes.hlines(range(len(offsets)), low, high, color=style.BLUE, lw=5)
        axes.plot((low + high) / 2, range(len(offsets)), "|", color=style.BLUE)
    prefix_us = 1e6 / 14 / settings["bandwidth_hz"]
    delay.axvspan(-prefix_us / 2, prefix_us / 2, color=style.RED, lw=1, label="cyclic prefix", zorder=3)
    delay.set(xlabel="Delay (µs)", ylabel="Satellite", ylim=(len(offsets) - 0.5, -0.5))
    delay.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    doppler.set_xlabel("Doppler (kHz)")
    style.shared_legend(figure)
    unused = " This run leaves them out." * (settings.get("offsets") != "geometry")
    return Chart(
        "offsets", figure, f"The terminals' offsets at each satellite, once they align with the highest.{unused}"
    )
