"""The driver's loop: it takes a run through its segments, and repeats any segment that a failure interrupts.

A segment counts only once every detector has finished it, so each symbol gets exactly one decision.
"""

from collections.abc import Callable

import numpy as np

from distmud.emulation.planning.calibration import budgets_for
from distmud.emulation.planning.plan import Plan, Previous
from distmud.emulation.running.calls import COORDINATOR, OUT_OF_MEMORY, Lost
from distmud.emulation.running.coordinator import Memory, Report, bounds_alone
from distmud.emulation.running.engine import Engine
from distmud.emulation.scoring.recorder import Recorder
from distmud.emulation.setup.experiment import Experiment
from distmud.emulation.setup.schedule import Block
from distmud.emulation.setup.setting import Setting, Stage
from distmud.errors import DistmudError, RunError, collected_warnings, warn
from distmud.radio.sky import Sky
from distmud.results.result import BOUND, RunRecord

OnProgress = Callable[[str, float], None]  # what is under way, and the share of the run that is done
_KILLED_FOR_MEMORY = "was killed by Ray's memory monitor"
_SHORT_OF_MEMORY = (
    "Ray's memory monitor killed an actor, so this result is not the scenario's. Use fewer terminals or more memory."
)
_MOST_REPEATS = 5  # of one segment, with no satellite lost in between


class Driver:
    """It holds all that must outlive the coordinator."""

    def __init__(
        self, experiment: Experiment, engine: Engine, on_progress: OnProgress | None = None, core_share: float = 1.0
    ) -> None:
        """`core_share` stretches the latency with compute, where the scenario has no `cpu_share` that does."""
        self._core_share = experiment.scenario.satellites.cpu_share or core_share
        self._experiment = experiment
        self._scenario = experiment.scenario
        self._engine = engine
        self._on_progress = on_progress
        self._recorder = Recorder(experiment)
        self._sky = experiment.first
        self._previous: Previous | None = None
        self._plan: Plan | None = None
        self._prepared = False
        self._memory = Memory()

    def run(self) -> RunRecord:
        failure = None
        with collected_warnings() as warnings:
            try:
                for step in range(self._experiment.world.steps):
                    self._step(self._experiment.world.sky_at(step, frozenset(self._recorder.dead)))
            except DistmudError as error:
                if not (self._recorder.symbols or isinstance(error, RunError)):
                    raise
                if _SHORT_OF_MEMORY in warnings:
                    error = RunError(f"{error} {_SHORT_OF_MEMORY}")
                failure = f"{error} The result keeps the {self._recorder.symbols:,} symbols that were finished."
        result = self._recorder.result(self._scenario, self._engine.identities, warnings, complete=failure is None)
        if failure or result is None:
            raise RunError(failure or "", result)
        return result

    def _step(self, sky: Sky) -> None:
        if self._previous is not None:
            stayed = np.equal(sky.objects, self._sky.objects)
            matching, homes = self._previous
            self._previous = Previous(matching & stayed, None if homes is None else np.where(stayed[homes], homes, -1))
        self._sky = sky
        self._plan = None
        self._recorder.open_step(sky)
        for segment in self._experiment.schedule.segments(sky.step):
            self._recorder.now_s = segment[0].start_s
            if segment[0].number == self._experiment.schedule.kill_block:
                for index in self._scenario.faults.kill:
                    self._engine.kill(index)
                    self._recorder.note("killed", f"faults.kill ended the process of {self._name(index)}.", index)
            report = self._finish(segment)
            self._memory = report.memory
            self._recorder.add(report)
            self._progress("", 0)

    def _finish(self, segment: list[Block]) -> Report:
        repeats = 0
        while repeats <= _MOST_REPEATS:
            dead = len(self._recorder.dead)
            try:
                return self._attempt(segment)
            except Lost as lost:
                self._recover(lost)
            repeats = repeats + 1 if len(self._recorder.dead) == dead else 0
        raise RunError(f"One stretch of the run failed {repeats} times; the machine may be short of memory.")

    def _attempt(self, segment: list[Block]) -> Report:
        recorder = self._recorder
        if len(recorder.dead) == self._scenario.satellites.count:
            raise RunError("All satellites have died.")
        setting = self._experiment.settings.at(self._stage)
        if not setting.members:
            return self._guess(setting, segment)
        if self._scenario.satellites.cpu_share:
            self._calibrate(self._scenario.satellites.cpu_share)
            setting = self._experiment.settings.at(self._stage)
        if self._plan is None:
            self._progress("allocating", 0)
            plan: Plan = self._engine.call("plan", self._stage, self._previous)
            recorder.note_plan(plan, self._previous)
            self._plan = plan
            self._previous = Previous(plan.matching, plan.homes)
            self._prepared = False
        if not self._prepared:
            recorder.note_loads(
                self._engine.call("prepare", self._stage, self._plan), setting.planned_loads(self._plan)
            )
            self._prepared = True
        report: Report = self._engine.call("play", segment, self._memory, on_progress=self._progress)
        return report

    @property
    def _stage(self) -> Stage:
        return Stage(self._scenario, self._sky.step, frozenset(self._recorder.dead), self._core_share)

    def _recover(self, lost: Lost) -> None:
        self._prepared = False
        if not lost.causes:
            self._recorder.note("repeated", "Work stopped though every actor answers, so the segment runs again.")
        for address, cause in sorted(lost.causes.items()):
            if address in self._recorder.dead:  # it shared the actor that has now died too
                continue
            self._engine.kill(address)
            fate = _KILLED_FOR_MEMORY if cause == OUT_OF_MEMORY else cause
            if cause == OUT_OF_MEMORY:
                warn(_SHORT_OF_MEMORY)
            if address != COORDINATOR:
                self._recorder.dead.add(address)
                self._recorder.note(cause, f"The actor of {self._name(address)} {fate}.", address)
                self._plan = None
            else:
                self._engine.restart_coordinator()
                self._recorder.note("restarted", f"The coordinator {fate}, and was restarted.")

    def _calibrate(self, share: float) -> None:
        """Turn a share of a core into budgets. The stored scenario holds those, so the run can be repeated."""
        self._progress("calibrating", 0)
        costs = self._engine.call("calibrate", self._stage)
        values, self._recorder.calibration = budgets_for(
            self._scenario, share, costs, len(self._experiment.world.codebook)
        )
        self._scenario = self._scenario.with_values(values)

    def _guess(self, setting: Setting, segment: list[Block]) -> Report:
        """With no satellite in view, every decision is symbol 0, and every packet is lost."""
        if segment[0] == next(self._experiment.schedule.segments(self._sky.step))[0]:
            self._recorder.note("no-coverage", "No working satellite is in view, so this step's decisions are guesses.")
        tally = bounds_alone(setting, segment)
        return Report(dict.fromkeys((BOUND, *self._scenario.run.detectors), tally), self._memory, {})

    def _name(self, index: int) -> str:
        return f"satellite {index} ({self._sky.names[index] or 'out of view'})"

    def _progress(self, label: str, symbols: float) -> None:
        if self._on_progress:
            done = self._recorder.symbols + symbols / max(len(self._scenario.run.detectors), 1)
            self._on_progress(label, min(done / self._experiment.schedule.total_symbols, 1))
