"""`size`: every receiver's search, side by side on the workers. Each draw is stored, so that a second go resumes."""

import hashlib
import json
from pathlib import Path
from typing import Any

from distmud.emulation.driver import OnProgress
from distmud.emulation.preflight import Preflight
from distmud.errors import InputError, warn
from distmud.results.size_result import SIZE_FILE, ReceiverSizing, SizeResult
from distmud.results.storage import (
    RESULT_FILE,
    SWEEP_FILE,
    Piece,
    to_json,
    versions,
    write_atomically,
)
from distmud.results.text import figure, rate
from distmud.scenario.settings import Scenario, coded, resolved
from distmud.scenario.study import Study
from distmud.studies.size_search import Search, level_with, merit
from distmud.studies.size_trial import Target, measure
from distmud.studies.store import Layout, Store, locked
from distmud.studies.workers import Place, Workers, workers

_LIMITS = {"cpu": "the CPU", "isl": "the ISL rate", "latency": "the latency"}
_ALONE = "This holds only if nobody else uses the carrier within these satellites' footprints."


_LAYOUT = Layout("sizing", "draws", "*-*", (SIZE_FILE,), (RESULT_FILE, SWEEP_FILE))


class _Draw(Piece):
    """Its figures, or the error that stopped it."""

    outcome: dict[str, float] | str


def _name(scenario: Scenario, draw: int) -> str:
    return f"{hashlib.sha256(scenario.model_dump_json().encode()).hexdigest()[:16]}-{draw}"


def run_sizing(
    scenario: Scenario,
    target: Target,
    folder: Path | None,
    place: Place,
    overwrite: bool,
    on_progress: OnProgress | None,
) -> SizeResult:
    _check(scenario)
    fingerprint = hashlib.sha256(json.dumps([Study.of(scenario).fingerprint(), target]).encode()).hexdigest()
    with locked(folder) as folder:
        draws = Store(folder, _LAYOUT, _Draw, fingerprint, overwrite)
        if (folder / SIZE_FILE).exists():
            return SizeResult.load(folder)
        searches = {str(name): Search(scenario, name, target) for name in scenario.run.detectors}
        with workers(place, [scenario]) as pool:
            receivers = _search(searches, draws, pool, on_progress or (lambda label, share: None))
        share = scenario.satellites.cpu_share or 1.0
        best = max(receivers, key=lambda name: merit(receivers[name]))
        tied = [name for name in receivers if name != best and level_with(receivers[name], receivers[best])]
        result = SizeResult(
            versions=versions(),
            scenario=resolved(scenario),
            bler=target.bler,
            latency_ms=target.latency_ms,
            cpu_share=share,
            recommended=best if merit(receivers[best])[0] else None,
            tied=tied,
            recommendation=_recommendation(best, receivers[best], share) + _caveats(receivers, best, tied),
            receivers=receivers,
        )
        write_atomically(folder / SIZE_FILE, to_json(result.to_dict()))
    return result


def _check(scenario: Scenario) -> None:
    if not coded(scenario):
        raise InputError(
            'A BLER counts packets, so size needs a code. Set preset = "ntn-iot", or coding.scheme = "nr-ldpc".'
        )
    if scenario.waveform.file:
        raise InputError("size changes the number of terminals, which waveform.file fixes. Leave the file out.")
    if not scenario.run.detectors:
        raise InputError("size needs a receiver. Name some in run.detectors.")
    smallest = scenario.with_values({"terminals.take" if scenario.terminals.file else "terminals.count": 1})
    for text in Preflight(smallest.with_values({"timeline.duration_s": 0})).warnings:
        warn(text)
    if scenario.timeline.duration_s or scenario.faults.kill:
        warn("size takes the sky at the start of the run, with no satellite killed.")


def _search(
    searches: dict[str, Search], draws: Store[_Draw], pool: Workers, on_progress: OnProgress
) -> dict[str, ReceiverSizing]:
    running = {name: search.run() for name, search in searches.items()}
    asked = {name: {_name(*job): job for job in next(search)} for name, search in running.items()}
    found: dict[str, ReceiverSizing] = {}
    launched: set[Any] = set()
    while asked:
        for name in list(asked):
            while name in asked and asked[name].keys() <= draws.pieces.keys():
                try:
                    jobs = running[name].send([draws.pieces[key].outcome for key in asked[name]])
                    asked[name] = {_name(*job): job for job in jobs}
                except StopIteration as end:
                    found[name] = end.value
                    del asked[name]
        waiting = [(key, job) for jobs in asked.values() for key, job in jobs.items() if key not in draws.pieces]
        for key, job in [item for item in waiting if item[0] not in launched][: pool.room]:
            launched.add(key)
            pool.submit(key, measure, *job)
        for key, outcome in pool.finished() if waiting else ():
            draws.add(key, _Draw(fingerprint=draws.fingerprint, outcome=outcome))
        on_progress(f"{len(draws.pieces):,} draws", sum(search.done for search in searches.values()) / len(searches))
    return {name: found[name] for name in searches}


def _caveats(receivers: dict[str, ReceiverSizing], best: str, tied: list[str]) -> str:
    others = " and ".join(f"{name} ({figure(merit(receivers[name])[0] / 1e3)} kbit/s)" for name in tied)
    tie = f" It is a tie with {others}: the search does not resolve so small a difference." if tied else ""
    return f"{tie} {_ALONE}" if receivers[best].terminals else ""


def _recommendation(name: str, best: ReceiverSizing, share: float) -> str:
    trial = best.at_size
    name = f"{name} ({best.setting()})" if best.setting() else name
    terminals = f"{trial.terminals:,} terminal{'s' * (trial.terminals > 1)}"
    if best.carriers:
        return (
            f"Use {name}: it serves {best.carriers:,} carrier{'s' * (best.carriers > 1)} of {terminals}, "
            f"{figure(best.goodput_bps / 1e3)} kbit/s in all, limited by {_LIMITS[best.limit]}."
        )
    if best.reduced:
        return (
            f"Use {name}: it serves one carrier of {best.reduced.terminals:,} terminals, "
            f"{figure(best.reduced.goodput_bps / 1e3)} kbit/s, limited by {_LIMITS[best.limit]}; the target alone "
            f"would allow {terminals}."
        )
    if best.terminals:
        return (
            f"No receiver fits a full carrier. {name} comes closest: its {terminals} need {figure(trial.cores)} cores "
            f"where there are {share:g}, and {figure(100 * trial.isl_share)}% of the ISL rate."
        )
    if trial.error:
        return f"No receiver could be run. {name}: {trial.error}"
    return (
        f"No receiver meets the target. {name} comes closest, with {terminals}: a BLER of {rate(trial.bler)} "
        f"and a latency of {figure(trial.latency_ms)} ms."
    )
