"""Results as users hold them: records that can write themselves out, with their reports."""

from os import PathLike
from pathlib import Path

from distmud.results.result import RunRecord
from distmud.results.storage import PAGE_FILE, RESULT_FILE, require_free, to_json, write_atomically


class Result(RunRecord):
    """What a run measured: `result.detectors["hybrid"].ber`."""

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write result.json, and the report with its figures."""
        from distmud.reporting.page import write_run_page

        require_free([Path(folder) / RESULT_FILE, Path(folder) / PAGE_FILE], overwrite)
        write_atomically(Path(folder) / RESULT_FILE, to_json(self.to_dict()))
        write_run_page(self, Path(folder))
