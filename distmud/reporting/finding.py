"""A result's opening sentences."""

from collections import defaultdict
from statistics import geometric_mean

from distmud.registry import is_rival
from distmud.reporting.work_tables import centre_of
from distmud.results.result import BOUND, BY_THE_HOMES, NOTHING_SENT, DetectorResult, ErrorCount, RunRecord
from distmud.results.sweep_result import SweepResult
from distmud.results.text import figure, label, percent, rate

_TODAY = "standard"


def _delivered(count: ErrorCount) -> str:
    return percent(1 - (count.bler or 0))


def _outcome(count: ErrorCount) -> str:
    if count.packets is not None:
        return f"delivered {_delivered(count)} of the packets"
    return f"reached a BER of {rate(count.ber)}" if count.ber else f"made no error in {count.bits:,} bits"


def _counts(found: DetectorResult) -> tuple[float, float, float, float]:
    """Errors, CPU, bytes and latency: less is better."""
    errors = found.ber if found.bler is None else found.bler
    return errors, found.busiest_cpu_us, found.isl_bytes / found.symbols, found.latency_with_compute_ms.median


def _with_costs(result: RunRecord, found: DetectorResult) -> str:
    traffic = f"{figure(result.isl_mbps(found))} Mb/s of ISL traffic"
    if found.bler is None or not found.busiest_gops:
        return f"{_outcome(found)}, with {figure(found.busiest_cpu_us)} µs of CPU a symbol and {traffic}"
    return f"{_outcome(found)}, with {figure(found.busiest_gops)} GOP/s and {traffic}"


def _within_budget(ranked: dict[str, DetectorResult]) -> str:
    """The best receiver that kept to the path budget, whichever it is; and the best that did not."""
    within = [name for name, found in ranked.items() if (found.over_budget or 0) <= 1]
    beyond = [name for name in ranked if name not in within]
    text = "No receiver stayed within the path budget."
    if within:
        text = f"Within the path budget, {within[0]} {_outcome(ranked[within[0]])}"
        is_beside_today = _TODAY in within[1:]
        text += f", and today's base station {_delivered(ranked[_TODAY])}." if is_beside_today else "."
    if beyond:
        other = ranked[beyond[0]]
        text += f" At {figure(other.over_budget or 0)} times the budget, {beyond[0]} delivered {_delivered(other)}."
    return text


def _against_rival(result: RunRecord, ranked: dict[str, DetectorResult]) -> str:
    cooperating = [name for name in ranked if not is_rival(name)]
    # Sharing packets is the simplest cooperation, so any other has to beat it too.
    ours = [name for name in cooperating if name != "shared-packets"] or cooperating
    rivals = [name for name in ranked if name not in ours]
    name = (ours or rivals)[0]
    best = ranked[name]
    text = f"{name} {_with_costs(result, best)}."
    if not (ours and rivals):
        return f"{text} The {BOUND} bound {_outcome(result.interference_free)}."
    if rivals[0] != _TODAY:
        text += f" The strongest rival, {rivals[0]}, {_with_costs(result, ranked[rivals[0]])}."
    if _TODAY in rivals:
        text += f" Today's base station {_outcome(ranked[_TODAY])}."
    for rival in rivals:
        if all(theirs <= own for theirs, own in zip(_counts(ranked[rival]), _counts(best), strict=True)):
            is_level = _counts(ranked[rival])[0] == _counts(best)[0]
            verdict = "level on errors, and better on every other" if is_level else "better on every"
            return f"{text} So {rival} is {verdict} count."
    return text


def allocation_line(result: RunRecord) -> str:
    """The method, its time and its budgets, and the busiest actor's CPU against a centre's."""
    found = result.allocation
    by_pilots = result.scenario["allocation"].get("gains") == "pilots"
    actors = [actor for detector in result.detectors.values() for actor in detector.actors]
    path_budgets = [actor.path_budget for actor in actors if actor.path_budget is not None]
    load_budgets = [budget for budget in found.load_budget if budget is not None]
    budgets = "with no budget"
    if path_budgets or load_budgets:
        own, unit = (path_budgets, "paths") if path_budgets else (load_budgets, "hypotheses")
        budgets = f"for budgets of {' to '.join(dict.fromkeys(f'{end(own):,}' for end in (min, max)))} {unit}"
    took = "" if result.allocation_seconds is None else f" took {figure(result.allocation_seconds)} s,"
    method = f"{found.method}{took}"
    if found.method == BY_THE_HOMES:
        method = "each home chose its devices' followers,"
    elif by_pilots and path_budgets:
        method = "each satellite chose by its pilots,"
    text = f"Allocation: {method} {budgets}."

    centre = centre_of(result)
    distributed = [name for name, detector in result.detectors.items() if detector.symbols and not is_rival(name)]
    if centre and distributed:
        busiest_s = max(actor.cpu_seconds for actor in result.detectors[distributed[0]].actors)
        share = percent(busiest_s / centre.cpu_seconds)
        text += f" The busiest actor of {distributed[0]} used {share} of the CPU of the centre, {centre.name}."
    return text


def run_finding(result: RunRecord) -> str:
    detectors = {name: detector for name, detector in result.detectors.items() if detector.symbols}
    opening = "" if result.complete else f"The run failed after {result.interference_free.symbols:,} symbols. "
    if not detectors:
        return f"{opening}{result.allocation.method} reached a sum-rate of {figure(result.allocation.sum_rate)} bits."
    bound = result.interference_free
    if bound.packets == 0:
        return f"{opening}{NOTHING_SENT}, so there is nothing to compare."
    if bound.packets and all(detector.bler == 1 for detector in detectors.values()):
        cause = "The link does not close" if (bound.bler or 0) > 0.9 else "The link closes for a terminal alone"
        return f"{opening}No receiver delivered a packet. {cause}: the {BOUND} bound {_outcome(bound)}."
    ranked = dict(sorted(detectors.items(), key=lambda item: _counts(item[1])))
    has_budget = any(found.over_budget is not None for found in detectors.values())
    return opening + (_within_budget(ranked) if has_budget else _against_rival(result, ranked))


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
    key = "bler" if all(row["packets"] is not None for _, row in rows) else "ber"
    if key == "bler":
        rows = [(point, row) for point, row in rows if row["packets"]]
        if not rows:
            return f"No terminal sent a packet at any of the {count}, so there is nothing to compare."
        if all(row["bler"] == 1 for _, row in rows):
            return f"No receiver delivered a packet at any of the {count}."
    rates: defaultdict[int, dict[str, float]] = defaultdict(dict)
    for point, row in rows:
        rates[id(point)][row["detector"]] = row[key]
    names = {row["detector"] for _, row in rows}
    # Where a detector made no error, nothing can be said of how much better it is.
    comparable = [ber for ber in rates.values() if ber.keys() == names and all(ber.values())]
    if not comparable or len(names) == 1:
        point, worst = max(rows, key=lambda item: item[1][key])
        span = f"from {rate(min(row[key] for _, row in rows))} to {worst['detector']}'s {rate(worst[key])}"
        return f"Over {count}, the {key.upper()} runs {span}{_place(point.values)}."
    means = {name: geometric_mean(ber[name] for ber in comparable) for name in comparable[0]}
    first, *others = sorted(means, key=lambda name: means[name])
    ratios = ", ".join(f"{name} {figure(means[name] / means[first])} times" for name in others)
    return (
        f"{first} has the lowest {key.upper()}, as a geometric mean over the {len(comparable)} of {count} where all "
        f"detectors made errors. Against it: {ratios}."
    )
