"""The result of a sweep: every draw of every point, and tidy rows that sum them up."""

import csv
import io
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

from distmud.results.intervals import Census, mean_interval, sweep_interval
from distmud.results.result import BOUND, ErrorCount, RunRecord
from distmud.results.storage import FORMAT_VERSION, SWEEP_FILE, Piece, Record, read_record
from distmud.results.text import inert, label

_COSTS = ("busiest_cpu_us", "isl_bytes_per_symbol", "rounds", "latency_ms")
_PACKET_FIGURES = ("goodput_bps", "false_packets", "misses", "false_alarms")
_COLUMNS = (
    *("draws", "sum_rate", "sum_rate_low", "sum_rate_high", "upper_bound", "max_load", "feasible"),
    *("detector", "bits", "bit_errors", "ber", "ber_low", "ber_high", *_COSTS, "error", "resolved"),
    *("packets", "packet_errors", "bler", "bler_low", "bler_high", *_PACKET_FIGURES, "outage_bler"),
)


class DetectorDraw(Record):
    """One receiver in one draw."""

    bit_errors: int
    busiest_cpu_us: float | None = None
    isl_bytes_per_symbol: float | None = None
    rounds: float | None = None
    latency_ms: float | None = None
    packet_errors: int | None = None
    goodput_bps: float | None = None
    false_packets: int | None = None
    misses: int | None = None
    false_alarms: int | None = None

    @property
    def errors(self) -> int:
        """Those that a study stops on."""
        return self.bit_errors if self.packet_errors is None else self.packet_errors

    @classmethod
    def of(cls, count: ErrorCount, **costs: Any) -> Self:
        return cls(**count.model_dump(include={"bit_errors", "packet_errors", *_PACKET_FIGURES}), **costs)


class Draw(Record):
    """What a sweep keeps of a run."""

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
    packets: int | None = None
    outage_bler: float | None = None

    @classmethod
    def of(cls, result: RunRecord, **more: Any) -> Self:
        detectors = {
            name: DetectorDraw.of(
                detector,
                busiest_cpu_us=detector.busiest_cpu_us,
                isl_bytes_per_symbol=detector.isl_bytes / detector.symbols,
                rounds=detector.rounds,
                latency_ms=detector.latency_ms.median,
            )
            for name, detector in result.detectors.items()
        }
        if detectors:
            detectors[BOUND] = DetectorDraw.of(result.interference_free)
        found = result.allocation
        kept = found.model_dump(include={"sum_rate", "upper_bound", "load", "history"})
        kept |= {"packets": result.interference_free.packets, "outage_bler": result.outage_bler}
        seed = result.scenario["run"]["seed"]
        bits = result.interference_free.bits
        return cls(seed=seed, feasible=not found.violations, bits=bits, detectors=detectors, **kept, **more)


class PointResult(Piece):
    """A point that cannot be run has an `error` and no draws."""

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
        records = [draw.detectors[name] for draw in self.draws]
        bits = sum(draw.bits for draw in self.draws)
        errors = [record.bit_errors for record in records]
        coded = self.draws[0].packets is not None
        low, high, resolved = sweep_interval(errors, bits, None if coded else self._census())
        counts = {"bits": bits, "bit_errors": sum(errors), "ber": sum(errors) / max(bits, 1)}
        costs = {key: _mean([getattr(record, key) for record in records]) for key in _COSTS}
        row = {"detector": name, **counts, "ber_low": low, "ber_high": high, "resolved": resolved, **costs}
        return row | self._packets(records) if coded else row

    def _packets(self, records: list[DetectorDraw]) -> dict[str, Any]:
        errors = [record.errors for record in records]
        packets = sum(draw.packets or 0 for draw in self.draws)
        low, high, resolved = sweep_interval(errors, packets, self._census())
        lists = {key: [getattr(record, key) for record in records] for key in _PACKET_FIGURES}
        outages = sum((draw.outage_bler or 0) * (draw.packets or 0) for draw in self.draws)
        return {key: None if None in values else sum(values) for key, values in lists.items()} | {
            "packets": packets,
            "packet_errors": sum(errors),
            "bler": sum(errors) / packets if packets else None,
            "bler_low": low,
            "bler_high": high,
            "resolved": resolved,
            "goodput_bps": _mean(lists["goodput_bps"]),
            "outage_bler": outages / max(packets, 1),
        }

    def _census(self) -> Census | None:
        drawn = _mean([draw.predicted_bound for draw in self.draws])
        census = self.draws[0].census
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
    rows = sweep.rows()
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert, rows[0]))
    for row in rows:
        spelt = {key: label(row[key]) for key in sweep.points[0].values if not isinstance(row[key], int | float)}
        writer.writerow(map(inert, (row | spelt).values()))
    return text.getvalue()
