"""An iteration of the layered LDPC decoder.

The check rule is approximate min* (Jones, Vallés, Smith and Villasenor, 2003): the least reliable bit gets the ⊞ of
the others, and the rest get the ⊞ of all. For magnitudes,

    a ⊞ b = min(a, b) − f(|a − b|) + f(a + b),    f(x) = ln(1 + e^−x) ≈ max(0, 5/8 − x/4)
"""

import numpy as np

from distmud.arrays import Array
from distmud.coding.lanes_state import ALL_LANES, MOST_MESSAGE, UNIT
from distmud.coding.tanner import Tanner
from distmud.simd.jit import helper
from distmud.simd.narrow import (
    Narrow,
    absolute,
    add,
    either,
    excess,
    filled,
    greater,
    if_equal,
    lesser,
    load,
    negatives,
    shifted,
    signed,
    store,
    subtract,
    xor,
)

_KNEE = 5 * UNIT // 8


@helper
def _box_plus(a: Narrow, b: Narrow) -> Narrow:
    low, high = lesser(a, b), greater(a, b)
    gained = excess(_KNEE, shifted(add(a, b), 2))
    lost = excess(_KNEE, shifted(subtract(high, low), 2))
    return excess(add(low, gained), lost)


@helper
def iterate(graph: Tanner, sums: Array, messages: Array, base: int) -> None:
    """Each check in turn takes its old messages out of its bits' sums, and puts new ones in."""
    start, bits = graph.checks
    for check in range(len(start) - 1):
        first, last = start[check], start[check + 1]
        parity = subtract(load(sums, bits[first]), load(messages, base + first))
        store(sums, bits[first], parity)
        least = absolute(parity)
        others = filled(MOST_MESSAGE)  # the ⊞ of all but the least
        for edge in range(np.uint32(first + 1), last):
            given = subtract(load(sums, bits[edge]), load(messages, base + edge))
            store(sums, bits[edge], given)
            size = absolute(given)
            parity = xor(parity, given)
            others = _box_plus(others, greater(least, size))
            least = lesser(least, size)

        everyone = _box_plus(others, least)
        for edge in range(first, last):
            given = load(sums, bits[edge])
            size = if_equal(absolute(given), least, others, everyone)
            message = signed(size, xor(parity, given))
            store(messages, base + edge, message)
            store(sums, bits[edge], add(given, message))


@helper
def failing(graph: Tanner, checks: int, sums: Array) -> int:
    """The lanes in which one of the first `checks` parity checks fails."""
    start, bits = graph.checks
    failed = filled(0)
    for check in range(checks):
        parity = filled(0)
        for edge in range(start[check], start[check + 1]):
            parity = xor(parity, load(sums, bits[edge]))
        failed = either(failed, parity)
        if check & 7 == 7 and negatives(failed) == ALL_LANES:
            return ALL_LANES
    return int(negatives(failed))
