"""The self-contained HTML report."""

import base64
import json
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import jinja2

from distmud.reporting import finding, style
from distmud.reporting.sections import Section, run_sections, size_sections, sweep_sections
from distmud.results.result import RunRecord
from distmud.results.size_result import SizeResult
from distmud.results.storage import PAGE_FILE, write_atomically
from distmud.results.sweep_result import SweepResult
from distmud.results.text import printable
from distmud.scenario.settings import flatten

_WIDE_INCHES = 7


class _Picture(NamedTuple):
    """A chart as the page holds it."""

    png_base64: str
    caption: str
    is_wide: bool


def write_run_page(result: RunRecord, folder: Path) -> None:
    _write(result, folder, "distmud run", finding.run_finding(result), result.warnings, run_sections(result))


def write_sweep_page(sweep: SweepResult, folder: Path) -> None:
    remarks = dict.fromkeys(text for point in sweep.points for text in (point.error, *point.warnings) if text)
    title = f"distmud sweep: {sweep.title}"
    _write(sweep, folder, title, finding.sweep_finding(sweep), list(remarks)[:20], sweep_sections(sweep))


def write_size_page(result: SizeResult, folder: Path) -> None:
    _write(result, folder, "distmud size", result.headline or result.recommendation, [], size_sections(result))


def _write(
    result: RunRecord | SweepResult | SizeResult,
    folder: Path,
    title: str,
    opening: str,
    warnings: list[str],
    sections: Iterable[Section],
) -> None:
    with style.styled():
        drawn = [(section, [_saved(chart, folder) for chart in section.charts]) for section in sections]
    template = jinja2.Template((Path(__file__).parent / "page.html").read_text("utf-8"), autoescape=True)
    page = template.render(
        title=title,
        finding=opening,
        warnings=warnings,
        sections=[(section, pictures) for section, pictures in drawn if pictures or section.tables],
        settings={key: json.dumps(value, ensure_ascii=False) for key, value in flatten(result.scenario).items()},
        versions=result.versions,
    )
    write_atomically(folder / PAGE_FILE, printable(page))


def _saved(chart: style.Chart, folder: Path) -> _Picture:
    png = style.save(chart, folder / "figures")
    return _Picture(base64.b64encode(png).decode(), chart.caption, chart.figure.get_figwidth() > _WIDE_INCHES)
