"""The self-contained HTML report."""

import base64
import json
from collections.abc import Iterable
from pathlib import Path

import jinja2

from distmud.reporting import finding, style, summary
from distmud.reporting.run_figures import run_charts
from distmud.reporting.size_report import size_charts, size_tables
from distmud.reporting.sweep_figures import sweep_charts
from distmud.reporting.table import Table
from distmud.results.result import RunRecord
from distmud.results.size_result import SizeResult
from distmud.results.storage import PAGE_FILE, write_atomically
from distmud.results.sweep_result import SweepResult
from distmud.results.text import printable
from distmud.scenario.settings import flatten

_MOST_ROWS = 300
_WIDE_INCHES = 7


def write_run_page(result: RunRecord, folder: Path) -> None:
    text = "distmud run", finding.run_finding(result), result.warnings
    _write(result, folder, *text, summary.run_tables(result), run_charts(result), leading_tables=1)


def write_sweep_page(sweep: SweepResult, folder: Path) -> None:
    remarks = dict.fromkeys(text for point in sweep.points for text in (point.error, *point.warnings) if text)
    text = f"distmud sweep: {sweep.title}", finding.sweep_finding(sweep), list(remarks)[:20]
    # Its table is too long to open with.
    _write(sweep, folder, *text, [summary.sweep_table(sweep, _MOST_ROWS)], sweep_charts(sweep), leading_tables=0)


def write_size_page(result: SizeResult, folder: Path) -> None:
    tables = size_tables(result)
    _write(result, folder, "distmud size", result.recommendation, [], tables, size_charts(result), leading_tables=2)


def _write(
    result: RunRecord | SweepResult | SizeResult,
    folder: Path,
    title: str,
    opening: str,
    warnings: list[str],
    tables: list[Table],
    charts: Iterable[style.Chart],
    *,
    leading_tables: int,
) -> None:
    with style.styled():
        figures = [
            (
                base64.b64encode(style.save(chart, folder / "figures")).decode(),
                chart,
                chart.figure.get_figwidth() > _WIDE_INCHES,
            )
            for chart in charts
        ]
    template = jinja2.Template((Path(__file__).parent / "page.html").read_text("utf-8"), autoescape=True)
    page = template.render(
        title=title,
        finding=opening,
        warnings=warnings,
        figures=figures,
        tables=tables,
        leading=leading_tables,
        settings={key: json.dumps(value, ensure_ascii=False) for key, value in flatten(result.scenario).items()},
        versions=result.versions,
    )
    write_atomically(folder / PAGE_FILE, printable(page))
