"""Layered LDPC decoding on 16-bit LLRs, with one packet in each SIMD lane.

The check rule is approximate min* (Jones, Vallés, Smith and Villasenor, 2003): the least reliable bit gets the ⊞ of
the others, and the rest get the ⊞ of all. For magnitudes,

    a ⊞ b = min(a, b) − f(|a − b|) + f(a + b),    f(x) = ln(1 + e^−x) ≈ max(0, 5/8 − x/4)

A set of lanes is an integer with one bit for each.
"""

from typing import NamedTuple

import numpy as np

from distmud.arrays import Array
from distmud.coding.encoder_kernel import BitMap, remainder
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
_MOST_INPUT = 64 * UNIT
_MOST_MESSAGE = 20 * UNIT
_SURE = 4 * UNIT  # a bit this reliable adds nothing to its packet's uncertainty
_KNEE = 5 * UNIT // 8
_ALL_LANES = (1 << LANES) - 1
EMPTY = -1


class Code(NamedTuple):
    """A packet passes once the first `checks` parity checks and its CRC hold."""

    graph: Tanner
    k: int
    checks: int
    crc_bits: int
    polynomial: int
    bit_map: BitMap


class Lanes(NamedTuple):
    """The packets under way, in groups of LANES."""

    packets: Array  # (groups · LANES,): the packet in each lane, or EMPTY
    messages: Array  # (groups, edges, LANES): from the checks, kept between calls
    sums: Array  # (bits + 1, LANES): scratch for the posterior LLRs
    inputs: Array  # (bits, LANES) floats: scratch for the channel's


class Source(NamedTuple):
    """Where each packet's LLRs are."""

    llrs: Array  # (rows, places)
    rows: Array  # (packets,), or EMPTY for one that has none
    users: Array  # (packets,): its row of the bit map


class Outcome(NamedTuple):
    """By packet."""

    words: Array  # the best guess, as bytes
    passed: Array
    uncertainty: Array  # falls from 1 to 0 as the bits grow sure
    extrinsic: Array  # (packets, places)


@compiled
def decode(
    code: Code, lanes: Lanes, source: Source, iterations: int, early_stop: bool, most_llr: float, outcome: Outcome
) -> None:
    """Go on decoding, from new LLRs. Packets that fail get extrinsic LLRs of up to `most_llr`, unless that is 0."""
    checks = code.graph.checks
    for group in range(len(lanes.messages)):
        base = group * len(checks.bits)
        _gather(code, lanes, group, source)
        for edge in range(len(checks.bits)):
            bit = checks.bits[np.uint32(edge)]
            store(lanes.sums, bit, add(load(lanes.sums, bit), load(lanes.messages, base + edge)))

        waiting = 0
        for lane in range(LANES):
            waiting |= (lanes.packets[group * LANES + lane] != EMPTY) << lane
        for iteration in range(iterations):
            if not waiting:
                break
            _iterate(checks, lanes.sums, lanes.messages, base)
            last = iteration == iterations - 1
            if early_stop or last:
                sound = waiting & ~_failing(code, lanes.sums)
                _write_words(code.k, lanes, group, waiting if last else sound, outcome.words)
                waiting &= ~_passing_crc(code, lanes, group, sound, outcome)

        for lane in range(LANES):
            if most_llr and waiting >> lane & 1:
                _write_extrinsic(code, lanes, group, lane, source, most_llr, outcome)


@helper
def _gather(code: Code, lanes: Lanes, group: int, source: Source) -> None:
    """Descramble and deinterleave, add up the copies of repeated bits, and round."""
    graph = code.graph
    places, flips = code.bit_map
    inputs = lanes.inputs
    for bit in range(graph.size):
        for lane in range(LANES):
            inputs[bit, lane] = 0
    for lane in range(LANES):
        packet = lanes.packets[group * LANES + lane]
        if packet == EMPTY or source.rows[packet] == EMPTY:
            continue
        user = source.users[packet]
        llrs = source.llrs[source.rows[packet]]
        for index in range(len(graph.sent)):
            sign = np.float32(1 - 2 * flips[user, index])
            inputs[graph.sent[index], lane] += llrs[places[user, index]] * sign * np.float32(UNIT)
    most = np.float32(_MOST_INPUT)
    for bit in range(graph.size):
        for lane in range(LANES):
            rounded = np.rint(min(max(inputs[bit, lane], -most), most))
            inputs[bit, lane] = rounded
            lanes.sums[bit, lane] = np.int32(rounded)


@helper
def _box_plus(a: Narrow, b: Narrow) -> Narrow:
    low, high = lesser(a, b), greater(a, b)
    gained = excess(_KNEE, shifted(add(a, b), 2))
    lost = excess(_KNEE, shifted(subtract(high, low), 2))
    return excess(add(low, gained), lost)


@helper
def _iterate(checks: Rows, sums: Array, messages: Array, base: int) -> None:
    """Each check in turn takes its old messages out of its bits' sums, and puts new ones in."""
    start, bits = checks
    for check in range(len(start) - 1):
        first, last = start[check], start[check + 1]
        parity = subtract(load(sums, bits[first]), load(messages, base + first))
        store(sums, bits[first], parity)
        least = absolute(parity)
        others = filled(_MOST_MESSAGE)  # the ⊞ of all but the least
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
def _failing(code: Code, sums: Array) -> int:
    """An undecided bit fails too. Otherwise silence would pass for the all-zero word, whose CRC is right."""
    start, bits = code.graph.checks
    failing = filled(0)
    for check in range(code.checks):
        parity = filled(0)
        for edge in range(start[check], start[check + 1]):
            parity = xor(parity, load(sums, bits[edge]))
        failing = either(failing, parity)
        if check & 7 == 7 and negatives(failing) == _ALL_LANES:
            return _ALL_LANES
    for bit in range(code.k):
        failing = either(failing, subtract(absolute(load(sums, bit)), 1))
    return int(negatives(failing))


@helper
def _write_words(k: int, lanes: Lanes, group: int, wanted: int, words: Array) -> None:
    """The hard decisions of the `wanted` lanes."""
    if not wanted:
        return
    spare = len(lanes.sums) - 1
    for byte in range(words.shape[1]):
        value = filled(0)
        for bit in range(8 * byte, 8 * byte + 8):
            sign = shifted(load(lanes.sums, bit), 15) if bit < k else filled(0)
            value = add(add(value, value), sign)
        store(lanes.sums, spare, value)
        for lane in range(LANES):
            if wanted >> lane & 1:
                words[lanes.packets[group * LANES + lane], byte] = lanes.sums[spare, lane]


@helper
def _passing_crc(code: Code, lanes: Lanes, group: int, sound: int, outcome: Outcome) -> int:
    passing = 0
    for lane in range(LANES):
        packet = lanes.packets[group * LANES + lane]
        if not sound >> lane & 1:
            continue
        if code.crc_bits == 0 or remainder(outcome.words, packet, code.k, code.crc_bits, code.polynomial) == 0:
            outcome.passed[packet] = True
            passing |= 1 << lane
    return passing


@helper
def _write_extrinsic(
    code: Code, lanes: Lanes, group: int, lane: int, source: Source, most_llr: float, outcome: Outcome
) -> None:
    sent = code.graph.sent
    places, flips = code.bit_map
    packet = lanes.packets[group * LANES + lane]
    user = source.users[packet]
    row = source.rows[packet]
    repeats = len(sent) + sent[0] > code.graph.size and row != EMPTY
    shortfall = 0
    for index in range(len(sent)):
        posterior = lanes.sums[sent[index], lane]
        given = lanes.inputs[sent[index], lane]
        place = places[user, index]
        sign = 1 - 2 * flips[user, index]
        shortfall += max(_SURE - abs(posterior), 0)
        extrinsic = np.float32(posterior - given) * np.float32(1 / UNIT)
        if repeats:  # a repeated bit also learns from its other copies
            extrinsic += given / UNIT - source.llrs[row, place] * sign
        outcome.extrinsic[packet, place] = min(max(extrinsic, -most_llr), most_llr) * sign
    outcome.uncertainty[packet] = shortfall / (_SURE * len(sent))


@compiled
def compact(lanes: Lanes, wanted: Array) -> int:
    """Empty the lanes of packets that are not wanted, and fill the gaps from the back. Returns the groups left."""
    packets = lanes.packets
    messages = lanes.messages
    count = 0
    for place in range(len(messages) * LANES):
        if packets[place] != EMPTY and not wanted[packets[place]]:
            packets[place] = EMPTY
        count += packets[place] != EMPTY

    groups = -(-count // LANES)
    free = 0
    for place in range(groups * LANES, len(messages) * LANES):
        if packets[place] == EMPTY:
            continue
        while packets[free] != EMPTY:
            free += 1
        packets[free] = packets[place]
        packets[place] = EMPTY
        for edge in range(messages.shape[1]):
            messages[free // LANES, edge, free % LANES] = messages[place // LANES, edge, place % LANES]
    return groups
