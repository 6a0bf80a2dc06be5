"""The two steps of expectation propagation on the real model y = H·a + noise, one symbol per lane.

Each real unknown has a Gaussian *site* that stands in for its prior, and a *cavity* that sums up all other
evidence. Both are stored as (precision, precision × mean).
"""

from distmud.arrays import Array
from distmud.simd.functions import exponentiate, full, if_less, maximum, sqrt
from distmud.simd.jit import compiled, helper
from distmud.simd.vector import Pointer, local, pointer

PANEL = 4  # the unknowns are padded to a multiple of this


def scratch_size(unknowns: int) -> int:
    return (2 * unknowns + 2) * (unknowns + 1)


@compiled
def solve(gram: Array, matched: Array, sites: Array, cavities: Array, scratch: Array) -> None:
    """Write the cavities, from the diagonal of Σ = (HᵀH + diag(site precisions))⁻¹ and the mean.

    With Σ⁻¹ = L·Lᵀ and X = L⁻ᵀ, the variances are the squared norms of X's rows and the mean is X·L⁻¹·Hᵀy. The
    whole inverse is never formed, so a symbol costs n³/3 multiply-adds.

    Args:
        gram: HᵀH, flat, or per symbol as (tiles, n², WIDTH).
        matched: Hᵀy, (tiles, n, WIDTH).
        sites, cavities: (tiles, n, 2, WIDTH).
    """
    count = matched.shape[1]
    stride = count + 1  # an odd stride keeps a panel's rows out of each other's cache sets
    lower = pointer(scratch, 0)
    pivots = lower + count * stride
    forward = pivots + stride
    panel = forward + stride
    for tile in range(len(matched)):
        site = pointer(sites, tile)
        cavity = pointer(cavities, tile)
        for top in range(0, count, PANEL):
            for row in range(top, top + PANEL):
                source = pointer(gram, tile) + row * count
                target = lower + row * stride
                for column in range(top + PANEL):
                    target[column] = source[column]
                target[row] += site[2 * row]
                forward[row] = pointer(matched, tile)[row] + site[2 * row + 1]
            _factorise(lower, stride, top, pivots, forward, site)
        zero = site[0] * 0.0
        for top in range(0, count, PANEL):
            for row in range(PANEL):
                for column in range(top, count):
                    panel[row * stride + column] = zero
                panel[row * stride + top + row] = zero + 1.0
            _divide(panel, lower, stride, pivots, top, count)
            for row in range(top, top + PANEL, 2):
                first = panel + (row - top) * stride
                second = panel + (row - top + 1) * stride
                spread = zero
                mean = zero
                next_spread = zero
                next_mean = zero
                for column in range(row, count):
                    spread = spread + first[column] * first[column]
                    mean = mean + first[column] * forward[column]
                    next_spread += second[column] * second[column]
                    next_mean += second[column] * forward[column]
                cavity[2 * row] = maximum(1.0 / spread - site[2 * row], 0.0)
                cavity[2 * row + 1] = mean / spread - site[2 * row + 1]
                cavity[2 * row + 2] = maximum(1.0 / next_spread - site[2 * row + 2], 0.0)
                cavity[2 * row + 3] = next_mean / next_spread - site[2 * row + 3]


@helper
def _factorise(lower: Pointer, stride: int, top: int, pivots: Pointer, forward: Pointer, site: Pointer) -> None:
    """One panel of the Cholesky factor, with the reciprocals of its diagonal, and of L⁻¹·Hᵀy."""
    rows = lower + top * stride
    _divide(rows, lower, stride, pivots, 0, top)
    _subtract(rows, lower, stride, 0, top, top)
    _subtract(rows, lower, stride, 0, top, top + 2)
    a = forward[top]
    b = forward[top + 1]
    c = forward[top + 2]
    d = forward[top + 3]
    for index in range(top):
        value = forward[index]
        a = a - rows[index] * value
        b = b - rows[stride + index] * value
        c = c - rows[2 * stride + index] * value
        d = d - rows[3 * stride + index] * value
    forward[top] = a
    forward[top + 1] = b
    forward[top + 2] = c
    forward[top + 3] = d
    for step in range(PANEL):
        column = top + step
        # A pivot is never below its site's precision, but for rounding.
        pivot = 1.0 / sqrt(maximum(rows[step * stride + column], site[2 * column]))
        pivots[column] = pivot
        forward[column] *= pivot
        for row in range(step + 1, PANEL):
            value = rows[row * stride + column] * pivot
            rows[row * stride + column] = value
            forward[top + row] -= value * forward[column]
            for later in range(step + 1, row + 1):
                rows[row * stride + top + later] -= value * rows[later * stride + column]


@helper
def _divide(rows: Pointer, lower: Pointer, stride: int, pivots: Pointer, first: int, last: int) -> None:
    """Solve x·Lᵀ = row in place for a panel of rows, in columns `first` to `last`."""
    for column in range(first, last, 2):
        _subtract(rows, lower, stride, first, column, column)
        for row in range(PANEL):
            pair = rows + (row * stride + column)
            value = pair[0] * pivots[column]
            pair[0] = value
            pair[1] = (pair[1] - value * lower[(column + 1) * stride + column]) * pivots[column + 1]


@helper
def _subtract(a: Pointer, lower: Pointer, stride: int, first: int, last: int, column: int) -> None:
    """Take from two columns of a panel its rows' products with those two rows of L. Eight sums fill the pipeline."""
    b = a + stride
    c = a + 2 * stride
    d = a + 3 * stride
    left = lower + column * stride
    right = lower + (column + 1) * stride
    a0 = a[column]
    b0 = b[column]
    c0 = c[column]
    d0 = d[column]
    a1 = a[column + 1]
    b1 = b[column + 1]
    c1 = c[column + 1]
    d1 = d[column + 1]
    for index in range(first, last):
        x, y = left[index], right[index]
        a0 = a0 - a[index] * x
        a1 = a1 - a[index] * y
        b0 = b0 - b[index] * x
        b1 = b1 - b[index] * y
        c0 = c0 - c[index] * x
        c1 = c1 - c[index] * y
        d0 = d0 - d[index] * x
        d1 = d1 - d[index] * y
    a[column] = a0
    b[column] = b0
    c[column] = c0
    d[column] = d0
    a[column + 1] = a1
    b[column + 1] = b1
    c[column + 1] = c1
    d[column + 1] = d1


@compiled
def weigh(order: tuple[int, ...], rank: int, alphabet: Array, cavities: Array, beliefs: Array) -> None:
    """Write each symbol's log weight under the cavities. `alphabet` is (users, rank, M), flat."""
    size = len(order)
    logs = local(order)
    for tile in range(len(beliefs)):
        for user in range(beliefs.shape[1]):
            for symbol in range(size):
                logs[symbol] = full(0.0)
            for unknown in range(user * rank, (user + 1) * rank):
                cavity = pointer(cavities, tile) + 2 * unknown
                values = pointer(alphabet, 0) + unknown * size
                for symbol in range(size):
                    logs[symbol] += values[symbol] * (cavity[1] - 0.5 * cavity[0] * values[symbol])
            for symbol in range(size):
                pointer(beliefs, tile)[user * size + symbol] = logs[symbol]


@compiled
def refine(
    order: tuple[int, ...],
    rank: int,
    alphabet: Array,
    cavities: Array,
    beliefs: Array,
    sites: Array,
    damping: float,
    floor: float,
) -> None:
    """Move each site towards the one that gives its unknown the mean and variance of the beliefs.

    Args:
        floor: the least variance, as a share of the cavity's. Sites that grow certain too soon lock errors in.
    """
    size = len(order)
    weights = local(order)
    for tile in range(len(beliefs)):
        for user in range(beliefs.shape[1]):
            share = 1.0 / exponentiate(pointer(beliefs, tile) + user * size, weights, size)
            for unknown in range(user * rank, (user + 1) * rank):
                cavity = pointer(cavities, tile) + 2 * unknown
                site = pointer(sites, tile) + 2 * unknown
                values = pointer(alphabet, 0) + unknown * size
                mean = full(0.0)
                variance = full(0.0)
                for symbol in range(size):
                    mean += weights[symbol] * values[symbol]
                mean *= share
                for symbol in range(size):
                    variance += weights[symbol] * (values[symbol] - mean) * (values[symbol] - mean)
                total = 1.0 / maximum(variance * share, floor / (1.0 + cavity[0]))
                precision = total - cavity[0]
                # Where the beliefs are wider than the cavity, the new precision would be negative, so the site stays.
                step = if_less(1e-2, precision, 1.0 - damping, 0.0)
                site[0] += step * (precision - site[0])
                site[1] += step * (mean * total - cavity[1] - site[1])
