"""What to ask of whom, so that a packet gets the SINR that it needs for the fewest bytes.

An SINR s here is that of one bit: its LLR has mean 2s and variance 4s. Independent LLRs add their SINRs, and leave
the share exp(−0.68·s) of the bit unknown, to within 0.03.
"""

import math
from typing import NamedTuple

import numpy as np

from distmud.arrays import Array
from distmud.simd.jit import compiled, helper

PARTS = 4
MOST_WIDTH = 4  # a packet's LLRs can be asked for by the quarter, at up to 4 bits each
KEPT = np.array([0.0, 0.64, 0.88, 0.96, 0.99])  # of an SINR, by the LLRs' width
_SLOPE = 0.68
WORTH_TRYING = 0.8  # of the SINR that a packet needs
_NEARLY_ALL = 0.96
_MOST = 0.85
_MORE = 1.1
_LEAST_WORTH = 0.012
_ROUNDS = 3  # of the recursion, which match two sweeps


class Needs(NamedTuple):
    """What a packet must get, and what that may cost."""

    sinr: float  # at which a packet is likely to pass
    aim: float
    price: float  # the most to pay
    share: float  # of that SINR, below which nothing is asked for


class Paths(NamedTuple):
    """The expected gains, on each user's own REs."""

    resources: Array  # (K, D): each user's REs
    gains: Array  # (K, D, J): SNRs
    distance: float  # a bit's SINR, over its symbol's


@helper
def unknown_power(sinr: float) -> float:
    """The variance that is left of a sign after soft cancellation, to within 0.01."""
    return math.exp(-sinr / 2) / math.sqrt(1 + 0.85 * sinr)


@helper
def _sinr(paths: Paths, user: int, satellite: int, noise: Array, own: float) -> float:
    """Of one user's bits at one satellite. `own` is the share of its own power that `noise` holds."""
    total = 0.0
    for slot in range(paths.resources.shape[1]):
        gain = paths.gains[user, slot, satellite]
        total += gain / max(noise[paths.resources[user, slot], satellite] - own * gain, 1.0)
    return total * paths.distance


@helper
def _spread(paths: Paths, user: int, satellite: int, noise: Array, power: float) -> None:
    """Add a share of one user's power to the noise on its REs."""
    for slot in range(paths.resources.shape[1]):
        noise[paths.resources[user, slot], satellite] += power * paths.gains[user, slot, satellite]


@compiled
def predict(paths: Paths, presence: Array, noise: Array, left: Array, sinrs: Array) -> None:
    """Write each satellite's own `sinrs` (K, J), the power `left` of each user there, and `noise` (N, J) with it."""
    for satellite in range(noise.shape[1]):
        for resource in range(len(noise)):
            noise[resource, satellite] = 1.0
        for user in range(len(presence)):
            left[user, satellite] = presence[user]
            sinrs[user, satellite] = 0.0
            _spread(paths, user, satellite, noise, presence[user])
        for _ in range(_ROUNDS):
            for user in range(len(presence)):
                if presence[user]:
                    sinrs[user, satellite] = sinr = _sinr(paths, user, satellite, noise, left[user, satellite])
                    # An edge's soft symbol leaves that edge's own evidence out.
                    now = presence[user] * unknown_power(sinr * (1 - 1 / paths.resources.shape[1]))
                    _spread(paths, user, satellite, noise, now - left[user, satellite])
                    left[user, satellite] = now


@helper
def _cheapest(offers: Array, prices: Array, held: Array, user: int, local: float, needs: Needs, widths: Array) -> float:
    """Write one user's `widths` (K, J, PARTS), and return their price; or leave them zero, and return infinity.

    Args:
        held: (K, J, PARTS), the SINRs of the LLRs that the home has.
    """
    best = local
    now = local
    price = 0.0
    for helper_ in range(len(prices)):
        for part in range(PARTS):
            now += held[user, helper_, part] / PARTS
            best += (
                max(KEPT[MOST_WIDTH] * offers[user, helper_] * (prices[helper_] > 0), held[user, helper_, part]) / PARTS
            )
    # LLRs that cannot decode yet serve only to be passed on as priors, so they need less care.
    near = best >= WORTH_TRYING * needs.sinr
    aim = min(max(needs.aim, now * _MORE), best * (_NEARLY_ALL if near else _MOST))
    if best < needs.share * needs.sinr or aim < now * (1.02 if near else 1.06):
        return math.inf
    enough = math.exp(-_SLOPE * min(aim, max(needs.sinr, now * _MORE)))
    while True:
        unknown = 0.0
        gain = 0.0
        pick = (0, 0, 0)
        for part in range(PARTS):
            total = local
            for helper_ in range(len(prices)):
                width = widths[user, helper_, part]
                total += KEPT[width] * offers[user, helper_] if width else held[user, helper_, part]
            weight = math.exp(-_SLOPE * total)
            unknown += weight / PARTS
            for helper_ in range(len(prices)):
                width = np.int64(widths[user, helper_, part])
                has = KEPT[width] * offers[user, helper_] if width else held[user, helper_, part]
                for wider in range(width + 1, MOST_WIDTH + 1 if prices[helper_] > 0 else 0):
                    worth = weight * (KEPT[wider] * offers[user, helper_] - has) / ((wider - width) * prices[helper_])
                    if worth > gain:
                        gain = worth
                        pick = (helper_, part, wider)
        # Past what is needed, a margin is bought only while it is cheap.
        if unknown <= math.exp(-_SLOPE * aim) or not gain or (unknown <= enough and gain < _LEAST_WORTH):
            return price
        if price >= needs.price:
            if unknown <= enough:
                return price
            break
        price += (pick[2] - widths[user, pick[0], pick[1]]) * prices[pick[0]] / PARTS
        widths[user, pick[0], pick[1]] = pick[2]
    for helper_ in range(len(prices)):
        for part in range(PARTS):
            widths[user, helper_, part] = 0
    return math.inf


@compiled
def ask_again(
    local: Array,
    offers: Array,
    prices: Array,
    held: Array,
    needs: Needs,
    widths: Array,
    costs: Array,
) -> None:
    """For users that have failed with what is `held`. `prices` (J,) are hops; 0 marks whom not to ask."""
    for user in range(len(local)):
        costs[user] = _cheapest(offers, prices, held, user, local[user], needs, widths)


@compiled
def ask_first(
    paths: Paths,
    users: Array,
    homes: Array,
    prediction: tuple[Array, Array, Array],
    prices: Array,
    nothing: Array,
    needs: Needs,
    in_turn: bool,
    widths: Array,
    costs: Array,
) -> None:
    """The request that a plan implies. If they decode `in_turn`, a home's later users gain from its earlier ones."""
    noise, left, sinrs = prediction
    for user in users:
        home = homes[user]
        local = _sinr(paths, user, home, noise, left[user, home])
        costs[user] = 0 if local >= needs.aim else _cheapest(sinrs, prices[home], nothing, user, local, needs, widths)
        if in_turn and costs[user] < math.inf:
            _spread(paths, user, home, noise, -left[user, home])


@compiled
def cancelling_gains(paths: Paths, wanted: Array, known: Array, noise: Array, pull: Array, gains: Array) -> None:
    """Write `gains` (known, J): the SINR that the wanted users would lose at each satellite to each known one."""
    for satellite in range(noise.shape[1]):
        for resource in range(len(noise)):
            noise[resource, satellite] = 1.0
            pull[resource, satellite] = 0.0
        for user in wanted:
            _spread(paths, user, satellite, noise, 0.5)
            _spread(paths, user, satellite, pull, paths.distance)
        for index in range(len(known)):
            gains[index, satellite] = 0.0
            for slot in range(paths.resources.shape[1]):
                resource = paths.resources[known[index], slot]
                gain = paths.gains[known[index], slot, satellite]
                floor = noise[resource, satellite]
                gains[index, satellite] += pull[resource, satellite] * gain / (floor * (floor + gain))
