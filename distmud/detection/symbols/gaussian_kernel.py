"""The Gaussian stand-in for users that a factor does not enumerate.

A user who is unsure of one bit disturbs the sample along one direction only, so the stand-in has a full 2×2
covariance. Covariances are doubled, which makes that of the unit complex noise the identity.
"""

from typing import TypeAlias

from distmud.simd.functions import full, maximum
from distmud.simd.jit import helper
from distmud.simd.vector import Pointer, Vector

MOMENTS = 5
Residual: TypeAlias = tuple[Vector, Vector, Vector, Vector, Vector]  # x, y, and the covariance xx, yy, xy


@helper
def write_moments(size: int, weights: Pointer, points: Pointer, moments: Pointer) -> None:
    """The mean and covariance of one user's part of the sample."""
    total = weights[0]
    x = weights[0] * points[0]
    y = weights[0] * points[1]
    for symbol in range(1, size):
        total += weights[symbol]
        x, y = x + weights[symbol] * points[2 * symbol], y + weights[symbol] * points[2 * symbol + 1]
    share = 1.0 / total
    x = x * share
    y = y * share
    xx = full(0.0)
    yy = full(0.0)
    xy = full(0.0)
    # The mean comes off first: E[x²] − E[x]² would drown the noise in rounding error at 60 dB.
    for symbol in range(size):
        dx = points[2 * symbol] - x
        dy = points[2 * symbol + 1] - y
        weighted = weights[symbol] * dx
        xx = xx + weighted * dx
        yy = yy + weights[symbol] * dy * dy
        xy = xy + weighted * dy
    share += share
    moments[0] = x
    moments[1] = y
    moments[2] = xx * share
    moments[3] = yy * share
    moments[4] = xy * share


@helper
def cancel(residual: Residual, moments: Pointer, first: int, last: int) -> Residual:
    """Soft-cancel some users: their means come off the sample, and their covariances join the noise."""
    x, y, xx, yy, xy = residual
    for edge in range(first, last):
        own = moments + MOMENTS * edge
        x = x - own[0]
        y = y - own[1]
        xx = xx + own[2]
        yy = yy + own[3]
        xy = xy + own[4]
    return x, y, xx, yy, xy


@helper
def write_likelihoods(size: int, residual: Residual, own: Pointer, points: Pointer, logs: Pointer) -> None:
    """One user's log-likelihoods, once its `own` moments are put back into the residual of all users."""
    x = residual[0] + own[0]
    y = residual[1] + own[1]
    xy = residual[4] - own[4]
    # Rounding must not take the covariance below the noise's.
    xx = maximum(residual[2] - own[2], 1.0)
    yy = maximum(residual[3] - own[3], 1.0)
    weight = -1.0 / maximum(xx * yy - xy * xy, xx + yy - 1.0)
    xx = xx * weight
    yy = yy * weight
    xy = xy * weight * -2.0
    for symbol in range(size):
        dx = x - points[2 * symbol]
        dy = y - points[2 * symbol + 1]
        logs[symbol] = dx * (dx * yy + dy * xy) + dy * dy * xx
