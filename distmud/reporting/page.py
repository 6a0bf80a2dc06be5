"""The self-contained HTML report, and its opening for a notebook."""

import base64
import itertools
import json
from collections.abc import Callable, Iterable, Iterator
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
_MOST_REMARKS = 20


class _Picture(NamedTuple):
    """A chart as the page holds it."""

    png_base64: str
    caption: str
    is_wide: bool


class Report(NamedTuple):
    """What a page says of one result. The first of its `sections` is the answer itself."""

    result: RunRecord | SweepResult | SizeResult
    title: str
    opening: str
    warnings: list[str]
    sections: Iterator[Section]


def report_of(result: RunRecord | SweepResult | SizeResult) -> Report:
    if isinstance(result, RunRecord):
        return Report(result, "distmud run", finding.run_finding(result), result.warnings, run_sections(result))
    if isinstance(result, SizeResult):
        opening = result.headline or result.recommendation
        return Report(result, "distmud size", opening, result.warnings, size_sections(result))
    remarks = dict.fromkeys(text for point in result.points for text in (point.error, *point.warnings) if text)
    title = f"distmud sweep: {result.title}"
    return Report(result, title, finding.sweep_finding(result), list(remarks)[:_MOST_REMARKS], sweep_sections(result))


def write_page(result: RunRecord | SweepResult | SizeResult, folder: Path) -> None:
    """Write the report, and its figures beside it."""
    report = report_of(result)
    page = _rendered(
        "page.html",
        report,
        report.sections,
        lambda chart: style.save(chart, folder / "figures"),
        settings={key: json.dumps(value, ensure_ascii=False) for key, value in flatten(result.scenario).items()},
        versions=result.versions,
    )
    write_atomically(folder / PAGE_FILE, page)


def answer_html(result: RunRecord | SweepResult | SizeResult) -> str:
    """The report's opening, with its table and its main picture, for a notebook."""
    report = report_of(result)
    sections = itertools.islice(report.sections, 2 if isinstance(result, SweepResult) else 1)
    return _rendered("sections.html", report, sections, lambda chart: style.encoded(chart, "png"), in_notebook=True)


def _rendered(
    template: str, report: Report, sections: Iterable[Section], png_of: Callable[[style.Chart], bytes], **more: object
) -> str:
    def picture(chart: style.Chart) -> _Picture:
        png = base64.b64encode(png_of(chart)).decode()
        return _Picture(png, chart.caption, chart.figure.get_figwidth() > _WIDE_INCHES)

    with style.styled():
        drawn = [(section, [picture(chart) for chart in section.charts]) for section in sections]
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    text = templates.get_template(template).render(
        title=report.title,
        finding=report.opening,
        warnings=report.warnings,
        sections=[(section, pictures) for section, pictures in drawn if pictures or section.tables],
        **more,
    )
    return printable(text)
