"""One pass of message passing over a receiver's factors. Beliefs and messages are logs of symbol weights."""

from distmud.arrays import Array
from distmud.detection.enumeration_kernel import NODES, marginalise
from distmud.simd.functions import LN_2, LOG2_E, full, largest, log, maximum, minimum, rough_half_power, sqrt
from distmud.simd.jit import compiled, helper
from distmud.simd.vector import Pointer, Vector, local, pointer

# Weights below e^−80 of the best are not resolved. Capping the priors' costs well short of that keeps room for
# the message, which is the marginal divided by the prior.
_MOST_PRIOR_COST = 50 * LOG2_E
_WEAKEST_MESSAGE = -80.0


def scratch_size(order: int, degree: int, rows: int, users: int) -> int:
    return 2 * NODES + users * order + degree * (3 + 2 * order + 2 * order * rows) + 2 * rows


@compiled
def sweep(
    order: tuple[int, ...],
    start: Array,
    targets: Array,
    edge_user: Array,
    points: Array,
    samples: Array,
    prior: Array,
    messages: Array,
    beliefs: Array,
    scratch: Array,
    fresh: bool,
    damping: float,
    flooding: bool,
    gaussian_messages: bool,
) -> None:
    """Update `messages`, and write prior + messages to `beliefs`.

    Args:
        start, targets: factor f has edges start[f] to start[f + 1], of which the first targets[f] are enumerated.
            The rest count as Gaussian noise of their beliefs' mean and variance, which needs rows = 1.
        points: (edges, M, rows, 2), flat, or per symbol as (tiles, edges · M · rows · 2, WIDTH). The noise is unit.
        samples: (tiles, factors, rows, 2, WIDTH).
        prior, beliefs: (tiles, users, M, WIDTH).
        messages: (tiles, edges, M, WIDTH). If `fresh`, there are none yet.
        flooding: every factor sees the beliefs of before this pass, not its predecessors' updates.
    """
    size, rows, entries = len(order), samples.shape[2], prior.shape[1] * len(order)
    nodes = pointer(scratch, 0)
    for tile in range(len(samples)):
        given, sent, belief = pointer(prior, tile), pointer(messages, tile), pointer(beliefs, tile)
        for index in range(entries):
            belief[index] = given[index]
        if fresh:
            for index in range(len(edge_user) * size):
                sent[index] = full(0.0)
        else:
            for edge in range(len(edge_user)):
                total = belief + edge_user[edge] * size
                for symbol in range(size):
                    total[symbol] += sent[edge * size + symbol]
        seen = belief
        if flooding:
            seen = nodes + 2 * NODES
            for index in range(entries):
                seen[index] = belief[index]
        for factor in range(len(targets)):
            first = start[factor]
            _update_factor(
                order,
                start[factor + 1] - first,
                targets[factor],
                rows,
                edge_user,
                first,
                pointer(points, tile) + first * size * rows * 2,
                pointer(samples, tile) + factor * rows * 2,
                seen,
                belief,
                sent + first * size,
                nodes,
                nodes + (2 * NODES + entries),
                full(1.0 if fresh else 1.0 - damping),
                gaussian_messages,
            )


@helper
def _update_factor(
    order: tuple[int, ...],
    degree: int,
    targets: int,
    rows: int,
    edge_user: Array,
    first: int,
    points: Pointer,
    sample: Pointer,
    seen: Pointer,
    belief: Pointer,
    sent: Pointer,
    nodes: Pointer,
    moments: Pointer,
    step: Vector,
    gaussian_messages: bool,
) -> None:
    # Each step is a short loop of its own: one long chain per edge would leave the processor waiting.
    size, logs = len(order), local(order)
    priors = moments + 3 * degree
    weights = priors + degree * size
    for edge in range(degree):
        known = seen + edge_user[first + edge] * size
        for symbol in range(size):
            logs[symbol] = known[symbol] - sent[edge * size + symbol]
        best = largest(logs, size)
        for symbol in range(size):
            priors[edge * size + symbol] = minimum((best - logs[symbol]) * LOG2_E, _MOST_PRIOR_COST)
    soft = gaussian_messages and targets < degree
    for index in range(0 if soft else targets * size, degree * size):
        weights[index] = rough_half_power(priors[index])
    for edge in range(0 if soft else targets, degree):
        _moments(size, weights + edge * size, points + edge * size * 2, moments + 3 * edge)
    real, imaginary, variance = _less(moments, targets, degree, sample[0], sample[1], full(1.0))
    if targets:
        _enumerate(order, targets, rows, real, imaginary, variance, sample, points, priors, weights, nodes)
        for index in range(targets * size):
            weights[index] = log(weights[index]) + priors[index] * LN_2
    if soft:
        real, imaginary, variance = _less(moments, 0, targets, real, imaginary, variance)
        for edge in range(targets, degree):
            x, y = real + moments[3 * edge], imaginary + moments[3 * edge + 1]
            weight = -1.0 / maximum(variance - moments[3 * edge + 2], 1.0)
            for symbol in range(size):
                dx, dy = x - points[(edge * size + symbol) * 2], y - points[(edge * size + symbol) * 2 + 1]
                weights[edge * size + symbol] = (dx * dx + dy * dy) * weight
    for edge in range(degree if soft else targets):
        new, message, total = weights + edge * size, sent + edge * size, belief + edge_user[first + edge] * size
        best = largest(new, size)
        for symbol in range(size):
            old = message[symbol]
            change = maximum(new[symbol] - best, _WEAKEST_MESSAGE) - old
            message[symbol], total[symbol] = old + change * step, total[symbol] + change * step


@helper
def _moments(size: int, weights: Pointer, points: Pointer, moments: Pointer) -> None:
    """Write the mean and variance of one user's part of the sample."""
    # E|x|² − |Ex|² would drown the noise in rounding error at 60 dB, so the mean comes off first.
    total, real, imaginary = weights[0], weights[0] * points[0], weights[0] * points[1]
    for symbol in range(1, size):
        total += weights[symbol]
        real += weights[symbol] * points[2 * symbol]
        imaginary += weights[symbol] * points[2 * symbol + 1]
    share = 1.0 / total
    real, imaginary, variance = real * share, imaginary * share, full(0.0)
    for symbol in range(size):
        dx, dy = points[2 * symbol] - real, points[2 * symbol + 1] - imaginary
        variance += weights[symbol] * (dx * dx + dy * dy)
    moments[0], moments[1], moments[2] = real, imaginary, variance * share


@helper
def _less(
    moments: Pointer, first: int, last: int, real: Vector, imaginary: Vector, variance: Vector
) -> tuple[Vector, Vector, Vector]:
    """Soft-cancel some users: their means come off the sample, and their variances join the noise."""
    for edge in range(first, last):
        real, imaginary = real - moments[3 * edge], imaginary - moments[3 * edge + 1]
        variance += moments[3 * edge + 2]
    return real, imaginary, variance


@helper
def _enumerate(
    order: tuple[int, ...],
    targets: int,
    rows: int,
    real: Vector,
    imaginary: Vector,
    variance: Vector,
    sample: Pointer,
    points: Pointer,
    priors: Pointer,
    marginals: Pointer,
    nodes: Pointer,
) -> None:
    """Scale the factor so that squared distances are costs in bits, and marginalise it."""
    hypotheses, used = targets * len(order), min(rows, targets)
    scale = sqrt(LOG2_E / variance)
    residual = marginals + hypotheses
    scaled = residual + 2 * used
    residual[0], residual[1] = real * scale, imaginary * scale
    for index in range(2, 2 * used):
        residual[index] = sample[index] * scale
    for index in range(0, 2 * used, 2):
        for point in range(hypotheses):
            scaled[point * 2 * used + index] = points[point * 2 * rows + index] * scale
            scaled[point * 2 * used + index + 1] = points[point * 2 * rows + index + 1] * scale
    marginalise(order, targets, used, residual, scaled, priors, marginals, nodes)
