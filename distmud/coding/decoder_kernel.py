"""Iterative decoding of many packets at once. The code's graph brings its own iteration and its own checks.

`sums` holds each bit's LLR from the channel plus all messages to it. An iteration replaces the messages.
"""

import numpy as np

from distmud.arrays import Array
from distmud.coding import ldpc_kernel, turbo_kernel
from distmud.coding.encoder_kernel import remainder
from distmud.coding.lanes_state import ALL_LANES, EMPTY, MOST_INPUT, UNIT, Code, Lanes, Outcome, Source
from distmud.coding.tanner import Tanner
from distmud.coding.trellis import Trellis
from distmud.simd.jit import by_type, compiled, helper
from distmud.simd.narrow import LANES, absolute, add, either, filled, load, negatives, shifted, store, subtract

_SURE = 4 * UNIT  # a bit this reliable adds nothing to its packet's uncertainty

_iterate = by_type({Tanner: ldpc_kernel.iterate, Trellis: turbo_kernel.iterate})
_failing_checks = by_type({Tanner: ldpc_kernel.failing, Trellis: turbo_kernel.failing})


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
            _iterate(code.graph, lanes.sums, lanes.messages, base)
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
    most = np.float32(MOST_INPUT)
    for bit in range(graph.size):
        for lane in range(LANES):
            rounded = np.rint(min(max(inputs[bit, lane], -most), most))
            inputs[bit, lane] = rounded
            lanes.sums[bit, lane] = np.int32(rounded)


@helper
def _failing(code: Code, sums: Array) -> int:
    """An undecided bit fails too. Otherwise silence would pass for the all-zero word, whose CRC is right."""
    failing = _failing_checks(code.graph, code.checks, sums)
    if failing == ALL_LANES:
        return ALL_LANES
    undecided = filled(0)
    for bit in range(code.k):
        undecided = either(undecided, subtract(absolute(load(sums, bit)), 1))
    return int(failing | negatives(undecided))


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
    repeats = code.repeats and row != EMPTY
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
