"""The tables and the figure of a sizing."""

from collections.abc import Iterator

import numpy as np

from distmud.reporting import style
from distmud.reporting.maps import coverage_charts
from distmud.reporting.style import Chart, canvas
from distmud.reporting.table import Table
from distmud.results.size_result import Baseline, ReceiverSizing, SizeResult
from distmud.results.text import figure, rate

_ASSUMED = (
    " Devices send {:g} packets a day each. The network spreads them evenly over the frames, "
    "and lists each frame's possible senders."
)


def size_tables(result: SizeResult) -> list[Table]:
    return [_payload_table(result), *[_operator_table(result)] * bool(result.nb_iot)]


def _payload_table(result: SizeResult) -> Table:
    in_gops = result.forecast or result.gops is not None
    rows = [
        [
            name,
            f"{one.terminals:,}",
            one.terminals_limit,
            rate(one.at_size.bler),
            figure((one.at_size.gops or 0) if in_gops else one.at_size.cores),
            "–" if one.at_size.isl_mbps is None else figure(one.at_size.isl_mbps),
            f"{one.carriers:,}",
            one.limit,
            f"{one.reduced.terminals:,}" if one.reduced else "–",
            figure((one.reduced or one).goodput_bps / 1e3),
        ]
        for name, one in result.receivers.items()
    ]
    latency = f" within {result.latency_ms:g} ms" if result.latency_ms else ""
    processor = f"{result.cpu_share:g} core{'s' * (result.cpu_share > 1)} a satellite"
    if in_gops:
        processor = f"{result.gops:g} GOP/s a satellite" if result.gops else "any processor"
    processor += ", for one carrier" * result.forecast
    settings = [f" {name}: {one.setting()}." for name, one in result.receivers.items() if one.setting()]
    return Table(
        f"{'Forecast for a' if result.forecast else 'A'} BLER of {result.bler:g}{latency}, on {processor}",
        [
            "Receiver",
            "Terminals",
            "Limit",
            "BLER",
            "GOP/s" if in_gops else "Cores",
            "ISL Mb/s",
            "Carriers",
            "Limit",
            "Reduced",
            "kbit/s",
        ],
        rows,
        "Terminals, the busiest satellite's work and a mean one's ISL traffic are for one carrier, and the goodput for "
        "all. Where no full carrier fits, one does with the reduced number of terminals."
        + " Each is at its best setting." * bool(settings)
        + "".join(settings),
    )


def _operator_table(result: SizeResult) -> Table:
    def cells(one: ReceiverSizing | Baseline) -> list[str]:
        per_mhz = "–" if one.packets_per_s_per_mhz is None else figure(one.packets_per_s_per_mhz)
        packets = [figure(one.packets_per_s or 0), per_mhz]
        if one.devices is None:
            return packets
        rounded_devices = float(f"{one.devices:.3g}")
        density = "–" if one.devices_per_km2 is None else figure(one.devices_per_km2)
        return [*packets, figure(rounded_devices), density]

    source = "forecast" if result.forecast else "emulated"
    rows = [[name, source, *cells(one)] for name, one in result.receivers.items()]
    for name, one in result.nb_iot.items():
        reuse = f" of {one.reuse_factor}" if one.reuse_factor else ""
        rows.append([f"NB-IoT, {name}{reuse}", "calculated", *cells(one)])
    return Table(
        "On each carrier",
        [
            "Receiver",
            "Source",
            "Packets/s a satellite",
            "Per MHz",
            *["Devices", "Per km²"] * bool(result.packets_per_day),
        ],
        rows,
        "Packets are those delivered, with pilots and guard time counted. NB-IoT has single tones on a perfect "
        "schedule; with no interference it is a ceiling."
        + (_ASSUMED.format(result.packets_per_day) if result.packets_per_day else ""),
    )


def size_charts(result: SizeResult) -> Iterator[Chart]:
    yield from _capacity_charts(result)
    yield from coverage_charts(result)


def _capacity_charts(result: SizeResult) -> Iterator[Chart]:
    curves = {name: np.array(one.curve) for name, one in result.receivers.items() if one.curve}
    if not curves:
        return
    chart = canvas(7.2, 4.4)
    axes = chart.add_subplot(xlabel="The busiest satellite's work for one carrier (GOP/s)")
    axes.set_ylabel("Packets a second, for each satellite")
    for name, curve in curves.items():
        gops, packets_per_s, isl_share = curve.T
        axes.plot(gops, packets_per_s, label=name, **style.look(name), ms=3.5)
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
