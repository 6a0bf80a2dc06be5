"""Moving LLRs between lists of users, and to and from the layout of the kernels for aligned symbols."""

from distmud.arrays import Array
from distmud.simd.jit import compiled
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import pointer, window


@compiled
def add_rows(users: Array, values: Array, other_users: Array, other_values: Array, sign: float) -> None:
    """Add or subtract the rows of the users that both rising lists have. The values are (users, bits, symbols)."""
    other = 0
    for row in range(len(users)):
        while other < len(other_users) and other_users[other] < users[row]:
            other += 1
        if other == len(other_users) or other_users[other] != users[row]:
            continue
        for bit in range(values.shape[1]):
            for symbol in range(values.shape[2]):
                term = other_values[other, bit, symbol]
                values[row, bit, symbol] += term if sign > 0 else -term


@compiled
def scatter(users: Array, values: Array, tiled: Array) -> None:
    """Write (users, bits, symbols) values to their users in (tiles, K, bits, WIDTH)."""
    bits = values.shape[1]
    for row in range(len(users)):
        for bit in range(bits):
            source = window(values[row, bit], 0)
            for tile in range(values.shape[2] // WIDTH):
                pointer(tiled, tile)[users[row] * bits + bit] = source[tile]


@compiled
def gather_difference(users: Array, tiled: Array, less: Array, values: Array) -> None:
    """The reverse of `scatter`, for `tiled` minus `less`."""
    bits = values.shape[1]
    for row in range(len(users)):
        for bit in range(bits):
            target = window(values[row, bit], 0)
            place = users[row] * bits + bit
            for tile in range(values.shape[2] // WIDTH):
                target[tile] = pointer(tiled, tile)[place] - pointer(less, tile)[place]
