"""`size`: every receiver's search, side by side on the workers. Each draw is stored, so that a second go resumes."""

import hashlib
import json
from pathlib import Path
from typing import Any

from distmud.emulation.driver import OnProgress
from distmud.emulation.preflight import Preflight
from distmud.errors import InputError, collected_warnings, listing, warn
from distmud.forecast.capacity import CHOICES
from distmud.forecast.model import way_of
from distmud.forecast.population import Population
from distmud.radio.ground import places_of
from distmud.results.size_result import SIZE_FILE, ReceiverSizing, SizeResult
from distmud.results.storage import (
    PAGE_FILE,
    RESULT_FILE,
    SWEEP_FILE,
    Piece,
    to_json,
    write_atomically,
)
from distmud.scenario.settings import Scenario, coded, is_network, terminal_count_key
from distmud.scenario.study import Study
from distmud.studies.size_answer import Question, answer
from distmud.studies.size_forecast import Forecast, forecast_sizing
from distmud.studies.size_search import GOPS_PER_CORE, Search
from distmud.studies.size_trial import measure
from distmud.studies.store import Layout, Store, locked
from distmud.studies.workers import Place, Workers, workers

_LAYOUT = Layout("sizing", "draws", "*-*", (SIZE_FILE, PAGE_FILE), (RESULT_FILE, SWEEP_FILE))


class _Draw(Piece):
    """Its figures, or the error that stopped it."""

    outcome: dict[str, float] | str


def _name(scenario: Scenario, draw: int) -> str:
    return f"{hashlib.sha256(scenario.model_dump_json().encode()).hexdigest()[:16]}-{draw}"


def run_sizing(
    question: Question, folder: Path | None, place: Place, overwrite: bool, on_progress: OnProgress | None
) -> SizeResult:
    scenario = question.scenario
    tell = on_progress or (lambda label, share: None)
    _check(question)
    fingerprint = hashlib.sha256(json.dumps([Study.of(scenario).fingerprint(), *question[1:]]).encode()).hexdigest()
    with locked(folder) as folder:
        draws = Store(folder, _LAYOUT, _Draw, fingerprint, overwrite)
        if (folder / SIZE_FILE).exists():
            return SizeResult.load(folder)
        tell("forecasting", 0)
        if scenario.terminals.file and is_network(scenario):
            places_of(scenario)  # for its warnings
        with collected_warnings():
            population = Population(scenario)
        forecasts = _forecasts(question, population, tell)
        unmodelled = [str(name) for name in scenario.run.detectors if name not in forecasts]
        if question.forecast:
            receivers = {name: forecast.sizing for name, forecast in forecasts.items()}
        else:
            receivers = _emulated(question, population, forecasts, draws, place, tell)
        result = answer(question, population, receivers, unmodelled)
        write_atomically(folder / SIZE_FILE, to_json(result.to_dict()))
    return result


def _forecasts(question: Question, population: Population, tell: OnProgress) -> dict[str, Forecast]:
    """For the receivers that it has a model of. Ahead of an emulation, it must assume what the trials will have."""
    scenario, target = question[:2]
    if not question.forecast:
        scenario = scenario.with_values({"allocation.gains": "given"})
        target = target._replace(gops=target.gops or GOPS_PER_CORE * (scenario.satellites.cpu_share or 1))
    packs = not (question.forecast or is_network(scenario))
    forecasts = {}
    names = [str(name) for name in scenario.run.detectors if way_of(name, scenario)]
    for done, name in enumerate(names):
        tell(f"forecasting {name}", done / len(names) * question.forecast)
        forecasts[name] = forecast_sizing(population, scenario, name, target, question.choose, packs=packs)
    return forecasts


def _emulated(
    question: Question,
    population: Population,
    forecasts: dict[str, Forecast],
    draws: Store[_Draw],
    place: Place,
    tell: OnProgress,
) -> dict[str, ReceiverSizing]:
    scenario, target = question[:2]
    hints = {name: forecast.hints for name, forecast in forecasts.items()}
    searches = {
        str(name): Search(scenario, name, target, hints.get(name, []), population.seen_share)
        for name in scenario.run.detectors
    }
    with workers(place, [scenario]) as pool:
        receivers = _search(searches, draws, pool, tell)
    for name, forecast in forecasts.items():
        receivers[name] = receivers[name].model_copy(
            update=forecast.sizing.model_dump(include={"short_places", "curve"})
        )
    return receivers


def _check(question: Question) -> None:
    scenario = question.scenario
    for key in set(question.choose) - set(CHOICES):
        raise InputError(f"size cannot choose {key!r}. It can choose {', '.join(CHOICES)}.")
    if not coded(scenario):
        raise InputError(
            'A BLER counts packets, so size needs a code. Set preset = "ntn-iot", or coding.scheme = "nr-ldpc".'
        )
    if scenario.waveform.file:
        raise InputError("size changes the number of terminals, which waveform.file fixes. Leave the file out.")
    if not scenario.run.detectors:
        raise InputError("size needs a receiver. Name some in run.detectors.")
    if question.forecast:
        _check_forecast(question)
    smallest = scenario.with_values({terminal_count_key(scenario): 1})
    if not is_network(scenario):
        for text in Preflight(smallest.with_values({"timeline.duration_s": 0})).warnings:
            if not text.startswith("No satellite hears"):  # the answer names all such places
                warn(text)
    elif listed := [key for key, value in scenario.satellites if isinstance(value, tuple)]:
        raise InputError(f"size changes which satellites take part, so satellites.{listed[0]} must be one number.")
    if scenario.timeline.duration_s or scenario.faults.kill:
        warn("size takes the sky at the start of the run, with no satellite killed.")


def _check_forecast(question: Question) -> None:
    scenario = question.scenario
    unmodelled = [name for name in scenario.run.detectors if not way_of(name, scenario)]
    if len(unmodelled) == len(scenario.run.detectors):
        raise InputError(
            f"The forecast has no model of {listing(unmodelled)} here. It knows distmud's own receivers of QPSK "
            "on the real link, but for best-satellite. Leave the forecast out, to emulate."
        )
    if unmodelled:
        warn(f"The forecast has no model of {listing(unmodelled)}, so the answer leaves that out.")
    if question.target.latency_ms:
        raise InputError("The forecast has no model of latency. Leave out the latency, or the forecast.")
    if scenario.satellites.cpu_share and not question.target.gops:
        warn("The forecast counts work in GOP/s, so satellites.cpu_share sets no limit. Give a budget in GOP/s.")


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
