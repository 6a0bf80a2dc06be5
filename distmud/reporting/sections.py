"""A report's tables and figures, under the questions that they answer. The first section is the answer itself."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from distmud.reporting import link_figures, maps, places, run_figures, size_report, summary, work_tables
from distmud.reporting.finding import allocation_line
from distmud.reporting.style import Chart
from distmud.reporting.sweep_figures import sweep_charts
from distmud.reporting.table import Table
from distmud.reporting.work_figures import has_work, work_chart
from distmud.results.result import RunRecord
from distmud.results.size_result import SizeResult
from distmud.results.sweep_result import SweepResult

_MOST_ROWS = 300


class Section(NamedTuple):
    """One with nothing in it is left out."""

    question: str
    tables: Iterable[Table] = ()
    charts: Iterable[Chart] = ()
    text: str = ""


def run_sections(result: RunRecord) -> Iterator[Section]:
    yield Section("", [summary.answer_table(result)], run_figures.answer_charts(result), allocation_line(result))
    yield Section("What does cooperation do to the signal?", charts=link_figures.spectrogram_charts(result))
    losses = [summary.error_table(result)] if result.frame else []
    yield Section("What is lost, and where?", losses, run_figures.loss_charts(result))
    yield Section("Where are the senders?", places.places_tables(result), places.places_charts(result))
    if has_work(result):
        yield Section("How hard does each satellite work?", [work_tables.work_table(result)], [work_chart(result)])
    if not result.frame:
        yield Section("What does a symbol cost?", [summary.symbol_cost_table(result)])
    yield Section("What crosses the links?", charts=run_figures.traffic_charts(result))
    if result.network:
        yield Section("How large is the network?", [work_tables.network_table(result)])
    else:
        yield Section("Who detects whom?", [summary.allocation_table(result)], run_figures.site_charts(result))
    events = [summary.events_table(result)] if result.events else []
    yield Section("What happens over time?", events, run_figures.time_charts(result))


def size_sections(result: SizeResult) -> Iterator[Section]:
    yield Section("", [size_report.answer_table(result)], size_report.capacity_charts(result))
    yield Section(
        "Which settings, and what limits them?", size_report.detail_tables(result), text=result.recommendation
    )
    yield Section("When does each place have a satellite?", charts=maps.coverage_charts(result))


def sweep_sections(sweep: SweepResult) -> Iterator[Section]:
    yield Section("", charts=sweep_charts(sweep))
    yield Section("What does each point give?", [summary.sweep_table(sweep, _MOST_ROWS)])
