"""A result's opening sentences."""

from collections import defaultdict
from statistics import geometric_mean

from distmud.registry import is_rival
from distmud.results.result import BOUND, NOTHING_SENT, DetectorResult, ErrorCount, RunRecord
from distmud.results.sweep_result import SweepResult
from distmud.results.text import figure, label, rate


def _outcome(count: ErrorCount) -> str:
    if count.packets is not None:
        return f"delivered {count.packets - (count.packet_errors or 0):,} of {count.packets:,} packets"
    return f"reached a BER of {rate(count.ber)}" if count.ber else f"made no error in {count.bits:,} bits"


def _counts(found: DetectorResult) -> tuple[float, float, float, float]:
    """Errors, CPU, bytes and latency: less is better."""
    errors = found.ber if found.bler is None else found.bler
    return errors, found.busiest_cpu_us, found.isl_bytes / found.symbols, found.latency_with_compute_ms.median


def _costs(result: RunRecord, found: DetectorResult) -> str:
    _, cpu, _, latency = map(figure, _counts(found))
    costs = f"{figure(result.isl_mbps(found))} Mb/s of ISL traffic a satellite and {cpu} µs per symbol on the busiest"
    return costs if found.bler == 1 else f"{costs}, at a latency of {latency} ms"


def _within_budget(result: RunRecord, ranked: dict[str, DetectorResult]) -> str:
    """The best receiver that kept to the path budget, whichever it is; and the best that did not."""
    within = [name for name, found in ranked.items() if (found.over_budget or 0) <= 1]
    beyond = [name for name in ranked if name not in within]
    text = "No receiver stayed within the path budget."
    if within:
        best = ranked[within[0]]
        text = f"Within the path budget, {within[0]} did best: it {_outcome(best)}, with {_costs(result, best)}."
    if beyond:
        other = ranked[beyond[0]]
        times = figure(other.over_budget or 0)
        text += f" At {times} times the budget, {beyond[0]} {_outcome(other)}, with {_costs(result, other)}."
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
    ranked = sorted(detectors, key=lambda name: _counts(detectors[name]))
    if any(found.over_budget is not None for found in detectors.values()):
        return opening + _within_budget(result, {name: detectors[name] for name in ranked})
    ours = [name for name in ranked if not is_rival(name)]
    rivals = [name for name in ranked if is_rival(name)]
    name = (ours or rivals)[0]
    best = detectors[name]
    text = f"{opening}{name} {_outcome(best)}, with {_costs(result, best)}"
    if not (ours and rivals):
        return f"{text}; the {BOUND} bound {_outcome(result.interference_free)}."
    other = detectors[rivals[0]]
    text += f". The strongest rival, {rivals[0]}, {_outcome(other)}, with {_costs(result, other)}."
    for rival in rivals:
        if all(theirs <= own for theirs, own in zip(_counts(detectors[rival]), _counts(best), strict=True)):
            level = _counts(detectors[rival])[0] == _counts(best)[0]
            return (
                f"{text} {rival} is "
                f"{'level on errors, and better on every other' if level else 'better on every'} count."
            )
    return text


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
    key = "bler" if all(row["bler"] is not None for _, row in rows) else "ber"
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
