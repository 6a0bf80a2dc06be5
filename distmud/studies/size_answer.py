"""The receivers' sizings, put together as an answer: in an operator's units, and beside NB-IoT."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from distmud.errors import InputError, collected_warnings
from distmud.forecast.day import Day, Instant
from distmud.forecast.designs import PER_TONE, RATE, UNITS, with_other_access, with_own_waveform
from distmud.forecast.downlink import carriers_for
from distmud.forecast.model import way_of
from distmud.forecast.nb_iot import Carried, NbIot
from distmud.radio.coverage import DAY_S
from distmud.results.size_result import Baseline, ReceiverSizing, SizeResult, Sizing
from distmud.results.storage import versions
from distmud.scenario.nb_iot import CARRIER_HZ
from distmud.scenario.policies import has_todays_devices
from distmud.scenario.settings import Scenario, resolved
from distmud.studies import size_words
from distmud.studies.size_forecast import forecast_sizing
from distmud.studies.size_question import Question
from distmud.studies.size_search import level_with, merit


def answer(
    question: Question, day: Day, instants: list[Instant], receivers: dict[str, ReceiverSizing], unmodelled: list[str]
) -> SizeResult:
    scenario, target = question[:2]
    share = scenario.satellites.cpu_share or 1.0
    receivers = {name: _in_devices(question, day, one) for name, one in receivers.items()}
    best, *tied = ranking = _best_and_tied(receivers)
    nb_iot = _nb_iot(question, day)
    return SizeResult(
        versions=versions(),
        scenario=resolved(scenario),
        bler=target.bler,
        latency_ms=target.latency_ms,
        cpu_share=share,
        recommended=best if merit(receivers[best])[0] else None,
        tied=tied,
        recommendation=size_words.recommendation(question, day, instants, receivers, ranking, nb_iot),
        headline=size_words.headline(question, best, receivers, nb_iot["best reuse"]),
        warnings=size_words.warnings(question, day, best, receivers[best]),
        receivers=receivers,
        forecast=question.forecast,
        unmodelled=unmodelled,
        gops=target.gops,
        isl_mbps=target.isl_mbps,
        downlink_carriers=target.downlink_carriers,
        packets_per_day=question.packets_per_day,
        wait_s=question.wait_s,
        unseen_share=1 - day.seen_share,
        unseen_places=day.unseen_places,
        places=day.places,
        instants=[instant.time.isoformat() for instant in instants],
        nb_iot=nb_iot,
        new_device=_new_device(question, day),
        other_access=_other_access(question, day),
    )


def _best_and_tied(receivers: dict[str, ReceiverSizing]) -> list[str]:
    """The best receiver, and then those that tie with it. Where the downlink binds, today's base station wins a tie."""
    best = max(receivers, key=lambda name: merit(receivers[name]))
    level = [name for name in receivers if level_with(receivers[name], receivers[best])]
    if "standard" in level and receivers["standard"].limit == "downlink":
        best = "standard"
    return [best, *(name for name in level if name != best)]


def _figures(
    question: Question, day: Day, packets_per_s: float, bandwidth_hz: float, subframes_per_s: float | None
) -> dict[str, Any]:
    """An operator's figures, from the packets that all satellites deliver on one carrier and a cell's downlink load."""
    devices = packets_per_s * DAY_S / question.packets_per_day if question.packets_per_day else None
    of_one_satellite = packets_per_s / day.satellites
    return {
        "packets_per_s": of_one_satellite,
        "devices": devices,
        "devices_per_km2": devices / day.area_km2 if devices is not None and day.area_km2 else None,
        "bandwidth_hz": bandwidth_hz,
        "packets_per_s_per_mhz": of_one_satellite / (bandwidth_hz / 1e6),
        "downlink_carriers": carriers_for(subframes_per_s) if packets_per_s and subframes_per_s else None,
    }


def _figures_of(question: Question, day: Day, sizing: Sizing) -> dict[str, Any]:
    trial = sizing.advised
    packets_per_s = trial.goodput_bps / question.scenario.coding.payload_bits * bool(sizing.carriers or sizing.reduced)
    return _figures(question, day, packets_per_s, day.bandwidth_hz, trial.downlink_subframes_per_s)


def _in_devices(question: Question, day: Day, sizing: ReceiverSizing) -> ReceiverSizing:
    coverage = {"availability": day.availability, "longest_gap_s": day.longest_gap_s}
    return sizing.model_copy(update=_figures_of(question, day, sizing) | coverage)


def _nb_iot(question: Question, day: Day) -> dict[str, Baseline]:
    scenario, target = question[:2]
    standards = [
        NbIot(one.population, scenario, target.bler, downlink=one.downlink, downlink_carriers=target.downlink_carriers)
        for one in day.instants
    ]
    with_reuse = [standard.with_reuse() for standard in standards]

    def baseline(by_instant: Sequence[Carried], reuse_factor: int | None = None) -> Baseline:
        packets_per_s = np.dot([one.packets_per_s for one in by_instant], [instant.weight for instant in day.instants])
        subframes_per_s = max(one.downlink_subframes_per_s for one in by_instant)
        figures = _figures(question, day, float(packets_per_s), CARRIER_HZ, subframes_per_s)
        return Baseline(**figures, spacing_hz=standards[0].spacing_hz, reuse_factor=reuse_factor)

    return {
        "no interference": baseline([standard.ceiling() for standard in standards]),
        "best reuse": baseline(with_reuse, with_reuse[len(with_reuse) // 2].reuse_factor),
    }


def _new_device(question: Question, day: Day) -> Baseline | None:
    """What `hybrid` would carry in the same world, if devices sent our own waveform when told to."""
    if not has_todays_devices(question.scenario):
        return None
    try:
        scenario = with_own_waveform(question.scenario)
        with collected_warnings():
            day = day.on_waveform_of(scenario)
    except InputError:  # such as a packet that is too long for it
        return None
    return _of_hybrid(question, day, scenario, [RATE])


def _other_access(question: Question, day: Day) -> Baseline | None:
    """What `hybrid` would carry in the same world with no grants, or with them if the scenario has none."""
    if not has_todays_devices(question.scenario):
        return None
    try:
        scenario = with_other_access(question.scenario)
    except InputError:  # such as a packet that is too short to name its sender
        return None
    if not way_of("hybrid", scenario):
        return None
    return _of_hybrid(question, day, scenario, [UNITS, PER_TONE])


def _of_hybrid(question: Question, day: Day, scenario: Scenario, choose: list[str]) -> Baseline | None:
    sizing = forecast_sizing(day, scenario, "hybrid", question.target, choose, packs=False).sizing
    if not (sizing.carriers or sizing.reduced):
        return None
    return Baseline(**_figures_of(question, day, sizing), gops=sizing.advised.gops, isl_mbps=sizing.advised.isl_mbps)
