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
    for tile in range(len(state.samples)):
        given = pointer(prior, tile)
        sent = pointer(state.messages, tile)
        belief = pointer(beliefs, tile)
        for index in range(prior.shape[1] * count):
            belief[index] = given[index]
        for edge in factors.edges:
            for bit in range(count):
                if step.fresh:
                    sent[edge * count + bit] = full(0.0)
                else:
                    belief[factors.edge_user[edge] * count + bit] += sent[edge * count + bit]
        for factor in range(len(factors.targets)):
            first = factors.start[factor]
            last = factors.start[factor + 1]
            targets = factors.targets[factor]
            if targets or (step.all_users and last > first):
                own = (pointer(points, tile), pointer(state.samples, tile) + 2 * factor)
                listed = (first, last, targets)
                _update_factor(bits, factors, listed, own, (belief, sent), pointer(scratch, 0), step)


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


@helper
def _update_factor(
    bits: tuple[int, ...],
    factors: LiveFactors,
    listed: tuple[int, int, int],
    own: tuple[Pointer, Pointer],
    llrs: tuple[Pointer, Pointer],
    nodes: Pointer,
    step: Step,
) -> None:
    points, sample = own
    belief, sent = llrs
    first, last, targets = listed
    count = len(bits)
    degree = last - first
    priors = nodes + 3 * _NODES
    means = priors + 2 * degree
    news = priors + 4 * degree
    variances = priors + 6 * degree
    soft = step.all_users and targets < degree
    exact = degree <= max(targets, 1)
    x, y, noise = rest = sample[0], sample[1], full(1.0)
    for place in range(degree - 1, -1 if soft else targets - 1, -1):
        edge = factors.edges[np.uint64(first + place)]
        point = points + POINT * edge
        total = belief + factors.edge_user[np.uint64(edge)] * count
        spread = full(count)
        for bit in range(count):
            mean = means[place * count + bit] = soft_sign(total[bit] - sent[edge * count + bit])
            x = x - mean * point[2 * bit]
            y = y - mean * point[2 * bit + 1]
            spread = spread - mean * mean
        variances[place] = variance = spread * point[4]
        noise += variance
        if place == targets:
            rest = x, y, noise
    # A factor that only approximates is held in check: see `Step`.
    guarded = step.growth < _MOST_MESSAGE and not exact
    pace = full(1.0 if step.fresh else 1.0 - step.damping), full(step.growth), guarded
    trust = full(1.0 if exact else step.trust)
    if targets:
        for place in range(targets):
            edge = factors.edges[first + place]
            for bit in range(count):
                priors[place * count + bit] = belief[factors.edge_user[edge] * count + bit] - sent[edge * count + bit]
        _enumerate(bits, targets, (factors.edges, first), points, rest, (priors, news), nodes)
        for place in range(targets):
            edge = factors.edges[first + place]
            for bit in range(count):
                total = belief + (factors.edge_user[edge] * count + bit)
                _move(sent + (edge * count + bit), total, news[place * count + bit] * trust, pace)
    for place in range(targets, degree if soft else 0):
        edge = factors.edges[np.uint64(first + place)]
        point = points + POINT * edge
        total = belief + factors.edge_user[np.uint64(edge)] * count
        weight = 4.0 / maximum(noise - variances[place], 1.0)
        miss = full(0.0)
        matched = local(bits)
        for bit in range(count):
            matched[bit] = x * point[2 * bit] + y * point[2 * bit + 1] + means[place * count + bit] * point[4]
        if guarded:
            # If no symbol explains the sample, another user is sure of a wrong one. Falling silent frees it.
            for bit in range(count):
                miss += (magnitude(matched[bit]) - point[4]) * (magnitude(matched[bit]) - point[4])
            bound = point[4] * (4 * OUTLIER) + 1e-30
            doubt = bound / maximum(miss * weight, bound)
            weight *= doubt * doubt * trust
        for bit in range(count):
            _move(sent + (edge * count + bit), total + bit, matched[bit] * weight, pace)


@helper
def _move(message: Pointer, belief: Pointer, new: Vector, pace: tuple[Vector, Vector, bool]) -> None:
    share, growth, guarded = pace
    old = message[0]
    if guarded:
        new = minimum(maximum(new, minimum(old, 0.0) - growth), maximum(old, 0.0) + growth)
    change = (minimum(maximum(new, -_MOST_MESSAGE), _MOST_MESSAGE) - old) * share
    message[0] = old + change
    belief[0] = belief[0] + change


@helper
def _enumerate(
    bits: tuple[int, ...],
    targets: int,
    listed: tuple[Array, int],
    points: Pointer,
    rest: tuple[Vector, Vector, Vector],
    llrs: tuple[Pointer, Pointer],
    costs: Pointer,
) -> None:
    """The targets' exact messages.

    Along the first target's own axes, its two bits part, and are summed in closed form.
    """
    edges, first = listed
    priors, news = llrs
    count = len(bits)
    us = costs + _NODES
    vs = costs + 2 * _NODES
    lead = points + POINT * edges[first]
    scale = sqrt(LOG2_E / rest[2])
    length = sqrt(lead[4])
    cos, sin = (
        if_less(1e-30, lead[4], lead[0] / length, 1.0) * scale,
        if_less(1e-30, lead[4], lead[1] / length, 0.0) * scale,
    )
    for index in range(targets * count):
        priors[index] = maximum(minimum(priors[index], _MOST_PRIOR), -_MOST_PRIOR)
    costs[0] = full(0.0)
    us[0] = rest[0] * cos + rest[1] * sin
    vs[0] = rest[1] * cos - rest[0] * sin
    size = 1
    for index in range(count, targets * count):
        point = points + (POINT * edges[first + index // count] + 2 * (index % count))
        prior = priors[index] * LOG2_E
        u, v = point[0] * cos + point[1] * sin, point[1] * cos - point[0] * sin
        for node in range(size):
            costs[size + node] = costs[node] + prior
            us[size + node] = us[node] + u
            vs[size + node] = vs[node] + v
            us[node] = us[node] - u
            vs[node] = vs[node] - v
        size += size
    along = length * scale
    across = lead[3] * cos - lead[2] * sin
    least = full(3e38)
    first_prior = priors[0] * LOG2_E
    second_prior = priors[1] * LOG2_E if count > 1 else full(0.0)
    for node in range(size):
        one, us[node] = _axis(us[node], along, first_prior)
        other, vs[node] = _axis(vs[node], across, second_prior)
        costs[node] += one + other
        least = minimum(least, costs[node])
    zero = full(0.0)
    one = full(0.0)
    second_zero = full(0.0)
    second_one = full(0.0)
    for node in range(size):
        weight = rough_half_power(minimum(costs[node] - least, _MOST_COST))
        u = us[node]
        v = vs[node]
        odds = rough_half_power(minimum(magnitude(u), _MOST_COST))
        second = rough_half_power(minimum(magnitude(v), _MOST_COST))
        both = weight + weight * second
        either = weight + weight * odds
        zero = zero + both * if_less(u, 0.0, odds, 1.0)
        one = one + both * if_less(u, 0.0, 1.0, odds)
        second_zero += either * if_less(v, 0.0, second, 1.0)
        second_one += either * if_less(v, 0.0, 1.0, second)
        costs[node] = both + both * odds
    news[0] = log(zero / one) - priors[0]
    if count > 1:
        news[1] = log(second_zero / second_one) - priors[1]
    for index in range(targets * count - 1, count - 1, -1):
        size //= 2
        zero = full(0.0)
        one = full(0.0)
        for node in range(size):
            zero = zero + costs[node]
            one = one + costs[size + node]
            costs[node] = costs[node] + costs[size + node]
        news[index] = log(zero / one) - priors[index]


@helper
def _axis(position: Vector, amplitude: Vector, prior: Vector) -> tuple[Vector, Vector]:
    """The cost of a bit's likelier value, and how much more a 1 costs than a 0."""
    near = position - amplitude
    far = position + amplitude
    zero = near * near
    one = far * far + prior
    return minimum(zero, one), one - zero
