"""The exact marginals of one factor, over every hypothesis of its targets, in O(M^d).

The factor's rows are triangular: row i holds only users i and up. Users are fixed from the last to the first, so
a row is finished, and its squared residual joins the cost, when its own user is. Costs are in bits: a hypothesis
weighs 2^−cost. The first few users are expanded breadth first, in a block that fits the L1 cache.
"""

from distmud.simd.functions import exp2, full, minimum
from distmud.simd.jit import helper
from distmud.simd.vector import Pointer, Vector, local

BLOCK = 256
NODES = 2 * BLOCK + 24  # vectors in the widest level; the odd size keeps two levels out of the same cache sets


@helper
def marginalise(
    order: tuple[int, ...],
    users: int,
    rows: int,
    residual: Pointer,
    points: Pointer,
    priors: Pointer,
    marginals: Pointer,
    nodes: Pointer,
) -> None:
    """Write the weight of each symbol of each user, scaled so that the best hypothesis weighs 1.

    Args:
        order: a tuple of length M, which makes M a constant of the compiled code.
        residual: (rows, 2), what the targets have to explain. rows ≤ users.
        points: (users, M, rows, 2).
        priors: (users, M) costs.
        marginals: (users, M).
        nodes: room for 2 · NODES vectors.
    """
    size = len(order)
    inner = 1
    leaves = size
    blocks = 1
    while inner < users and leaves * size <= BLOCK:
        inner = inner + 1
        leaves = leaves * size
    for _ in range(inner, users):
        blocks *= size
    for index in range(users * size):
        marginals[index] = full(0.0)
    least = full(3e38)
    for block in range(blocks):
        parents = nodes
        children = nodes + NODES
        parents[0] = full(0.0)
        for index in range(2 * rows):
            parents[1 + index] = residual[index]
        for user in range(users - 1, inner - 1, -1):
            at = user * size + _digit(block, user - inner, size)
            _branch((0,), parents, parents, 1, points + at * rows * 2, priors + at, user, rows)
        count = 1
        for user in range(inner - 1, 0, -1):
            at = user * size
            # Constants let LLVM unroll the widest levels of a satellite's own factors.
            if rows == 1:
                _branch(order, parents, children, count, points + at * 2, priors + at, 1, 1)
            else:
                _branch(order, parents, children, count, points + at * rows * 2, priors + at, user, rows)
            parents, children = children, parents
            count *= size
        before = least
        least = _leaves(order, parents, children, count, points, 2 * rows, priors, least)
        if block:
            scale = exp2(least - before)
            for index in range(users * size):
                marginals[index] *= scale
        _fold(order, children, count, marginals, least, True)
        for user in range(1, inner):
            count //= size
            _fold(order, children, count, marginals + user * size, least, False)
        for user in range(inner, users):
            marginals[user * size + _digit(block, user - inner, size)] += children[0]


@helper
def _digit(number: int, place: int, base: int) -> int:
    for _ in range(place):
        number //= base
    return number % base


@helper
def _branch(
    fan: tuple[int, ...],
    parents: Pointer,
    children: Pointer,
    count: int,
    points: Pointer,
    priors: Pointer,
    user: int,
    rows: int,
) -> None:
    """Give each parent a child for each of len(fan) symbols of `user`. A node is its cost, then its open rows."""
    size = len(fan)
    kept = 2 * min(user, rows)
    step = 2 * rows
    for node in range(count):
        parent = parents + node * (1 + 2 * min(user + 1, rows))
        child = children + node * size * (1 + kept)
        cost = parent[0]
        if user < rows:
            x, y = parent[1 + kept], parent[2 + kept]
            for symbol in range(size):
                real, imaginary = x - points[symbol * step + kept], y - points[symbol * step + kept + 1]
                child[symbol * (1 + kept)] = cost + priors[symbol] + real * real + imaginary * imaginary
        else:
            for symbol in range(size):
                child[symbol * (1 + kept)] = cost + priors[symbol]
        for index in range(kept):
            value = parent[1 + index]
            for symbol in range(size):
                child[symbol * (1 + kept) + 1 + index] = value - points[symbol * step + index]


@helper
def _leaves(
    order: tuple[int, ...],
    parents: Pointer,
    costs: Pointer,
    count: int,
    points: Pointer,
    step: int,
    priors: Pointer,
    least: Vector,
) -> Vector:
    """Write the cost of every hypothesis in the block, and return the least so far."""
    size = len(order)
    reals = local(order)
    imaginaries = local(order)
    own = local(order)
    for symbol in range(size):
        reals[symbol] = points[symbol * step]
        imaginaries[symbol] = points[symbol * step + 1]
        own[symbol] = priors[symbol]
    for node in range(count):
        base = parents[3 * node]
        x = parents[3 * node + 1]
        y = parents[3 * node + 2]
        best = least
        for symbol in range(size):
            real, imaginary = x - reals[symbol], y - imaginaries[symbol]
            cost = base + own[symbol] + real * real + imaginary * imaginary
            costs[node * size + symbol] = cost
            best = minimum(best, cost) if symbol else cost
        least = minimum(least, best)
    return least


@helper
def _fold(order: tuple[int, ...], values: Pointer, count: int, marginal: Pointer, least: Vector, costs: bool) -> None:
    """Add one level's weights to its user's marginal, and leave each parent's sum in place of its children."""
    size = len(order)
    sums = local(order)
    for symbol in range(size):
        sums[symbol] = marginal[symbol]
    for node in range(count):
        total = least
        for symbol in range(size):
            weight = exp2(least - values[node * size + symbol]) if costs else values[node * size + symbol]
            sums[symbol] += weight
            total = total + weight if symbol else weight
        values[node] = total
    for symbol in range(size):
        marginal[symbol] = sums[symbol]
