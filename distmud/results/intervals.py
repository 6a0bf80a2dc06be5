"""95% confidence intervals for errors that come in clusters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

# `python -m experiments.studies.coverage` measures the intervals that these give.
_UNSEEN_BURST = 3.0
_NEGLIGIBLE = 1e-3  # errors in all the trials
_LEAST_DRAWS = 4
_BURSTS = 5.0
_EXCESS = 1.25  # good detectors err this much more often than the bound
_EXPLAINED = 3.0
_ROUGHEST = 0.6  # the bound's standard error, as a share of the rate


def rate_interval(
    errors: int, squared_errors: float, clusters: int, cluster_size: float, burst: float = _UNSEEN_BURST
) -> tuple[float, float]:
    """A Clopper-Pearson interval on the effective number of trials, after Korn and Graubard (1998).

    A few bursts say little of how large bursts can be. So the upper end allows for one more, larger than those seen,
    as Fay and Feuer's (1997) interval does with its largest weight.

    Args:
        squared_errors: Σ (a cluster's errors)². A cluster is a symbol or frame in a run, and a draw in a sweep.
        burst: the errors of that one more.
    """
    trials = clusters * cluster_size
    if trials == 0 or clusters == 1:
        return 0.0, 1.0
    rate = errors / trials
    inflation = 1.0
    bursts = errors**2 / max(squared_errors, 1)
    if 0 < errors < trials:
        variance = (squared_errors - errors**2 / clusters) / (clusters - 1)
        inflation = max(1.0, variance / (cluster_size * rate * (1 - rate)) * (_student(clusters) / 1.96) ** 2)
    wrong = errors / inflation
    right = (trials - errors) / inflation
    low = float(betaincinv(wrong, right + 1, 0.025)) if wrong else 0.0
    if low * trials < _NEGLIGIBLE:  # a few clusters leave a small fraction of one effective error
        low = 0.0
    inflation += max(min(cluster_size, burst) - 1, 0) / (1 + bursts) * (2 * errors < trials)
    wrong = errors / inflation
    right = (trials - errors) / inflation
    return low, float(betaincinv(wrong + 1, right, 0.975)) if right > 0 else 1.0


def packet_interval(
    errors: int, squared_errors: int, clusters: int, packets: int, together: float | None = None
) -> tuple[float, float]:
    """For a BLER. Interference makes packets fail `together`: by default, an unseen burst is half of a frame's."""
    each = packets / max(clusters, 1)
    return rate_interval(errors, squared_errors, clusters, each, max(together or each / 2, _UNSEEN_BURST))


class Census(NamedTuple):
    """The interference-free error rate that channels predict."""

    drawn: float  # the mean over a point's own draws
    mean: float  # over thousands of further draws
    deviation: float  # from draw to draw


def sweep_interval(errors: Sequence[int], trials: float, census: Census | None) -> tuple[float, float, bool]:
    """The interval of the mean rate over all channels, and whether to trust it.

    Rare shadowed draws hold most errors. The census tells how many of those a point's draws missed, or had too many of.
    """
    draws = len(errors)
    total = sum(errors)
    squares = sum(count**2 for count in errors)
    low, high = rate_interval(total, squares, draws, trials / draws)
    widespread = total**2 >= min(0.5 * draws, _BURSTS) * squares > 0
    if census is None:
        return low, high, draws >= _LEAST_DRAWS and widespread
    missed = _EXCESS * (census.mean - census.drawn)
    rate = total / max(trials, 1)
    steady = census.deviation <= _ROUGHEST * draws**0.5 * max(census.mean, low)
    # Errors that the bound does not explain have causes of their own, which only their spread can vouch for.
    explained = low <= _EXPLAINED * census.drawn
    resolved = draws >= _LEAST_DRAWS and steady and (explained or widespread)
    return max(low + min(missed, 0), 0.0), min(max(high, rate) + max(missed, 0), 1.0), bool(resolved)


def mean_interval(values: Sequence[float]) -> tuple[float, float | None, float | None]:
    """The mean and its Student interval; one value gives none."""
    mean = float(np.mean(values))
    if len(values) < 2:
        return mean, None, None
    margin = _student(len(values)) * float(np.std(values, ddof=1)) / len(values) ** 0.5
    return mean, mean - margin, mean + margin


def _student(count: int) -> float:
    return float(stdtrit(count - 1, 0.975))
