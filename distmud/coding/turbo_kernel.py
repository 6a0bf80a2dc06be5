"""An iteration of the turbo decoder: max-log-MAP on each encoder's trellis, with its extrinsic LLRs scaled by 3/4.

Metrics are costs. A branch costs its input's LLR if that bit is 1, and likewise its parity's. From the state
4·s1 + 2·s2 + s3, feedback f leads to 4·f + 2·s1 + s2, with the input f + s2 + s3 and the parity f + s1 + s3.
"""

from distmud.arrays import Array
from distmud.coding.lanes_state import MOST_MESSAGE, UNIT
from distmud.coding.trellis import STATES, Trellis
from distmud.simd.jit import helper
from distmud.simd.narrow import (
    Narrow,
    add,
    both,
    filled,
    greater,
    if_equal,
    lesser,
    load,
    negatives,
    shifted_with_sign,
    store,
    subtract,
    xor,
)

Metrics = tuple[Narrow, ...]  # by state

_MOST_BRANCH = 32 * UNIT  # keeps two metrics and a branch within 16 bits
_UNREACHABLE = 250 * UNIT


@helper
def iterate(graph: Trellis, sums: Array, messages: Array, base: int) -> None:
    start, bits = graph.checks
    for encoder in range(2):
        first = int(start[encoder])
        steps = (int(start[encoder + 1]) - first) // 2
        forward = _in_state_zero()
        for step in range(steps):
            edge = first + 2 * step
            for state in range(STATES):
                store(sums, graph.size + STATES * step + state, forward[state])
            given = _take_out(sums, bits[edge], messages, base + edge)
            parity = _take_out(sums, bits[edge + 1], messages, base + edge + 1)
            forward = _step_forward(forward, _limited(given, _MOST_BRANCH), _limited(parity, _MOST_BRANCH))
        backward = _in_state_zero()
        for step in range(steps - 1, -1, -1):
            edge = first + 2 * step
            given = _limited(load(sums, bits[edge]), _MOST_BRANCH)
            parity = _limited(load(sums, bits[edge + 1]), _MOST_BRANCH)
            forward = _stored(sums, graph.size + STATES * step)
            of_input, of_parity = _extrinsic(forward, backward, given, parity)
            _put_in(sums, bits[edge], messages, base + edge, of_input)
            _put_in(sums, bits[edge + 1], messages, base + edge + 1, of_parity)
            backward = _step_back(backward, given, parity)


@helper
def failing(graph: Trellis, checks: int, sums: Array) -> int:
    """The lanes in which the CRC fails, as far as 16 of its bits tell."""
    syndrome = filled(0)
    for bit in range(len(graph.syndromes)):
        is_one = shifted_with_sign(load(sums, bit), 15)
        syndrome = xor(syndrome, both(is_one, graph.syndromes[bit]))
    return int(negatives(if_equal(syndrome, 0, 0, -1)))


@helper
def _in_state_zero() -> Metrics:
    far = filled(_UNREACHABLE)
    return filled(0), far, far, far, far, far, far, far


@helper
def _stored(sums: Array, first: int) -> Metrics:
    low = load(sums, first), load(sums, first + 1), load(sums, first + 2), load(sums, first + 3)
    high = load(sums, first + 4), load(sums, first + 5), load(sums, first + 6), load(sums, first + 7)
    return low[0], low[1], low[2], low[3], high[0], high[1], high[2], high[3]


@helper
def _limited(llr: Narrow, most: int) -> Narrow:
    return greater(lesser(llr, most), -most)


@helper
def _take_out(sums: Array, bit: int, messages: Array, edge: int) -> Narrow:
    """All that is known of the bit, but for this encoder's last message."""
    llr = subtract(load(sums, bit), load(messages, edge))
    store(sums, bit, llr)
    return llr


@helper
def _put_in(sums: Array, bit: int, messages: Array, edge: int, extrinsic: Narrow) -> None:
    quarter = shifted_with_sign(add(extrinsic, 2), 2)
    message = _limited(subtract(extrinsic, quarter), MOST_MESSAGE)
    store(messages, edge, message)
    store(sums, bit, add(load(sums, bit), message))


@helper
def _step_forward(old: Metrics, given: Narrow, parity: Narrow) -> Metrics:
    """Relative to state 0."""
    ones = add(given, parity)
    zero = lesser(old[0], add(old[1], ones))
    return (
        filled(0),
        subtract(lesser(add(old[2], given), add(old[3], parity)), zero),
        subtract(lesser(add(old[4], parity), add(old[5], given)), zero),
        subtract(lesser(add(old[6], ones), old[7]), zero),
        subtract(lesser(add(old[0], ones), old[1]), zero),
        subtract(lesser(add(old[2], parity), add(old[3], given)), zero),
        subtract(lesser(add(old[4], given), add(old[5], parity)), zero),
        subtract(lesser(old[6], add(old[7], ones)), zero),
    )


@helper
def _step_back(old: Metrics, given: Narrow, parity: Narrow) -> Metrics:
    ones = add(given, parity)
    zero = lesser(old[0], add(old[4], ones))
    return (
        filled(0),
        subtract(lesser(add(old[0], ones), old[4]), zero),
        subtract(lesser(add(old[1], given), add(old[5], parity)), zero),
        subtract(lesser(add(old[1], parity), add(old[5], given)), zero),
        subtract(lesser(add(old[2], parity), add(old[6], given)), zero),
        subtract(lesser(add(old[2], given), add(old[6], parity)), zero),
        subtract(lesser(add(old[3], ones), old[7]), zero),
        subtract(lesser(old[3], add(old[7], ones)), zero),
    )


@helper
def _least(a: Narrow, b: Narrow, c: Narrow, d: Narrow) -> Narrow:
    return lesser(lesser(a, b), lesser(c, d))


@helper
def _extrinsic(alpha: Metrics, beta: Metrics, given: Narrow, parity: Narrow) -> tuple[Narrow, Narrow]:
    """Of the input and of the parity. cost_up is that of the best path on which they are u and p, but for this step."""
    cost_00 = _least(add(alpha[0], beta[0]), add(alpha[1], beta[4]), add(alpha[6], beta[7]), add(alpha[7], beta[3]))
    cost_11 = _least(add(alpha[0], beta[4]), add(alpha[1], beta[0]), add(alpha[6], beta[3]), add(alpha[7], beta[7]))
    cost_10 = _least(add(alpha[2], beta[1]), add(alpha[3], beta[5]), add(alpha[4], beta[6]), add(alpha[5], beta[2]))
    cost_01 = _least(add(alpha[2], beta[5]), add(alpha[3], beta[1]), add(alpha[4], beta[2]), add(alpha[5], beta[6]))
    of_input = subtract(lesser(cost_10, add(cost_11, parity)), lesser(cost_00, add(cost_01, parity)))
    of_parity = subtract(lesser(cost_01, add(cost_11, given)), lesser(cost_00, add(cost_10, given)))
    return of_input, of_parity
