"""A result in words and tables, for the terminal and the page alike."""

from collections import defaultdict
from statistics import geometric_mean
from typing import NamedTuple

from distmud.registry import is_rival
from distmud.results.result import BOUND, DetectorResult, ErrorCount, RunRecord
from distmud.results.sweep_result import SweepResult
from distmud.results.text import figure, label, rate, rate_span

_YES = {True: "yes", False: "no"}


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def _outcome(count: ErrorCount) -> str:
    return f"reached a BER of {rate(count.ber)}" if count.ber else f"made no error in {count.bits:,} bits"


def _times(ratio: float) -> str:
    return (
        f"{figure(float(f'{ratio:.2g}'))} times"
        if ratio >= 0.1
        else f"1/{figure(1 / ratio)} of"
        if ratio
        else "none of"
    )


def run_finding(result: RunRecord) -> str:
    detectors = {name: detector for name, detector in result.detectors.items() if detector.symbols}
    opening = "" if result.complete else f"The run failed after {result.interference_free.symbols:,} symbols. "
    if not detectors:
        return f"{opening}{result.allocation.method} reached a sum-rate of {figure(result.allocation.sum_rate)} bits."
    ours, rivals = ([name for name in detectors if is_rival(name) == central] for central in (False, True))
    name = min(ours or rivals, key=lambda name: detectors[name].ber)
    best = detectors[name]
    text = f"{opening}{name} {_outcome(best)}, with {figure(best.busiest_cpu_us)} µs per symbol on its busiest actor"
    if not (ours and rivals):
        return f"{text}; the {BOUND} bound {_outcome(result.interference_free)}."
    # The strongest rival is the cheapest of those that the errors cannot tell from the best.
    ceiling = min(detectors[rival].ber_interval[1] for rival in rivals)
    rival = min((r for r in rivals if detectors[r].ber <= ceiling), key=lambda r: detectors[r].busiest_cpu_us)
    other = detectors[rival]
    cpu = _times(best.busiest_cpu_us / (other.busiest_cpu_us or 1))
    traffic = f" and {_times(best.isl_bytes / other.isl_bytes)} the ISL bytes" if other.isl_bytes else ""
    return (
        f"{text}. That is {cpu} the CPU{traffic} of {rival}, the strongest centralized rival, which {_outcome(other)}."
    )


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
        *map(figure, costs),
    ]


def run_tables(result: RunRecord) -> list[Table]:
    bound, found = result.interference_free, result.allocation
    detectors = Table(
        f"{len(result.terminals)} terminals, {bound.symbols:,} symbols, Es/N0 at zenith {result.zenith_snr_db:.1f} dB",
        ["Detector", "BER", "95% interval", "Load", "CPU µs", "ISL B", "Latency ms"],
        [
            *(_detector_row(name, detector) for name, detector in result.detectors.items()),
            [BOUND, rate(bound.ber), rate_span(bound.ber_interval), "", "", "", ""],
        ],
        "Load (hypotheses per round) and CPU are the busiest actor's. They and the ISL bytes are per symbol. "
        "Latency is a block's median, with compute. Intervals hold for this channel draw."
        + (f" {result.codebook_source}" if result.codebook_source else ""),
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


def _place(values: dict[str, object]) -> str:
    return "".join(
        f"{', ' if index else ' at '}{key} = {label(value)}" for index, (key, value) in enumerate(values.items())
    )


def sweep_finding(sweep: SweepResult) -> str:
    done = [(point, row) for point in sweep.points for row in point.rows() if point.draws]
    if not done:
        return "No point of this study could be run."
    rows = [(point, row) for point, row in done if row["detector"] not in (None, BOUND)]
    count = f"{len(sweep.points):,} point{'s' * (len(sweep.points) > 1)}"
    if not rows:
        point, best = max(done, key=lambda item: item[1]["sum_rate"])
        span = f"from {figure(min(row['sum_rate'] for _, row in done))} to {figure(best['sum_rate'])} bits"
        return f"Over {count}, the mean sum-rate runs {span}{_place(point.values)}."
    rates: defaultdict[int, dict[str, float]] = defaultdict(dict)
    for point, row in rows:
        rates[id(point)][row["detector"]] = row["ber"]
    names = {row["detector"] for _, row in rows}
    # Where a detector made no error, nothing can be said of how much better it is.
    comparable = [ber for ber in rates.values() if ber.keys() == names and all(ber.values())]
    if not comparable or len(names) == 1:
        point, worst = max(rows, key=lambda item: item[1]["ber"])
        span = f"from {rate(min(row['ber'] for _, row in rows))} to {worst['detector']}'s {rate(worst['ber'])}"
        return f"Over {count}, the BER runs {span}{_place(point.values)}."
    means = {name: geometric_mean(ber[name] for ber in comparable) for name in comparable[0]}
    first, *others = sorted(means, key=lambda name: means[name])
    ratios = ", ".join(f"{name} {figure(means[name] / means[first])} times" for name in others)
    return (
        f"{first} has the lowest BER, as a geometric mean over the {len(comparable)} of {count} where all detectors "
        f"made errors. Against it: {ratios}."
    )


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
