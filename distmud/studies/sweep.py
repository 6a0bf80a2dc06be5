"""A study, as one task for each draw. Draws count in their order, so the numbers do not depend on timing."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from distmud.emulation.running.driver import OnProgress
from distmud.emulation.setup.experiment import Experiment
from distmud.errors import InputError, warn
from distmud.results.result import BOUND
from distmud.results.storage import PAGE_FILE, RESULT_FILE, SWEEP_FILE, TABLE_FILE, to_json, versions, write_atomically
from distmud.results.sweep_result import Draw, PointResult, SweepResult, to_csv
from distmud.scenario.settings import resolved
from distmud.scenario.study import Study
from distmud.studies.draw import run_draw
from distmud.studies.store import Layout, Store, locked
from distmud.studies.workers import Place, Workers, workers

_MOST_WARNINGS = 10
_LAYOUT = Layout("study", "points", "[0-9]" * 5, (SWEEP_FILE, TABLE_FILE, PAGE_FILE), (RESULT_FILE,))


@dataclass
class _Open:
    """A point with draws under way."""

    launched: int = 0
    draws: list[Draw] = field(default_factory=list)
    ahead: dict[int, tuple[Draw | str, list[str]]] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)
    error: str | None = None

    def take(self, study: Study, number: int, outcome: tuple[Draw | str, list[str]]) -> bool:
        """Count a draw, and any that were waiting for it. True once the point is finished."""
        self.ahead[number] = outcome
        while len(self.draws) in self.ahead:
            draw, warnings = self.ahead.pop(len(self.draws))
            self.warnings |= dict.fromkeys(warnings[: max(_MOST_WARNINGS - len(self.warnings), 0)])
            if isinstance(draw, str):
                self.draws = []
                self.error = draw  # the draws that happen to work would be a biased sample
                return True
            self.draws.append(draw)
            errors = [
                sum(item.detectors[name].errors for item in self.draws) for name in draw.detectors if name != BOUND
            ]
            enough = len(self.draws) >= study.min_draws and min(errors, default=0) >= study.min_errors
            if enough or len(self.draws) == study.draws:
                return True
        return False


def run_study(
    study: Study, folder: Path | None, place: Place, overwrite: bool = False, on_progress: OnProgress | None = None
) -> SweepResult:
    _require_one_runnable(study)
    with locked(folder) as folder:
        store = Store(folder, _LAYOUT, PointResult, study.fingerprint(), overwrite)
        if len(store.pieces) < len(study.points):
            with workers(place, [point.scenario for point in study.points]) as pool:
                _fill(study, store, pool, on_progress or (lambda label, share: None))
        result = _finish(study, store, folder)
    if failed := [point for point in result.points if point.error]:
        example = f"{failed[0].values}. {failed[0].error}"
        message = f"{len(failed)} of {len(result.points)} points could not be run, such as {example}"
        if len(failed) == len(result.points):
            raise InputError(message)
        warn(message)
    return result


def _name(index: int) -> str:
    return f"{index:05}"


def _finish(study: Study, store: Store[PointResult], folder: Path) -> SweepResult:
    sweep = SweepResult(
        title=study.title,
        versions=versions(),
        scenario=resolved(study.scenario),
        study={"draws": study.draws, "min_draws": study.min_draws, "min_errors": study.min_errors},
        points=[store.pieces[_name(index)] for index in range(len(study.points))],
    )
    # What an earlier go has written stays as it is.
    for name, text in ((SWEEP_FILE, to_json(sweep.model_dump(mode="json"))), (TABLE_FILE, to_csv(sweep))):
        if not (folder / name).exists():
            write_atomically(folder / name, text)
    return sweep


def _require_one_runnable(study: Study) -> None:
    """A fault that all points share, such as a damaged file, shows before Ray starts."""
    ends = study.points[0], study.points[-1]
    try:
        warnings = Experiment(ends[0].scenario).warnings
    except InputError as error:
        try:
            warnings = Experiment(ends[1].scenario).warnings
        except InputError as other:
            if str(other) == str(error):
                raise
            return
    for text in warnings:
        warn(text)


def _fill(study: Study, store: Store[PointResult], pool: Workers, on_progress: OnProgress) -> None:
    points = {index: _Open() for index in range(len(study.points)) if _name(index) not in store.pieces}
    while points:
        for index in _launches(study, points, pool.room):
            number = points[index].launched
            points[index].launched = points[index].launched + 1
            pool.submit((index, number), run_draw, study.points[index].scenario, number)
        for (index, number), outcome in pool.finished():
            if index in points and points[index].take(study, number, outcome):
                done = points.pop(index)
                found: dict[str, Any] = {"draws": done.draws, "error": done.error, "warnings": list(done.warnings)}
                store.add(
                    _name(index), PointResult(fingerprint=store.fingerprint, values=study.points[index].values, **found)
                )
        share = len(store.pieces) + sum(len(point.draws) for point in points.values()) / study.draws
        on_progress(f"{len(store.pieces)} of {len(study.points)} points", share / len(study.points))


def _launches(study: Study, points: dict[int, _Open], room: int) -> Iterator[int]:
    """Points to draw for: first draws that are sure to count, then ones that may come after the point has stopped."""
    for sure_only in (True, False):
        for index, point in points.items():
            if room <= 0:
                return
            sure = (
                max(study.min_draws, len(point.draws) + 1)
                if study.points[index].scenario.run.detectors
                else study.draws
            )
            while room > 0 and point.launched < (sure if sure_only else study.draws):
                room -= 1
                yield index
