"""The paper's result figures, and two beyond it."""

from collections.abc import Iterator

from distmud import SweepResult
from distmud.reporting.style import Chart
from distmud.reporting.sweep_figures import curves, trade_off
from distmud.results.intervals import mean_interval
from distmud.results.result import BOUND

READING = ["preset", "allocation.model"]
METHOD, EPSILON, PER_USER = "allocation.method", "allocation.epsilon", "allocation.satellites_per_user"


def summed(key: str, values: list[float]) -> dict[str, float | None]:
    return dict(zip((key, f"{key}_low", f"{key}_high"), mean_interval(values), strict=True))


def convergence(sweep: SweepResult, key: str) -> Chart:
    """A draw that has converged keeps its last value."""
    rows = [
        point.values
        | {"Outer iteration": outer}
        | summed("sum_rate", [draw.history[:outer][-1] for draw in point.draws])
        for point in sweep.points
        if point.values[METHOD] == "slm"
        for outer in range(1, 21)
    ]
    return Chart(f"convergence-by-{key.split('.')[1]}", curves(rows, "Outer iteration", "sum_rate", [key], READING), "")


def against_centralized(sweep: SweepResult) -> list[dict]:
    """By satellites per user: the sum-rate lost, and the busiest load, as shares of all satellites targeting all."""
    rows = []
    for point in sweep.points:
        central = next(other for other in sweep.points if other.values == point.values | {PER_USER: 8})
        pairs = list(zip(point.draws, central.draws, strict=True))
        for name, shares in (
            ("sum-rate lost", [1 - own.sum_rate / full.sum_rate for own, full in pairs]),
            ("busiest load", [max(own.load) / max(full.load) for own, full in pairs]),
            ("total load", [sum(own.load) / sum(full.load) for own, full in pairs]),
        ):
            rows.append(
                point.values | {"quantity": name} | summed("% of centralized", [100 * share for share in shares])
            )
    return rows


def cpu_beside_hypotheses(sweep: SweepResult) -> Chart:
    rows = []
    for point in sweep.points:
        cpu = [
            d.detectors["targets-only"].busiest_cpu_us / d.detectors["central-mpa"].busiest_cpu_us for d in point.draws
        ]
        counted = [
            max(own.load) / max(full.load) for own, full in zip(point.draws, sweep.points[-1].draws, strict=True)
        ]
        for name, shares in (("measured CPU", cpu), ("counted hypotheses", counted)):
            rows.append(point.values | {"quantity": name} | summed("Busiest satellite ÷ central-mpa", shares))
    return Chart("cpu", curves(rows, PER_USER, "Busiest satellite ÷ central-mpa", ["quantity"], [], log=True), "")


def sensitivity(sweep: SweepResult) -> Chart:
    rows = []
    for point in sweep.points:
        slm = next(other for other in sweep.points if other.values == point.values | {METHOD: "slm"})
        shares = [own.sum_rate / best.sum_rate for own, best in zip(point.draws, slm.draws, strict=True)]
        rows.append(point.values | summed("Sum-rate ÷ slm's", shares))
    return Chart("sensitivity", curves(rows, "radio.snr_db", "Sum-rate ÷ slm's", [METHOD], ["terminals.radius_km"]), "")


def charts(results: dict[str, SweepResult]) -> Iterator[Chart]:
    rows = {name: [row for row in sweep.rows() if not row["error"]] for name, sweep in results.items()}
    for study, key in (("epsilon", EPSILON), ("satellites_per_user", PER_USER)):
        yield convergence(results[study], key)
        yield Chart(f"sum-rate-by-{study}", curves(rows[study], key, "sum_rate", [METHOD], READING), "")
    for epsilon in (0.4, 0.6):
        chosen = [row for row in rows["satellites"] if row[EPSILON] == epsilon]
        yield Chart(
            f"sum-rate-by-satellites-{epsilon}", curves(chosen, "satellites.count", "sum_rate", [METHOD], READING), ""
        )
    yield Chart(
        "load", curves(against_centralized(results["load"]), PER_USER, "% of centralized", ["quantity"], READING), ""
    )
    yield cpu_beside_hypotheses(results["cpu"])
    yield sensitivity(results["sensitivity"])
    yield Chart("ber", curves(rows["ber"], "radio.snr_db", "ber", ["detector"], ["satellites.count"], log=True), "")
    # Without targets, targets-only detects nothing.
    design = [row for row in rows["design"] + rows["design_central"] if row["detector"] != BOUND and row["ber"] < 0.3]
    yield Chart("design", trade_off(design), "")
