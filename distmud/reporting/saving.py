"""Results as users hold them: records that write themselves out, give rows for pandas, and show in a notebook."""

from os import PathLike
from pathlib import Path
from typing import Any

from distmud.results import size_result, sweep_result
from distmud.results.result import RunRecord
from distmud.results.storage import PAGE_FILE, RESULT_FILE, require_free, to_json, write_atomically

_OF_A_DETECTOR = (
    *("packets", "packet_errors", "bler", "goodput_bps", "bits", "bit_errors", "ber", "rounds"),
    *("busiest_cpu_us", "busiest_gops", "real_time_factor"),
)
_OF_PLACES = "placed_share", "median_error_km", "p95_error_km"
_OF_A_SIZING = "packets_per_s", "devices", "devices_per_km2", "downlink_carriers"


def _answer_html(result: RunRecord | size_result.SizeResult | sweep_result.SweepResult) -> str:
    from distmud.reporting.page import answer_html  # Matplotlib takes a second to load

    return answer_html(result)


class Result(RunRecord):
    """What a run measured: `result.detectors["hybrid"].ber`."""

    _repr_html_ = _answer_html

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write result.json, and the report with its figures."""
        from distmud.reporting.page import write_page

        require_free([Path(folder) / RESULT_FILE, Path(folder) / PAGE_FILE], overwrite)
        write_atomically(Path(folder) / RESULT_FILE, to_json(self.to_dict()))
        write_page(self, Path(folder))

    def rows(self) -> list[dict[str, Any]]:
        """One row for each detector: `pandas.DataFrame(result.rows())`."""
        rows = []
        for name, found in self.detectors.items():
            row = {"detector": name} | {key: getattr(found, key) for key in _OF_A_DETECTOR}
            row["ber_low"], row["ber_high"] = found.ber_interval
            row["bler_low"], row["bler_high"] = found.bler_interval or (None, None)
            row["packets_per_s"] = self.packets_per_s(found) if self.frame else None
            row["isl_mbps"] = self.isl_mbps(found)
            row["latency_ms"] = found.latency_ms.median
            row["latency_with_compute_ms"] = found.latency_with_compute_ms.median
            row |= {key: getattr(found.places, key, None) for key in _OF_PLACES}
            rows.append(row)
        return rows


class SizeResult(size_result.SizeResult):
    """The answer of `size`: `answer.receivers["hybrid"].devices`."""

    _repr_html_ = _answer_html

    def rows(self) -> list[dict[str, Any]]:
        """One row for each receiver, and for each figure that stands beside them: `pandas.DataFrame(answer.rows())`."""
        rows = []
        for name, one in self.receivers.items():
            row: dict[str, Any] = {"receiver": name, "source": "forecast" if self.forecast else "emulated"}
            row |= {key: getattr(one, key) for key in _OF_A_SIZING}
            row |= {key: getattr(one.advised, key) for key in ("gops", "isl_mbps", "terminals", "bler")}
            rows.append(row | {"setting": one.setting()})
        others = [(f"NB-IoT, {name}", "calculated", baseline) for name, baseline in self.nb_iot.items()]
        others += [(name, "forecast", other) for name, other in self.beside.items()]
        for name, source, baseline in others:
            figures = {key: getattr(baseline, key) for key in (*_OF_A_SIZING, "gops", "isl_mbps")}
            rows.append(dict.fromkeys(rows[0]) | {"receiver": name, "source": source} | figures)
        return rows


class SweepResult(sweep_result.SweepResult):
    """What a sweep measured: `pandas.DataFrame(study.rows())` is the table in sweep.csv."""

    _repr_html_ = _answer_html
