"""The sizings of several instants as one. The load follows the sky, and the payload must cope with the worst."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from distmud.results.size_result import Sizing, Trial

_PEAKS = ("cores", "gops", "isl_share", "isl_mbps", "latency_ms")


def mean_sizing(sizings: Sequence[Sizing], weights: Sequence[float], lighter: Collection[float] = ()) -> Sizing:
    """Each weight is a share of the time. The settings are those of a middling instant.

    Its trials are at these `lighter` shares of each instant's terminals.
    """
    served = [(one, weight) for one, weight in zip(sizings, weights, strict=True) if one.terminals]
    if not served or list(weights) == [1.0]:
        return min(sizings, key=lambda one: one.at_size.bler)
    own_weights = [weight for _, weight in served]
    middling = served[len(served) // 2][0]
    tightest = min((one for one, _ in served), key=lambda one: one.carriers)

    def at_share(share: float) -> Trial:
        return _mean_trial([_nearest(one, share * one.terminals) for one, _ in served], own_weights)

    at_size = at_share(1.0)
    fitting = [(one.reduced or (one.at_size if one.carriers else None), weight) for one, weight in served]
    reduced = None
    if any(one.reduced for one, _ in served) or (not tightest.carriers and any(trial for trial, _ in fitting)):
        reduced = _mean_trial([trial for trial, _ in fitting if trial], [weight for trial, weight in fitting if trial])
    return Sizing(
        settings=middling.settings,
        terminals=at_size.terminals,
        carriers=tightest.carriers,
        goodput_bps=tightest.carriers * at_size.goodput_bps,
        limit=tightest.limit,
        terminals_limit=middling.terminals_limit,
        latency_ms=tightest.latency_ms,
        at_size=at_size,
        reduced=reduced,
        trials=[*map(at_share, sorted(lighter)), at_size],
    )


def _nearest(sizing: Sizing, terminals: float) -> Trial:
    passed = (trial for trial in sizing.trials if not trial.fails)
    return min(passed, key=lambda trial: abs(trial.terminals - terminals))


def _mean_trial(trials: list[Trial], weights: list[float]) -> Trial:
    def over_time(name: str) -> float:
        return float(np.dot([getattr(trial, name) for trial in trials], weights))

    traffic = np.array([trial.terminals for trial in trials]) * weights
    low, high = np.average([trial.bler_interval for trial in trials], axis=0, weights=traffic)
    means = {
        "terminals": math.ceil(over_time("terminals")),
        "draws": sum(trial.draws for trial in trials),
        "packets": sum(trial.packets for trial in trials),
        "bler": float(np.average([trial.bler for trial in trials], weights=traffic)),
        "bler_interval": (float(low), float(high)),
        "goodput_bps": over_time("goodput_bps"),
        "isl_bytes_per_symbol": over_time("isl_bytes_per_symbol"),
    }
    peaks = {name: max(getattr(trial, name) or 0.0 for trial in trials) for name in _PEAKS}
    if trials[0].downlink_subframes_per_s is not None:
        peaks["downlink_subframes_per_s"] = max(trial.downlink_subframes_per_s or 0.0 for trial in trials)
    return max(trials, key=lambda trial: trial.latency_ms).model_copy(update=means | peaks)
