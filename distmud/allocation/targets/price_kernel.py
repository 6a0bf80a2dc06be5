"""SLM's subproblem by prices: max Σ α·√q − β·q, with a least sum for each user and a most for each satellite.

At a price u ≥ 0 on its user's sum and v ≥ 0 on its satellite's, a link's best share is

    q = min(1, (α / 2c)²),  where its cost c = β − u + v.

With the other side's prices fixed, each price is the root of a monotone function of one variable.
"""

from typing import NamedTuple

from distmud.arrays import Array
from distmud.simd.jit import compiled, helper

_MOST_STEPS = 60


class Side(NamedTuple):
    """The users, or the satellites. Their links are listed one after another."""

    starts: Array
    links: Array
    bounds: Array  # of each one's sum of shares
    prices: Array
    sign: float  # with which a price enters its links' costs: −1 for a least sum, and 1 for a most


@compiled
def set_prices(side: Side, alpha: Array, costs: Array, tolerance: float, overshoot: float) -> float:
    """Find each price of one side, and update the links' costs. Returns by how much the sums were off before.

    Each price moves `overshoot` times as far as its root. That carries a shortage across a constellation sooner.
    """
    error = 0.0
    for node in range(len(side.prices)):
        links = side.links[side.starts[node] : side.starts[node + 1]]
        excess, _ = _excess(side, node, links, alpha, costs, 0.0)
        is_slack = excess < 0 and side.prices[node] == 0
        if is_slack or abs(excess) <= tolerance:
            continue
        error += abs(excess)
        rise = max(overshoot * _best_rise(side, node, links, alpha, costs, tolerance), -side.prices[node])
        side.prices[node] += rise
        for link in links:
            costs[link] += side.sign * rise
    return error


@helper
def _excess(side: Side, node: int, links: Array, alpha: Array, costs: Array, rise: float) -> tuple[float, float]:
    """By how much its sum breaks its bound if its price rises so much, and how fast that falls with the price."""
    total = 0.0
    slope = 0.0
    for link in links:
        cost = costs[link] + side.sign * rise
        if 2 * cost <= alpha[link]:
            total += 1.0
        else:
            share = (alpha[link] / (2 * cost)) ** 2
            total += share
            slope += 2 * share / cost
    return side.sign * (total - side.bounds[node]), slope


@helper
def _best_rise(side: Side, node: int, links: Array, alpha: Array, costs: Array, tolerance: float) -> float:
    """Newton's steps, within a bracket that is halved wherever they leave it."""
    low = -side.prices[node]
    if _excess(side, node, links, alpha, costs, low)[0] <= 0:
        return float(low)
    # At this rise every link is whole for a user, and has no more than an even share for a satellite.
    even_root = max(side.bounds[node] / len(links), 1e-12) ** 0.5 if side.sign > 0 else 1.0
    high = low
    for link in links:
        high = max(high, side.sign * (alpha[link] / (2 * even_root) - costs[link]))
    rise = min(0.0, high)
    for _ in range(_MOST_STEPS):
        excess, slope = _excess(side, node, links, alpha, costs, rise)
        if abs(excess) <= tolerance:
            break
        if excess > 0:
            low = rise
        else:
            high = rise
        newton = rise + excess / max(slope, 1e-300)
        rise = newton if low < newton < high else (low + high) / 2
    return float(rise)
