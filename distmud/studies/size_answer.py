"""The receivers' sizings, put together as an answer: in an operator's units, beside NB-IoT, and in words."""

from typing import Any, NamedTuple

from distmud.forecast.nb_iot import NbIot
from distmud.forecast.population import Population
from distmud.results.size_result import Baseline, ReceiverSizing, SizeResult
from distmud.results.storage import versions
from distmud.results.text import figure, rate
from distmud.scenario.settings import Scenario, is_network, resolved
from distmud.studies.size_search import level_with, merit
from distmud.studies.size_trial import Target

_DAY_S = 86_400
_LIMITS = {"cpu": "the CPU", "isl": "the ISL rate", "latency": "the latency"}
_FLOOR = "Even a light load has a BLER of {}, so the true figure may differ several times over."
_ALONE = "This holds only if nobody else uses the carrier within these satellites' footprints."


class Question(NamedTuple):
    """What `size` is asked."""

    scenario: Scenario
    target: Target
    packets_per_day: float | None = None
    forecast: bool = False
    choose: tuple[str, ...] = ()


def answer(
    question: Question, population: Population, receivers: dict[str, ReceiverSizing], unmodelled: list[str]
) -> SizeResult:
    scenario, target = question[:2]
    share = scenario.satellites.cpu_share or 1.0
    receivers = {name: _in_devices(question, population, one) for name, one in receivers.items()}
    best = max(receivers, key=lambda name: merit(receivers[name]))
    tied = [name for name in receivers if name != best and level_with(receivers[name], receivers[best])]
    nb_iot = _nb_iot(question, population)
    words = _recommendation(best, receivers[best], share, target.gops)
    words += _against_nb_iot(receivers[best], nb_iot) + _caveats(question, receivers, best, tied)
    return SizeResult(
        versions=versions(),
        scenario=resolved(scenario),
        bler=target.bler,
        latency_ms=target.latency_ms,
        cpu_share=share,
        recommended=best if merit(receivers[best])[0] else None,
        tied=tied,
        recommendation="A forecast, not an emulation. " * question.forecast + words,
        receivers=receivers,
        forecast=question.forecast,
        unmodelled=unmodelled,
        gops=target.gops,
        packets_per_day=question.packets_per_day,
        nb_iot=nb_iot,
    )


def _figures(question: Question, population: Population, packets_per_s: float) -> dict[str, Any]:
    """From the packets that all satellites deliver on one carrier."""
    devices = packets_per_s * _DAY_S / question.packets_per_day if question.packets_per_day else None
    density = devices / population.area_km2 if devices is not None and population.area_km2 else None
    return {"packets_per_s": packets_per_s / population.satellites, "devices": devices, "devices_per_km2": density}


def _in_devices(question: Question, population: Population, sizing: ReceiverSizing) -> ReceiverSizing:
    goodput_bps = (sizing.reduced or sizing.at_size).goodput_bps * bool(sizing.carriers or sizing.reduced)
    return sizing.model_copy(update=_figures(question, population, goodput_bps / question.scenario.coding.payload_bits))


def _nb_iot(question: Question, population: Population) -> dict[str, Baseline]:
    standard = NbIot(population, question.scenario, question.target.bler)
    packets_per_s, factor = standard.with_reuse()
    return {
        "no interference": Baseline(**_figures(question, population, standard.ceiling())),
        "best reuse": Baseline(**_figures(question, population, packets_per_s), reuse_factor=factor),
    }


def _against_nb_iot(best: ReceiverSizing, nb_iot: dict[str, Baseline]) -> str:
    if not best.packets_per_s:
        return ""
    compared = best, nb_iot["best reuse"], nb_iot["no interference"]
    unit = "devices per km²" if best.devices_per_km2 else "packets a second for each satellite"
    own, with_reuse, ceiling = (figure(one.devices_per_km2 or one.packets_per_s or 0) for one in compared)
    return f" A carrier then takes {own} {unit}. NB-IoT would take {with_reuse}, and at most {ceiling}."


def _caveats(question: Question, receivers: dict[str, ReceiverSizing], best: str, tied: list[str]) -> str:
    if not receivers[best].terminals:
        return ""
    scenario = question.scenario
    sentences = []
    if tied:
        others = " and ".join(f"{name} ({figure(merit(receivers[name])[0] / 1e3)} kbit/s)" for name in tied)
        sentences.append(f"It is a tie with {others}: the search does not resolve so small a difference.")
    lightest = receivers[best].trials[0]
    if question.forecast and lightest.bler > question.target.bler / 2:
        sentences.append(_FLOOR.format(rate(lightest.bler)))
    if short_places := receivers[best].short_places:
        places = "; ".join(f"{place} ({rate(bler)})" for place, bler in short_places.items())
        sentences.append(f"By the forecast, the BLER is missed at: {places}.")
    has_no_edge = is_network(scenario) and scenario.terminals.area == "global" and not scenario.terminals.file
    if not has_no_edge:
        sentences.append(_ALONE)
    return "".join(f" {sentence}" for sentence in sentences)


def _recommendation(name: str, best: ReceiverSizing, share: float, gops: float | None) -> str:
    trial = best.at_size
    name = f"{name} ({best.setting()})" if best.setting() else name
    terminals = f"{trial.terminals:,} terminal{'s' * (trial.terminals > 1)}"
    if best.carriers and best.limit not in _LIMITS:
        work = f"{figure(trial.gops or 0)} GOP/s on the busiest satellite"
        return f"Use {name}: one carrier serves {terminals}, with {work}."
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
        work = (
            f"{figure(trial.gops or 0)} GOP/s where there are {gops:g}"
            if gops
            else f"{figure(trial.cores)} cores where there are {share:g}"
        )
        return (
            f"No receiver fits a full carrier. {name} comes closest: its {terminals} need {work}, "
            f"and {figure(100 * trial.isl_share)}% of the ISL rate."
        )
    if trial.error:
        return f"No receiver could be run. {name}: {trial.error}"
    latency = f" and a latency of {figure(trial.latency_ms)} ms" if trial.draws else ""
    return (
        f"No receiver meets the target. {name} comes closest, with {terminals}: a BLER of {rate(trial.bler)}{latency}."
    )
