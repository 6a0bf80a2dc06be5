"""`size`: every receiver's search, side by side on the workers. Each draw is stored, so that a second go resumes."""

import hashlib
import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from distmud.emulation.running.driver import OnProgress
from distmud.emulation.setup.experiment import Experiment
from distmud.errors import InputError, collected_warnings, listing, warn
from distmud.forecast.day import Day, Instant
from distmud.forecast.designs import CHOICES
from distmud.forecast.downlink import Downlink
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
from distmud.scenario.policies import has_fixed_satellites, has_todays_devices, packs_carriers
from distmud.scenario.settings import Scenario, coded, terminal_count_key
from distmud.scenario.study import Study
from distmud.studies.size_answer import answer
from distmud.studies.size_forecast import Forecast, forecast_sizing
from distmud.studies.size_mean import mean_sizing
from distmud.studies.size_question import Question
from distmud.studies.size_search import GOPS_PER_CORE, Search
from distmud.studies.size_trial import measure
from distmud.studies.store import Layout, Store, locked
from distmud.studies.workers import Place, Workers, workers

_EMULATED_INSTANTS = 2  # a weak one and a strong one
_FEW_INSTANTS = 8  # a day that needs no more varies so little that one confirms it
_LAYOUT = Layout("sizing", "draws", "*-*", (SIZE_FILE, PAGE_FILE), (RESULT_FILE, SWEEP_FILE))


_Key = tuple[str, int]  # a receiver, and the number of an instant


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
        if scenario.terminals.file and not has_fixed_satellites(scenario):
            places_of(scenario)  # for its warnings
        with collected_warnings():
            day = Day(scenario, _downlink_of(question))
        forecasts = _forecasts(question, day, tell)
        unmodelled = [str(name) for name in scenario.run.detectors if name not in forecasts]
        if question.forecast:
            receivers = {name: forecast.sizing for name, forecast in forecasts.items()}
            instants = day.instants
        else:
            instants = day.some(_EMULATED_INSTANTS if len(day.instants) > _FEW_INSTANTS else 1)
            receivers = _emulated(question, day, instants, forecasts, draws, place, tell)
        result = answer(question, day, instants, receivers, unmodelled)
        write_atomically(folder / SIZE_FILE, to_json(result.to_dict()))
    return result


def _downlink_of(question: Question) -> Callable[[Population], Downlink] | None:
    """Only NB-IoT has a model of its downlink."""
    if not has_todays_devices(question.scenario):
        return None
    return lambda population: Downlink(population, question.scenario, question.target.bler, question.packets_per_day)


def _forecasts(question: Question, day: Day, tell: OnProgress) -> dict[str, Forecast]:
    """For the receivers that it has a model of. Ahead of an emulation, it must assume what the trials will have."""
    scenario, target = question[:2]
    if not question.forecast:
        scenario = scenario.with_values({"allocation.gains": "given"})
        target = target._replace(gops=target.gops or GOPS_PER_CORE * (scenario.satellites.cpu_share or 1))
    packs = packs_carriers(scenario) and not question.forecast
    forecasts = {}
    names = [str(name) for name in scenario.run.detectors if way_of(name, scenario)]
    for done, name in enumerate(names):
        tell(f"forecasting {name}", done / len(names) * question.forecast)
        forecasts[name] = forecast_sizing(day, scenario, name, target, question.choose, packs=packs)
    return forecasts


def _emulated(
    question: Question,
    day: Day,
    instants: list[Instant],
    forecasts: dict[str, Forecast],
    draws: Store[_Draw],
    place: Place,
    tell: OnProgress,
) -> dict[str, ReceiverSizing]:
    scenario, target = question[:2]
    names = [str(name) for name in scenario.run.detectors]
    searches = {}
    for name, (number, instant) in itertools.product(names, enumerate(instants)):
        hints = forecasts[name].hints_at(instant) if name in forecasts else []
        seen_share = float(instant.population.is_in_view.mean())
        then = scenario.with_values(instant.settings)
        searches[name, number] = Search(then, name, target, hints, seen_share, instant.downlink)
    with workers(place, [scenario]) as pool:
        found = _search(searches, draws, pool, tell)
    return {
        name: _over_the_day(
            [found[name, number] for number in range(len(instants))], day, instants, forecasts.get(name)
        )
        for name in names
    }


def _over_the_day(
    sizings: list[ReceiverSizing], day: Day, instants: list[Instant], forecast: Forecast | None
) -> ReceiverSizing:
    """The forecast says how the whole day compares with the instants that were emulated."""
    weights = [instant.weight for instant in instants]
    if forecast and (at_instants := forecast.over(instants).at_size.goodput_bps) and len(day.instants) > 1:
        weights = [weight * forecast.sizing.at_size.goodput_bps / at_instants for weight in weights]
    timed = [
        sizing.model_copy(update={"settings": sizing.settings | instant.settings})
        for sizing, instant in zip(sizings, instants, strict=True)
    ]
    of_forecast = forecast.sizing.model_dump(include={"short_places", "curve"}) if forecast else {}
    return sizings[-1].model_copy(update=dict(mean_sizing(timed, weights)) | of_forecast)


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
    if question.target.downlink_carriers and not has_todays_devices(scenario):
        raise InputError(
            'Only NB-IoT has a model of its downlink. Leave out the downlink carriers, or set preset = "nb-iot-shell".'
        )
    if not scenario.run.detectors:
        raise InputError("size needs a receiver. Name some in run.detectors.")
    if question.forecast:
        _check_forecast(question)
    smallest = scenario.with_values({terminal_count_key(scenario): 1})
    if has_fixed_satellites(scenario):
        for text in Experiment(smallest.with_values({"timeline.duration_s": 0})).warnings:
            if not text.startswith("No satellite hears"):  # the answer names all such places
                warn(text)
    elif listed := [key for key, value in scenario.satellites if isinstance(value, tuple)]:
        raise InputError(f"size changes which satellites take part, so satellites.{listed[0]} must be one number.")
    if scenario.timeline.duration_s or scenario.faults.kill:
        warn("size picks its own instants, with no satellite killed, so the timeline and the faults have no effect.")


def _check_forecast(question: Question) -> None:
    scenario = question.scenario
    unmodelled = [name for name in scenario.run.detectors if not way_of(name, scenario)]
    if len(unmodelled) == len(scenario.run.detectors):
        raise InputError(
            f"The forecast has no model of {listing(unmodelled)} here. It knows distmud's own receivers of QPSK "
            "on the real link, but for best-satellite, replicas, and centres that must find the places. "
            "Leave the forecast out, to emulate."
        )
    if unmodelled:
        warn(f"The forecast has no model of {listing(unmodelled)}, so the answer leaves that out.")
    if question.target.latency_ms:
        raise InputError("The forecast has no model of latency. Leave out the latency, or the forecast.")
    if scenario.satellites.cpu_share and not question.target.gops:
        warn("The forecast counts work in GOP/s, so satellites.cpu_share sets no limit. Give a budget in GOP/s.")


def _search(
    searches: dict[_Key, Search], draws: Store[_Draw], pool: Workers, on_progress: OnProgress
) -> dict[_Key, ReceiverSizing]:
    running = {name: search.run() for name, search in searches.items()}
    asked = {name: {_name(*job): job for job in next(search)} for name, search in running.items()}
    found: dict[_Key, ReceiverSizing] = {}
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
