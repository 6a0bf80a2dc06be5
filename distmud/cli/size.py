"""`distmud size`."""

from pathlib import Path
from typing import Annotated

import typer

from distmud.cli import console, options

_HOURLY = 24


def size(
    bler: Annotated[float, typer.Option(help="The most that may be lost, as a share of the packets.")],
    scenario: Annotated[Path | None, typer.Argument(help="A scenario in TOML. Default: the ntn-iot preset.")] = None,
    latency_ms: Annotated[float | None, typer.Option(help="The most for 99% of the packets, with compute.")] = None,
    gops: Annotated[
        float | None, typer.Option(help="A satellite's budget in GOP/s, in place of a share of a core.")
    ] = None,
    isl_mbps: Annotated[float | None, typer.Option(help="The most that a mean satellite may send on its ISLs.")] = None,
    downlink_carriers: Annotated[
        int | None, typer.Option(help="The most that a satellite has for NB-IoT's grants. Default: any number.")
    ] = None,
    packets_per_day: Annotated[
        float | None, typer.Option(help="Of one device, for an answer in devices. Default for NB-IoT: 24.")
    ] = None,
    forecast: Annotated[
        bool, typer.Option("--forecast", help="Answer for one carrier, from a model without waveforms.")
    ] = False,
    orbits: options.Orbits = None,
    settings: options.Set = None,
    engine: options.Engine = "ray",
    address: options.Address = None,
    plugin: options.Plugin = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write size.json and a report here. Give it again to resume.")
    ] = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Find how many terminals the payload can serve, and with which receiver."""
    if scenario is None and not options.overrides(settings, None).keys() & {"preset", "coding.scheme"}:
        settings = ["preset=ntn-iot", *(settings or [])]
        console.say("No scenario names a code, so this is the ntn-iot preset.")
    chosen = options.scenario_of(scenario, settings, orbits)
    with console.progress_bar(plain=True) as on_progress:
        from distmud import api
        from distmud.forecast.designs import CHOICES
        from distmud.reporting.size_report import answer_table, detail_tables
        from distmud.results.storage import PAGE_FILE, to_json
        from distmud.scenario.policies import has_todays_devices

        if packets_per_day is None and has_todays_devices(chosen):
            packets_per_day = _HOURLY
        result = api.size(
            chosen,
            bler,
            latency_ms=latency_ms,
            gops=gops,
            isl_mbps=isl_mbps,
            downlink_carriers=downlink_carriers,
            packets_per_day=packets_per_day,
            forecast=forecast,
            choose=set(CHOICES) - options.given(scenario, settings, orbits).keys(),
            out=out,
            engine=engine,
            address=address,
            overwrite=overwrite,
            on_progress=on_progress,
        )
    if as_json:
        print(to_json(result.to_dict()), end="")
    else:
        console.show(result.headline or result.recommendation)
        console.show_table(answer_table(result))
        for text in result.warnings:
            console.show(f"\n{text}")
        if verbose:
            console.show(f"\n{result.recommendation}")
            for table in detail_tables(result):
                console.show_table(table)
    if out:
        console.say(f"The report is {out / PAGE_FILE}.")
