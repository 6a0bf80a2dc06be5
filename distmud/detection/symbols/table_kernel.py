"""Exact message passing from a table of weights that every round shares, in two multiply-adds per hypothesis.

    m_k(x_k) = u_k(x_k) + ln Σ_{others' x} table(x) · Π_{i≠k} exp((u_i + b_i − m_i)(x_i))

Either the table holds each symbol's likelihoods, and u is zero; or it holds exp(−2 Σ_{i<j} Re p_i(x_i)ᴴ p_j(x_j)),
the pairwise terms that all symbols of a constant channel share, and u_k = 2 Re p_kᴴ y − ‖p_k‖².
A table's first user counts fastest.
"""

from typing import NamedTuple

from distmud.arrays import Array
from distmud.simd.functions import LOG2_E, full, largest, maximum, minimum
from distmud.simd.jit import compiled, helper
from distmud.simd.vector import Pointer, local, pointer
from distmud.simd.wide import wide_exp2, wide_log

# In bits. What a floor adds must stay far below the best hypothesis, and products of floors above 2^−1022.
PAIRWISE_RANGE = 600.0
PAIRWISE_FLOOR = -720.0
PRIOR_FLOOR = -72.0
MOST_TABULATED_USERS = 6
_LIKELIHOOD_FLOOR = -500.0
_WEAKEST_MESSAGE = -80.0
_USUAL_DEGREE = 3  # of SCMA with six users on four REs


class Tables(NamedTuple):
    """The graph with its table of weights."""

    start: Array  # factor f has edges start[f] to start[f + 1]
    edge_user: Array
    weights: Array  # float64, factor after factor: flat, or (tiles, hypotheses, WIDTH)
    unary: Array  # u, as (tiles or 1, edges, M, WIDTH)
    floor: float  # of a user's weights


def scratch_size(order: int, degree: int) -> int:
    half: int = order ** (degree - degree // 2)
    return 6 * half + 2 * degree * order + 16


@compiled
def tabulate(
    order: tuple[int, ...], tables: Tables, words: Array, gains: Array, samples: Array, scratch: Array
) -> None:
    """Write exp(−Σ_rows |y − Σ_k h_k·c_k(x_k)|²) of every hypothesis, over that of the best.

    Args:
        words: c, as (edges, M, 2), flat.
        gains: h, as (edges, rows, 2), flat; or per symbol, as (tiles, edges · rows · 2, WIDTH).
        samples: (tiles, factors, rows, 2, WIDTH).
        scratch: room for three vectors per hypothesis of a factor.
    """
    size = len(order)
    rows = samples.shape[2]
    start = tables.start
    most = scratch.shape[1] // 3
    costs = pointer(scratch, 0)
    xs = costs + most
    ys = costs + 2 * most
    for tile in range(len(samples)):
        table = pointer(tables.weights, tile)
        for factor in range(len(start) - 1):
            count = 1
            least = full(3e38)
            for row in range(rows):
                sample = pointer(samples, tile) + (factor * rows + row) * 2
                count = 1
                xs[0] = sample[0]
                ys[0] = sample[1]
                for edge in range(start[factor], start[factor + 1]):
                    gain = pointer(gains, tile) + (edge * rows + row) * 2
                    word = pointer(words, 0) + edge * size * 2
                    for symbol in range(size - 1, -1, -1):
                        x = gain[0] * word[2 * symbol] - gain[1] * word[2 * symbol + 1]
                        y = gain[0] * word[2 * symbol + 1] + gain[1] * word[2 * symbol]
                        for index in range(count):
                            xs[symbol * count + index] = xs[index] - x
                            ys[symbol * count + index] = ys[index] - y
                    count *= size
                for index in range(count):
                    cost = xs[index] * xs[index] + ys[index] * ys[index]
                    costs[index] = costs[index] + cost if row else cost
            for index in range(count):
                least = minimum(least, costs[index])
            for index in range(count):
                table[index] = wide_exp2((least - costs[index]) * LOG2_E, _LIKELIHOOD_FLOOR)
            table = table + count


@compiled
def flood(
    order: tuple[int, ...], tables: Tables, messages: Array, beliefs: Array, shares: Array, scratch: Array
) -> None:
    """A round for each of `shares`: each message moves that share of the way to its new value, and `beliefs` with it.

    A tile goes through all its rounds while its table is in the cache.
    """
    for tile in range(len(messages)):
        for share in shares:
            _flood_tile(order, tables, tile, (pointer(messages, tile), pointer(beliefs, tile)), share, scratch)


@helper
def _flood_tile(
    order: tuple[int, ...], tables: Tables, tile: int, state: tuple[Pointer, Pointer], share: float, scratch: Array
) -> None:
    size = len(order)
    start = tables.start
    sent, belief = state
    logs = local(order)
    weights = pointer(scratch, 0)
    table = pointer(tables.weights, tile)
    unary = pointer(tables.unary, min(tile, len(tables.unary) - 1))
    sums = weights + start[-1] * size
    for edge in range(start[-1]):
        known = belief + tables.edge_user[edge] * size
        for symbol in range(size):
            logs[symbol] = known[symbol] - sent[edge * size + symbol] + unary[edge * size + symbol]
        best = largest(logs, size)
        for symbol in range(size):
            weights[edge * size + symbol] = wide_exp2((logs[symbol] - best) * LOG2_E, tables.floor)
    for factor in range(len(start) - 1):
        first = start[factor] * size
        degree = start[factor + 1] - start[factor]
        spare = sums + start[-1] * size
        if degree == _USUAL_DEGREE:  # as a constant, it lets the compiler unroll the loops
            table = table + _marginalise(order, _USUAL_DEGREE, table, weights + first, sums + first, spare)
        else:
            table = table + _marginalise(order, degree, table, weights + first, sums + first, spare)
    for edge in range(start[-1]):
        total = belief + tables.edge_user[edge] * size
        for symbol in range(size):
            logs[symbol] = wide_log(sums[edge * size + symbol]) + unary[edge * size + symbol]
        best = largest(logs, size)
        for symbol in range(size):
            change = (maximum(logs[symbol] - best, _WEAKEST_MESSAGE) - sent[edge * size + symbol]) * share
            sent[edge * size + symbol] += change
            total[symbol] += change


@helper
def _marginalise(
    order: tuple[int, ...], users: int, table: Pointer, weights: Pointer, sums: Pointer, scratch: Pointer
) -> int:
    """As a matrix between two halves of the users, the table takes one product with each half's weights."""
    size = len(order)
    split = users // 2
    zero = weights[0] * 0.0
    low, columns = _products(size, split, weights, scratch)
    high, rows = _products(size, users - split, weights + split * size, low + columns)
    by_column = high + rows
    by_row = high + (rows + columns)
    for column in range(columns):
        by_column[column] = zero
    for row in range(0, rows, 2):
        first = table + row * columns
        second = table + (row + 1) * columns
        upper = high[row]
        lower = high[row + 1]
        one = zero
        other = zero
        for column in range(columns):
            a = first[column]
            b = second[column]
            one = one + a * low[column]
            other = other + b * low[column]
            by_column[column] = by_column[column] + a * upper + b * lower
        by_row[row] = one
        by_row[row + 1] = other
    _fold(size, split, columns, by_column, (low, weights), sums)
    _fold(size, users - split, rows, by_row, (high, weights + split * size), sums + split * size)
    return rows * columns


@helper
def _products(size: int, users: int, weights: Pointer, level: Pointer) -> tuple[Pointer, int]:
    """The products of no weights, the last user's, the last two's and so on, one after another. Returns the last."""
    count = 1
    level[0] = weights[0] * 0.0 + 1.0
    for user in range(users - 1, -1, -1):
        for index in range(count):
            for symbol in range(size):
                level[count + index * size + symbol] = level[index] * weights[user * size + symbol]
        level = level + count
        count = count * size
    return level, count


@helper
def _fold(size: int, users: int, count: int, values: Pointer, known: tuple[Pointer, Pointer], sums: Pointer) -> None:
    level, weights = known
    for user in range(users):
        count //= size
        level = level + -count
        for symbol in range(size):
            total = values[symbol] * level[0]
            for index in range(1, count):
                total += values[index * size + symbol] * level[index]
            sums[user * size + symbol] = total
        for index in range(count if user < users - 1 else 0):
            total = values[index * size] * weights[user * size]
            for symbol in range(1, size):
                total += values[index * size + symbol] * weights[user * size + symbol]
            values[index] = total
