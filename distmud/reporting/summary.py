"""A result in tables, for the terminal and the page alike."""

from distmud.reporting.places import places_tables
from distmud.reporting.table import Table
from distmud.reporting.work_figures import has_work
from distmud.reporting.work_tables import actor_cores, network_table, work_table
from distmud.results.result import BOUND, BY_THE_HOMES, DetectorResult, ErrorCount, RunRecord
from distmud.results.sweep_result import SweepResult
from distmud.results.text import figure, label, percent, rate, rate_span

_NO_INTERVAL = 0.0, 1.0
_YES = {True: "yes", False: "no"}


def answer_table(result: RunRecord) -> Table:
    return _packet_table(result) if result.frame else _symbol_table(result)


def detail_tables(result: RunRecord) -> list[Table]:
    tables = [error_table(result) if result.frame else symbol_cost_table(result)]
    tables += places_tables(result)
    if has_work(result):
        tables.append(work_table(result))
    tables.append(network_table(result) if result.network else allocation_table(result))
    if result.events:
        tables.append(events_table(result))
    return tables


def _receiver_row(result: RunRecord, name: str, detector: DetectorResult) -> list[str]:
    cores = [actor_cores(result, actor) for actor in detector.actors]
    return [
        name,
        figure(result.packets_per_s(detector)),
        percent(detector.bler or 0) if detector.packets else "–",
        "–" if detector.busiest_gops is None else figure(detector.busiest_gops),
        " to ".join(dict.fromkeys(f"{value:.2f}" for value in (min(cores), max(cores)))),
        figure(result.isl_mbps(detector)),
        figure(detector.latency_with_compute_ms.median) if detector.goodput_bps else "–",
    ]


def _packet_table(result: RunRecord) -> Table:
    satellites = len(result.satellites)
    unsent = f" Another {result.turned_away:,} found no cell with room." if result.turned_away else ""
    if result.out_of_view:
        unsent += f" For {result.out_of_view:,} more, no satellite was in view."
    source = result.codebook_source or ""
    return Table(
        f"{result.interference_free.packets:,} packets under {satellites:,} satellite{'s' * (satellites > 1)}",
        ["Receiver", "Packets/s", "Lost", "GOP/s", "Cores", "ISL Mb/s", "Latency ms"],
        [_receiver_row(result, name, detector) for name, detector in result.detectors.items()],
        "Packets/s and Mb/s are a mean satellite's, and GOP/s the busiest one's. Cores are each actor's measured CPU, "
        f"for real time. Latency is the median, with compute on one core.{unsent} {source}".strip(),
    )


def _packet_row(name: str, count: ErrorCount) -> list[str]:
    delivered = (count.packets or 0) - (count.packet_errors or 0)
    interval = count.bler_interval or _NO_INTERVAL
    errors = rate(count.bler or 0), "–" if interval == _NO_INTERVAL else rate_span(interval)
    if not count.packets:
        errors = "–", "–"
    return [name, f"{delivered:,}", *errors, figure((count.goodput_bps or 0) / 1e3)]


def error_table(result: RunRecord) -> Table:
    bound = result.interference_free
    notes = []
    if bound.packets and bound.bler_interval == _NO_INTERVAL:
        notes.append("A frame's packets fail together, so one frame gives no interval. Raise run.frames.")
    for key, what in (
        ("false_packets", "False packets"),
        ("misses", "Missed senders"),
        ("false_alarms", "False alarms"),
    ):
        counts = {name: getattr(detector, key) for name, detector in result.detectors.items()}
        if any(count is not None for count in counts.values()):
            notes.append(f"{what}: {', '.join(f'{name} {n:,}' for name, n in counts.items() if n) or 'none'}.")
    return Table(
        f"{len(result.terminals):,} terminals, {bound.packets:,} packets, zenith Es/N0 {result.zenith_snr_db:.1f} dB",
        ["Receiver", "Delivered", "BLER", "95% interval", "kbit/s"],
        [_packet_row(name, count) for name, count in {**result.detectors, BOUND: bound}.items()],
        f"The row {BOUND} has each terminal alone on the air. Intervals hold for this channel draw. "
        f"The capacity's outage bound on the BLER is {rate(result.outage_bler or 0)}. {' '.join(notes)}".strip(),
    )


def _detector_row(result: RunRecord, name: str, detector: DetectorResult) -> list[str]:
    costs = detector.busiest_cpu_us, result.isl_mbps(detector), detector.latency_with_compute_ms.median
    return [name, rate(detector.ber), rate_span(detector.ber_interval), *map(figure, costs)]


def _cost_row(name: str, detector: DetectorResult) -> list[str]:
    load = max(actor.load for actor in detector.actors)
    isl_bytes = detector.isl_bytes / max(detector.symbols, 1)
    return [
        name,
        f"{load:,}" if load else "–",
        figure(detector.busiest_cpu_us),
        _process_us(detector),
        figure(isl_bytes),
    ]


def _process_us(detector: DetectorResult) -> str:
    seconds = max(actor.process_cpu_seconds or 0 for actor in detector.actors)
    return figure(seconds / detector.symbols * 1e6) if seconds else "–"


def _symbol_table(result: RunRecord) -> Table:
    bound = result.interference_free
    return Table(
        f"{len(result.terminals)} terminals, {bound.symbols:,} symbols, Es/N0 at zenith {result.zenith_snr_db:.1f} dB",
        ["Detector", "BER", "95% interval", "CPU µs", "ISL Mb/s", "Latency ms"],
        [
            *(_detector_row(result, name, detector) for name, detector in result.detectors.items()),
            [BOUND, rate(bound.ber), rate_span(bound.ber_interval), *[""] * 3],
        ],
        "CPU is the busiest actor's for a symbol, and Mb/s a mean satellite's. Latency is the median, with compute. "
        f"Intervals hold for this channel draw. {result.codebook_source or ''}".strip(),
    )


def symbol_cost_table(result: RunRecord) -> Table:
    return Table(
        "Costs for each symbol",
        ["Detector", "Load", "CPU µs", "Process µs", "ISL bytes"],
        [_cost_row(name, detector) for name, detector in result.detectors.items()],
        "Load (hypotheses per round) and CPU are the busiest actor's. Its process adds Ray's transport. "
        "The bytes are those of all links.",
    )


def allocation_table(result: RunRecord) -> Table:
    found = result.allocation
    if found.method == BY_THE_HOMES:
        return _followers_table(result)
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
    if found.homes is not None:
        homes = [[*row, str(found.homes.count(index))] for index, row in enumerate(satellites.rows)]
        satellites = satellites._replace(header=[*satellites.header, "Home to"], rows=homes)
    if result.frame and not any(actor.load for detector in result.detectors.values() for actor in detector.actors):
        header, *rows = ([*row[:3], *row[5:]] for row in (satellites.header, *satellites.rows))
        satellites = satellites._replace(header=header, rows=rows)
    if plans := [f"{name} {found.plans}" for name, found in result.detectors.items() if found.plans is not None]:
        satellites = satellites._replace(note=f"The first plan. Those made from measured gains: {', '.join(plans)}.")
    handovers = sum(step.handovers for step in result.timeline)
    if len(result.timeline) > 1:
        satellites = satellites._replace(
            note=f"At the start of {len(result.timeline)} steps, with {handovers:,} handovers. {satellites.note}"
        )
    return satellites


def _followers_table(result: RunRecord) -> Table:
    """The tracks that each satellite came to follow, where no plan lists any."""
    on_board = {name: found.actors for name, found in result.detectors.items() if found.actors[0].index is not None}
    rows = [
        [
            f"{index} {sky.name}",
            f"{sky.elevation_deg:.0f}°",
            *(f"{actors[index].paths or 0:,.0f}" for actors in on_board.values()),
        ]
        for index, sky in enumerate(result.satellites)
    ]
    return Table(
        "The paths that each satellite followed in a frame",
        ["Satellite", "Elevation", *on_board],
        rows,
        "The coordinator knows no path, so each home allocates its devices as it places them.",
    )


def events_table(result: RunRecord) -> Table:
    rows = [[f"{event.seconds:.3f}", f"{event.symbols:,}", event.detail] for event in result.events]
    return Table("Events", ["Time s", "Symbols", "Event"], rows)


def sweep_table(sweep: SweepResult, most: int) -> Table:
    keys = list(sweep.points[0].values)
    rows = sweep.rows()
    detecting = any(row["detector"] for row in rows)
    coded = any(row["packets"] is not None for row in rows)
    cells = []
    names = ["Detector", "BLER" if coded else "BER", "95% interval", *["kbit/s"] * coded, "Resolved"] * detecting
    for row in rows[:most]:
        found = [str(row["draws"]), "failed" if row["error"] else figure(row["sum_rate"])]
        key = "bler" if coded else "ber"
        if row["detector"] and row[key] is not None:
            goodput = [figure(row["goodput_bps"] / 1e3)] if coded else []
            span = rate_span((row[f"{key}_low"], row[f"{key}_high"]))
            found += [row["detector"], rate(row[key]), span, *goodput, _YES[row["resolved"]]]
        elif detecting:
            found += [row["detector"] or "", *[""] * (len(names) - 1)]
        cells.append([*(label(row[key]) for key in keys), *found])
    note = f"The first {most} of {len(rows):,} rows; sweep.csv has them all." if len(rows) > most else ""
    if any(row["resolved"] is False for row in rows):
        note += " Where a point is not resolved, rare draws hold most errors and its interval may miss: add draws."
    note = " ".join([note, *{point.draws[0].codebook_source or "" for point in sweep.points if point.draws}]).strip()
    return Table(
        sweep.title,
        [*keys, "Draws", "Sum-rate", *names],
        cells,
        note,
    )
