"""A sweep's folder: each finished point is a file, so a sweep that is killed goes on where it was."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distmud.errors import InputError
from distmud.results.storage import (
    PAGE_FILE,
    RESULT_FILE,
    SWEEP_FILE,
    TABLE_FILE,
    read_record,
    require_free,
    to_json,
    versions,
    write_atomically,
    writing,
)
from distmud.results.sweep_result import PointResult, SweepResult, to_csv
from distmud.scenario.settings import resolved
from distmud.scenario.study import Study


class SweepStore:
    def __init__(self, study: Study, folder: Path, overwrite: bool) -> None:
        self._study = study
        self._folder = folder
        self.fingerprint = study.fingerprint()
        outputs = [folder / name for name in (SWEEP_FILE, TABLE_FILE, PAGE_FILE)]
        stored = sorted((folder / "points").glob("[0-9]" * 5 + ".json"))
        if overwrite:
            with writing(folder):
                for path in (*outputs, *stored):
                    path.unlink(missing_ok=True)
            stored = []
        self.points = {int(path.stem): read_record(path, PointResult) for path in stored}
        if any(point.fingerprint != self.fingerprint for point in self.points.values()):
            raise InputError(
                f"{folder} holds results of another study: a setting, a file or the release has changed. "
                "Choose another folder, or ask to replace them (--overwrite)."
            )
        require_free([folder / RESULT_FILE, *outputs], overwrite or bool(self.points))

    def add(self, index: int, point: PointResult) -> None:
        write_atomically(self._folder / "points" / f"{index:05}.json", to_json(point.model_dump(mode="json")))
        self.points[index] = point

    def finish(self) -> SweepResult:
        study = self._study
        sweep = SweepResult(
            title=study.title,
            versions=versions(),
            scenario=resolved(study.scenario),
            study={"draws": study.draws, "min_draws": study.min_draws, "min_errors": study.min_errors},
            points=[self.points[index] for index in range(len(study.points))],
        )
        # What an earlier go has written stays as it is.
        for name, text in ((SWEEP_FILE, to_json(sweep.model_dump(mode="json"))), (TABLE_FILE, to_csv(sweep))):
            if not (self._folder / name).exists():
                write_atomically(self._folder / name, text)

        return sweep


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The lock goes with its process, so a killed sweep leaves none behind."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"Another sweep is writing to {folder}. Wait for it, or choose another folder.") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)
