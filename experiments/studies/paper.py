"""Run the studies in experiments/studies, draw the paper's figures and ours, and test the paper's claims."""

import argparse
import tomllib
from contextlib import nullcontext
from pathlib import Path

from distmud.actors import runtime
from distmud.cli.console import progress_bar
from distmud.reporting import style
from distmud.scenario.settings import flatten
from distmud.scenario.study import Study
from distmud.studies.sweep import run_study
from distmud.studies.workers import Place
from experiments.studies import paper_claims, paper_figures

STUDIES = Path(__file__).parent


def load(path: Path, quick: bool) -> Study:
    """Quick: one draw of a small system, at the ends of each numeric axis. It shows only that everything runs."""
    if not quick:
        return Study.load(path)
    grid = flatten(tomllib.loads(path.read_text())["grid"])
    ends = {
        key: values[:1]
        if key in ("preset", "allocation.model")
        else values
        if isinstance(values[0], str)
        else [values[0], values[-1]]
        for key, values in grid.items()
    }
    small = {"study.draws": 1, "terminals.count": 8, "waveform.resources": 6, "run.symbols": 32}
    return Study.load(path, small | {f"grid.{key}": values for key, values in ends.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="give it again to resume")
    parser.add_argument("--quick", action="store_true", help="a small version that takes under a minute")
    args = parser.parse_args()
    results = {}
    place = Place("local" if args.quick else "ray")
    with nullcontext() if args.quick else runtime.session():
        for path in sorted(STUDIES.glob("*.toml")):
            with progress_bar() as on_progress:
                results[path.stem] = run_study(
                    load(path, args.quick), args.out / path.stem, place, on_progress=on_progress
                )
    with style.styled():
        for chart in paper_figures.charts(results):
            style.save(chart, args.out / "figures")
    paper_claims.print_tables(results)


if __name__ == "__main__":
    main()
