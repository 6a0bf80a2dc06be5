"""One pass of message passing over a receiver's factors. Beliefs and messages are logs of symbol weights."""

from distmud.arrays import Array
from distmud.detection.enumeration_kernel import NODES, marginalise
from distmud.simd.functions import LN_2, LOG2_E, exponentiate, full, largest, log, maximum, minimum, sqrt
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
    size, logs = len(order), local(order)
    priors = moments + 3 * degree
    soft = gaussian_messages and targets < degree
    real, imaginary, variance = sample[0], sample[1], full(1.0)
    own_real, own_imaginary, own_variance = full(0.0), full(0.0), full(0.0)
    for edge in range(degree):
        known = seen + edge_user[first + edge] * size
        for symbol in range(size):
            logs[symbol] = known[symbol] - sent[edge * size + symbol]
        if edge >= targets or soft:
            mean_real, mean_imaginary, spread = _moments(order, logs, points + edge * size * 2)
            if edge >= targets:
                moments[3 * edge], moments[3 * edge + 1], moments[3 * edge + 2] = mean_real, mean_imaginary, spread
                real, imaginary, variance = real - mean_real, imaginary - mean_imaginary, variance + spread
            else:
                own_real, own_imaginary = own_real + mean_real, own_imaginary + mean_imaginary
                own_variance += spread
        if edge < targets:
            best = largest(logs, size)
            for symbol in range(size):
                priors[edge * size + symbol] = minimum((best - logs[symbol]) * LOG2_E, _MOST_PRIOR_COST)
    if targets:
        marginals = priors + degree * size
        _enumerate(order, targets, rows, real, imaginary, variance, sample, points, priors, marginals, nodes)
        for edge in range(targets):
            for symbol in range(size):
                logs[symbol] = log(marginals[edge * size + symbol]) + priors[edge * size + symbol] * LN_2
            _send(order, logs, sent + edge * size, belief + edge_user[first + edge] * size, step)
    if soft:
        real, imaginary, variance = real - own_real, imaginary - own_imaginary, variance + own_variance
        for edge in range(targets, degree):
            x, y = real + moments[3 * edge], imaginary + moments[3 * edge + 1]
            weight = -1.0 / maximum(variance - moments[3 * edge + 2], 1.0)
            for symbol in range(size):
                dx, dy = x - points[(edge * size + symbol) * 2], y - points[(edge * size + symbol) * 2 + 1]
                logs[symbol] = (dx * dx + dy * dy) * weight
            _send(order, logs, sent + edge * size, belief + edge_user[first + edge] * size, step)


@helper
def _moments(order: tuple[int, ...], logs: Pointer, points: Pointer) -> tuple[Vector, Vector, Vector]:
    """The mean and variance of one user's part of the sample."""
    size, weights = len(order), local(order)
    share = 1.0 / exponentiate(logs, weights, size)
    real, imaginary, variance = full(0.0), full(0.0), full(0.0)
    for symbol in range(size):
        real += weights[symbol] * points[2 * symbol]
        imaginary += weights[symbol] * points[2 * symbol + 1]
    real, imaginary = real * share, imaginary * share
    # E|x|² − |Ex|² would drown the noise in rounding error at 60 dB.
    for symbol in range(size):
        dx, dy = points[2 * symbol] - real, points[2 * symbol + 1] - imaginary
        variance += weights[symbol] * (dx * dx + dy * dy)
    return real, imaginary, variance * share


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


@helper
def _send(order: tuple[int, ...], logs: Pointer, message: Pointer, belief: Pointer, step: Vector) -> None:
    best = largest(logs, len(order))
    for symbol in range(len(order)):
        change = (maximum(logs[symbol] - best, _WEAKEST_MESSAGE) - message[symbol]) * step
        message[symbol] += change
        belief[symbol] += change
