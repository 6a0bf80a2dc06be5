"""Whether one number of terminals meets the target: draws until the answer is plain."""

import math
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from distmud.forecast.capacity import MOST_TURNED_AWAY
from distmud.forecast.downlink import Downlink
from distmud.results.intervals import rate_interval
from distmud.results.size_result import Trial
from distmud.scenario.policies import packets_failing_together
from distmud.scenario.settings import Scenario, contends
from distmud.studies.draw import draw_result

Found = TypeVar("Found")
Measured = dict[str, float] | str  # a draw's figures, or the error that stopped it
Asking = Generator[list[tuple[Scenario, int]], list[Measured], Found]

_PACKETS_PER_DRAW = 60
_MOST_FRAMES = 8
_MOST_DEGREE = 9  # central-mpa's users on one RE; it is then many times slower than real time
# A frame can fail as a whole, so a trial needs enough frames as well as packets: times the target, roughly and surely.
_FRAMES = (0.4, 3.0)
_PACKETS = (30, 300)
_MOST_DRAWS = 12
_FEWEST_FOR_AN_INTERVAL = 4
_DRAWS_BEFORE_GIVING_UP = 8
_LATENCY_WITH = "latency_ms_with_"  # and then the number of carriers


class Target(NamedTuple):
    """The most that may be lost, how late, and with how much work."""

    bler: float
    latency_ms: float | None
    gops: float | None = None  # a satellite's budget, in place of its share of a core
    isl_mbps: float | None = None  # the most that a mean satellite may send
    downlink_carriers: int | None = None  # the most that a satellite has


def with_downlink(found: Trial, downlink: Downlink | None, scenario: Scenario) -> Trial:
    """The trial with what its packets cost the downlink. Those that are lost had their grants too."""
    if downlink is None:
        return found
    delivered_per_s = found.goodput_bps / scenario.coding.payload_bits
    if contends(scenario):
        subframes_per_s = downlink.acknowledging(delivered_per_s)
    else:
        subframes_per_s = downlink.subframes_per_s(delivered_per_s / max(1 - found.bler, 1e-9))
    return found.model_copy(update={"downlink_subframes_per_s": subframes_per_s})


def measure(scenario: Scenario, draw: int, files: Mapping[Path, bytes]) -> Measured:
    """The share of a core sets no budgets here. It only stretches the latency. Unseen terminals do not count."""
    core_share = scenario.satellites.cpu_share or 1.0
    outcome = draw_result(scenario.with_values({"satellites.cpu_share": None}), draw, files, core_share)
    if isinstance(outcome, str):
        return outcome
    result, experiment = outcome
    (found,) = result.detectors.values()
    is_seen = experiment.first.is_seen
    turned_away = result.turned_away or 0
    return {
        "packets": int(np.array(result.terminal_packets)[is_seen].sum()),
        "errors": int(np.array(found.terminal_packet_errors)[is_seen].sum()),
        "turned_away": turned_away / max(turned_away + (found.packets or 0), 1),
        "isl_mbps": found.isl_mbps or 0.0,
        "latency_ms": found.latency_with_compute_ms.p99,
        **{f"{_LATENCY_WITH}{carriers}": ms for carriers, ms in found.p99_latency_ms_by_carriers or ()},
        "cores": 1 / (found.real_time_factor or math.inf),
        "gops": found.busiest_gops or 0.0,
        "isl_share": max((link.demand for link in found.links), default=0.0),
        "isl_bytes_per_symbol": found.isl_bytes / found.symbols,
        "goodput_bps": found.goodput_bps or 0.0,
    }


def trial(scenario: Scenario, count: int, target: Target, *, sure: bool) -> Asking[Trial]:
    """A trial that is not `sure` only steers the search."""
    senders = count * scenario.terminals.activity
    waveform = scenario.waveform
    if (
        "central-mpa" in scenario.run.detectors
        and count * waveform.resources_per_user > _MOST_DEGREE * waveform.resources
    ):
        return Trial(terminals=count, fails="budget", error="Its enumeration would take far longer than real time.")
    rotating = scenario.centre.placement == "rotating" and scenario.run.detectors[0].startswith("central-")
    turns = scenario.centre.cluster_size or scenario.satellites.count or 1
    frames = turns if rotating else min(math.ceil(_PACKETS_PER_DRAW / senders), _MOST_FRAMES)
    scenario = scenario.with_values({"run.frames": frames})
    draws = list[dict[str, float]]()
    together = packets_failing_together(scenario, senders)
    if together < senders / 2:  # neighbourhoods fail apart, so packets alone count
        needed = _PACKETS[sure] / (senders * frames)
    else:
        needed = min(max(_FRAMES[sure], _PACKETS[sure] / senders) / frames, _MOST_DRAWS)
    most = max(math.ceil(needed / target.bler), _FEWEST_FOR_AN_INTERVAL if sure else 1)
    while True:
        wanted = min(len(draws) + max(1, len(draws) // 2), most)
        for outcome in (yield [(scenario, draw) for draw in range(len(draws), wanted)]):
            if isinstance(outcome, str):
                return Trial(terminals=count, fails="budget", error=outcome)
            draws.append(outcome)
        found = _summed(count, draws, together)
        if found.turned_away > MOST_TURNED_AWAY:
            return found.model_copy(update={"fails": "tones"})
        is_slow = found.latency_ms > (target.latency_ms or math.inf)
        is_lossy = _is_lossy(found, target.bler, found.draws / most, sure=sure and not is_slow)
        if is_lossy is None and is_slow and found.draws > 4 * sure:
            is_lossy = found.bler > target.bler
        if is_lossy is not None:
            return found.model_copy(update={"fails": "bler" if is_lossy else "latency" if is_slow else None})


def _is_lossy(found: Trial, target: float, share_drawn: float, *, sure: bool) -> bool | None:
    """None while it needs more draws. If they run out, a sure answer keeps half of the upper arm as its margin."""
    low, high = found.bler_interval
    if low > target or (found.packets > 30 and found.bler > min(3 * target, 0.95)):
        return True
    if high <= target or (not sure and found.bler < target / 5 and found.packets * target > 10):
        return False
    if not sure:
        return found.bler > target if share_drawn >= 1 else None
    last_margin = (high - found.bler) / 2 * math.sqrt(share_drawn)  # as it would be after all draws
    is_out_of_reach = found.bler + last_margin > target
    if share_drawn >= 1:
        return is_out_of_reach
    return True if is_out_of_reach and found.draws >= _DRAWS_BEFORE_GIVING_UP else None


def packed_latency_ms(found: Trial, carriers: int) -> float:
    """Latency is convex in the carriers, so a straight line between two measured points errs on the safe side."""
    if len(found.latency_ms_by_carriers) < 2:
        return found.latency_ms
    counts, latencies_ms = zip(*found.latency_ms_by_carriers, strict=True)
    last_slope = (latencies_ms[-1] - latencies_ms[-2]) / (counts[-1] - counts[-2])
    return float(np.interp(carriers, counts, latencies_ms) + max(carriers - counts[-1], 0) * last_slope)


def _summed(count: int, draws: list[dict[str, float]], burst: float) -> Trial:
    """`burst` is how many packets may fail together."""
    packets = sum(int(draw["packets"]) for draw in draws)
    errors = [int(draw["errors"]) for draw in draws]
    interval = rate_interval(sum(errors), sum(n * n for n in errors), len(draws), packets / len(draws), burst)
    keys = draws[0].keys() - {"packets", "errors"}
    means: dict[str, Any] = {key: float(np.mean([draw[key] for draw in draws])) for key in keys}
    packed = [(int(key.removeprefix(_LATENCY_WITH)), means.pop(key)) for key in keys if key.startswith(_LATENCY_WITH)]
    means["latency_ms_by_carriers"] = sorted(packed)
    bler = sum(errors) / max(packets, 1)
    return Trial(terminals=count, draws=len(draws), packets=packets, bler=bler, bler_interval=interval, **means)
