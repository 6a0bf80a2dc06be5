"""Message passing on bit LLRs, for signatures that carry QPSK or BPSK.

User k adds a·σ₀ + b·σ₁ to a sample, with signs σ, and b at right angles to a (zero for BPSK). A user that a factor does
not enumerate counts by its mean, with t = tanh(L/2) for each σ, and by one variance, |a|²·Σ(1 − t²). Its message is

    L₀ = 4·Re(a*·(y − Σ_others mean)) / (1 + Σ_others variance)
"""

from typing import NamedTuple

import numpy as np

from distmud.arrays import Array
from distmud.detection.symbols.factor_kernel import OUTLIER, State, Step
from distmud.simd.functions import (
    LOG2_E,
    full,
    if_less,
    log,
    magnitude,
    maximum,
    minimum,
    rough_half_power,
    soft_sign,
    sqrt,
    with_sign,
)
from distmud.simd.jit import compiled, helper
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import Pointer, Vector, local, pointer

POINT = 5  # a and b as pairs, then |a|²
MOST_BITS = 10  # of one factor's targets
_NODES = (1 << MOST_BITS - 1) + 8
# Two weights of 2^−60 multiply to no slow denormal. Priors stop well short of that, which leaves room for the message.
_MOST_COST = 60.0
_MOST_PRIOR = 20.0
_MOST_MESSAGE = 80.0


class LiveFactors(NamedTuple):
    """Factor f has the edges listed from start[f] to start[f + 1]. The first targets[f] are enumerated."""

    start: Array
    targets: Array
    edges: Array
    edge_user: Array


def scratch_size(degree: int) -> int:
    return 3 * _NODES + 7 * degree


@compiled
def update_bits(
    bits: tuple[int, ...],
    factors: LiveFactors,
    points: Array,
    state: State,
    prior: Array,
    beliefs: Array,
    step: Step,
    scratch: Array,
) -> None:
    """Update the messages (tiles, edges, bits, WIDTH), and write prior + messages to `beliefs`.

    Args:
        points: (edges, POINT), flat; or per symbol, as (tiles, edges · POINT, WIDTH).
    """
    count = len(bits)
    nodes = pointer(scratch, 0)
    for tile in range(len(state.samples)):
        given = pointer(prior, tile)
        messages = pointer(state.messages, tile)
        belief = pointer(beliefs, tile)
        for index in range(prior.shape[1] * count):
            belief[index] = given[index]
        for edge in factors.edges:
            for bit in range(count):
                if step.fresh:
                    messages[edge * count + bit] = full(0.0)
                else:
                    belief[factors.edge_user[edge] * count + bit] += messages[edge * count + bit]

        for index in range(len(factors.targets)):
            first = factors.start[index]
            degree = factors.start[index + 1] - first
            targets = factors.targets[index]
            if targets or (step.all_users and degree):
                sample = pointer(state.samples, tile) + 2 * index
                means = nodes + (3 * _NODES + 4 * degree)
                variances = means + 2 * degree
                factor = _Factor(
                    first, degree, targets, pointer(points, tile), sample, belief, messages, means, variances
                )
                _update_factor(bits, factors, factor, nodes, step)


@compiled
def arrange(rows: Array, factors: Array, weights: Array, samples: Array) -> None:
    """Write (rows, 2·T) parts, weighted, to their factors in (tiles, factors, 1, 2, WIDTH). −1 is no factor."""
    for row in range(len(rows)):
        factor = factors[row]
        weight = weights[factors[row]]
        parts = rows[row]
        for tile in range(len(samples) if factor >= 0 else 0):
            out = samples[tile, factor, 0]
            first = 2 * WIDTH * tile
            if first + 2 * WIDTH <= len(parts):
                for lane in range(WIDTH):
                    out[0, lane] = parts[np.uint32(first + 2 * lane)] * weight
                    out[1, lane] = parts[np.uint32(first + 2 * lane + 1)] * weight
            else:
                for place in range(2 * WIDTH):
                    out[place & 1, place >> 1] = parts[first + place] * weight if first + place < len(parts) else 0


@compiled
def rescale(points: Array, weights: Array) -> None:
    """Scale the flat points of the edges whose weight is not zero."""
    for edge in range(len(weights)):
        for place in range(POINT if weights[edge] else 0):
            points[POINT * edge + place] *= weights[edge] if place < 4 else weights[edge] ** 2


@compiled
def cancel_bits(
    edges: Array, edge_factor: Array, edge_user: Array, points: Array, signs: Array, samples: Array
) -> None:
    """Take these edges' users out of the samples. `signs` is (tiles, users, bits, WIDTH)."""
    count = signs.shape[2]
    for tile in range(len(samples)):
        for edge in edges:
            point = pointer(points, tile) + POINT * edge
            sample = pointer(samples, tile) + 2 * edge_factor[edge]
            for bit in range(count):
                sign = with_sign(1.0, pointer(signs, tile)[edge_user[edge] * count + bit])
                sample[0] = sample[0] - sign * point[2 * bit]
                sample[1] = sample[1] - sign * point[2 * bit + 1]


class _Factor(NamedTuple):
    """One factor in one tile. An edge's *place* counts from the factor's first."""

    first: int
    degree: int
    targets: int
    points: Pointer
    sample: Pointer
    beliefs: Pointer  # by user and bit
    messages: Pointer  # by edge and bit
    means: Pointer  # scratch, by place and bit
    variances: Pointer  # scratch, by place


class _Residual(NamedTuple):
    """A sample less some users' means, and the variance that they and the noise leave in it."""

    x: Vector
    y: Vector
    variance: Vector


class _Pace(NamedTuple):
    """How far a message may move. A factor that only approximates is `guarded`: see `Step`."""

    share: Vector
    growth: Vector
    trust: Vector
    guarded: bool


@helper
def _update_factor(bits: tuple[int, ...], graph: LiveFactors, factor: _Factor, scratch: Pointer, step: Step) -> None:
    has_gaussian_users = step.all_users and factor.targets < factor.degree
    exact = factor.degree <= max(factor.targets, 1)
    pace = _Pace(
        full(1.0 if step.fresh else 1.0 - step.damping),
        full(step.growth),
        full(1.0 if exact else step.trust),
        step.growth < _MOST_MESSAGE and not exact,
    )
    received = _Residual(factor.sample[0], factor.sample[1], full(1.0))
    of_targets = _soft_cancel(bits, graph, factor, received, factor.targets, factor.degree)
    of_nobody = _soft_cancel(bits, graph, factor, of_targets, 0, factor.targets if has_gaussian_users else 0)
    if factor.targets:
        _update_targets(bits, graph, factor, of_targets, scratch, pace)
    for place in range(factor.targets, factor.degree if has_gaussian_users else 0):
        _update_gaussian_user(bits, graph, factor, place, of_nobody, pace)


@helper
def _soft_cancel(
    bits: tuple[int, ...], graph: LiveFactors, factor: _Factor, residual: _Residual, first: int, last: int
) -> _Residual:
    """Take out the users at these places, by their soft bits without this factor's own messages."""
    count = len(bits)
    x, y, variance = residual
    for place in range(last - 1, first - 1, -1):
        edge = graph.edges[np.uint64(factor.first + place)]
        point = factor.points + POINT * edge
        belief = factor.beliefs + graph.edge_user[np.uint64(edge)] * count
        unsure_bits = full(count)
        for bit in range(count):
            mean = soft_sign(belief[bit] - factor.messages[edge * count + bit])
            factor.means[place * count + bit] = mean
            x, y = x - mean * point[2 * bit], y - mean * point[2 * bit + 1]
            unsure_bits -= mean * mean
        own_variance = unsure_bits * point[4]
        factor.variances[place] = own_variance
        variance += own_variance
    return _Residual(x, y, variance)


@helper
def _update_gaussian_user(
    bits: tuple[int, ...], graph: LiveFactors, factor: _Factor, place: int, residual: _Residual, pace: _Pace
) -> None:
    """A matched filter on the residual, with the user's own mean put back."""
    count = len(bits)
    edge = graph.edges[np.uint64(factor.first + place)]
    point = factor.points + POINT * edge
    energy = point[4]
    weight = 4.0 / maximum(residual.variance - factor.variances[place], 1.0)
    matched = local(bits)
    for bit in range(count):
        mean = factor.means[place * count + bit]
        matched[bit] = residual.x * point[2 * bit] + residual.y * point[2 * bit + 1] + mean * energy

    if pace.guarded:
        # If no symbol explains the sample, another user is sure of a wrong one. Falling silent frees it.
        misfit = full(0.0)
        for bit in range(count):
            distance = magnitude(matched[bit]) - energy
            misfit += distance * distance
        bound = energy * (4 * OUTLIER) + 1e-30
        credibility = bound / maximum(misfit * weight, bound)
        weight *= credibility * credibility * pace.trust

    belief = factor.beliefs + graph.edge_user[np.uint64(edge)] * count
    for bit in range(count):
        _move(factor.messages + (edge * count + bit), belief + bit, matched[bit] * weight, pace)


@helper
def _move(message: Pointer, belief: Pointer, new: Vector, pace: _Pace) -> None:
    """Take a message towards its new value, and its user's belief with it."""
    old = message[0]
    if pace.guarded:
        new = minimum(maximum(new, minimum(old, 0.0) - pace.growth), maximum(old, 0.0) + pace.growth)
    change = (minimum(maximum(new, -_MOST_MESSAGE), _MOST_MESSAGE) - old) * pace.share
    message[0] = old + change
    belief[0] += change


@helper
def _update_targets(
    bits: tuple[int, ...], graph: LiveFactors, factor: _Factor, residual: _Residual, scratch: Pointer, pace: _Pace
) -> None:
    """The targets' exact messages, by enumeration.

    Along the first target's own axes its two bits part, and are summed in closed form. A *node* is one hypothesis of
    all the other targets' bits. Costs are in bits: a node weighs 2^−cost.
    """
    count = len(bits)
    priors = scratch + 3 * _NODES
    posteriors = priors + 2 * factor.degree
    for place in range(factor.targets):
        edge = graph.edges[factor.first + place]
        for bit in range(count):
            prior = factor.beliefs[graph.edge_user[edge] * count + bit] - factor.messages[edge * count + bit]
            priors[place * count + bit] = maximum(minimum(prior, _MOST_PRIOR), -_MOST_PRIOR)

    nodes, along, across = _expand(bits, graph, factor, residual, priors, scratch)
    _marginalise_first(bits, nodes, along, across, priors, posteriors, scratch)
    _marginalise_others(count, factor.targets * count, nodes, posteriors, scratch)

    for place in range(factor.targets):
        edge = graph.edges[factor.first + place]
        for bit in range(count):
            extrinsic = posteriors[place * count + bit] - priors[place * count + bit]
            belief = factor.beliefs + (graph.edge_user[edge] * count + bit)
            _move(factor.messages + (edge * count + bit), belief, extrinsic * pace.trust, pace)


@helper
def _expand(
    bits: tuple[int, ...], graph: LiveFactors, factor: _Factor, residual: _Residual, priors: Pointer, costs: Pointer
) -> tuple[int, Vector, Vector]:
    """Write each node's prior cost, and what it leaves of the sample along the first target's axes, u and v.

    Returns the number of nodes, and the first target's amplitude on each axis.
    """
    count = len(bits)
    us = costs + _NODES
    vs = costs + 2 * _NODES
    lead = factor.points + POINT * graph.edges[factor.first]
    whitening = sqrt(LOG2_E / residual.variance)
    length = sqrt(lead[4])
    cos = if_less(1e-30, lead[4], lead[0] / length, 1.0) * whitening
    sin = if_less(1e-30, lead[4], lead[1] / length, 0.0) * whitening

    costs[0] = full(0.0)
    us[0] = residual.x * cos + residual.y * sin
    vs[0] = residual.y * cos - residual.x * sin
    nodes = 1
    for index in range(count, factor.targets * count):
        point = factor.points + (POINT * graph.edges[factor.first + index // count] + 2 * (index % count))
        cost_of_one = priors[index] * LOG2_E
        u, v = point[0] * cos + point[1] * sin, point[1] * cos - point[0] * sin
        for node in range(nodes):
            costs[nodes + node] = costs[node] + cost_of_one
            us[nodes + node] = us[node] + u
            vs[nodes + node] = vs[node] + v
            us[node] -= u
            vs[node] -= v
        nodes += nodes
    return nodes, length * whitening, lead[3] * cos - lead[2] * sin


@helper
def _marginalise_first(
    bits: tuple[int, ...],
    nodes: int,
    along: Vector,
    across: Vector,
    priors: Pointer,
    posteriors: Pointer,
    costs: Pointer,
) -> None:
    """Write the first target's LLRs, and leave each node's whole weight in place of its cost."""
    us = costs + _NODES
    vs = costs + 2 * _NODES
    u_prior = priors[0] * LOG2_E
    v_prior = priors[1] * LOG2_E if len(bits) > 1 else full(0.0)
    least = full(3e38)
    for node in range(nodes):
        u_cost, us[node] = _axis(us[node], along, u_prior)
        v_cost, vs[node] = _axis(vs[node], across, v_prior)
        costs[node] += u_cost + v_cost
        least = minimum(least, costs[node])

    u_zero = u_one = v_zero = v_one = full(0.0)
    for node in range(nodes):
        weight = rough_half_power(minimum(costs[node] - least, _MOST_COST))
        u, v = us[node], vs[node]
        u_odds = rough_half_power(minimum(magnitude(u), _MOST_COST))  # of the less likely value
        v_odds = rough_half_power(minimum(magnitude(v), _MOST_COST))
        over_v = weight + weight * v_odds
        over_u = weight + weight * u_odds
        u_zero += over_v * if_less(u, 0.0, u_odds, 1.0)
        u_one += over_v * if_less(u, 0.0, 1.0, u_odds)
        v_zero += over_u * if_less(v, 0.0, v_odds, 1.0)
        v_one += over_u * if_less(v, 0.0, 1.0, v_odds)
        costs[node] = over_v + over_v * u_odds
    posteriors[0] = log(u_zero / u_one)
    if len(bits) > 1:
        posteriors[1] = log(v_zero / v_one)


@helper
def _marginalise_others(first: int, last: int, nodes: int, posteriors: Pointer, weights: Pointer) -> None:
    """From the last bit to the first: the upper half of the nodes has a one, and is then folded onto the lower."""
    for index in range(last - 1, first - 1, -1):
        nodes //= 2
        zero = one = full(0.0)
        for node in range(nodes):
            zero += weights[node]
            one += weights[nodes + node]
            weights[node] += weights[nodes + node]
        posteriors[index] = log(zero / one)


@helper
def _axis(position: Vector, amplitude: Vector, prior: Vector) -> tuple[Vector, Vector]:
    """The cost of a bit's likelier value, and how much more a 1 costs than a 0."""
    near = position - amplitude
    far = position + amplitude
    zero = near * near
    one = far * far + prior
    return minimum(zero, one), one - zero
