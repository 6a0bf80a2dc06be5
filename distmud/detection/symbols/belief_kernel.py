"""Beliefs (tiles, users, M, WIDTH) to and from the LLRs that are sent or returned."""

from distmud.arrays import Array
from distmud.simd.functions import LOG2_E, exp2, exponentiate, full, if_less, largest, log, magnitude, with_sign
from distmud.simd.jit import compiled, helper
from distmud.simd.vector import Pointer, Vector, local, pointer


@compiled
def to_llrs(order: tuple[int, ...], beliefs: Array, llrs: Array) -> None:
    """Write log2 M bit LLRs per user or, if `llrs` has room for M − 1, symbol LLRs.

    Symbol LLRs are taken against the likeliest symbol, so that clipping them harms only unlikely ones. Value i is
    the cost of symbol `likeliest XOR (i + 1)`, and its sign carries bit i of the likeliest.
    """
    size = len(order)
    count = llrs.shape[2]
    logs = local(order)
    source = pointer(beliefs, 0)
    target = pointer(llrs, 0)
    for item in range(beliefs.shape[0] * beliefs.shape[1]):
        belief = source + item * size
        llr = target + item * count
        if count < size - 1:
            exponentiate(belief, logs, size)
            for bit in range(_bits(size)):
                zero = full(0.0)
                one = full(0.0)
                for symbol in range(size):
                    if symbol >> bit & 1:
                        one += logs[symbol]
                    else:
                        zero += logs[symbol]
                llr[bit] = log(zero / one)
        else:
            for symbol in range(size):
                logs[symbol] = belief[symbol]
            for index in range(size - 1):
                llr[index] = full(1.0)
            for bit in range(_bits(size) - 1, -1, -1):
                llr[bit] = if_less(largest(logs, 1 << bit), largest(logs + (1 << bit), 1 << bit), -1.0, 1.0)
                _swap(size, logs, bit, llr[bit])
            for index in range(size - 1):
                llr[index] = with_sign(logs[0] - logs[index + 1], llr[index])


@compiled
def from_llrs(order: tuple[int, ...], llrs: Array, less: Array, beliefs: Array) -> None:
    """Write the beliefs that `llrs` stand for, minus the beliefs `less`."""
    size = len(order)
    count = llrs.shape[2]
    logs = local(order)
    source = pointer(llrs, 0)
    taken = pointer(less, 0)
    target = pointer(beliefs, 0)
    for item in range(beliefs.shape[0] * beliefs.shape[1]):
        llr = source + item * count
        logs[0] = full(0.0)
        if count < size - 1:
            for bit in range(_bits(size)):
                for symbol in range(1 << bit):
                    logs[symbol + (1 << bit)] = logs[symbol] - llr[bit]
        else:
            for index in range(size - 1):
                logs[index + 1] = with_sign(llr[index], -1.0)
            for bit in range(_bits(size)):
                _swap(size, logs, bit, with_sign(1.0, llr[bit]))
        for symbol in range(size):
            target[item * size + symbol] = logs[symbol] - taken[item * size + symbol]


@compiled
def compare(llrs: Array, ones: Array, last_tile: Array, sums: Array) -> None:
    """Write P(bit = 1) to `ones`. Sum by lane how far that moved, and the errors that the LLRs predict.

    Args:
        last_tile: (1, WIDTH), 1 in the lanes of the last tile that hold a symbol.
        sums: (2, WIDTH).
    """
    moved = full(0.0)
    errors = full(0.0)
    for tile in range(len(llrs)):
        llr = pointer(llrs, tile)
        one = pointer(ones, tile)
        counted = pointer(last_tile, 0)[0] if tile == len(llrs) - 1 else full(1.0)
        for index in range(llrs.shape[1] * llrs.shape[2]):
            certainty = magnitude(llr[index])
            odds = exp2(certainty * -LOG2_E)
            wrong = odds / (1.0 + odds)
            now = if_less(llr[index], 0.0, 1.0 - wrong, wrong)
            moved += magnitude(now - one[index]) * counted
            # A user whom nobody hears must not excuse the others' unrest.
            errors += if_less(0.0, certainty, wrong, 0.0) * counted
            one[index] = now
    result = pointer(sums, 0)
    result[0] = moved
    result[1] = errors


@helper
def _bits(size: int) -> int:
    return (size > 1) + (size > 2) + (size > 4) + (size > 8) + (size > 16) + (size > 32) + (size > 64) + (size > 128)


@helper
def _swap(size: int, logs: Pointer, bit: int, sign: Vector) -> None:
    """Flip one bit of every symbol's number, in the lanes where `sign` is negative."""
    for symbol in range(size):
        if not symbol >> bit & 1:
            low, high = logs[symbol], logs[symbol + (1 << bit)]
            logs[symbol] = if_less(sign, 0.0, high, low)
            logs[symbol + (1 << bit)] = if_less(sign, 0.0, low, high)
