"""The driver's loop: it takes a run through its segments, and repeats any segment that a failure interrupts.

A segment counts only once every detector has finished it, so each symbol gets exactly one decision.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distmud.emulation.calibration import budgets_for
from distmud.emulation.calls import COORDINATOR, OUT_OF_MEMORY, Lost
from distmud.emulation.coordinator import AnySetting, Memory, Report
from distmud.emulation.engine import Engine
from distmud.emulation.planning import Plan, Previous
from distmud.emulation.preflight import Preflight
from distmud.emulation.recorder import Recorder
from distmud.emulation.schedule import Block
from distmud.emulation.sending import Sender
from distmud.emulation.tally import Tally
from distmud.errors import DistmudError, RunError, collected_warnings, warn
from distmud.radio.network_world import NetworkSky
from distmud.radio.snapshot import Snapshot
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
        self, preflight: Preflight, engine: Engine, on_progress: OnProgress | None = None, core_share: float = 1.0
    ) -> None:
        """`core_share` stretches the latency with compute, where the scenario has no `cpu_share` that does."""
        self._core_share = preflight.scenario.satellites.cpu_share or core_share
        self._preflight = preflight
        self._scenario = preflight.scenario
        self._engine = engine
        self._on_progress = on_progress
        self._recorder = Recorder(preflight)
        self._snapshot = preflight.first
        self._previous: Previous | None = None
        self._plan: Plan | None = None
        self._prepared = False
        self._memory = Memory()
        self._attempts = itertools.count()

    def run(self) -> RunRecord:
        failure = None
        with collected_warnings() as warnings:
            try:
                for snapshot in self._preflight.snapshots:
                    self._step(snapshot)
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

    def _step(self, snapshot: Snapshot | NetworkSky) -> None:
        if self._previous is not None:
            stayed = np.equal(snapshot.objects, self._snapshot.objects)
            matching, homes = self._previous
            self._previous = Previous(matching & stayed, None if homes is None else np.where(stayed[homes], homes, -1))
        self._snapshot = snapshot
        self._plan = None
        self._recorder.open_step(snapshot)
        for segment in self._preflight.schedule.segments(snapshot.step):
            self._recorder.now_s = segment[0].ready_s - self._preflight.schedule.seconds(segment[0].symbols)
            if segment[0].number == self._preflight.schedule.kill_block:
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
        snapshot = self._snapshot
        recorder = self._recorder
        if len(recorder.dead) == self._scenario.satellites.count:
            raise RunError("All satellites have died.")
        members = tuple(
            index for index, name in enumerate(snapshot.objects) if name >= 0 and index not in recorder.dead
        )
        setting = self._preflight.setting(self._scenario, snapshot, members, self._core_share)
        if not members:
            return self._guess(segment)
        if self._scenario.satellites.cpu_share:
            setting = self._calibrated(setting, self._scenario.satellites.cpu_share)
        if self._plan is None:
            self._progress("allocating", 0)
            plan: Plan = self._engine.call("plan", setting, self._previous)
            recorder.note_plan(plan, self._previous)
            self._plan = plan
            self._previous = Previous(plan.matching, plan.homes)
            self._prepared = False
        if not self._prepared:
            recorder.note_loads(self._engine.call("prepare", setting, self._plan), setting.planned_loads(self._plan))
            self._prepared = True
        report: Report = self._engine.call(
            "play", next(self._attempts), segment, self._memory, on_progress=self._progress
        )
        return report

    def _recover(self, lost: Lost) -> None:
        self._prepared = False
        if not lost.causes:
            self._recorder.note("repeated", "Work stopped though every actor answers, so the segment runs again.")
        for address, cause in sorted(lost.causes.items()):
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

    def _calibrated(self, setting: AnySetting, share: float) -> AnySetting:
        """Turn a share of a core into budgets. The stored scenario holds those, so the run can be repeated."""
        self._progress("calibrating", 0)
        costs = self._engine.call("calibrate", setting)
        values, self._recorder.calibration = budgets_for(self._scenario, share, costs, len(setting.codebook))
        self._scenario = self._scenario.with_values(values)
        return setting._replace(scenario=self._scenario)

    def _guess(self, segment: list[Block]) -> Report:
        """With no satellite in view, every decision is symbol 0, and every packet is lost."""
        if segment[0] == next(self._preflight.schedule.segments(self._snapshot.step))[0]:
            self._recorder.note("no-coverage", "No working satellite is in view, so this step's decisions are guesses.")
        assert isinstance(self._snapshot, Snapshot)
        channel = 0 * self._snapshot.channel
        tally = Tally()
        silent = Sender(replace(self._preflight.view, knowledge=None), channel, None)
        for block in segment:
            silent.block(block.number, block.symbols, tally)
        return Report(dict.fromkeys((BOUND, *self._scenario.run.detectors), tally), self._memory, {})

    def _name(self, index: int) -> str:
        return f"satellite {index} ({self._snapshot.names[index] or 'out of view'})"

    def _progress(self, label: str, symbols: float) -> None:
        if self._on_progress:
            done = self._recorder.symbols + symbols / max(len(self._scenario.run.detectors), 1)
            self._on_progress(label, min(done / self._preflight.schedule.total_symbols, 1))
