"""The answer of `size` in words: its headline, its warnings, and the recommendation in full."""

from distmud.errors import listing
from distmud.forecast.day import Day, Instant
from distmud.forecast.downlink import subframes_of
from distmud.forecast.judged import beyond_the_judged
from distmud.forecast.model import share_too_weak
from distmud.results.size_result import Baseline, ReceiverSizing
from distmud.results.text import count_of, duration, figure, rate
from distmud.scenario.nb_iot import CARRIER_HZ
from distmud.scenario.policies import has_silent_surroundings, has_todays_devices
from distmud.scenario.settings import contends, measures_gains
from distmud.studies.size_question import Question
from distmud.studies.size_search import merit

_MOST_NAMES = 5
_LIMITS = {"cpu": "the CPU", "isl": "the ISL rate", "latency": "the latency", "downlink": "the downlink"}
_FLOOR = "Even a light load has a BLER of {}, so the true figure may differ several times over."
_MEASURED = "Measured gains need terminals that send every few frames; for others, set allocation.gains to given."
_ALONE = "This holds only if nobody else uses the carrier within these satellites' footprints."
_UNSURE_WORK = "Under a light load of contention, the busiest satellite's work can exceed the forecast's by a third."
_NO_GAIN = 1.05  # times the rival's packets. The searches do not resolve less


def recommendation(
    question: Question,
    day: Day,
    instants: list[Instant],
    receivers: dict[str, ReceiverSizing],
    ranking: list[str],
    nb_iot: dict[str, Baseline],
) -> str:
    """The answer in full. `ranking` has the best receiver, and then those that tie with it."""
    best, *tied = ranking
    parts = [
        "A forecast, not an emulation." * question.forecast,
        _advice(best, receivers[best], question),
        _why_nobody(question, day, receivers[best]),
        _against_nb_iot(question, receivers[best], nb_iot),
        _over_time(question, day, instants),
        _ties(receivers, tied),
        *warnings(question, day, best, receivers[best]),
    ]
    return " ".join(part for part in parts if part)


def warnings(question: Question, day: Day, name: str, best: ReceiverSizing) -> list[str]:
    """The sentences that must be read with the headline."""
    sentences = [_waits(day), _unseen(day)]
    if best.terminals:
        sentences += [_of_downlink(question, best), *_caveats(question, best)]
    if best.terminals and question.forecast:
        sentences.append(_unjudged(question, day, name))
    return [sentence for sentence in sentences if sentence]


def headline(question: Question, name: str, receivers: dict[str, ReceiverSizing], calculated: Baseline) -> str:
    """Today's figure is the kinder of the calculated NB-IoT and `standard`."""
    best = receivers[name]
    opening = "A forecast: one carrier" if question.forecast else "One carrier"
    if not best.packets_per_s:
        return _advice(name, best, question)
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
    how = name if has_todays_devices(question.scenario) else f"{name} and new devices"
    if (best.packets_per_s_per_mhz or 0) <= _NO_GAIN * (today.packets_per_s_per_mhz or 0):
        return f"{text}, and {ours_text} with {how}, which gains nothing in the same band."
    needs = f"{figure(trial.gops or 0)} GOP/s and {figure(trial.isl_mbps or 0)} Mb/s of ISL traffic a satellite"
    return f"{text}, and {ours_text} with {how}, which needs {needs}."


def _over_time(question: Question, day: Day, instants: list[Instant]) -> str:
    times = " and ".join(f"{instant.time:%Y-%m-%d %H:%M:%S}" for instant in instants)
    if not day.is_whole:
        return f'This is one instant, {times} UTC; satellites.count = "all" covers a day.'
    text = f"This is the mean over the day from {day.start:%Y-%m-%d %H:%M} UTC"
    text += "." if question.forecast else f", emulated at {times}."
    return text


def _waits(day: Day) -> str:
    if not (day.is_whole and day.longest_gap_s):
        return ""
    return (
        f"A terminal has a satellite in view for {figure(100 * day.availability)}% of the day, "
        f"and waits up to {duration(day.longest_gap_s)} for one."
    )


def _of_downlink(question: Question, best: ReceiverSizing) -> str:
    messages = "acknowledgements" if contends(question.scenario) else "grants"
    if best.limit == "downlink":
        return f"The downlink binds: it has no room for more {messages}, so a better receiver would deliver no more."
    subframes_per_s = best.advised.downlink_subframes_per_s
    if not subframes_per_s or not best.packets_per_s or best.downlink_carriers == 1:
        return ""
    on_one_per_s = best.packets_per_s * subframes_of(1) / subframes_per_s
    return (
        f"The {messages} for that load need {best.downlink_carriers:,} downlink carriers. With one, any receiver stops "
        f"near {figure(on_one_per_s)} packets a second for each satellite."
    )


def _unjudged(question: Question, day: Day, name: str) -> str:
    target = question.target
    outside = beyond_the_judged(question.scenario, day.objects, name, target.bler, target.gops)
    if not outside:
        return ""
    return (
        f"This is outside the range in which the forecast was judged: {'; '.join(outside)}. "
        "Leave out the forecast to have the emulation decide."
    )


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
    text = f"A carrier of {best.bandwidth_hz / 1e3:,.0f} kHz then takes {figure(getattr(best, name))} {unit}."
    with_reuse, ceiling = (
        getattr(one, name) * best.bandwidth_hz / CARRIER_HZ for one in (nb_iot["best reuse"], nb_iot["no interference"])
    )
    if ceiling:
        text += f" NB-IoT would take {figure(with_reuse)} in that band, and {figure(ceiling)} with no interference."
    else:
        text += " NB-IoT serves nobody: too many terminals are too weak even for 128 repetitions."
    if wait_s := question.wait_s:
        activity = question.scenario.terminals.activity
        text += f" At an activity of {activity:g}, a device waits {duration(wait_s)} for its frame."
    return text


def _unseen(day: Day) -> str:
    if not day.unseen_places:
        return ""
    share = figure(100 * (1 - day.seen_share))
    count = len(day.unseen_places)
    return (
        f"No satellite sees {share}% of the terminals, in {count:,} place{'s' * (count > 1)}, so all figures leave "
        f"them out: {listing(day.unseen_places, _MOST_NAMES)}."
    )


def _why_nobody(question: Question, day: Day, best: ReceiverSizing) -> str:
    if best.terminals or best.at_size.fails != "bler":
        return ""
    scenario = question.scenario.with_values(best.settings)
    too_weak = share_too_weak(day.instants[-1].population, scenario)
    if too_weak > question.target.bler / 2:
        return (
            f"The link is short of power: {figure(100 * too_weak)}% of the terminals would fail alone on the air, "
            "with all satellites combined. Lower coding.rate, add satellites, or improve the link budget."
        )
    return (
        "The link closes for a terminal alone, but these receivers lose too much even at a light load. Try one that "
        "combines satellites, a larger satellites.path_budget, or a lower coding.rate."
    )


def _ties(receivers: dict[str, ReceiverSizing], tied: list[str]) -> str:
    if not tied:
        return ""
    others = " and ".join(f"{name} ({figure(merit(receivers[name])[0] / 1e3)} kbit/s)" for name in tied)
    return f"It is a tie with {others}: the search does not resolve so small a difference."


def _caveats(question: Question, best: ReceiverSizing) -> list[str]:
    sentences = []
    lightest = best.trials[0]
    if question.forecast and lightest.bler > question.target.bler / 2:
        sentences.append(_FLOOR.format(rate(lightest.bler)))
    if best.short_places:
        places = "; ".join(f"{place} ({rate(bler)})" for place, bler in best.short_places.items())
        sentences.append(f"By the forecast, the most terminals miss the BLER at: {places}.")
    if question.forecast and measures_gains(question.scenario):
        sentences.append(_MEASURED)
    if question.forecast and question.target.gops and contends(question.scenario):
        sentences.append(_UNSURE_WORK)
    if has_silent_surroundings(question.scenario):
        sentences.append(_ALONE)
    return sentences


def _advice(name: str, best: ReceiverSizing, question: Question) -> str:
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
