"""The spreading graph, user by user."""

from distmud.arrays import Array
from distmud.simd.jit import compiled


@compiled
def grow(rows: Array, ties: Array, weight: float, degree: Array, paired: Array, chosen: Array) -> int:
    """Give each user the emptiest REs, and among those the ones least often paired with its others.

    `ties` are (users, picks, REs) random numbers below 1, and `weight` that of an RE's degree. Returns the 4-cycles.
    """
    cycles = 0
    for user in range(len(rows)):
        for turn in range(len(chosen)):
            pick = least_closed = -1
            least_cost = 0.0
            for resource in range(len(degree)):
                closed = 0
                for earlier in range(turn):
                    closed += paired[chosen[earlier], resource]
                cost = degree[resource] * weight + closed + ties[user, turn, resource]
                if not rows[user, resource] and (pick < 0 or cost < least_cost):
                    pick, least_closed, least_cost = resource, closed, cost
            cycles += least_closed
            for earlier in range(turn):
                paired[chosen[earlier], pick] += 1
                paired[pick, chosen[earlier]] += 1
            chosen[turn] = pick
            rows[user, pick] = True
            degree[pick] += 1
    return cycles
