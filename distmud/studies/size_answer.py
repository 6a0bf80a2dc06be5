"""The receivers' sizings, put together as an answer: in an operator's units, beside NB-IoT, and in words."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from distmud.errors import InputError, collected_warnings, listing
from distmud.forecast.day import Day, Instant
from distmud.forecast.designs import RATE, with_own_waveform
from distmud.forecast.model import share_too_weak
from distmud.forecast.nb_iot import NbIot
from distmud.radio.coverage import DAY_S
from distmud.results.size_result import Baseline, ReceiverSizing, SizeResult
from distmud.results.storage import versions
from distmud.results.text import count_of, duration, figure, rate
from distmud.scenario.nb_iot import CARRIER_HZ
from distmud.scenario.policies import has_silent_surroundings
from distmud.scenario.settings import Scenario, is_nb_iot, measures_gains, resolved
from distmud.studies.size_forecast import forecast_sizing
from distmud.studies.size_search import level_with, merit
from distmud.studies.size_trial import Target

_MOST_NAMES = 5
_LIMITS = {"cpu": "the CPU", "isl": "the ISL rate", "latency": "the latency"}
_FLOOR = "Even a light load has a BLER of {}, so the true figure may differ several times over."
_MEASURED = "Measured gains need terminals that send every few frames; for others, set allocation.gains to given."
_ALONE = "This holds only if nobody else uses the carrier within these satellites' footprints."


class Question(NamedTuple):
    """What `size` is asked."""

    scenario: Scenario
    target: Target
    packets_per_day: float | None = None
    forecast: bool = False
    choose: tuple[str, ...] = ()


def answer(
    question: Question, day: Day, instants: list[Instant], receivers: dict[str, ReceiverSizing], unmodelled: list[str]
) -> SizeResult:
    scenario, target = question[:2]
    share = scenario.satellites.cpu_share or 1.0
    receivers = {name: _in_devices(question, day, one) for name, one in receivers.items()}
    best = max(receivers, key=lambda name: merit(receivers[name]))
    tied = [name for name in receivers if name != best and level_with(receivers[name], receivers[best])]
    nb_iot = _nb_iot(question, day)
    words = _recommendation(best, receivers[best], question)
    words += _why_nobody(question, day, receivers[best]) + _against_nb_iot(question, receivers[best], nb_iot)
    words += _over_time(question, day, instants) + _unseen(day) + _caveats(question, receivers, best, tied)
    return SizeResult(
        versions=versions(),
        scenario=resolved(scenario),
        bler=target.bler,
        latency_ms=target.latency_ms,
        cpu_share=share,
        recommended=best if merit(receivers[best])[0] else None,
        tied=tied,
        recommendation="A forecast, not an emulation. " * question.forecast + words,
        headline=_headline(question, best, receivers, nb_iot["best reuse"]),
        receivers=receivers,
        forecast=question.forecast,
        unmodelled=unmodelled,
        gops=target.gops,
        isl_mbps=target.isl_mbps,
        packets_per_day=question.packets_per_day,
        wait_s=_wait_s(question),
        unseen_share=1 - day.seen_share,
        unseen_places=day.unseen_places,
        places=day.places,
        instants=[instant.time.isoformat() for instant in instants],
        nb_iot=nb_iot,
        new_device=_new_device(question),
    )


def _wait_s(question: Question) -> float | None:
    """A device has a packet in `activity` of the frames that list it, and waits half of the time between two."""
    if question.packets_per_day is None or is_nb_iot(question.scenario):
        return None
    return question.scenario.terminals.activity * DAY_S / question.packets_per_day / 2


def _figures(question: Question, day: Day, packets_per_s: float, bandwidth_hz: float) -> dict[str, Any]:
    """From the packets that all satellites deliver on one carrier."""
    devices = packets_per_s * DAY_S / question.packets_per_day if question.packets_per_day else None
    of_one_satellite = packets_per_s / day.satellites
    return {
        "packets_per_s": of_one_satellite,
        "devices": devices,
        "devices_per_km2": devices / day.area_km2 if devices is not None and day.area_km2 else None,
        "bandwidth_hz": bandwidth_hz,
        "packets_per_s_per_mhz": of_one_satellite / (bandwidth_hz / 1e6),
    }


def _in_devices(question: Question, day: Day, sizing: ReceiverSizing) -> ReceiverSizing:
    goodput_bps = sizing.advised.goodput_bps * bool(sizing.carriers or sizing.reduced)
    packets_per_s = goodput_bps / question.scenario.coding.payload_bits
    coverage = {"availability": day.availability, "longest_gap_s": day.longest_gap_s}
    return sizing.model_copy(update=_figures(question, day, packets_per_s, day.bandwidth_hz) | coverage)


def _nb_iot(question: Question, day: Day) -> dict[str, Baseline]:
    standards = [NbIot(instant.population, question.scenario, question.target.bler) for instant in day.instants]
    weights = [instant.weight for instant in day.instants]
    with_reuse, factors = zip(*(standard.with_reuse() for standard in standards), strict=True)

    def baseline(by_instant: Sequence[float], reuse_factor: int | None = None) -> Baseline:
        figures = _figures(question, day, float(np.dot(by_instant, weights)), CARRIER_HZ)
        return Baseline(**figures, spacing_hz=standards[0].spacing_hz, reuse_factor=reuse_factor)

    return {
        "no interference": baseline([standard.ceiling() for standard in standards]),
        "best reuse": baseline(with_reuse, factors[len(factors) // 2]),
    }


def _new_device(question: Question) -> Baseline | None:
    """What `hybrid` would carry in the same world, if devices sent our own waveform when told to."""
    if not is_nb_iot(question.scenario):
        return None
    scenario = with_own_waveform(question.scenario)
    try:
        with collected_warnings():
            day = Day(scenario)
    except InputError:  # such as a packet that is too long for it
        return None
    sizing = forecast_sizing(day, scenario, "hybrid", question.target, [RATE], packs=False).sizing
    trial = sizing.advised
    if not (sizing.carriers or sizing.reduced):
        return None
    figures = _figures(question, day, trial.goodput_bps / scenario.coding.payload_bits, day.bandwidth_hz)
    return Baseline(**figures, gops=trial.gops, isl_mbps=trial.isl_mbps)


def _headline(question: Question, name: str, receivers: dict[str, ReceiverSizing], calculated: Baseline) -> str:
    """Today's figure is the kinder of the calculated NB-IoT and `standard`."""
    best = receivers[name]
    opening = "A forecast: one carrier" if question.forecast else "One carrier"
    if not best.packets_per_s:
        return _recommendation(name, best, question)
    rivals: list[Baseline | ReceiverSizing] = [calculated]
    if "standard" in receivers:
        rivals.append(receivers["standard"])
    today = max(rivals, key=lambda one: one.packets_per_s or 0)
    if question.packets_per_day:
        today_text, ours_text = f"serves {count_of(today.devices or 0)} devices", count_of(best.devices or 0)
    else:
        today_text = f"delivers {figure(today.packets_per_s or 0)} packets a second for each satellite"
        ours_text = figure(best.packets_per_s)
    text = f"{opening} {today_text} with today's NB-IoT"
    if name == "standard":
        return f"{text}."
    trial = best.advised
    how = name if is_nb_iot(question.scenario) else f"{name} and new devices"
    if (best.packets_per_s_per_mhz or 0) <= (today.packets_per_s_per_mhz or 0):
        return f"{text}, and {ours_text} with {how}, which gains nothing in the same band."
    needs = f"{figure(trial.gops or 0)} GOP/s and {figure(trial.isl_mbps or 0)} Mb/s of ISL traffic a satellite"
    return f"{text}, and {ours_text} with {how}, which needs {needs}."


def _over_time(question: Question, day: Day, instants: list[Instant]) -> str:
    times = " and ".join(f"{instant.time:%Y-%m-%d %H:%M:%S}" for instant in instants)
    if not day.is_whole:
        return f' This is one instant, {times} UTC; satellites.count = "all" covers a day.'
    text = f" This is the mean over the day from {day.start:%Y-%m-%d %H:%M} UTC"
    text += "." if question.forecast else f", emulated at {times}."
    if day.longest_gap_s:
        text += (
            f" A terminal has a satellite in view for {figure(100 * day.availability)}% of it, "
            f"and waits up to {duration(day.longest_gap_s)} for one."
        )
    return text


def _against_nb_iot(question: Question, best: ReceiverSizing, nb_iot: dict[str, Baseline]) -> str:
    """In the same band, since the carriers differ in width."""
    if not best.packets_per_s or not best.bandwidth_hz:
        return ""
    # A lone town's density is that of a silent world round it, so places get a count.
    name, unit = "packets_per_s", "packets a second for each satellite"
    if best.devices_per_km2 and not question.scenario.terminals.file:
        name, unit = "devices_per_km2", "devices per km²"
    elif best.devices:
        name, unit = "devices", "devices"
    text = f" A carrier of {best.bandwidth_hz / 1e3:,.0f} kHz then takes {figure(getattr(best, name))} {unit}."
    with_reuse, ceiling = (
        getattr(one, name) * best.bandwidth_hz / CARRIER_HZ for one in (nb_iot["best reuse"], nb_iot["no interference"])
    )
    if ceiling:
        text += f" NB-IoT would take {figure(with_reuse)} in that band, and {figure(ceiling)} with no interference."
    else:
        text += " NB-IoT serves nobody: too many terminals are too weak even for 128 repetitions."
    if wait_s := _wait_s(question):
        activity = question.scenario.terminals.activity
        text += f" At an activity of {activity:g}, a device waits {duration(wait_s)} for its frame."
    return text


def _unseen(day: Day) -> str:
    if not day.unseen_places:
        return ""
    share = figure(100 * (1 - day.seen_share))
    count = len(day.unseen_places)
    return (
        f" No satellite sees {share}% of the terminals, in {count:,} place{'s' * (count > 1)}, so all figures leave "
        f"them out: {listing(day.unseen_places, _MOST_NAMES)}."
    )


def _why_nobody(question: Question, day: Day, best: ReceiverSizing) -> str:
    if best.terminals or best.at_size.fails != "bler":
        return ""
    scenario = question.scenario.with_values(best.settings)
    too_weak = share_too_weak(day.instants[-1].population, scenario)
    if too_weak > question.target.bler / 2:
        return (
            f" The link is short of power: {figure(100 * too_weak)}% of the terminals would fail alone on the air, "
            "with all satellites combined. Lower coding.rate, add satellites, or improve the link budget."
        )
    return (
        " The link closes for a terminal alone, but these receivers lose too much even at a light load. Try one that "
        "combines satellites, a larger satellites.path_budget, or a lower coding.rate."
    )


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
        sentences.append(f"By the forecast, the most terminals miss the BLER at: {places}.")
    if question.forecast and measures_gains(scenario):
        sentences.append(_MEASURED)
    if has_silent_surroundings(scenario):
        sentences.append(_ALONE)
    return "".join(f" {sentence}" for sentence in sentences)


def _recommendation(name: str, best: ReceiverSizing, question: Question) -> str:
    share = question.scenario.satellites.cpu_share or 1.0
    gops = question.target.gops
    trial = best.at_size
    name = f"{name} ({best.setting()})" if best.setting() else name
    terminals = f"{trial.terminals:,} terminal{'s' * (trial.terminals > 1)}"
    if best.carriers and best.limit not in _LIMITS:
        advised = best.advised
        work = f"{figure(advised.gops or 0)} GOP/s on the busiest satellite"
        traffic = f"{figure(advised.isl_mbps or 0)} Mb/s of ISL traffic from a mean one"
        text = f"Use {name}: one carrier serves {advised.terminals:,} terminals, with {work} and {traffic}."
        if best.reduced:
            return f"{text} It fails beyond {terminals}, which take {figure(trial.gops or 0)} GOP/s."
        return f"{text} That is the most that meets the target, so leave a margin."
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
