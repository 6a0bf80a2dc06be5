"""`run`, `sweep` and `size`: the jobs, on either engine."""

from collections.abc import Collection, Mapping
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from distmud.arrays import real_number, whole_number
from distmud.emulation.running.driver import Driver, OnProgress
from distmud.emulation.running.engine import LocalEngine
from distmud.emulation.running.warm_up import compiling_ahead
from distmud.emulation.setup.checks import require_feasible
from distmud.emulation.setup.experiment import Experiment
from distmud.errors import InputError, RunError, collected_warnings, warn
from distmud.recordings import writer
from distmud.reporting.notebook import shown_in_notebooks
from distmud.reporting.saving import Result, SizeResult, SweepResult
from distmud.results.result import RunRecord
from distmud.results.storage import PAGE_FILE
from distmud.scenario import choices
from distmud.scenario.policies import may_share_actors
from distmud.scenario.settings import Scenario
from distmud.scenario.study import Study
from distmud.studies.size_question import Question
from distmud.studies.size_trial import Target
from distmud.studies.sizing import run_sizing
from distmud.studies.sweep import run_study
from distmud.studies.workers import Place


def run(
    scenario: Scenario,
    *,
    engine: str = "ray",
    address: str | None = None,
    on_progress: OnProgress | None = None,
    record: str | PathLike[str] | None = None,
    overwrite: bool = False,
) -> Result:
    """Emulate a scenario, with its satellites in Ray actors, and a coordinator.

    Args:
        engine: "local" runs the same objects in this process, to the same decisions, and never imports Ray.
        address: the HOST:PORT of a Ray cluster to join. Without it, the Ray that this process has started is
            used, or else one is started on loopback for this run.
        on_progress: called with what is under way and the share of the run that is done. Without it, a notebook
            shows a bar.
        record: a folder for each satellite's samples, as SigMF. An earlier recording is replaced only with `overwrite`.

    Raises:
        InputError: the scenario cannot be run.
        RunError: the run could not finish. Its `result` holds what was finished.
    """
    _require_scenario("run", scenario)
    place = _place(engine, address)
    experiment = Experiment(scenario)
    require_feasible(experiment.first_setting)
    for text in experiment.warnings:
        warn(text)
    if record is not None:
        writer.require_room(experiment, Path(record), overwrite)
        with collected_warnings():
            writer.record(Experiment(experiment.scenario, experiment.world.constellation), Path(record))
    try:
        with shown_in_notebooks(on_progress) as tell:
            found = _drive(experiment, place, tell)
    except RunError as error:
        error.result = error.result and Result(**dict(error.result))
        raise
    for text in found.warnings[len(experiment.warnings) :]:
        if text not in experiment.remarks:
            warn(text)
    return Result(**dict(found))


def _drive(experiment: Experiment, place: Place, on_progress: OnProgress | None) -> RunRecord:
    scenario = experiment.scenario
    tell = on_progress or (lambda label, share: None)
    with compiling_ahead(scenario) as await_kernels:
        if place.engine == "local":
            await_kernels(tell)
            # CPU time is measured on the working thread, so no library may hand work to others.
            with threadpool_limits(1):
                return Driver(experiment, LocalEngine(experiment), on_progress).run()
        from distmud.actors import runtime

        tell("starting Ray", 0)
        with runtime.session(
            place.address, 1 if may_share_actors(scenario) else scenario.satellites.count + 1
        ) as nodes:
            from distmud.actors.engine import RayEngine

            await_kernels(tell)
            tell("starting actors", 0)
            with closing(RayEngine(experiment)) as actors:
                actors.start(nodes)
                return Driver(experiment, actors, on_progress).run()


def sweep(
    study: str | PathLike[str] | Scenario,
    out: str | PathLike[str] | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    engine: str = "ray",
    address: str | None = None,
    overwrite: bool = False,
    on_progress: OnProgress | None = None,
) -> SweepResult:
    """Run a study: a grid over any keys of a scenario, with Monte Carlo draws.

    Args:
        study: a study's TOML file, or a scenario.
        out: the folder for the results and the report. Give it again to resume. Default: store nothing.
        values: keys to set, such as `{"grid.radio.snr_db": [0, 2], "study.draws": 20}`.
    """
    loaded = Study.of(study, values) if isinstance(study, Scenario) else Study.load(Path(study), values)
    folder = None if out is None else Path(out)
    with shown_in_notebooks(on_progress) as tell:
        result = SweepResult(**dict(run_study(loaded, folder, _place(engine, address), overwrite, tell)))
    _write_missing_page(result, folder)
    return result


def size(
    scenario: Scenario,
    bler: float,
    *,
    latency_ms: float | None = None,
    gops: float | None = None,
    isl_mbps: float | None = None,
    downlink_carriers: int | None = None,
    packets_per_day: float | None = None,
    forecast: bool = False,
    choose: Collection[str] = (),
    out: str | PathLike[str] | None = None,
    engine: str = "ray",
    address: str | None = None,
    overwrite: bool = False,
    on_progress: OnProgress | None = None,
) -> SizeResult:
    """How many terminals each of the scenario's receivers serves on one carrier, and how many carriers fit.

    Args:
        bler: the most that may be lost, as a share of the packets.
        latency_ms: the most for 99% of the packets, with compute.
        gops: a satellite's budget in billions of multiply-adds a second, in place of `satellites.cpu_share`.
        isl_mbps: the most that a mean satellite may send on its links.
        downlink_carriers: the most that a satellite has for NB-IoT's grants. Default: as many as they need.
        packets_per_day: of one device. With it, the answer counts devices.
        forecast: answer for one carrier, from the model without waveforms. Otherwise that says where to look.
        choose: the keys that each receiver may set to its best, among `coding.rate`, `satellites.path_budget`,
            `centre.cluster_size`, `centre.shares`, `receiver.searches`, and those of `nb_iot` that a cell can grant.
        out: the folder for the answer and the draws behind it. Give it again to resume. Default: store nothing.
    """
    _require_scenario("size", scenario)
    limit = None if latency_ms is None else real_number("latency_ms", latency_ms, 1e-3)
    budget = None if gops is None else real_number("gops", gops, 1e-6)
    links = None if isl_mbps is None else real_number("isl_mbps", isl_mbps, 1e-6)
    downlink = None if downlink_carriers is None else whole_number("downlink_carriers", downlink_carriers, 1)
    target = Target(real_number("bler", bler, 1e-4, 0.9), limit, budget, links, downlink)
    daily = None if packets_per_day is None else real_number("packets_per_day", packets_per_day, 1e-6, 1e7)
    keys = (choose,) if isinstance(choose, str) else tuple(sorted(choose))
    question = Question(scenario, target, daily, bool(forecast), keys)
    folder = None if out is None else Path(out)
    with shown_in_notebooks(on_progress) as tell:
        result = SizeResult(**dict(run_sizing(question, folder, _place(engine, address), overwrite, tell)))
    _write_missing_page(result, folder)
    return result


def _write_missing_page(result: SweepResult | SizeResult, folder: Path | None) -> None:
    if folder is not None and not (folder / PAGE_FILE).exists():
        from distmud.reporting.page import write_page

        write_page(result, folder)


def _require_scenario(job: str, scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"{job} takes a Scenario, not {type(scenario).__name__}. Use Scenario() or Scenario.load(path)."
        )


def _place(engine: str, address: str | None) -> Place:
    place = Place(choices.choose("engine", engine, choices.Engine), address)
    if place.engine == "local" and address:
        raise InputError("The local engine joins no cluster. Leave out the address, or use the ray engine.")
    return place
