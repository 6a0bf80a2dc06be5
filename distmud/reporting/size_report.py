"""The tables and the figure of a sizing."""

from collections.abc import Iterator

import numpy as np

from distmud.reporting import style
from distmud.reporting.style import Chart, canvas
from distmud.reporting.table import Table
from distmud.results.size_result import Baseline, ReceiverSizing, SizeResult
from distmud.results.text import count_of, figure, percent, rate

_CAUSES = {"bler": "too many are lost", "tones": "cells are full", "latency": "too slow", "budget": "not tried"}
_ASSUMED = (
    " Devices send {:g} packets a day each. The network spreads them evenly over the frames, "
    "and lists each frame's possible senders."
)


def answer_table(result: SizeResult) -> Table:
    """In an operator's units, for one carrier."""
    source = "forecast" if result.forecast else "emulated"
    rows = []
    for name, one in result.receivers.items():
        trial = one.advised
        most_per_s = (one.packets_per_s or 0) * one.at_size.goodput_bps / max(trial.goodput_bps, 1e-30)
        latency = figure(trial.latency_ms) if trial.draws else "–"
        costs = map(_or_dash, (trial.gops, trial.isl_mbps, one.downlink_carriers))
        rows.append([name, source, _or_dash(one.packets_per_s), figure(most_per_s), _devices(one), *costs, latency])
    baselines = {("NB-IoT today", "calculated"): result.nb_iot.get("best reuse")}
    baselines |= {(name, "forecast"): other for name, other in result.beside.items()}
    for labels, other in baselines.items():
        if other:
            costs = map(_or_dash, (other.gops, other.isl_mbps, other.downlink_carriers))
            rows.append([*labels, figure(other.packets_per_s), "–", _devices(other), *costs, "–"])
    header = ["Receiver", "Source", "Packets/s", "At most", "Devices", "GOP/s", "ISL Mb/s", "Downlinks", "ms"]
    shown = [place for place in range(len(header)) if any(row[place] != "–" for row in rows)]
    return Table(
        f"One carrier, with at most {percent(result.bler)} of the packets lost",
        [header[place] for place in shown],
        [[row[place] for place in shown] for row in rows],
        _answer_note(result),
    )


def _answer_note(result: SizeResult) -> str:
    note = "Packets/s and Mb/s are a mean satellite's, and GOP/s the busiest one's."
    if result.forecast:
        note += ' "At most" is for the same setting; another may carry more, for more work.'
    if any(one.downlink_carriers for one in result.receivers.values()):
        note += " Downlinks are the carriers that a satellite needs for grants, or else acknowledgements."
    if not result.forecast:
        note += " The ms are the latency of 99% of the packets, with compute."
    note += " NB-IoT today has grants on a perfect schedule, and HARQ."
    if result.new_device:
        note += " A new device sends distmud's own waveform."
    if result.packets_per_day:
        note += f" Devices are the whole network's, at {result.packets_per_day:g} packets a day."
    return note


def detail_tables(result: SizeResult) -> list[Table]:
    return [_payload_table(result), *[_band_table(result)] * bool(result.nb_iot)]


def _or_dash(value: float | None) -> str:
    return "–" if value is None else figure(value)


def _devices(one: ReceiverSizing | Baseline) -> str:
    return "–" if one.devices is None else count_of(one.devices)


def _payload_table(result: SizeResult) -> Table:
    rows = [
        [
            name,
            one.setting() or "as given",
            f"{(one.reduced or one).terminals:,}",
            f"{one.terminals:,}",
            _CAUSES.get(one.terminals_limit, one.terminals_limit),
            rate(one.advised.bler),
            *([] if result.forecast else _carrier_cells(one)),
        ]
        for name, one in result.receivers.items()
    ]
    of_carriers = [] if result.forecast else ["Cores each", "Carriers", "Stopped by", "kbit/s"]
    latency = f", within {result.latency_ms:g} ms" if result.latency_ms else ""
    processor = f"{result.cpu_share:g} core{'s' * (result.cpu_share > 1)} a satellite"
    if result.forecast or result.gops:
        processor = f"{result.gops:g} GOP/s a satellite" if result.gops else "any processor"
    return Table(
        f"Each receiver at its best setting, on {processor}{latency}",
        ["Receiver", "Setting", "Terminals", "At most", "Beyond that", "BLER", *of_carriers],
        rows,
        "Terminals are those that one frame of one carrier lists, under all satellites.",
    )


def _carrier_cells(one: ReceiverSizing) -> list[str]:
    goodput_bps = (one.reduced or one).goodput_bps
    return [figure(one.at_size.cores), f"{one.carriers:,}", one.limit, figure(goodput_bps / 1e3)]


def _band_table(result: SizeResult) -> Table:
    def cells(one: ReceiverSizing | Baseline) -> list[str]:
        packets = [figure(one.packets_per_s or 0), _or_dash(one.packets_per_s_per_mhz)]
        return packets if one.devices is None else [*packets, _or_dash(one.devices_per_km2)]

    source = "forecast" if result.forecast else "emulated"
    rows = [[name, source, *cells(one)] for name, one in result.receivers.items()]
    for name, one in result.nb_iot.items():
        reuse = f" of {one.reuse_factor}" if one.reuse_factor else ""
        rows.append([f"NB-IoT, {name}{reuse}", "calculated", *cells(one)])
    rows += [[name, "forecast", *cells(other)] for name, other in result.beside.items()]
    return Table(
        "For the band and the ground",
        [
            "Receiver",
            "Source",
            "Packets/s a satellite",
            "Per MHz",
            *["Devices per km²"] * bool(result.packets_per_day),
        ],
        rows,
        "Packets are those delivered, with pilots and guard time counted. NB-IoT has single tones on a perfect "
        "schedule; with no interference it is a ceiling."
        + (_ASSUMED.format(result.packets_per_day) if result.packets_per_day else ""),
    )


def capacity_charts(result: SizeResult) -> Iterator[Chart]:
    curves = {name: np.array(one.curve) for name, one in result.receivers.items() if one.curve}
    if not curves:
        return
    chart = canvas(7.2, 4.4)
    axes = chart.add_subplot(xlabel="The busiest satellite's work for one carrier (GOP/s)")
    axes.set_ylabel("Packets a second, for each satellite")
    for name, curve in curves.items():
        gops, packets_per_s, isl_share = curve.T
        axes.plot(gops, packets_per_s, label=name, **style.look(name), ms=3.5)
        chosen = result.receivers[name]
        if result.forecast and name == result.recommended:
            point = chosen.advised.gops or 0, chosen.packets_per_s or 0
            axes.plot(*point, "o", mfc="none", mec="black", ms=12, label="recommended")
        if (binds := isl_share > 1).any():
            axes.plot(gops[binds], packets_per_s[binds], "x", color="black", ms=7, label="more than the ISLs carry")
    for (name, baseline), dashes in zip(result.nb_iot.items(), (":", "--"), strict=False):
        in_same_band = baseline.packets_per_s * _band_ratio(result, baseline)
        axes.axhline(in_same_band, color=style.GREY, ls=dashes, lw=1, label=f"NB-IoT, {name}")
    if result.gops:
        axes.axvline(result.gops, color=style.RED, lw=1, label="the budget")
    axes.set_ylim(0, None)
    style.logarithmic(axes.xaxis)
    style.shared_legend(chart)
    yield Chart(
        "capacity",
        chart,
        "Forecast: what each processor carries, at each receiver's best settings. NB-IoT is for the same band.",
    )


def _band_ratio(result: SizeResult, baseline: Baseline) -> float:
    ours_hz = next(iter(result.receivers.values())).bandwidth_hz
    return ours_hz / baseline.bandwidth_hz if ours_hz and baseline.bandwidth_hz else 1.0
