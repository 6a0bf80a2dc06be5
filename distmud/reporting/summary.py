"""A result in tables, for the terminal and the page alike."""

from typing import NamedTuple

from distmud.results.result import BOUND, DetectorResult, RunRecord
from distmud.results.sweep_result import SweepResult
from distmud.results.text import figure, label, rate, rate_span

_YES = {True: "yes", False: "no"}


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def _detector_row(name: str, detector: DetectorResult) -> list[str]:
    load = max(actor.load for actor in detector.actors)
    costs = (
        detector.busiest_cpu_us,
        detector.isl_bytes / max(detector.symbols, 1),
        detector.latency_with_compute_ms.median,
    )
    return [
        name,
        rate(detector.ber),
        rate_span(detector.ber_interval),
        f"{load:,}" if load else "–",
        figure(costs[0]),
        _process_us(detector),
        *map(figure, costs[1:]),
    ]


def _process_us(detector: DetectorResult) -> str:
    seconds = max(actor.process_cpu_seconds or 0 for actor in detector.actors)
    return figure(seconds / detector.symbols * 1e6) if seconds else "–"


def run_tables(result: RunRecord) -> list[Table]:
    bound, found = result.interference_free, result.allocation
    detectors = Table(
        f"{len(result.terminals)} terminals, {bound.symbols:,} symbols, Es/N0 at zenith {result.zenith_snr_db:.1f} dB",
        ["Detector", "BER", "95% interval", "Load", "CPU µs", "Process µs", "ISL B", "Latency ms"],
        [
            *(_detector_row(name, detector) for name, detector in result.detectors.items()),
            [BOUND, rate(bound.ber), rate_span(bound.ber_interval), *[""] * 5],
        ],
        "Load (hypotheses per round) and CPU are the busiest actor's; its process adds Ray's transport. "
        "They and the ISL bytes are per symbol. Latency is the median, with compute. Intervals hold for this "
        "channel draw." + (f" {result.codebook_source}" if result.codebook_source else ""),
    )
    satellites = Table(
        f"Allocation by {found.method}: sum-rate {figure(found.sum_rate)} bits (an objective, not a throughput)",
        ["Satellite", "Elevation", "Targets", "Load", "Budget"],
        [
            [
                f"{index} {sky.name}",
                f"{sky.elevation_deg:.0f}°",
                str(sum(targets)),
                f"{load:,}",
                "none" if budget is None else f"{budget:,}",
            ]
            for index, (sky, targets, load, budget) in enumerate(
                zip(result.satellites, zip(*found.matching, strict=True), found.load, found.load_budget, strict=True)
            )
        ],
        " ".join(f"Infeasible: {violation}." for violation in found.violations[:1]),
    )
    handovers = sum(step.handovers for step in result.timeline)
    if len(result.timeline) > 1:
        satellites = satellites._replace(
            note=f"At the start of {len(result.timeline)} steps, with {handovers:,} handovers. {satellites.note}"
        )
    events = Table(
        "Events",
        ["Time s", "Symbols", "Event"],
        [[f"{e.seconds:.3f}", f"{e.symbols:,}", e.detail] for e in result.events],
    )
    return [detectors, satellites, *([events] if result.events else [])]


def sweep_table(sweep: SweepResult, most: int) -> Table:
    keys, rows = list(sweep.points[0].values), sweep.rows()
    detecting = any(row["detector"] for row in rows)
    cells = []
    for row in rows[:most]:
        found = [str(row["draws"]), "failed" if row["error"] else figure(row["sum_rate"])]
        if detecting:
            found += (
                [row["detector"], rate(row["ber"]), rate_span((row["ber_low"], row["ber_high"])), _YES[row["resolved"]]]
                if row["detector"]
                else [""] * 4
            )
        cells.append([*(label(row[key]) for key in keys), *found])
    note = f"The first {most} of {len(rows):,} rows; sweep.csv has them all." if len(rows) > most else ""
    if any(row["resolved"] is False for row in rows):
        note += " Where a point is not resolved, rare draws hold most errors and its interval may miss: add draws."
    note = " ".join([note, *{point.draws[0].codebook_source or "" for point in sweep.points if point.draws}]).strip()
    return Table(
        sweep.title,
        [*keys, "Draws", "Sum-rate", *["Detector", "BER", "95% interval", "Resolved"] * detecting],
        cells,
        note,
    )
