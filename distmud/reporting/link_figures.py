"""The figures of a run's real link: the terminals, the messages and the offsets."""

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import MaxNLocator

from distmud.radio import geometry
from distmud.reporting import style
from distmud.reporting.style import Chart, canvas
from distmud.results.result import RunRecord

_MOST_NAMED = 11
_NB_IOT_PREFIXES_US = {3750: 8.33, 15_000: 4.69}


def terminal_charts(result: RunRecord) -> Iterator[Chart]:
    if result.allocation.homes and result.terminal_positions_deg:
        yield _homes(result.allocation.homes, result.terminal_positions_deg)
    if result.offsets:
        yield _offsets(result)


def spectrogram_charts(result: RunRecord) -> Iterator[Chart]:
    found = result.spectrogram
    if found is None:
        return
    figure = canvas(8.6, 4.0)
    panels = {
        f"As heard: {found.own_terminals:,} own terminals, {found.other_terminals:,} of other cells": found.before_db,
        "Once the other cells' packets are cancelled": found.after_db,
    }
    half_band_khz = found.band_hz / 2e3
    extent = -half_band_khz, half_band_khz, 0, found.seconds * 1e3
    most_db = float(np.percentile(found.before_db, 98))
    rows = figure.subplots(2, sharex=True, sharey=True)
    for axes, (title, levels_db) in zip(rows, panels.items(), strict=True):
        image = axes.imshow(levels_db, "Blues", origin="lower", aspect="auto", extent=extent, vmin=0, vmax=most_db)
        axes.set(title=title, ylabel="Time (ms)")
        axes.grid(False)
    rows[-1].set_xlabel("Frequency from the carrier's centre (kHz)")
    figure.colorbar(image, ax=rows, label="Over the noise (dB)")
    yield Chart(
        "spectrogram",
        figure,
        f"One frame at satellite {found.satellite}. Doppler lays the other cells' tones over its own. Below, those "
        f"that {found.receiver} delivered are taken out, by their true channels.",
    )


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


def terminal_blers(result: RunRecord) -> Chart:
    figure = canvas()
    packets = np.array(result.terminal_packets)
    errors = np.array([detector.terminal_packet_errors for detector in result.detectors.values()], float)
    axes = figure.add_subplot(xlabel="Terminal")
    blers = np.ma.masked_where(0 * errors + packets == 0, errors / packets.clip(1))
    most = max(float(blers.filled(0).max()), 0.01)
    image = axes.imshow(blers, style.LOSSES, aspect="auto", interpolation="nearest", vmin=0, vmax=most)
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
    if result.turned_away is not None:
        prefix_us = _NB_IOT_PREFIXES_US[result.scenario["nb_iot"]["spacing_hz"]]
    delay.axvspan(-prefix_us / 2, prefix_us / 2, color=style.RED, lw=1, label="cyclic prefix", zorder=3)
    delay.set(xlabel="Delay (µs)", ylabel="Satellite", ylim=(len(offsets) - 0.5, -0.5))
    delay.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    doppler.set_xlabel("Doppler (kHz)")
    style.shared_legend(figure)
    unused = " This run leaves them out." * (settings.get("offsets") != "geometry")
    return Chart(
        "offsets",
        figure,
        f"The terminals' offsets at each satellite, once they align with the one that serves them.{unused}",
    )
