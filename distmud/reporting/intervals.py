"""95% confidence intervals for errors that come in clusters."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv, stdtrit


def ber_interval(errors: int, squared_errors: float, clusters: int, cluster_bits: int) -> tuple[float, float]:
    """A Clopper-Pearson interval on the effective number of bits, after Korn and Graubard (1998).

    Args:
        squared_errors: Σ (a cluster's errors)². A cluster is a symbol within one run, and a draw in a sweep.
    """
    bits = clusters * cluster_bits
    if bits == 0:
        return 0.0, 1.0
    rate, inflation = errors / bits, 1.0
    if 0 < errors < bits:
        if clusters == 1:
            return 0.0, 1.0
        variance = (squared_errors - errors**2 / clusters) / (clusters - 1)
        inflation = max(1.0, variance / (cluster_bits * rate * (1 - rate)) * (_student(clusters) / 1.96) ** 2)
    wrong, right = errors / inflation, (bits - errors) / inflation
    return (
        float(betaincinv(wrong, right + 1, 0.025)) if wrong else 0.0,
        float(betaincinv(wrong + 1, right, 0.975)) if right else 1.0,
    )


def mean_interval(values: Sequence[float]) -> tuple[float, float | None, float | None]:
    """The mean and its Student interval; one value gives none."""
    mean = float(np.mean(values))
    if len(values) < 2:
        return mean, None, None
    margin = _student(len(values)) * float(np.std(values, ddof=1)) / len(values) ** 0.5
    return mean, mean - margin, mean + margin


def _student(count: int) -> float:
    return float(stdtrit(count - 1, 0.975))
