"""One pass of message passing over a receiver's factors. Beliefs and messages are logs of symbol weights."""

from typing import NamedTuple

from distmud.arrays import Array
from distmud.detection.symbols.enumeration_kernel import NODES, marginalise
from distmud.detection.symbols.gaussian_kernel import MOMENTS, Residual, cancel, write_likelihoods, write_moments
from distmud.simd.functions import LN_2, LOG2_E, full, largest, log, maximum, minimum, rough_half_power, sqrt
from distmud.simd.jit import compiled, helper
from distmud.simd.vector import Pointer, local, pointer

# Weights below e^−80 of the best are not resolved. Capping the priors' costs well short of that keeps room for
# the message, which is the marginal divided by the prior.
_MOST_PRIOR_COST = 50 * LOG2_E
_WEAKEST_MESSAGE = -80.0
OUTLIER = 6.0  # Gaussian noise costs the right symbol more than this once in 400 times


def scratch_size(order: int, degree: int, rows: int, users: int) -> int:
    return 2 * NODES + users * order + degree * (MOMENTS + 2 * order + 2 * order * rows) + 2 * rows


class Factors(NamedTuple):
    """Factor f has edges start[f] to start[f + 1]. The first targets[f] are enumerated, and the rest Gaussian."""

    start: Array
    targets: Array
    edge_user: Array


class State(NamedTuple):
    """What a receiver keeps of one block."""

    samples: Array  # (tiles, factors, rows, 2, WIDTH), over unit noise
    messages: Array  # (tiles, edges, M, WIDTH)


class Step(NamedTuple):
    """How one pass goes.

    A rare wrong symbol is an outlier to a Gaussian, which would answer with huge, wrong LLRs. So where a factor is
    approximate, its messages are scaled by `trust`, and grow surer by at most `growth`.
    """

    fresh: bool  # there are no messages yet
    damping: float
    growth: float
    trust: float
    flooding: bool  # every factor sees the beliefs of before this pass, not its predecessors' updates
    all_users: bool  # the Gaussian users get messages too


@compiled
def update_factors(
    order: tuple[int, ...],
    factors: Factors,
    points: Array,
    state: State,
    prior: Array,
    beliefs: Array,
    step: Step,
    scratch: Array,
) -> None:
    """Update the messages, and write prior + messages to `beliefs`, both (tiles, users, M, WIDTH).

        m_k(x_k) = ln Σ_{other targets' x} exp(−‖y − μ − Σ_i p_i(x_i)‖²_C + Σ_{i≠k} (b_i − m_i)(x_i))

    Here μ and C are the mean and covariance of the noise and the Gaussian users, which needs rows = 1.

    Args:
        points: p, as (edges, M, rows, 2), flat; or per symbol, as (tiles, edges · M · rows · 2, WIDTH).
    """
    samples, messages = state
    edge_user = factors.edge_user
    size = len(order)
    rows = samples.shape[2]
    entries = prior.shape[1] * len(order)
    nodes = pointer(scratch, 0)
    for tile in range(len(samples)):
        given = pointer(prior, tile)
        sent = pointer(messages, tile)
        belief = pointer(beliefs, tile)
        for index in range(entries):
            belief[index] = given[index]
        if step.fresh:
            for index in range(len(edge_user) * size):
                sent[index] = full(0.0)
        else:
            for edge in range(len(edge_user)):
                total = belief + edge_user[edge] * size
                for symbol in range(size):
                    total[symbol] += sent[edge * size + symbol]
        seen = belief
        if step.flooding:
            seen = nodes + 2 * NODES
            for index in range(entries):
                seen[index] = belief[index]
        for factor in range(len(factors.targets)):
            first = factors.start[factor]
            own = pointer(points, tile) + first * size * rows * 2, pointer(samples, tile) + factor * rows * 2
            scratch_of = nodes, nodes + (2 * NODES + entries)
            _update_factor(order, factors, factor, rows, own, (seen, belief, sent + first * size), scratch_of, step)


@helper
def _update_factor(
    order: tuple[int, ...],
    factors: Factors,
    factor: int,
    rows: int,
    own: tuple[Pointer, Pointer],
    logs_of: tuple[Pointer, Pointer, Pointer],
    scratch_of: tuple[Pointer, Pointer],
    step: Step,
) -> None:
    """Soft-cancel the Gaussian users, enumerate the targets, and move every message to its new value."""
    points, sample = own
    seen, belief, sent = logs_of
    nodes, moments = scratch_of
    first = factors.start[factor]
    targets = factors.targets[factor]
    edge_user = factors.edge_user
    degree = factors.start[factor + 1] - first
    exact = degree <= max(targets, 1)
    share = full(1.0 if step.fresh else 1.0 - step.damping)
    growth = full(-_WEAKEST_MESSAGE if exact else step.growth)
    trust = full(1.0 if exact else step.trust)
    # Each step is a short loop of its own: one long chain per edge would leave the processor waiting.
    size = len(order)
    logs = local(order)
    priors = moments + MOMENTS * degree
    weights = priors + degree * size
    for edge in range(degree):
        known = seen + edge_user[first + edge] * size
        for symbol in range(size):
            logs[symbol] = known[symbol] - sent[edge * size + symbol]
        best = largest(logs, size)
        for symbol in range(size):
            priors[edge * size + symbol] = minimum((best - logs[symbol]) * LOG2_E, _MOST_PRIOR_COST)
    soft = step.all_users and targets < degree
    for index in range(0 if soft else targets * size, degree * size):
        weights[index] = rough_half_power(priors[index])
    for edge in range(0 if soft else targets, degree):
        write_moments(size, weights + edge * size, points + edge * size * 2, moments + MOMENTS * edge)
    residual = cancel((sample[0], sample[1], full(1.0), full(1.0), full(0.0)), moments, targets, degree)
    if targets:
        _enumerate(order, targets, rows, residual, sample, points, priors, weights, nodes)
        for index in range(targets * size):
            weights[index] = log(weights[index]) + priors[index] * LN_2
    if soft:
        residual = cancel(residual, moments, 0, targets)
        for edge in range(targets, degree):
            write_likelihoods(size, residual, moments + MOMENTS * edge, points + edge * size * 2, weights + edge * size)
    for edge in range(degree if soft else targets):
        new = weights + edge * size
        message = sent + edge * size
        total = belief + edge_user[first + edge] * size
        best = largest(new, size)
        scale = trust
        if edge >= targets and degree > 1:
            # If no symbol explains the sample, another user is sure of a wrong one. Falling silent frees it.
            credibility = OUTLIER / maximum(0.0 - best, OUTLIER)
            scale *= credibility * credibility
        for symbol in range(size):
            old = message[symbol]
            change = maximum((new[symbol] - best) * scale, maximum(old - growth, _WEAKEST_MESSAGE)) - old
            message[symbol] = old + change * share
            total[symbol] = total[symbol] + change * share


@helper
def _enumerate(
    order: tuple[int, ...],
    targets: int,
    rows: int,
    residual: Residual,
    sample: Pointer,
    points: Pointer,
    priors: Pointer,
    marginals: Pointer,
    nodes: Pointer,
) -> None:
    """Whiten the factor so that squared distances are costs in bits, and marginalise it."""
    count = targets * len(order)
    used = min(rows, targets)
    x, y, xx, yy, xy = residual
    slope = xy / xx
    x_scale = sqrt(LOG2_E / xx)
    y_scale = sqrt(LOG2_E / maximum(yy - slope * xy, 1.0))
    white = marginals + count
    scaled = white + 2 * used
    white[0] = x * x_scale
    white[1] = (y - slope * x) * y_scale
    for index in range(2, 2 * used):
        white[index] = sample[index] * x_scale
    for index in range(0, 2 * used, 2):
        for point in range(count):
            source = points + (point * 2 * rows + index)
            target = scaled + (point * 2 * used + index)
            target[0] = source[0] * x_scale
            target[1] = (source[1] - slope * source[0]) * y_scale
    marginalise(order, targets, used, white, scaled, priors, marginals, nodes)
