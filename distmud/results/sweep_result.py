"""The result of a sweep: every draw of every point, and tidy rows that sum them up."""

import csv
import io
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

from distmud.results.intervals import Census, mean_interval, sweep_interval
from distmud.results.result import BOUND, RunRecord
from distmud.results.storage import FORMAT_VERSION, SWEEP_FILE, Record, read_record
from distmud.results.text import inert, label

_COSTS = ("busiest_cpu_us", "isl_bytes_per_symbol", "rounds", "latency_ms")
_COLUMNS = (
    *("draws", "sum_rate", "sum_rate_low", "sum_rate_high", "upper_bound", "max_load", "feasible"),
    *("detector", "bits", "bit_errors", "ber", "ber_low", "ber_high", *_COSTS, "error", "resolved"),
)


class DetectorDraw(Record):
    bit_errors: int
    busiest_cpu_us: float | None = None
    isl_bytes_per_symbol: float | None = None
    rounds: float | None = None
    latency_ms: float | None = None


class Draw(Record):
    seed: int
    sum_rate: float
    upper_bound: float | None
    load: list[int]
    feasible: bool
    history: list[float]
    bits: int
    detectors: dict[str, DetectorDraw]
    predicted_bound: float | None = None
    census: tuple[float, float] | None = None  # in a point's first draw: that prediction's mean and deviation
    codebook_source: str | None = None

    @classmethod
    def of(cls, result: RunRecord, **more: Any) -> Self:
        detectors = {
            name: DetectorDraw(
                bit_errors=detector.bit_errors,
                busiest_cpu_us=detector.busiest_cpu_us,
                isl_bytes_per_symbol=detector.isl_bytes / detector.symbols,
                rounds=detector.rounds,
                latency_ms=detector.latency_ms.median,
            )
            for name, detector in result.detectors.items()
        }
        if detectors:
            detectors[BOUND] = DetectorDraw(bit_errors=result.interference_free.bit_errors)
        found = result.allocation
        kept = found.model_dump(include={"sum_rate", "upper_bound", "load", "history"})
        seed, bits = result.scenario["run"]["seed"], result.interference_free.bits
        return cls(seed=seed, feasible=not found.violations, bits=bits, detectors=detectors, **kept, **more)


class PointResult(Record):
    """A point that cannot be run has an `error` and no draws."""

    format_version: int = FORMAT_VERSION
    fingerprint: str
    values: dict[str, Any]
    draws: list[Draw]
    error: str | None
    warnings: list[str]

    def rows(self) -> list[dict[str, Any]]:
        row = self.values | dict.fromkeys(_COLUMNS) | {"draws": len(self.draws), "error": self.error}
        if not self.draws:
            return [row]
        row["sum_rate"], row["sum_rate_low"], row["sum_rate_high"] = mean_interval([d.sum_rate for d in self.draws])
        row["upper_bound"] = _mean([draw.upper_bound for draw in self.draws])
        row["max_load"] = _mean([max(draw.load) for draw in self.draws])
        row["feasible"] = _mean([draw.feasible for draw in self.draws])
        return [row | self._detector(name) for name in self.draws[0].detectors] or [row]

    def _detector(self, name: str) -> dict[str, Any]:
        records, bits = [draw.detectors[name] for draw in self.draws], self.draws[0].bits
        errors = sum(record.bit_errors for record in records)
        low, high, resolved = sweep_interval([r.bit_errors for r in records], bits * len(records), self._census())
        counts = {"bits": bits * len(records), "bit_errors": errors, "ber": errors / (bits * len(records))}
        costs = {key: _mean([getattr(record, key) for record in records]) for key in _COSTS}
        return {"detector": name, **counts, "ber_low": low, "ber_high": high, "resolved": resolved, **costs}

    def _census(self) -> Census | None:
        drawn, census = _mean([draw.predicted_bound for draw in self.draws]), self.draws[0].census
        return None if drawn is None or census is None else Census(drawn, *census)


def _mean(values: list[Any]) -> float | None:
    return None if None in values else sum(values) / len(values)


class SweepResult(Record):
    """`pandas.DataFrame(SweepResult.load(folder).rows())` is the table in sweep.csv."""

    format_version: int = FORMAT_VERSION
    kind: Literal["sweep"] = "sweep"
    title: str
    versions: dict[str, str]
    scenario: dict[str, Any]
    study: dict[str, int]
    points: list[PointResult]

    def rows(self) -> list[dict[str, Any]]:
        """One row for each point and detector."""
        return [row for point in self.points for row in point.rows()]

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a sweep's JSON file, or the folder that holds it."""
        return read_record(Path(path), cls, SWEEP_FILE)


def to_csv(sweep: SweepResult) -> str:
    rows, text = sweep.rows(), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert, rows[0]))
    for row in rows:
        spelt = {key: label(row[key]) for key in sweep.points[0].values if not isinstance(row[key], int | float)}
        writer.writerow(map(inert, (row | spelt).values()))
    return text.getvalue()
