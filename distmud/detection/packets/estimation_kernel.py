"""One user's channel, frequency and interference, from r[t] = gain·(x[t] − m[t]) + interference."""

import math
from typing import NamedTuple

from distmud.arrays import Array
from distmud.simd.jit import helper

# With soft symbols m: Σ|r|², Σ|m|², Σ t²·|m|², Σ m*·r and Σ t·m*·r
POWER, ENERGY, LEVER, MATCH, SLOPE = range(5)
SUMS = 5
# A path's power against what the geometry predicts, if it is blocked, clear or lucky; and the chance of each.
_POWERS = (0.02, 1.0, 5.0)
_CHANCES = (0.15, 0.8, 0.05)


class Priors(NamedTuple):
    estimated: bool
    gains: Array  # (edges,): the true ones; or if they are estimated, the signature times the mean amplitude
    correlation: Array  # (users, D, D): between a path's REs
    drift_precision: float  # of a frequency about its first guess; 0 if the frequencies are known


class Estimates(NamedTuple):
    gains: Array  # (edges,), as subtracted
    news: Array
    weights: Array  # (edges,): 1 / variance
    sums: Array  # (edges, SUMS)
    drifts: Array  # (users,): the frequency error, in radians per symbol
    guesses: Array
    room: Array  # (D + 1, D) floats


@helper
def estimate(
    priors: Priors, found: Estimates, present: Array, doubts: Array, user: int, sent: float, decoded: bool
) -> None:
    """Write the user's new gains and weights, and move its frequency."""
    size = len(present) // len(found.drifts)
    width = priors.correlation.shape[1]
    pull = (found.guesses[user] - found.drifts[user]) * priors.drift_precision
    stiffness = priors.drift_precision
    for first in range(user * size, (user + 1) * size, width):
        for edge in range(first, first + width):
            found.news[edge] = priors.gains[edge]
            found.weights[edge] = 0.0
        if priors.estimated:
            _smooth(priors, found, present, user, first, sent)
        for edge in range(first, first + width):
            if not present[edge] or (decoded and not priors.estimated):
                continue
            new = found.news[edge]
            change = found.news[edge] - found.gains[edge]
            power = _power(found, edge, change, sent)
            # The gain's own error is noise too, which is what keeps the LLRs honest.
            variance = max(power - _squared(new) * doubts[edge], 1.0, 0.15 * power) + found.weights[edge]
            found.weights[edge] = 1 / variance
            pull += 2 * (new.conjugate() * found.sums[edge, SLOPE]).imag / power
            stiffness += 2 * _squared(new) * found.sums[edge, LEVER].real / power
    if priors.drift_precision:
        found.drifts[user] += pull / stiffness


@helper
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@helper
def _power(found: Estimates, edge: int, change: complex, sent: float) -> float:
    """The mean of |r − change·m|²."""
    sums = found.sums
    cross = 2 * (change.conjugate() * sums[edge, MATCH]).real
    return float(max((sums[edge, POWER].real - cross + _squared(change) * sums[edge, ENERGY].real) / sent, 1.0))


@helper
def _smooth(priors: Priors, found: Estimates, present: Array, user: int, first: int, sent: float) -> None:
    """The LMMSE estimate of one path's gains from their least-squares ones, RE by RE as a Kalman filter.

    It leaves the variances of their errors in `weights`.
    """
    width = priors.correlation.shape[1]
    room = found.room
    power = _path_power(priors, found, present, first, sent)
    for row in range(width):
        found.news[first + row] = 0
        for column in range(width):
            room[row, column] = power * priors.correlation[user, row, column]
    for seen in range(width):
        if not present[first + seen]:
            continue
        measured, noise = _least_squares(priors, found, first + seen, sent)
        surprise = measured - found.news[first + seen]
        spread = room[seen, seen] + noise
        for row in range(width):
            room[width, row] = room[row, seen]
        for row in range(width):
            found.news[first + row] += surprise * (room[width, row] / spread)
            for column in range(width):
                room[row, column] -= room[width, row] * room[width, column] / spread
    for row in range(width):
        found.news[first + row] *= priors.gains[first + row]
        found.weights[first + row] = max(room[row, row], 0.0) * _squared(priors.gains[first + row])


@helper
def _path_power(priors: Priors, found: Estimates, present: Array, first: int, sent: float) -> float:
    """Its posterior mean, from the mean of the measured gains."""
    energy = 0.0
    noise = 0.0
    count = 0
    for edge in range(first, first + priors.correlation.shape[1]):
        if present[edge]:
            measured, error = _least_squares(priors, found, edge, sent)
            energy = energy + _squared(measured)
            noise = noise + error
            count = count + 1
    energy = energy / max(count, 1)
    noise = noise / max(count, 1) + 1e-9
    total = 0.0
    mass = 0.0
    for case in range(len(_POWERS)):
        spread = _POWERS[case] + noise
        chance = _CHANCES[case] * math.exp(energy / (_POWERS[-1] + noise) - energy / spread) / spread
        total = total + chance * _POWERS[case]
        mass = mass + chance
    return total / mass


@helper
def _least_squares(priors: Priors, found: Estimates, edge: int, sent: float) -> tuple[complex, float]:
    """The gain and its error's variance, in units of the mean amplitude."""
    energy = found.sums[edge, ENERGY].real
    unit = priors.gains[edge]
    change = found.sums[edge, MATCH] * (1 / energy)
    measured = (found.gains[edge] + change) * unit.conjugate() * (1 / _squared(unit))
    return measured, _power(found, edge, change, sent) / (energy * _squared(unit))
