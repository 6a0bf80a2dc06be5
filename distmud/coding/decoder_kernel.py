"""Layered LDPC decoding on 16-bit LLRs, with one packet in each lane.

The check rule is approximate min* (Jones, Vallés, Smith and Villasenor, 2003): the least reliable bit gets the ⊞ of
the others, and the rest get the ⊞ of all. For magnitudes,

    a ⊞ b = min(a, b) − f(|a − b|) + f(a + b),    f(x) = ln(1 + e^−x) ≈ max(0, 5/8 − x/4)
"""

from typing import NamedTuple

import numpy as np

from distmud.arrays import Array
from distmud.coding.encoder_kernel import remainder
from distmud.coding.tanner import Rows, Tanner
from distmud.simd.jit import compiled, helper
from distmud.simd.narrow import (
    LANES,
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

UNIT = 32  # an LLR of 1
# A bit has at most 30 checks, so its sum stays within 16 bits.
_MOST_INPUT, _MOST_MESSAGE, _SURE = 64 * UNIT, 20 * UNIT, 4 * UNIT
_KNEE = 5 * UNIT // 8


class Test(NamedTuple):
    """What a packet must pass."""

    k: int
    checks: int  # the first so many
    crc_bits: int
    polynomial: int


class Lanes(NamedTuple):
    """`users` has a user, or −1, for each lane of each group of LANES."""

    users: Array
    messages: Array  # (groups, edges, LANES): from the checks, kept between calls
    sums: Array  # (bits + 1, LANES), and (bits, LANES) floats: room to work in
    inputs: Array


class Findings(NamedTuple):
    """By user."""

    words: Array  # the best guess, as bytes
    passed: Array
    doubt: Array  # falls to 0 as the bits grow sure


@compiled
def decode(
    graph: Tanner,
    test: Test,
    mapping: tuple[Array, Array],
    lanes: Lanes,
    llrs: Array,
    iterations: int,
    early_stop: bool,
    findings: Findings,
    extrinsic: Array,
    most: float,
) -> None:
    """Go on decoding, from new flat `llrs`. With `most`, write the extrinsic LLRs of users that fail, up to it."""
    (places, flips), sums, sent = mapping, lanes.sums, graph.sent
    repeats = len(sent) + sent[0] > graph.size
    for group in range(len(lanes.messages)):
        waiting, base = 0, group * len(graph.checks.bits)
        _gather(graph, mapping, lanes, group, llrs)
        for edge in range(len(graph.checks.bits)):
            bit = graph.checks.bits[np.uint32(edge)]
            store(sums, bit, add(load(sums, bit), load(lanes.messages, base + edge)))
        for lane in range(LANES):
            waiting |= (lanes.users[group * LANES + lane] >= 0) << lane
        for iteration in range(iterations):
            if not waiting:
                break
            _iterate(graph.checks, sums, lanes.messages, base)
            last = iteration == iterations - 1
            if early_stop or last:
                sound = waiting & ~_failing(graph.checks, test, sums)
                waiting &= ~_conclude(test, lanes, group, waiting if last else sound, sound, findings)
        for lane in range(LANES):
            user = lanes.users[group * LANES + lane]
            if most and waiting >> lane & 1:
                doubt = 0
                for index in range(len(sent)):
                    total, place = sums[sent[index], lane], places[user, index]
                    doubt += max(_SURE - abs(total), 0)
                    gain = np.float32(total - lanes.inputs[sent[index], lane]) * np.float32(1 / UNIT)
                    if repeats:  # a repeated bit also learns from its other copies
                        gain += lanes.inputs[sent[index], lane] / UNIT - llrs[place] * (1 - 2 * flips[user, index])
                    extrinsic[place] = min(max(gain, -most), most) * (1 - 2 * flips[user, index])
                findings.doubt[user] = doubt / (_SURE * len(sent))


@helper
def _gather(graph: Tanner, mapping: tuple[Array, Array], lanes: Lanes, group: int, llrs: Array) -> None:
    (places, flips), inputs, unit, most = mapping, lanes.inputs, np.float32(UNIT), np.float32(_MOST_INPUT)
    for bit in range(graph.size):
        for lane in range(LANES):
            inputs[bit, lane] = 0
    for lane in range(LANES):
        user = lanes.users[group * LANES + lane]
        for index in range(len(graph.sent) if user >= 0 else 0):
            inputs[graph.sent[index], lane] += llrs[places[user, index]] * np.float32(1 - 2 * flips[user, index]) * unit
    for bit in range(graph.size):
        for lane in range(LANES):
            inputs[bit, lane] = value = np.rint(min(max(inputs[bit, lane], -most), most))
            lanes.sums[bit, lane] = np.int32(value)


@helper
def _box_plus(a: Narrow, b: Narrow) -> Narrow:
    low, high = lesser(a, b), greater(a, b)
    gained, lost = excess(_KNEE, shifted(add(a, b), 2)), excess(_KNEE, shifted(subtract(high, low), 2))
    return excess(add(low, gained), lost)


@helper
def _iterate(checks: Rows, sums: Array, messages: Array, base: int) -> None:
    start, bits = checks
    for check in range(len(start) - 1):
        first, last = start[check], start[check + 1]
        parity = subtract(load(sums, bits[first]), load(messages, base + first))
        store(sums, bits[first], parity)
        least, others = absolute(parity), filled(_MOST_MESSAGE)
        for edge in range(np.uint32(first + 1), last):
            given = subtract(load(sums, bits[edge]), load(messages, base + edge))
            store(sums, bits[edge], given)
            size = absolute(given)
            parity, others, least = xor(parity, given), _box_plus(others, greater(least, size)), lesser(least, size)
        everyone = _box_plus(others, least)
        for edge in range(first, last):
            given = load(sums, bits[edge])
            message = signed(if_equal(absolute(given), least, others, everyone), xor(parity, given))
            store(messages, base + edge, message)
            store(sums, bits[edge], add(given, message))


@helper
def _failing(checks: Rows, test: Test, sums: Array) -> int:
    """An undecided bit fails too. Otherwise silence would pass for the all-zero word, whose CRC is right."""
    (start, bits), failing = checks, filled(0)
    for check in range(test.checks):
        parity = filled(0)
        for edge in range(start[check], start[check + 1]):
            parity = xor(parity, load(sums, bits[edge]))
        failing = either(failing, parity)
        if check & 7 == 7 and negatives(failing) == (1 << LANES) - 1:
            return (1 << LANES) - 1
    for bit in range(test.k):
        failing = either(failing, subtract(absolute(load(sums, bit)), 1))
    return int(negatives(failing))


@helper
def _conclude(test: Test, lanes: Lanes, group: int, wanted: int, sound: int, findings: Findings) -> int:
    """Write the words of the `wanted` lanes, and return those of the `sound` ones that pass the CRC."""
    spare, passed = len(lanes.sums) - 1, 0
    for byte in range(findings.words.shape[1] if wanted else 0):
        value = filled(0)
        for bit in range(8 * byte, 8 * byte + 8):
            value = add(add(value, value), shifted(load(lanes.sums, bit), 15) if bit < test.k else filled(0))
        store(lanes.sums, spare, value)
        for lane in range(LANES):
            if wanted >> lane & 1:
                findings.words[lanes.users[group * LANES + lane], byte] = lanes.sums[spare, lane]
    for lane in range(LANES):
        user = lanes.users[group * LANES + lane]
        if sound >> lane & 1 and not (
            test.crc_bits and remainder(findings.words, user, test.k, test.crc_bits, test.polynomial)
        ):
            findings.passed[user], passed = True, passed | 1 << lane
    return passed


@compiled
def compact(lanes: Lanes, wanted: Array) -> int:
    """Empty the lanes of users that are not wanted, and fill the gaps from the last groups. Returns the groups left."""
    users, count = lanes.users, 0
    for place in range(len(lanes.messages) * LANES):
        if users[place] >= 0 and not wanted[users[place]]:
            users[place] = -1
        count += users[place] >= 0
    groups, free = -(-count // LANES), 0
    for place in range(groups * LANES, len(lanes.messages) * LANES):
        if users[place] >= 0:
            while users[free] >= 0:
                free += 1
            users[free], users[place] = users[place], -1
            for edge in range(lanes.messages.shape[1]):
                lanes.messages[free // LANES, edge, free % LANES] = lanes.messages[place // LANES, edge, place % LANES]
    return groups
