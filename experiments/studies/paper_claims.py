"""The paper's claims beside what the studies measured, as Markdown tables with 95% intervals."""

import numpy as np

from distmud import SweepResult
from experiments.common import header, mean_and_margin, row
from experiments.studies.paper_figures import EPSILON, METHOD, PER_USER, READING, against_centralized

RIVALS = ("greedy", "greedy-uncapped", "round-robin")


def gains_over_rivals(sweep: SweepResult, values: dict) -> list[str]:
    """SLM's gain in %, draw by draw."""
    rates = {
        point.values[METHOD]: np.array([draw.sum_rate for draw in point.draws])
        for point in sweep.points
        if point.values | {METHOD: "slm"} == values
    }
    return [mean_and_margin(rates["slm"] / rates[rival] - 1, 100, 1) for rival in RIVALS]


def print_tables(results: dict[str, SweepResult]) -> None:
    header(["Link budget", "Model", "Draws", "Within 1% of its end after 10", "Iterations to get there", "To stop"])
    slm = [p for name in ("epsilon", "satellites_per_user") for p in results[name].points if p.values[METHOD] == "slm"]
    for reading in dict.fromkeys(tuple(point.values[key] for key in READING) for point in slm):
        histories = [
            np.array(d.history) for p in slm if tuple(p.values[key] for key in READING) == reading for d in p.draws
        ]
        needed = [1 + int(np.argmax(history >= 0.99 * history[-1])) for history in histories]
        lengths = [len(history) for history in histories]
        row(
            *reading,
            len(needed),
            f"{np.mean(np.array(needed) <= 10):.0%}",
            mean_and_margin(needed, digits=1),
            mean_and_margin(lengths, digits=1),
        )

    for name, keys in (("epsilon", READING), ("sensitivity", ["terminals.radius_km", "radio.snr_db"])):
        header([*keys, *(f"Over {rival}, %" for rival in RIVALS)])
        for point in results[name].points:
            if point.values[METHOD] == "slm" and not point.values.get(EPSILON):
                row(*(point.values[key] for key in keys), *gains_over_rivals(results[name], point.values))

    header([*READING, "Satellites per user", "Sum-rate lost, %", "Busiest load, %", "Total load, %"])
    rows = against_centralized(results["load"])
    for three in zip(rows[::3], rows[1::3], rows[2::3], strict=True):
        spans = [(r["% of centralized"], r["% of centralized_high"]) for r in three]
        cells = [f"{mean:.1f} ± {(high or mean) - mean:.1f}" for mean, high in spans]
        row(*(three[0][key] for key in (*READING, PER_USER)), *cells)

    header(["Satellites", "Method", "Sum-rate", "BER of targets-only, ×1e-3", "BER of hybrid, ×1e-3"])
    for point in results["objective"].points:
        rates = (
            [draw.detectors[name].bit_errors / draw.bits for draw in point.draws] for name in ("targets-only", "hybrid")
        )
        objective = mean_and_margin([draw.sum_rate for draw in point.draws], digits=1)
        row(*point.values.values(), objective, *(mean_and_margin(rate, 1e3) for rate in rates))
